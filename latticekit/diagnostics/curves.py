"""The error against n: its rate, the sizes that fall off the trend, and several sources side by side."""

import math
import os
import sys
from dataclasses import dataclass, field

import numpy as np

from latticekit import checks
from latticekit.catalogue.catalogue import Catalogue
from latticekit.catalogue.exchange import Source, as_catalogue
from latticekit.catalogue.space_group import same_space
from latticekit.catalogue.store import Row
from latticekit.checks import InputError
from latticekit.rule import LatticeRule
from latticekit.spaces.space import Space, check_space
from latticekit.worst_case.error import squared_error, squared_errors

# An error that is not stored is computed up to this n · dim, which takes about a second.
_MOST_WORK = 3 * 10**8
_OFF_TREND = 1.5


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """e² at each size of one source of vectors, as `compare` returns it.

    Attributes
    ----------
    name : str
        The source's path or name, or else "source 1", "source 2" and so on.
    space : Space
        The space of the errors.
    dim : int
        The number of components that they are for.
    n : ndarray
        The sizes, in ascending order.
    squared_errors : ndarray
        e² at each size.
    left_out : int
        How many sizes lay above `max_n`.
    rate : float or None
        The p of the least-squares fit e ∝ n^−p; None for a single size.
    off_trend : dict
        The sizes whose e is over 1.5 times what their neighbours suggest, with that ratio.

    Examples
    --------
    >>> [curve] = compare({55: [1, 34], 89: [1, 55], 144: [1, 89]})
    >>> curve.n.tolist(), round(curve.rate, 1)
    ([55, 89, 144], 0.9)
    """

    name: str
    space: Space
    dim: int
    n: np.ndarray
    squared_errors: np.ndarray
    left_out: int
    _smallest: Row = field(repr=False)
    """The rule of the first size, with its e² after each component."""

    @property
    def _logs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.log(self.n), np.log(np.maximum(self.squared_errors, sys.float_info.min)) / 2

    @property
    def rate(self) -> float | None:
        """The p of the least-squares fit e ∝ n^−p; None for a single size."""
        if len(self.n) == 1:
            return None
        slope, _ = np.polyfit(*self._logs, 1)
        return -float(slope)

    @property
    def off_trend(self) -> dict[int, float]:
        """The sizes whose e is over 1.5 times that of the trend, with that ratio. Each is judged by its neighbours."""
        x, y = self._logs
        if len(x) <= 3:
            return {}
        found = {}
        for i in range(len(x)):
            near = np.argsort(np.abs(x - x[i]), kind="stable")[1:9]
            # The line through the neighbours has their median slope, so that one bad size does not tilt it.
            a, b = (near[index] for index in np.triu_indices(len(near), 1))
            slope = np.median((y[a] - y[b]) / (x[a] - x[b]))
            ratio = math.exp(y[i] - np.median(y[near] + slope * (x[i] - x[near])))
            if ratio > _OFF_TREND:
                found[int(self.n[i])] = ratio
        return found

    def ratios_to(self, other: "ErrorCurve") -> np.ndarray:
        """Return e over another curve's e at the same n.

        Parameters
        ----------
        other : ErrorCurve
            The curve to divide by. It is interpolated between its sizes.

        Returns
        -------
        ndarray
            A ratio for each of this curve's sizes; NaN for a size well outside the other's range.

        Examples
        --------
        >>> good, poor = compare({55: [1, 34]}, {55: [1, 2]})
        >>> bool(poor.ratios_to(good)[0] > 1)
        True
        """
        x, y = self._logs
        their_x, their_y = other._logs
        beyond = x - np.clip(x, their_x[0], their_x[-1])
        ratios = np.exp(y - np.interp(x, their_x, their_y) + (other.rate or self.rate or 1) * beyond)
        return np.where(np.abs(beyond) < 0.2, ratios, np.nan)


def compare(
    *sources: Source, space: Space | None = None, dim: int | None = None, max_n: int | None = None
) -> list[ErrorCurve]:
    """Return the error against n for each of one or more sources, in one space and dimension.

    Parameters
    ----------
    *sources : Catalogue, LatticeRule, mapping, str or path
        Catalogues, rules, mappings from n to z, or whatever `import_vectors` takes.
    space : Space, optional
        The default is the first that a source knows, or failing that Korobov with α = 1 and γ_j = 1/dim.
    dim : int, optional
        The default is the least among the sources.
    max_n : int, optional
        The default takes every size whose error is stored, and computes the others up to n · dim = 3·10⁸.

    Returns
    -------
    list of ErrorCurve
        A curve for each source, in their order.

    Raises
    ------
    ValueError
        If there is no source, or one cannot be read, has fewer than `dim` components or starts above `max_n`.
    TypeError
        If an argument is no source of vectors.

    Examples
    --------
    >>> [curve.name for curve in compare("smooth", "general", dim=4, max_n=2000)]
    ['smooth', 'general']
    """
    if not sources:
        raise InputError("There is nothing to compare. Give at least one source.")
    catalogues = [as_catalogue(source) for source in sources]
    least = min(catalogue.dim for catalogue in catalogues)
    dim = least if dim is None else checks.whole(dim, "dim", 1, least)
    if not space:
        space = next((catalogue.space for catalogue in catalogues if catalogue.space), None)
    space = check_space(space).for_dim(dim)
    max_n = None if max_n is None else checks.whole(max_n, "max_n", 2)
    names = [str(s) if isinstance(s, str | os.PathLike) else f"source {i}" for i, s in enumerate(sources, 1)]
    return [_curve(name, catalogue, space, dim, max_n) for name, catalogue in zip(names, catalogues, strict=True)]


def _curve(name: str, catalogue: Catalogue, space: Space, dim: int, max_n: int | None) -> ErrorCurve:
    stored = catalogue.space is not None and same_space(catalogue.space.for_dim(dim), space)
    rules = {size: rule for rule in catalogue.values() for size in rule.sizes}
    largest_stored = max_n or max(rules)
    largest_computed = max_n or max(_MOST_WORK // dim, min(rules))
    rows = []
    for size, whole in sorted(rules.items()):
        if stored and size == whole.n and size <= largest_stored:
            rows.append(Row(LatticeRule(size, whole.z[:dim]), catalogue.squared_errors(size)[:dim]))
        elif size <= largest_computed:
            rows.append(_computed_row(LatticeRule(size, whole.z[:dim]), space))
    if not rows:
        raise InputError(f"The sizes of {name} start at {min(rules):,}. Raise max_n (--max-n).")
    sizes = np.array([row.rule.n for row in rows])
    errors = np.array([row.squared_errors[-1] for row in rows])
    return ErrorCurve(name, space, dim, sizes, errors, len(rules) - len(rows), rows[0])


def _computed_row(rule: LatticeRule, space: Space) -> Row:
    errors = squared_errors(rule, space)
    if not errors.any():
        squared_error(rule, space)  # which warns if that is because no weight is above 0
    return Row(rule, errors)
