"""The weighted function spaces: a kernel and weights. They are immutable values."""

import copy
import itertools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import gmpy2
import numpy as np
from gmpy2 import mpq

from latticekit import checks
from latticekit.checks import InputError, InputTypeError

from . import series, steps
from .kernels import Kernel, KorobovKernel, UserKernel
from .weights import ProductWeights, Weights

LARGEST_ALPHA = 16
LARGEST_DIM = 10**6


class Space(ABC):
    """A space of any kind."""

    weights: Weights

    def for_dim(self, dim: int) -> Self:
        """Return this space with its weights as plain numbers for `dim` coordinates, as a catalogue keeps it."""
        return self._with_weights(self.weights.for_dim(checks.whole(dim, "dim", 1, LARGEST_DIM)))

    def _with_weights(self, weights: Weights) -> Self:
        other = copy.copy(self)
        vars(other).update(weights=weights)
        return other

    @property
    @abstractmethod
    def _kernel(self) -> Kernel: ...

    def _steps(self, dim: int, words: int) -> steps.Steps:
        """Return the recurrence of a space whose weights are plain numbers."""
        return self.weights._steps(dim, self._kernel.peak, words, True)

    def _scales(self, dim: int) -> list[Any]:
        """Return the factor, after each component, between e² and what the recurrence sums."""
        return [1] * dim

    def _weights_text(self) -> str:
        weights = self.weights
        return series.describe_product(weights.product) if isinstance(weights, ProductWeights) else repr(weights)


def _as_weights(weights: Any) -> Weights:
    return weights if isinstance(weights, Weights) else ProductWeights("1/d" if weights is None else weights)


def check_space(space: Any) -> Space:
    """Return the space that an argument stands for; None is the default space."""
    if space is None:
        return KorobovSpace()
    if not isinstance(space, Space):
        raise InputTypeError(f"space must be a space such as KorobovSpace(alpha=1, weights=0.1), not {space!r}.")
    return space


@dataclass(frozen=True, init=False, repr=False)
class KorobovSpace(Space):
    """Periodic functions of smoothness α, with the kernel ω(x) = Σ_{h≠0} e^{2πihx} / |h|^{2α}.

    Parameters
    ----------
    alpha
        Any real number above 1/2, up to 16. At α = 1 the kernel is 2π² B₂(x).
    weights
        Product weights as a number, a sequence, a formula in j and d, or a function of j; or an object such as
        `PODWeights`. The default is γ_j = 1/dim.
    """

    alpha: float
    weights: Weights

    def __init__(self, alpha: float = 1, weights: Any = None) -> None:
        alpha = checks.real(alpha, "alpha")
        if not 0.5 < alpha <= LARGEST_ALPHA:
            raise InputError(f"alpha must be above 1/2 and at most {LARGEST_ALPHA}, not {alpha:g}.")
        vars(self).update(alpha=int(alpha) if alpha.is_integer() else alpha, weights=_as_weights(weights))

    @property
    def _kernel(self) -> Kernel:
        return KorobovKernel(self.alpha)

    def __repr__(self) -> str:
        return f"KorobovSpace(alpha={self.alpha}, weights={self._weights_text()})"


@dataclass(frozen=True, init=False, repr=False)
class SobolevSpace(Space):
    """Functions with square-integrable mixed first derivatives, averaged over shifts: ω(x) = B₂(x).

    Parameters
    ----------
    weights
        As in `KorobovSpace`.
    anchor
        None for the unanchored space, or the anchor in [0, 1]. An anchored space takes product weights only.
    """

    weights: Weights
    anchor: float | None

    def __init__(self, weights: Any = None, anchor: float | None = None) -> None:
        weights = _as_weights(weights)
        if anchor is not None:
            anchor = checks.real(anchor, "anchor")
            if not 0 <= anchor <= 1:
                raise InputError(f"anchor must lie in [0, 1], not {anchor:g}.")
            if not isinstance(weights, ProductWeights):
                raise InputError("An anchored Sobolev space takes product weights only. Leave out the anchor.")
        vars(self).update(weights=weights, anchor=anchor)

    @property
    def _kernel(self) -> Kernel:
        return KorobovKernel(1, sobolev=True)

    def _factors(self) -> list[tuple[mpq, mpq]]:
        """Return (γ_j, 1 + γ_j β). The anchored e² is Π (1 + γ_j β) times the unanchored one for γ_j / (1 + γ_j β)."""
        assert self.anchor is not None
        assert isinstance(self.weights, ProductWeights)
        beta = mpq(self.anchor) ** 2 - mpq(self.anchor) + mpq(1, 3)
        return [(mpq(gamma), 1 + mpq(gamma) * beta) for gamma in self.weights.product]

    def _steps(self, dim: int, words: int) -> steps.Steps:
        if self.anchor is None:
            return super()._steps(dim, words)
        return steps.product_steps(tuple(g / factor for g, factor in self._factors()), self._kernel.peak, words, True)

    def _scales(self, dim: int) -> list[Any]:
        if self.anchor is None:
            return super()._scales(dim)
        with gmpy2.context(precision=128):
            products = itertools.accumulate((gmpy2.mpfr(factor) for _, factor in self._factors()), operator.mul)
            return [mpq(product) for product in products]

    def __repr__(self) -> str:
        anchor = "" if self.anchor is None else f", anchor={self.anchor:g}"
        return f"SobolevSpace(weights={self._weights_text()}{anchor})"


@dataclass(frozen=True, init=False, repr=False)
class KernelSpace(Space):
    """A space with a kernel of your own.

    Parameters
    ----------
    kernel
        A function ω of an array of x in [0, 1), or a formula in x. It must be symmetric, ω(x) = ω(1 − x), and should
        have no negative Fourier coefficient. Its values are taken to be right to double precision; a search that
        needs more digits than that raises `PrecisionError`.
    weights
        As in `KorobovSpace`.
    """

    kernel: Callable[[np.ndarray], Any] | str
    weights: Weights

    def __init__(self, kernel: Callable[[np.ndarray], Any] | str, weights: Any = None) -> None:
        if not callable(kernel) and not isinstance(kernel, str):
            raise InputTypeError(
                f"kernel must be a function or a formula in x, such as 'x^2 - x + 1/6', not {kernel!r}."
            )
        checked = UserKernel(kernel)
        checked.samples  # noqa: B018  (refuses a bad kernel now)
        vars(self).update(kernel=kernel, weights=_as_weights(weights), _checked=checked)

    @property
    def _kernel(self) -> UserKernel:
        return vars(self)["_checked"]

    def __repr__(self) -> str:
        return f"KernelSpace({series.describe(self.kernel)}, weights={self._weights_text()})"
