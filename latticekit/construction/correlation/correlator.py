"""R(z) = Σ_{k≠0} q_k ω({k z / n}) for every unit z at once, by FFT, with a bound on the error.

The points split into one orbit for each divisor of n. The orbits form a tree, in which each hands its sums up to a
multiple of its divisor, so the root holds R. For n = b^m the tree is a chain, and orbit b^i holds R for the rule with
b^i points. docs/precision.md argues the bounds.
"""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gmpy2 import mpq

from latticekit.arithmetic import modular, multiword
from latticekit.parallel.threads import share
from latticekit.spaces.steps import product_steps
from latticekit.system.scratch import Rows
from latticekit.worst_case.error import Problem
from latticekit.worst_case.recurrence import Recurrence
from latticekit.worst_case.state import Magnitude, State

from . import passes, rounding
from .budget import LARGE, Budget, Limit, Placement, Spill
from .layout import Layout, parent_of
from .orbit import Orbit, SmallOrbit
from .streamed import AllOnDisk, SpectrumOnDisk

_TINY = 6_000
_Orbits = dict[int, Orbit | SmallOrbit]
_ZERO = mpq()
# Up to this divisor, an orbit takes in those below it.
_DENSE = 512


@dataclass(frozen=True)
class Sums:
    """R = reference + unit · values, to within `error`, for the candidates of one layout. Valid until the next call."""

    layout: Layout
    values: Rows
    minima: list[float]
    reference: mpq
    unit: mpq
    error: mpq
    magnitude: Magnitude
    uneven: float = 1.0
    """The share of `error` that can differ between candidates."""

    def at(self, position: int) -> mpq:
        """Return R for the candidate at a position."""
        return self.reference + self.unit * mpq(self.values.item(position))

    @functools.cached_property
    def least(self) -> mpq:
        """The smallest R."""
        return self.reference + self.unit * mpq(min(self.minima))


class Correlator:
    """Correlates a state with the kernel, for one n. `sizes` are the divisors of n for which the sums are wanted.

    A request is refused at once if there is no room for doubles and for `limbs` limbs.
    """

    def __init__(self, problem: Problem, sizes: Collection[int], limit: Limit, limbs: int) -> None:
        self._problem, self._sizes, n = problem, sizes, problem.n
        self._parents, absorbed = {}, dict[int, list[int]]()
        for d in modular.divisors(n)[1:-1]:
            parent = parent_of(n, d)
            if parent <= _DENSE and d not in sizes:
                absorbed.setdefault(parent, []).extend([d, *absorbed.pop(d, [])])
            else:
                self._parents[d] = parent
        self.layouts = {d: Layout(n, d, absorbed.get(d, ())) for d in (*self._parents, n)}
        self._large = [d for d, layout in self.layouts.items() if layout.places >= LARGE]
        self.budget = Budget(problem, self.layouts, len(sizes) > 1, limit, limbs)
        self.radix_bits = rounding.radix_bits(n)
        self._orbits: dict[bool, _Orbits] = {}  # in doubles, and in limbs
        self._positions: dict[int, int] = {}

    def has_room(self, limbs: int) -> bool:
        """Say whether sums in this many limbs fit in memory."""
        return limbs <= self._limbs_held() or self.budget.holds_limbs(limbs)

    @functools.cached_property
    def tiles(self) -> dict[Any, Any]:
        """Every tile of points, under its key (divisor, number)."""
        return {(d, i): tile for d, layout in self.layouts.items() for i, tile in enumerate(layout.points)}

    @functools.cached_property
    def reductions(self) -> dict[int, Rows]:
        """For each divisor below n, where the candidates of its parent land in it."""

        def reduce(d: int) -> Rows:
            streamed = self.budget.doubles.spill >= Spill.SPECTRA and self._parents[d] in self._large
            return self.layouts[self._parents[d]].reductions(self.layouts[d], self.budget.folder if streamed else None)

        found = map(reduce, self._parents) if self.budget.spills else self._share(reduce, list(self._parents))
        return dict(zip(self._parents, found, strict=True))

    def correlate(self, state: State, z: np.ndarray, barred: Collection[int]) -> dict[int, Sums]:
        """Return the sums for the component after z, in double precision. Barred candidates get infinity."""
        orbits = self._prepared(1)
        magnitudes = self._first_passes(orbits, state, z, 1, 1.0)
        places, unit, found = self._barred_places(barred), state.recurrence.unit(len(z)), {}

        def finish(d: int, tile: int) -> float:
            values = self._finished(orbits[d], tile, 0)
            self._add_children(orbits, d, 0, tile, values)
            least = passes.minimum(values, places(d, tile)) if d in self._sizes else 0.0
            self._keep(orbits[d], tile, values)
            return least

        for d, orbit in orbits.items():
            minima = self.over_tiles(d, finish)
            if d in self._sizes:
                error = unit * rounding.float_error(self._problem, len(z), 1, magnitudes[d])
                uneven = rounding.uneven_share(self._problem, len(z), magnitudes[d])
                found[d] = Sums(orbit.layout, orbit.planes[0], minima, _ZERO, unit, error, magnitudes[d], uneven)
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
        references = {d: rounding.digits(near[d] / unit, limbs, self.radix_bits) for d in self._sizes}

        def finish(d: int, tile: int) -> tuple[float, float]:
            out = np.zeros(self.layouts[d].used)
            for limb in range(limbs):
                values = self._finished(orbits[d], tile, limb)
                size = passes.round_limb(values, limb == limbs - 1)
                if limb < limbs - 1:
                    rounding.check_whole(size)
                self._add_children(orbits, d, limb, tile, values)
                if d in self._sizes:
                    passes.join_limb(values, references[d][1][limb], radix, out)
            if d not in self._sizes:
                return 0.0, size
            least = passes.minimum(out, places(d, tile))
            self._keep(self._orbits[False][d], tile, out)
            return least, size

        for d, layout in self.layouts.items():
            minima, peaks = map(list, zip(*self.over_tiles(d, finish), strict=True))
            peak += max(peaks)
            if d in self._sizes:
                error = unit * rounding.limb_error(d, limbs, radix, peak, min(minima))
                error += state_unit * rounding.float_error(self._problem, len(z), state.words, magnitudes[d])
                joined = self._orbits[False][d].planes[0]
                found[d] = Sums(layout, joined, minima, unit * references[d][0], unit, error, magnitudes[d])
        return found

    def over_tiles(self, d: int, function: Callable[[int, int], Any]) -> list[Any]:
        """Return function(d, tile) for every tile of one orbit."""
        threads = self._problem.threads if d in self._large else 1
        return share(functools.partial(function, d), range(self.layouts[d].tiles), threads)

    def _finished(self, orbit: Orbit | SmallOrbit, tile: int, limb: int) -> np.ndarray:
        """Return a tile's own sums, after pass 3 if that is still to do."""
        row = orbit.finish_columns(tile, limb) if orbit.layout.d in self._large else orbit.planes[limb, tile]
        return row[: orbit.layout.used]

    @staticmethod
    def _keep(orbit: Orbit | SmallOrbit, tile: int, values: np.ndarray) -> None:
        """Make these the sums of a tile in doubles. If they lie there already, nothing is copied."""
        if isinstance(orbit, AllOnDisk):
            orbit.planes[0][tile] = values
        else:
            orbit.planes[0, tile, : len(values)] = values

    def _add_children(self, orbits: _Orbits, d: int, limb: int, tile: int, values: np.ndarray) -> None:
        for child in self._children[d]:
            passes.add_coarse(values, orbits[child].planes[limb].reshape(-1), self.reductions[child][tile])

    @functools.cached_property
    def _children(self) -> dict[int, list[int]]:
        return {d: [child for child, parent in self._parents.items() if parent == d] for d in self.layouts}

    def _first_passes(
        self, orbits: _Orbits, state: State, z: np.ndarray, limbs: int, scale: float
    ) -> dict[int, Magnitude]:
        """Run passes 1 and 2 on the large orbits, and all three on the others, which are each part of one task.

        Returns the magnitude of q over each orbit and those below it.
        """
        parts: dict[int, list[Magnitude]] = {d: [Magnitude()] * layout.tiles for d, layout in self.layouts.items()}

        def start(task: list[tuple[int, int]]) -> None:
            for d, tile in task:
                orbit = orbits[d]
                parts[d][tile] = orbit.transform_columns(tile, orbit.layout.points[tile], state, z, limbs, scale)
                if d not in self._large and tile == orbit.layout.tiles - 1:
                    orbit.correlate_rows((0, orbit.layout.frequencies), limbs)
                    for limb, each in itertools.product(range(limbs), range(tile + 1)):
                        orbit.finish_columns(each, limb)

        self._share(start, self._first_tasks)
        self._share(lambda task: task[0].correlate_rows(task[1], limbs), self._row_tasks(orbits, self._large))
        magnitudes = {d: Magnitude.of(parts[d], layout.multiplicity) for d, layout in self.layouts.items()}
        for child, parent in self._parents.items():
            magnitudes[parent] = Magnitude.of([magnitudes[parent], magnitudes[child]])
        return magnitudes

    def _limbs_held(self) -> int:
        return len(self._orbits[True][self._problem.n].planes) if True in self._orbits else 0

    @functools.cached_property
    def _kernel_exponent(self) -> int:
        return math.frexp(self._problem.kernel.peak * (1.001 if self._problem.kernel.exact else 2.001))[1]

    def _prepared(self, limbs: int) -> _Orbits:
        """Return the orbits for this precision, with the kernel's spectrum in them."""
        wide = limbs > 1
        if wide in self._orbits and limbs <= max(self._limbs_held(), 1):
            return self._orbits[wide]
        self._orbits.pop(wide, None)
        self.reductions  # noqa: B018  (made here, and not by several threads at once)
        problem, placement = self._problem, self.budget.place_limbs(limbs) if wide else self.budget.doubles
        orbits = {d: self._new_orbit(layout, limbs, placement) for d, layout in self.layouts.items()}
        # ω itself is the q that follows the component 1 under weights of 1.
        words = rounding.words_for_limbs(limbs, self.radix_bits)
        recurrence = Recurrence(product_steps((1.0, 1.0), 0.0, words, True), problem.kernel.peak)
        state, z, unit = (
            State(recurrence, problem.kernel.table(problem.n, words)),
            np.ones(1),
            float(recurrence.unit(1)),
        )
        scale = math.ldexp(unit, -self._kernel_exponent)
        tiles = [(orbit, *pair) for orbit in orbits.values() for pair in enumerate(orbit.layout.kernel_points())]
        self._share(lambda task: task[0].transform_columns(task[1], task[2], state, z, limbs, scale), tiles[::-1])
        self._share(lambda task: task[0].keep_spectrum(task[1], 1.0 if wide else unit), self._row_tasks(orbits, orbits))
        self._orbits[wide] = orbits
        return orbits

    def _new_orbit(self, layout: Layout, limbs: int, placement: Placement) -> Orbit | SmallOrbit:
        radix = 2.0**self.radix_bits
        if layout.absorbed or layout.d not in self._large or placement.spill < Spill.SPECTRA:
            return (SmallOrbit if layout.absorbed else Orbit)(layout, limbs, radix)
        kind = AllOnDisk if placement.spill == Spill.PLANES and layout.d == layout.n else SpectrumOnDisk
        return kind(layout, limbs, radix, self.budget.folder, placement)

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

    @functools.cached_property
    def _first_tasks(self) -> list[list[tuple[int, int]]]:
        """The tiles of pass 1, in tasks. Tiny orbits are mostly Python's work, so one thread takes them all."""
        tiles = {d: [(d, tile) for tile in range(self.layouts[d].tiles)] for d in reversed(self.layouts)}
        tiny = [d for d in tiles if self.layouts[d].places < _TINY]
        medium = [tiles[d] for d in tiles if d not in self._large and d not in tiny]
        tasks = [[key for d in tiny for key in tiles[d]], *medium, *([key] for d in self._large for key in tiles[d])]
        return [task for task in tasks if task]

    @staticmethod
    def _row_tasks(orbits: _Orbits, divisors: Collection[int]) -> list[tuple[Any, tuple[int, int]]]:
        return [(orbits[d], task) for d in divisors for task in orbits[d].tasks]

    def _share(self, function: Callable[[Any], Any], tasks: Any) -> list[Any]:
        return share(function, tasks, self._problem.threads if self._large else 1)
