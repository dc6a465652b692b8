"""The scorer of the subgroup search. Each of its sums is one pass over the points, in pieces that share nothing."""

import functools
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from gmpy2 import mpq

from latticekit.arithmetic import multiword
from latticekit.construction.correlation import cosets, passes, rounding
from latticekit.construction.correlation.correlator import Scores, kernel_exponent
from latticekit.construction.correlation.layout import Layout
from latticekit.construction.correlation.memory_plan import MemoryLimit
from latticekit.construction.subgroups import Subgroup
from latticekit.system import memory
from latticekit.worst_case import pair
from latticekit.worst_case.error import Bounded, Problem, Totals
from latticekit.worst_case.state import State
from latticekit.worst_case.tiles import HalfLattice

from .scorer import ScreeningScorer

# A piece takes up to about half a second, but there are not so many that listing them would matter.
_POINTS_IN_A_PIECE = 2**25
_MOST_PIECES = 2**18
# Up to this many updates for each point, working the state out afresh takes no longer than the rest of a pass.
_RECOMPUTED = 16
# One more pass in limbs costs about as much as this many candidates of a direct sum.
_MOST_DIRECT_SUMS = 12


class CosetScorer(ScreeningScorer):
    """Its candidates for each component are the first `tries` elements of a coset, which the seed fixes."""

    def __init__(self, problem: Problem, subgroup: Subgroup, seed: int, limit: MemoryLimit) -> None:
        super().__init__(problem)
        self.radix_bits = cosets.radix_bits(subgroup)
        self._subgroup = subgroup
        self._seed = seed
        self._limit = limit

    def candidates(self, z: Sequence[int], barred: Collection[int]) -> np.ndarray:
        """Return the candidates to follow z."""
        units = self._units(self._layout(z), barred)
        return units[units > 0].astype(np.uint64)

    def smallest_candidate(self, z: Sequence[int], barred: Collection[int]) -> int:
        return int(self.candidates(z, barred).min()) if z else 1

    def most_direct_sums(self, limbs: int) -> int:
        return _MOST_DIRECT_SUMS

    def direct(self, z: Sequence[int], candidates: Sequence[int], words: int, top: int) -> dict[int, list[Bounded]]:
        problem = self.problem
        if len(z) == 1 and pair.has_closed_form(problem.kernel):
            origin = self.origin(z, words)
            sums = (problem.pair_sum(z[0], candidate, words) for candidate in candidates)
            return {problem.n: [each + Bounded(-origin.value, origin.error) for each in sums]}
        piece = functools.partial(_direct_sums, problem, problem.as_floats(z), problem.as_floats(candidates), words)
        found = problem.adder.total(("direct", z, candidates, words), piece, len(HalfLattice(problem.n)))
        unit = problem.recurrence(words).unit(len(z))
        error = unit * rounding.float_error(problem, len(z), words, found.magnitude)
        return {problem.n: [Bounded(unit * total, error) for total in found.values]}

    def screen(self, z: Sequence[int], barred: Collection[int]) -> dict[int, Scores]:
        problem, layout, found = self.problem, self._layout(z), self._sums(z, 1, 1.0)
        values, unit = found.limbs[0] + found.lost, problem.recurrence().unit(len(z))
        error = unit * rounding.float_error(problem, len(z), 1, found.magnitude)
        uneven = rounding.uneven_share(problem, len(z), found.magnitude)
        return {problem.n: self._scores(layout, values, barred, mpq(), unit, error, found, uneven)}

    def screen_in_limbs(
        self, z: Sequence[int], barred: Collection[int], limbs: int, near: Mapping[int, mpq], largest: float
    ) -> dict[int, Scores]:
        problem, layout, bits = self.problem, self._layout(z), self.radix_bits
        exponent = math.frexp(largest * 1.001)[1]
        found = self._sums(z, limbs, math.ldexp(1.0, -exponent))
        words = rounding.words_for_limbs(limbs, bits)
        state_unit = problem.recurrence(words).unit(len(z))
        unit = state_unit * multiword.power_of_two(exponent + kernel_exponent(problem) - bits * (limbs + 1))
        reference, digits = rounding.digits(near[problem.n] / unit, limbs, bits)
        values = np.zeros(found.limbs[0].shape)
        for limb, digit in zip(found.limbs, digits, strict=True):
            passes.join_limb(limb.ravel(), digit, 2.0**bits, values.ravel())
        values += found.lost
        least = values[self._units(layout, barred) > 0].min()
        peak = max(math.sqrt(found.squared_peaks), np.abs(found.limbs[-1]).max())
        error = unit * rounding.limb_error(problem.n, limbs, 2.0**bits, peak, least)
        error += state_unit * rounding.float_error(problem, len(z), words, found.magnitude)
        return {problem.n: self._scores(layout, values, barred, unit * reference, unit, error, found, 1.0)}

    def _scores(
        self,
        layout: Layout,
        values: np.ndarray,
        barred: Collection[int],
        reference: mpq,
        unit: mpq,
        error: mpq,
        found: cosets.CosetSums,
        uneven: float,
    ) -> Scores:
        planes = np.full((layout.tiles, layout.rows * layout.width), np.inf)
        np.copyto(planes[:, : layout.used], values, where=self._units(layout, barred) > 0)
        return Scores(layout, planes, planes.min(axis=1).tolist(), reference, unit, error, found.magnitude, uneven)

    def _layout(self, z: Sequence[int]) -> Layout:
        return cosets.layout_of(self._subgroup, self._subgroup.first_candidate(self._seed, len(z)))

    def _units(self, layout: Layout, barred: Collection[int]) -> np.ndarray:
        """Return the candidate at each used place of each tile, or 0. If all are barred, none is."""
        units = np.array([layout.tile_units(tile) for tile in range(layout.tiles)])
        if self._subgroup.tries < self._subgroup.order:
            units[layout.exponents() >= self._subgroup.tries] = 0
        free = np.where(np.isin(units, list(barred)), 0, units) if barred else units
        return free if free.any() else units

    def _sums(self, z: Sequence[int], limbs: int, scale: float) -> cosets.CosetSums:
        problem, subgroup = self.problem, self._subgroup
        length = min(_POINTS_IN_A_PIECE // subgroup.order // limbs, math.ceil(subgroup.cosets / problem.adder.hands))
        length = max(length, math.ceil(subgroup.cosets / _MOST_PIECES))
        first = subgroup.first_candidate(self._seed, len(z))
        correlation = cosets.CosetCorrelation(problem, subgroup, problem.as_floats(z), first, limbs, scale, length)
        if limbs == 1 and self._stored_state:
            correlation.state = self._stored_state
        return problem.adder.total(("cosets", z, limbs, scale, length), correlation, correlation.pieces)

    @functools.cached_property
    def _stored_state(self) -> State | None:
        """A state that keeps every point's slots, if that saves time and fits."""
        problem, subgroup, layout = self.problem, self._subgroup, cosets.layout_of(self._subgroup)
        slots = problem.recurrence().slots
        size = 8 * slots * subgroup.cosets * layout.tiles * layout.chunked
        room = min(self._limit.memory or math.inf, memory.available())
        if problem.dim * slots <= _RECOMPUTED or problem.adder.workers or size > 0.7 * room:
            return None
        state = problem.new_state(1)
        state.reserve({(coset, i): tile for coset in range(subgroup.cosets) for i, tile in enumerate(layout.points)})
        return state


def _direct_sums(problem: Problem, z: np.ndarray, candidates: np.ndarray, words: int, index: int) -> Totals:
    multiplicity, tile = HalfLattice(problem.n)[index]
    return Totals.of(*problem.passing_state(words).sums(None, tile, z, candidates), multiplicity)
