"""R(z) = Σ_{k≠0} q_k ω({k z / n}) for every unit z at once, by FFT, with a bound on the error.

The points split into one orbit for each divisor of n. The orbits form a tree, in which each hands its sums up to a
multiple of its divisor, so the root holds R. For n = b^m the tree is a chain, and orbit b^i holds R for the rule with
b^i points. docs/precision.md argues the bounds.
"""

import functools
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gmpy2 import mpq

from .. import modular
from ..spaces.error import Problem
from ..spaces.recurrence import Recurrence
from ..spaces.state import Magnitude, State
from ..spaces.steps import product_steps
from ..support import memory, multiword
from ..support.threads import share
from . import passes, rounding
from .layout import Layout
from .orbit import Orbit

# Below this many places, waking a thread costs more than it saves.
_WORTH_THREADS = 60_000


@dataclass(frozen=True)
class Sums:
    """R = reference + unit · values, to within `error`, for the candidates of one layout. Valid until the next call."""

    layout: Layout
    values: np.ndarray
    minima: np.ndarray
    reference: mpq
    unit: mpq
    error: mpq
    magnitude: Magnitude

    def at(self, position: int) -> mpq:
        """Return R for the candidate at a position."""
        return self.reference + self.unit * mpq(self.values.item(position))

    @property
    def least(self) -> mpq:
        """The smallest R."""
        return self.reference + self.unit * mpq(self.minima.min())


class Correlator:
    """Correlates a state with the kernel, for one n. `sizes` are the divisors of n for which the sums are wanted."""

    def __init__(self, problem: Problem, sizes: Collection[int]) -> None:
        self._problem, self._sizes, n = problem, sizes, problem.n
        self.layouts = {d: Layout(n, d) for d in modular.divisors(n)[1:]}
        self._parents = {d: d * modular.factors(n // d)[0][0] for d in self.layouts if d < n}
        self.radix_bits = rounding.radix_bits(n)
        self._orbits: dict[bool, dict[int, Orbit]] = {}  # in doubles, and in limbs
        self._positions: dict[int, int] = {}

    def bytes_needed(self, limbs: int) -> int:
        """Return the memory for sums in this many limbs, without the state."""
        orbits = sum(Orbit.bytes_needed(layout, limbs) for layout in self.layouts.values())
        return orbits + (sum(4 * self.layouts[d].places + 2 * d for d in self._parents.values()) if limbs == 1 else 0)

    def has_room(self, limbs: int) -> bool:
        """Say whether sums in this many limbs fit in memory."""
        return limbs <= self._limbs_held() or memory.fits(self.bytes_needed(limbs))

    @functools.cached_property
    def tiles(self) -> dict[Any, Any]:
        """Every tile of points, under its key (divisor, number)."""
        return {(d, i): tile for d, layout in self.layouts.items() for i, tile in enumerate(layout.points)}

    @functools.cached_property
    def reductions(self) -> dict[int, np.ndarray]:
        """For each divisor below n, where the candidates of its parent land in it."""

        def reduce(d: int) -> np.ndarray:
            return self.layouts[self._parents[d]].reductions(self.layouts[d])

        return dict(zip(self._parents, self.share(reduce, list(self._parents)), strict=True))

    def correlate(self, state: State, z: np.ndarray, barred: Collection[int]) -> dict[int, Sums]:
        """Return the sums for the component after z, in double precision. Barred candidates get infinity."""
        orbits = self._prepared(1)
        magnitudes = self._first_passes(orbits, state, z, 1, 1.0)
        places, found = self._barred_places(barred), {}
        for d, orbit in orbits.items():

            def finish(tile: int, d: int = d, orbit: Orbit = orbit) -> float:
                def keep(values: np.ndarray) -> float:
                    self._add_children(orbits, d, 0, tile, values)
                    return passes.copy_and_minimum(values, places(d, tile), orbit.planes[0, tile])

                return orbit.finish_columns(tile, 0, keep)

            minima = self.share(finish, range(orbit.layout.tiles), orbit.layout.places)
            if d in self._sizes:
                unit = state.recurrence.unit(len(z))
                error = unit * rounding.float_error(self._problem, len(z), 1, magnitudes[d])
                found[d] = Sums(orbit.layout, orbit.planes[0], np.array(minima), mpq(), unit, error, magnitudes[d])
        return found

    def correlate_in_limbs(
        self, state: State, z: np.ndarray, barred: Collection[int], limbs: int, near: Mapping[int, mpq], largest: float
    ) -> dict[int, Sums]:
        """Return the sums in more precision. They are most accurate around `near`; `largest` bounds every |q_k|."""
        orbits, radix = self._prepared(limbs), 2.0**self.radix_bits
        exponent = math.frexp(largest * 1.001)[1]
        magnitudes = self._first_passes(orbits, state, z, limbs, math.ldexp(1.0, -exponent))
        state_unit = state.recurrence.unit(len(z))
        unit = state_unit * multiword.power_of_two(exponent + self._kernel_exponent - self.radix_bits * (limbs + 1))
        places, peak, found = self._barred_places(barred), 0.0, {}
        for d, orbit in orbits.items():
            reference, digits = rounding.digits(near.get(d, mpq()) / unit, limbs, self.radix_bits)
            joined = self._orbits[False][d].planes[0]

            def finish(tile: int, d: int = d, digits: Any = digits, joined: Any = joined) -> tuple[float, float]:
                sizes = [self._finish_limb(orbits, d, tile, limb, limb == limbs - 1) for limb in range(limbs)]
                rounding.check_whole(max(sizes[:-1]))
                out = joined[tile, : self.layouts[d].used]
                passes.join_limbs(orbits[d].planes[:limbs], tile, digits, radix, out)
                return passes.copy_and_minimum(out, places(d, tile), out), sizes[-1]

            minima, peaks = np.array(self.share(finish, range(orbit.layout.tiles), orbit.layout.places)).T
            peak += peaks.max()
            if d in self._sizes:
                error = unit * rounding.limb_error(d, limbs, radix, peak, minima.min())
                error += state_unit * rounding.float_error(self._problem, len(z), state.words, magnitudes[d])
                found[d] = Sums(orbit.layout, joined, minima, unit * reference, unit, error, magnitudes[d])
        return found

    def _finish_limb(self, orbits: dict[int, Orbit], d: int, tile: int, limb: int, last: bool) -> float:
        def keep(values: np.ndarray) -> float:
            size = passes.round_limb(values, last)
            self._add_children(orbits, d, limb, tile, values)
            orbits[d].planes[limb, tile, : len(values)] = values
            return size

        return orbits[d].finish_columns(tile, limb, keep)

    def _add_children(self, orbits: dict[int, Orbit], d: int, limb: int, tile: int, values: np.ndarray) -> None:
        for child in self._children[d]:
            passes.add_coarse(values, orbits[child].planes[limb].reshape(-1), self.reductions[child][tile])

    @functools.cached_property
    def _children(self) -> dict[int, list[int]]:
        return {d: [child for child, parent in self._parents.items() if parent == d] for d in self.layouts}

    def _first_passes(
        self, orbits: dict[int, Orbit], state: State, z: np.ndarray, limbs: int, scale: float
    ) -> dict[int, Magnitude]:
        """Run passes 1 and 2 on every orbit, and return the magnitude of q over each orbit and those below it."""
        keys = list(self.tiles)[::-1]
        parts = self.share(lambda k: orbits[k[0]].transform_columns(k[1], self.tiles[k], state, z, limbs, scale), keys)
        self.share(lambda task: task[0].correlate_rows(task[1], limbs), self._batches(orbits))
        magnitudes = dict.fromkeys(orbits, Magnitude())
        for (d, _), part in zip(keys, parts, strict=True):
            magnitudes[d] = magnitudes[d].add(part, self.layouts[d].multiplicity)
        for child, parent in self._parents.items():
            magnitudes[parent] = magnitudes[parent].add(magnitudes[child])
        return magnitudes

    def _limbs_held(self) -> int:
        return len(self._orbits[True][self._problem.n].work) if True in self._orbits else 0

    @functools.cached_property
    def _kernel_exponent(self) -> int:
        return math.frexp(self._problem.kernel.peak * (1.001 if self._problem.kernel.exact else 2.001))[1]

    def _prepared(self, limbs: int) -> dict[int, Orbit]:
        """Return the orbits for this precision, with the kernel's spectrum in them."""
        wide = limbs > 1
        if wide in self._orbits and limbs <= max(self._limbs_held(), 1):
            return self._orbits[wide]
        self._orbits.pop(wide, None)
        problem = self._problem
        if wide:
            job = f"Choosing exactly at n = {problem.n:,} in {problem.space}"
            memory.require(self.bytes_needed(limbs), job, "Choose a smaller n or alpha.")
        orbits = {d: Orbit(layout, limbs, 2.0**self.radix_bits) for d, layout in self.layouts.items()}
        # ω itself is the q that follows the component 1 under weights of 1.
        words = rounding.words_for_limbs(limbs, self.radix_bits)
        recurrence = Recurrence(product_steps((1.0, 1.0), 0.0, words, True), problem.kernel.peak)
        state, z, unit = State(recurrence, problem.kernel.table(problem.n, words)), np.ones(1), float(recurrence.unit(1))
        scale = math.ldexp(unit, -self._kernel_exponent)
        tiles = [(orbit, *pair) for orbit in orbits.values() for pair in enumerate(orbit.layout.kernel_points())]
        self.share(lambda task: task[0].transform_columns(task[1], task[2], state, z, limbs, scale), tiles[::-1])
        self.share(lambda task: task[0].keep_spectrum(task[1], 1.0 if wide else unit), self._batches(orbits))
        self.reductions  # noqa: B018  (made here, and not by several threads at once)
        self._orbits[wide] = orbits
        return orbits

    def _barred_places(self, barred: Collection[int]) -> Callable[[int, int], np.ndarray]:
        """Return a function that gives the places of a tile which hold no candidate, or a barred one."""
        root, extra = self.layouts[self._problem.n], dict[int, list[int]]()
        for unit in barred:
            if unit not in self._positions:
                self._positions[unit] = root.position(unit)
            tile, place = divmod(self._positions[unit], root.rows * root.width)
            extra.setdefault(tile, []).append(place)

        def places(d: int, tile: int) -> np.ndarray:
            vacant = self.layouts[d].vacant[tile]
            return np.append(vacant, extra[tile]) if d == root.d and tile in extra else vacant

        return places

    @staticmethod
    def _batches(orbits: dict[int, Orbit]) -> list[tuple[Orbit, int]]:
        return [(orbit, first) for orbit in reversed(orbits.values()) for first in orbit.batches]

    def share(self, function: Callable[[Any], Any], tasks: Any, places: int | None = None) -> list[Any]:
        """Run tasks that cover this many places (by default all), on threads if that pays."""
        worthwhile = (self.layouts[self._problem.n].places if places is None else places) >= _WORTH_THREADS
        return share(function, tasks, self._problem.threads if worthwhile else 1)
