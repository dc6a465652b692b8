"""The error against n: its rate, the sizes that fall off the trend, and several sources side by side."""

import math
import os
from dataclasses import dataclass

import numpy as np

from latticekit import checks
from latticekit.catalogue.catalogue import Catalogue
from latticekit.catalogue.exchange import Source, as_catalogue
from latticekit.catalogue.space_group import same_space
from latticekit.checks import InputError
from latticekit.rule import LatticeRule
from latticekit.spaces.space import Space, check_space
from latticekit.worst_case.error import squared_error

# An error that is not stored is computed up to this n · dim, which takes about a second.
_WORK = 3 * 10**8
_OFF_TREND = 1.5


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """e² at each size of one source, in ascending order of n."""

    name: str
    space: Space
    dim: int
    n: np.ndarray
    squared_errors: np.ndarray
    left_out: int
    """How many sizes lay above `max_n`."""

    @property
    def _logs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.log(self.n), np.log(np.maximum(self.squared_errors, 1e-320)) / 2

    @property
    def rate(self) -> float | None:
        """The p of the least-squares fit e ∝ n^−p; None for a single size."""
        return -float(np.polyfit(*self._logs, 1)[0]) if len(self.n) > 1 else None

    @property
    def off_trend(self) -> dict[int, float]:
        """The sizes whose e is over 1.5 times that of the trend, with that ratio. Each is judged by its neighbours."""
        (x, y), found = self._logs, {}
        for i in range(len(x) if len(x) > 3 else 0):
            near = np.argsort(np.abs(x - x[i]), kind="stable")[1:9]
            a, b = (near[index] for index in np.triu_indices(len(near), 1))
            slope = np.median((y[a] - y[b]) / (x[a] - x[b]))
            if (ratio := math.exp(y[i] - np.median(y[near] + slope * (x[i] - x[near])))) > _OFF_TREND:
                found[int(self.n[i])] = ratio
        return found

    def ratios_to(self, other: "ErrorCurve") -> np.ndarray:
        """Return e over the other's e at the same n, interpolated between its sizes; NaN well outside them."""
        (x, y), (their_x, their_y) = self._logs, other._logs
        beyond = x - np.clip(x, their_x[0], their_x[-1])
        ratios = np.exp(y - np.interp(x, their_x, their_y) + (other.rate or self.rate or 1) * beyond)
        return np.where(np.abs(beyond) < 0.2, ratios, np.nan)


def compare(
    *sources: Source, space: Space | None = None, dim: int | None = None, max_n: int | None = None
) -> list[ErrorCurve]:
    """Return the error against n for each of one or more sources, in one space and dimension.

    Parameters
    ----------
    space
        The default is the first that a source knows, or failing that Korobov with α = 1 and γ_j = 1/dim.
    dim
        The default is the least among the sources.
    max_n
        The default takes every size whose error is stored, and computes the others up to n · dim = 3·10⁸.
    """
    if not sources:
        raise InputError("There is nothing to compare. Give at least one source.")
    catalogues = [as_catalogue(source) for source in sources]
    least = min(catalogue.dim for catalogue in catalogues)
    dim = least if dim is None else checks.whole(dim, "dim", 1, least)
    space = check_space(space or next((c.space for c in catalogues if c.space), None)).for_dim(dim)
    max_n = None if max_n is None else checks.whole(max_n, "max_n", 2)
    names = [str(s) if isinstance(s, str | os.PathLike) else f"source {i}" for i, s in enumerate(sources, 1)]
    return [_curve(name, catalogue, space, dim, max_n) for name, catalogue in zip(names, catalogues, strict=True)]


def _curve(name: str, catalogue: Catalogue, space: Space, dim: int, max_n: int | None) -> ErrorCurve:
    stored = catalogue.space is not None and same_space(catalogue.space.for_dim(dim), space)
    rules, errors = {size: rule for rule in catalogue.values() for size in rule.sizes}, {}
    for size, rule in sorted(rules.items()):
        if stored and size == rule.n and size <= (max_n or size):
            errors[size] = catalogue.squared_errors(size)[dim - 1]
        elif size <= (max_n or max(_WORK // dim, min(rules))):
            errors[size] = squared_error(LatticeRule(size, rule.z[:dim]), space)
    if not errors:
        raise InputError(f"The sizes of {name} start at {min(rules):,}. Raise max_n (--max-n).")
    return ErrorCurve(
        name, space, dim, np.array(list(errors)), np.array(list(errors.values())), len(rules) - len(errors)
    )
