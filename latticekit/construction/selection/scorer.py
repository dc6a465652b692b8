"""Everything that computes R(z) = Σ_{k≠0} q_k ω({k z / n}) for a search: by FFT or directly, at any precision."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq

from latticekit.arithmetic import multiword
from latticekit.construction.correlation import rounding
from latticekit.construction.correlation.budget import Limit, check_reach
from latticekit.construction.correlation.correlator import Correlator, Sums
from latticekit.parallel.threads import share
from latticekit.worst_case.error import ZERO, Bounded, Problem
from latticekit.worst_case.state import Magnitude, State
from latticekit.worst_case.tiles import ORIGIN, HalfLattice

_SMALL_STATE = 2**23
_TILES_AT_ONCE = 256
# The bits by which a second component can outrun doubles, and still leave few enough rivals to be judged one by one.
_SLACK = {False: 8, True: 12}


class Scorer:
    """Holds the states and the correlator of one search. R leaves out the part of q that is the same for every point.

    `sizes` are the numbers of points for which sums are wanted: n, or the levels of a sequence. Without `fft` there is
    no correlator, and memory does not grow with n.
    """

    def __init__(
        self, problem: Problem, sizes: Sequence[int] = (), *, limit: Limit | None = None, fft: bool = True
    ) -> None:
        self.problem, self.sizes = problem, tuple(sizes) or (problem.n,)
        self._states: dict[int, State] = {}
        self._origins: dict[int, State] = {}
        self._work_repeated: Counter[int] = Counter()
        self._fft = fft
        self.smallness = 0.0
        """log₂ of how far the last component's sum lay below the terms it was made of; the next is seldom lower."""
        if problem.kernel.exact:
            self.smallness = multiword.log2(problem.kernel.total(problem.n) / problem.kernel.at_zero)
        if fft:
            limit = limit or Limit()
            check_reach(problem.n, limit)
            # The second component needs the most digits. Doubles give it about 2^−52 n.
            wide = problem.dim > 1 and self.smallness + _SLACK[problem.kernel.rounds_evenly] < math.log2(problem.n) - 52
            self.correlator = Correlator(problem, self.sizes, limit, self.limbs_for(self.smallness) if wide else 1)

    def limbs_for(self, log2_error: float) -> int:
        """Return the limbs for an error of this size, relative to the largest |q_k| times the largest |ω|."""
        return next(limbs for limbs in range(2, 999) if rounding.limb_gain(self.problem.n, limbs) <= log2_error)

    def screen(self, z: Sequence[int], barred: Collection[int]) -> dict[int, Sums]:
        """Return R for every candidate to follow z, in double precision."""
        return self.correlator.correlate(self._state(1, len(z)), self.problem.as_floats(z), barred)

    def screen_in_limbs(
        self, z: Sequence[int], barred: Collection[int], limbs: int, near: Mapping[int, mpq], largest: float
    ) -> dict[int, Sums]:
        """Return R for every candidate to follow z, in limbs."""
        state = self._state(rounding.words_for_limbs(limbs, self.correlator.radix_bits), len(z))
        return self.correlator.correlate_in_limbs(state, self.problem.as_floats(z), barred, limbs, near, largest)

    def direct(self, z: Sequence[int], candidates: Sequence[int], words: int, top: int) -> dict[int, list[Bounded]]:
        """Return R for these candidates to follow z, for each size up to `top`, by summing over all points."""
        state, floats, tried = self._state(words, len(z)), self.problem.as_floats(z), self.problem.as_floats(candidates)
        unit, found = state.recurrence.unit(len(z)), {}
        totals, magnitude = [mpq()] * len(candidates), Magnitude()
        for d, count, tile_at in self._point_sets():

            def visit(index: int, d: int = d, tile_at: Any = tile_at) -> tuple[int, list[mpq], Magnitude]:
                multiplicity, tile = tile_at(index)
                return multiplicity, *state.sums((d, index), tile, floats, tried)

            for first in range(0, count, _TILES_AT_ONCE):
                for times, sums, part in share(visit, range(count)[first:][:_TILES_AT_ONCE], self.problem.threads):
                    totals = [total + times * value for total, value in zip(totals, sums, strict=True)]
                    magnitude = Magnitude.of([magnitude, *[part] * times])
            if d in self.sizes:
                error = unit * rounding.float_error(self.problem, len(z), words, magnitude)
                found[d] = [Bounded(unit * total, error) for total in totals]
            if d == top:
                break
        return found

    def _point_sets(self) -> list[tuple[int, int, Any]]:
        """Return (size, tiles, function from a tile's number to its multiplicity and points), smallest size first."""
        if not self._fft:
            half = HalfLattice(self.problem.n)
            return [(self.problem.n, len(half), half.__getitem__)]
        return [
            (d, layout.tiles, lambda index, layout=layout: (layout.multiplicity, layout.points[index]))
            for d, layout in self.correlator.layouts.items()
        ]

    def origin(self, z: Sequence[int], words: int) -> Bounded:
        """Return what the point k = 0 would add to R, which is the same for every candidate."""
        if not self.problem.recurrence().varies(len(z)):
            return ZERO
        if words not in self._origins:
            self._origins[words] = self.problem.new_state(words)
            self._origins[words].reserve({0: ORIGIN})
        state, q = self._origins[words], np.empty((words, ORIGIN.size))
        state.vector(0, ORIGIN, np.zeros(len(z)), q)
        value = state.recurrence.unit(len(z)) * multiword.from_words(q[:, 0]) * self.problem.kernel.at_zero
        return Bounded(value, self.problem.rounding(len(z), words))

    def _state(self, words: int, j: int) -> State:
        """Return the state of this precision. Past one word, it is stored only once computing it afresh gets dear."""
        state = self._states.pop(words, None) or self.problem.new_state(words)
        self._states[words] = state
        if not self._fft or state.stored:
            return state
        budget = self.correlator.budget
        self._work_repeated[words] += j
        if words > 1 and self._work_repeated[words] <= (4 if budget.state_bytes(words) < _SMALL_STATE else 64):
            return state
        if place := budget.place_state(words):
            state.reserve(self.correlator.tiles, None if place is True else place)
        for unused in [other for other in self._states if other > 1][:-3]:
            del self._states[unused]
            budget.release_state(unused)
        return state

    def unused_units(self, used: Collection[int]) -> Any:
        """Yield the units up to n/2 that are not in `used`, in ascending order."""
        n = self.problem.n
        return (c for c in range(1, n // 2 + 1) if math.gcd(c, n) == 1 and c not in used)
