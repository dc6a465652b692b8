"""R(z) for the candidates in one coset of a subgroup H, in memory that does not grow with n.

The points fall into the cosets g^i H. On each, Σ_t q(g^i h^t) ω({g^i c h^(t+s) / n}) is a cyclic correlation in s. So
the products of the spectra are added up over some cosets, and transformed back once.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from latticekit.arithmetic import modular, multiword
from latticekit.construction.subgroups import Subgroup
from latticekit.parallel.threads import PerThread
from latticekit.worst_case.error import Problem
from latticekit.worst_case.state import Magnitude, State
from latticekit.worst_case.tiles import Tile

from . import passes, rounding
from .correlator import kernel_exponent, kernel_state
from .layout import Layout
from .orbit import Orbit

_two_sum = multiword.two_sum.py_func
# Whole limbs are transformed back after this many points, since the fewer they are, the wider a limb may be.
_POINTS_IN_LIMBS = 2**23


def radix_bits(subgroup: Subgroup) -> int:
    """Return the width of a limb."""
    return rounding.radix_bits(2 * subgroup.order * _cosets_in_limbs(subgroup))


def _cosets_in_limbs(subgroup: Subgroup) -> int:
    return min(max((_POINTS_IN_LIMBS - 1) // (2 * subgroup.order), 1), subgroup.cosets)


@functools.lru_cache(4)
def layout_of(subgroup: Subgroup, first: int = 1) -> Layout:
    """Return the arrangement of the coset of `first`."""
    return Layout(subgroup.n, subgroup.n, coset=(first, subgroup.generator, subgroup.order))


def tiles_of(subgroup: Subgroup, coset: int, pattern: list[Tile]) -> list[Tile]:
    """Return some tiles of the subgroup, moved to the coset of this number."""
    n = subgroup.n
    rows = modular.outer(pattern[0].rows.astype(np.uint64), [pow(subgroup.root, coset, n)], n).ravel().astype(float)
    return [Tile(rows, tile.columns) for tile in pattern]


@dataclass(frozen=True)
class CosetSums:
    """The sums over some cosets, in shape (limbs, tiles, places)."""

    limbs: np.ndarray
    lost: np.ndarray | float
    """What rounding has taken from the last limb in adding them up."""
    magnitude: Magnitude
    squared_peaks: float
    """The sum, over the transforms back, of the square of the last limb's largest size."""

    def __add__(self, other: "CosetSums") -> "CosetSums":
        limbs = self.limbs + other.limbs
        lost = _two_sum(self.limbs[-1], other.limbs[-1])[1] + self.lost + other.lost
        magnitude = Magnitude.of([self.magnitude, other.magnitude])
        return CosetSums(limbs, lost, magnitude, self.squared_peaks + other.squared_peaks)


class _Workspace(NamedTuple):
    points: Orbit
    kernel: Orbit


class CosetCorrelation:
    """The pieces of one pass over the points: a call gives the sums over `length` cosets. It can be sent to a worker.

    In limbs, `scale` takes q into [−1, 1].
    """

    def __init__(
        self, problem: Problem, subgroup: Subgroup, z: np.ndarray, first: int, limbs: int, scale: float, length: int
    ) -> None:
        self._arguments = (problem, subgroup, z, first, limbs, scale, length)
        self._subgroup = subgroup
        self._z = z
        self._first = np.array([first], float)
        self._limbs = limbs
        self._scale = scale
        self._length = length
        words = rounding.words_for_limbs(limbs, radix_bits(subgroup))
        self.state: State = problem.new_state(words)
        """It may be replaced by one that keeps the points' slots, under the keys (coset, tile)."""
        self._kernel_state, self._kernel_unit = kernel_state(problem, words)
        self._kernel_scale = math.ldexp(self._kernel_unit, -kernel_exponent(problem))
        self._workspace = _workspace(subgroup, limbs)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return CosetCorrelation, self._arguments

    @property
    def pieces(self) -> int:
        """Their number."""
        return math.ceil(self._subgroup.cosets / self._length)

    def __call__(self, piece: int) -> CosetSums:
        cosets = range(self._subgroup.cosets)[piece * self._length :][: self._length]
        step = len(cosets) if self._limbs == 1 else _cosets_in_limbs(self._subgroup)
        total = self._sums(cosets[:step])
        for first in range(step, len(cosets), step):
            total += self._sums(cosets[first : first + step])
        return total

    def _sums(self, cosets: range) -> CosetSums:
        (points, kernel), limbs = self._workspace.value, self._limbs
        layout = points.layout
        periodic = layout.kernel_points()
        magnitudes = []
        points.clear_spectrum()
        for coset in cosets:
            for i, tile in enumerate(tiles_of(self._subgroup, coset, layout.points)):
                magnitudes.append(points.transform_tile((coset, i), i, tile, self.state, self._z, limbs, self._scale))
            for i, tile in enumerate(tiles_of(self._subgroup, coset, periodic)):
                kernel.transform_columns(i, tile, self._kernel_state, self._first, limbs, self._kernel_scale)
            points.add_product_with(kernel, self._kernel_unit if limbs == 1 else 1.0)
        points.invert_spectrum()
        found, peak = np.empty((limbs, layout.tiles, layout.used)), 0.0
        for limb in range(limbs):
            for i, values in enumerate(found[limb]):
                values[:] = points.finish_columns(i, limb)[: layout.used]
                if limb < limbs - 1:
                    rounding.check_whole(passes.round_limb(values, False))
                elif limbs > 1:
                    peak = max(peak, passes.round_limb(values, True))
        return CosetSums(found, 0.0, Magnitude.of(magnitudes, layout.multiplicity), peak**2)


@functools.lru_cache(1)
def _workspace(subgroup: Subgroup, limbs: int) -> PerThread[_Workspace]:
    layout, radix = layout_of(subgroup), 2.0 ** radix_bits(subgroup)
    return PerThread(lambda: _Workspace(Orbit(layout, limbs, radix), Orbit(layout, limbs, radix)))


def release() -> None:
    """Give back the arrays of this process's threads."""
    _workspace.cache_clear()
    layout_of.cache_clear()
