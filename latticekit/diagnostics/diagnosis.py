"""Everything that can be said of one rule in one space. Each part is computed when it is first asked for."""

import functools
import warnings
from collections.abc import Sequence

import numpy as np

from latticekit import checks
from latticekit.arithmetic import modular
from latticekit.catalogue.exchange import Source, as_catalogue
from latticekit.checks import InputError
from latticekit.parallel.threads import thread_count
from latticekit.rule import LatticeRule
from latticekit.spaces.space import Space, check_space
from latticekit.system import memory
from latticekit.worst_case.error import squared_error, squared_errors

from . import projections
from .bounds import Yardsticks, yardsticks
from .dual import DualLattice
from .subsets import OneOrder, all_subsets, unanchored, weights_of

# By default projections are searched among as many first coordinates as keep n · count^size below this.
_WORK = {2: 10**11, 3: 1.1 * 10**12}
_MOST = {2: 300, 3: 100}


class Diagnosis:
    """What `diagnose` returns. Errors are squared, and arrays run over the components."""

    def __init__(self, rule: LatticeRule, space: Space, threads: int, notes: Sequence[str] = ()) -> None:
        self.rule, self.space, self._threads, self._notes = rule, space.for_dim(rule.dim), threads, list(notes)
        self._plain, scales = unanchored(space, rule.dim)
        self._scale, self._pair_terms = float(scales[-1]), dict[int, np.ndarray]()

    @functools.cached_property
    def squared_errors(self) -> np.ndarray:
        """e² after each component, to 12 digits."""
        return squared_errors(self.rule, self.space, threads=self._threads)

    @functools.cached_property
    def levels(self) -> dict[int, float]:
        """e² at each size of an embedded sequence."""
        lower = (LatticeRule(n, self.rule.z) for n in self.rule.sizes[:-1])
        found = {rule.n: squared_error(rule, self.space, threads=self._threads) for rule in lower}
        return found | {self.rule.n: float(self.squared_errors[-1])}

    @functools.cached_property
    def yardsticks(self) -> Yardsticks | None:
        """The `initial` error, the mean over `random` points, and the CBC `bound`; None in a `KernelSpace`."""
        return yardsticks(self.space, self.rule.n, self.rule.dim)

    @property
    def by_coordinate(self) -> np.ndarray:
        """The part of e² from the subsets whose last coordinate is j, which is what z_j adds. These sum to e²."""
        errors = self.squared_errors if self._scale == 1 else squared_errors(self.rule, self._plain) * self._scale
        return np.maximum(np.diff(errors, prepend=0), 0)

    def by_order(self, highest: int | None = None) -> np.ndarray:
        """Return the part of e² from the subsets of 1, 2, … coordinates: all up to dimension 12, and else three."""
        dim = self.rule.dim
        highest = (dim if dim <= 12 else 3) if highest is None else min(checks.whole(highest, "highest", 1), dim)
        spaces = (self._plain._with_weights(OneOrder(self._plain.weights, size + 1)) for size in range(highest))
        return np.array([self._scale * squared_errors(self.rule, space, threads=self._threads)[-1] for space in spaces])

    def searched(self, size: int, among: int | None = None) -> int:
        """Return among how many of the first coordinates the projections of this size are searched."""
        if among is None:
            among = max(min(int((_WORK[size] / self.rule.n) ** (1 / size)), _MOST[size]), size + 2)
        among = min(checks.whole(among, "among", 1), self.rule.dim)
        memory.require(40 * among**size + 3e5 * among, f"A search among {among} coordinates", "Lower `among`.")
        return among

    def _first(self, count: int) -> LatticeRule:
        return LatticeRule(self.rule.n, self.rule.z[:count])

    def _unweighted_pairs(self, among: int) -> np.ndarray:
        if among not in self._pair_terms:
            self._pair_terms[among] = projections.pair_terms(self._first(among), self._plain, self._threads)
        return self._pair_terms[among]

    def pairs(self, among: int | None = None) -> np.ndarray:
        """Return each pair's term of e², to 4 digits, as a symmetric matrix with a zero diagonal."""
        among = self.searched(2, among)
        subsets, table = all_subsets(among, 2), np.zeros((among, among))
        table[*subsets.T] = self._scale * weights_of(self._plain.weights, subsets) * self._unweighted_pairs(among)
        return table + table.T

    def worst_projections(
        self, size: int = 2, count: int = 5, among: int | None = None
    ) -> list[projections.Projection]:
        """Return the pairs or triples of coordinates whose own terms of e² are the largest."""
        size, count = checks.whole(size, "size", 2, 3), checks.whole(count, "count", 1)
        among = self.searched(size, among)
        pairs = self._unweighted_pairs(among) if size == 2 else None
        found = projections.worst(self._first(among), self._plain, size, count, pairs, self._threads)
        return [term._replace(squared_error=self._scale * term.squared_error) for term in found]

    def dual(self, coordinates: Sequence[int] | None = None) -> DualLattice:
        """Return the dual lattice of the whole rule, or of its projection onto up to 8 coordinates, counted from 1."""
        return DualLattice(check_coordinates(coordinates, self.rule.dim), self.rule, self._plain, self._scale)

    @functools.cached_property
    def warnings(self) -> list[str]:
        """Plain faults of the rule, or of the question."""
        found, (n, z) = list(self._notes), (self.rule.n, self.rule.z)
        try:
            modular.check_units(z, n, "the vector")
        except ValueError as error:
            found.append(str(error))
        if repeats := modular.repeats(z, n):
            found.append(
                f"Component {repeats[0][1]} repeats component {repeats[0][0]}, up to its sign, so the points lie on a "
                f"diagonal in those two coordinates. {len(repeats)} of {len(z)} components are repeats."
            )
        if self.yardsticks and self.yardsticks.bound[-1] >= self.yardsticks.initial[-1]:
            found.append(
                "The weights are so large that the CBC bound is above the initial error: it promises no more than "
                "using no points. Use smaller or decaying weights, or a larger n."
            )
        return found

    def __repr__(self) -> str:
        return f"<Diagnosis of {self.rule} in {self.space}>"


def check_coordinates(coordinates: Sequence[int] | None, dim: int) -> tuple[int, ...]:
    """Return different coordinates from 1 to dim; None is all of them."""
    chosen = tuple(range(1, dim + 1)) if coordinates is None else checks.wholes(coordinates, "coordinates")
    if not chosen or len(set(chosen)) < len(chosen) or not 1 <= min(chosen) <= max(chosen) <= dim:
        raise InputError(f"The coordinates must be different numbers from 1 to {dim}, not {coordinates}.")
    return chosen


def diagnose(
    source: Source,
    space: Space | None = None,
    *,
    n: int | None = None,
    dim: int | None = None,
    threads: int | None = None,
) -> Diagnosis:
    """Examine one rule: its errors beside their bounds, its worst projections, and its dual lattice.

    Parameters
    ----------
    source
        A rule, or a catalogue, name or file from which `n` picks one.
    space
        The default is the catalogue's, or failing that Korobov with α = 1 and γ_j = 1/dim.
    dim
        Look at only this many components.

    Examples
    --------
    >>> diagnose(LatticeRule(55, [1, 34])).dual().zaremba_index
    21
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", checks.LatticeWarning)
        catalogue = as_catalogue(source, n)
    if len(catalogue) > 1:
        raise InputError(f"There are {len(catalogue)} rules. Choose one with n=, or see `compare` for all of them.")
    notes = [str(warning.message) for warning in caught if warning.category is checks.LatticeWarning]
    space = check_space(catalogue.space if space is None else space)
    return Diagnosis(catalogue.at_least(max(catalogue), dim), space, thread_count(threads), notes)
