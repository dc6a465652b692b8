"""The kinds of weights γ_u. Coordinates j and orders l count from 1, and a weight multiplies the kernel as typed."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from latticekit import checks
from latticekit.checks import InputError, InputTypeError

from . import series, steps


class Weights(ABC):
    """Weights of any kind. They are immutable values, and `+` adds them."""

    @abstractmethod
    def for_dim(self, dim: int) -> "Weights":
        """Return these weights as plain numbers for `dim` coordinates."""

    @abstractmethod
    def _steps(self, dim: int, peak: float, words: int, alone: bool) -> steps.Steps:
        """Return the recurrence of weights that are plain numbers, for a kernel with |ω| ≤ peak."""

    def __add__(self, other: "Weights") -> "Weights":
        return WeightSum((self, other)) if isinstance(other, Weights) else NotImplemented


@dataclass(frozen=True, repr=False)
class ProductWeights(Weights):
    """γ_u = Π γ_j. `product` is a number, a sequence, a formula in j and d, or a function of j."""

    product: Any

    def __post_init__(self) -> None:
        vars(self).update(product=series.normalise(self.product, "weight", ("j",)))

    def for_dim(self, dim: int) -> "ProductWeights":
        return ProductWeights(series.product_numbers(self.product, dim))

    def _steps(self, dim: int, peak: float, words: int, alone: bool) -> steps.Steps:
        return steps.product_steps(self.product, peak, words, alone)

    def __repr__(self) -> str:
        return f"ProductWeights({series.describe_product(self.product)})"


@dataclass(frozen=True, repr=False)
class PODWeights(Weights):
    """γ_u = Γ_|u| Π γ_j: product and order-dependent weights.

    `order` is a number, a sequence that starts with Γ₁ and ends in zeros, a formula in l and d, or a function of l.
    It may exceed the range of a float, as "factorial(l)^1.5" does. `product` is as in `ProductWeights`.
    """

    order: Any
    product: Any = 1.0

    def __post_init__(self) -> None:
        order = series.normalise(self.order, "order weight", ("l",), wide=True)
        vars(self).update(order=order, product=series.normalise(self.product, "weight", ("j",)))

    def for_dim(self, dim: int) -> "PODWeights":
        return PODWeights(series.order_numbers(self.order, dim, dim), series.product_numbers(self.product, dim))

    def _steps(self, dim: int, peak: float, words: int, alone: bool) -> steps.Steps:
        return steps.order_steps(self.order, np.array(self.product)[:, None], words, alone)

    def __repr__(self) -> str:
        return f"PODWeights(order={series.describe(self.order)}, product={series.describe_product(self.product)})"


class OrderWeights(PODWeights):
    """γ_u = Γ_|u|: POD weights with every γ_j = 1."""

    def __init__(self, order: Any) -> None:
        super().__init__(order)

    def __repr__(self) -> str:
        return f"OrderWeights({series.describe(self.order)})"


@dataclass(frozen=True, init=False, repr=False)
class SPODWeights(Weights):
    """γ_u = Σ_{ν ∈ {1…σ}^|u|} Γ_|ν| Π γ_{j,ν_j}: smoothness-driven product and order-dependent weights.

    `order` is as in `PODWeights`, and runs up to l = σ dim. `product` is a table with a row of σ numbers for each
    coordinate, or else a number, a formula in j, nu and d, or a function of (j, nu); those three need `sigma`.
    """

    order: Any
    product: Any
    sigma: int

    def __init__(self, order: Any, product: Any, *, sigma: int | None = None) -> None:
        if isinstance(product, Iterable) and not isinstance(product, str | Mapping):
            product = tuple(series.normalise(row, "weight", ()) for row in product)
            widths = {len(row) if isinstance(row, tuple) else 0 for row in product}
            if len(widths) != 1 or 0 in widths or sigma not in (None, *widths):
                raise InputError("The product of SPOD weights must have one row of sigma numbers for each coordinate.")
            sigma = widths.pop()
        elif sigma is None:
            raise InputError("SPOD weights need sigma, the largest nu, unless their product is a table.")
        else:
            product = series.normalise(product, "weight", ("j", "nu"))
        order = series.normalise(order, "order weight", ("l",), wide=True)
        vars(self).update(order=order, product=product, sigma=checks.whole(sigma, "sigma", 1, 100))

    def for_dim(self, dim: int) -> "SPODWeights":
        table = self.product
        if isinstance(table, tuple):
            series.check_length(table, dim)
        else:
            table = [
                [series.evaluate(table, "weight", dim, {"j": j, "nu": nu}) for nu in range(1, self.sigma + 1)]
                for j in range(1, dim + 1)
            ]
        return SPODWeights(series.order_numbers(self.order, self.sigma * dim, dim), table[:dim])

    def _steps(self, dim: int, peak: float, words: int, alone: bool) -> steps.Steps:
        return steps.order_steps(self.order, np.array(self.product), words, alone)

    def __repr__(self) -> str:
        order, product = series.describe(self.order), series.describe(self.product)
        return f"SPODWeights(order={order}, product={product}, sigma={self.sigma})"


@dataclass(frozen=True, repr=False)
class ProjectionWeights(Weights):
    """A weight for each listed subset of the coordinates, and zero for the rest.

    `subsets` is a mapping such as `{(1,): 1.0, (1, 3): 0.5}`, or a list of such pairs. Subsets that reach beyond the
    dimension of a rule play no part in it.
    """

    subsets: Any

    def __post_init__(self) -> None:
        found: dict[tuple[int, ...], float] = {}
        try:
            pairs = [(u, w) for u, w in (self.subsets.items() if isinstance(self.subsets, Mapping) else self.subsets)]
        except (TypeError, ValueError):
            raise InputTypeError("Projection weights must map subsets to weights, as {(1, 2): 0.5} does.") from None
        if not isinstance(self.subsets, Mapping) and any(type(u) is type(w) is int for u, w in pairs):
            raise InputTypeError("This looks like a list of subsets. Map each to its weight, as {(1, 2): 0.5} does.")
        for given, value in pairs:
            subset = tuple(sorted(checks.wholes(list(given) if isinstance(given, Iterable) else [given], "a subset")))
            if not subset or subset[0] < 1 or len(set(subset)) < len(subset):
                raise InputError(f"The subset {given!r} must list different coordinates, counted from 1.")
            if subset in found:
                raise InputError(f"The subset {subset} has two weights. Give each subset once.")
            found[subset] = series.weight(value, f"The weight of {subset}")
        vars(self).update(subsets=tuple(sorted(found.items())))

    def for_dim(self, dim: int) -> "ProjectionWeights":
        return ProjectionWeights([(subset, value) for subset, value in self.subsets if subset[-1] <= dim and value])

    def _steps(self, dim: int, peak: float, words: int, alone: bool) -> steps.Steps:
        return steps.subset_steps(self.subsets, dim, words)

    def __repr__(self) -> str:
        shown = [f"{subset}: {series.describe(value)}" for subset, value in self.subsets[:4]]
        more = [f"… {len(self.subsets) - 4} more"] * (len(self.subsets) > 4)
        return "ProjectionWeights({" + ", ".join(shown + more) + "})"


@dataclass(frozen=True, repr=False)
class WeightSum(Weights):
    """The sum of several weights, as `+` makes it."""

    terms: tuple[Weights, ...]

    def __post_init__(self) -> None:
        flat = (part for term in self.terms for part in terms_of(term))
        vars(self).update(terms=tuple(flat))

    def for_dim(self, dim: int) -> "WeightSum":
        return WeightSum(tuple(term.for_dim(dim) for term in self.terms))

    def _steps(self, dim: int, peak: float, words: int, alone: bool) -> steps.Steps:
        return steps.sum_steps([term._steps(dim, peak, words, False) for term in self.terms])

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


def terms_of(weights: Weights) -> tuple[Any, ...]:
    """Return the terms of a sum, or else the weights alone."""
    return weights.terms if isinstance(weights, WeightSum) else (weights,)
