"""The dual lattice: the whole vectors h with h·z ≡ 0 mod n, which are the frequencies that a rule gets wrong."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from latticekit import checks
from latticekit.arithmetic import modular
from latticekit.checks import InputError
from latticekit.rule import LatticeRule
from latticekit.spaces.kernels import KorobovKernel
from latticekit.spaces.space import Space

from .subsets import all_subsets, weights_of

LARGEST_DIM, LARGEST_N = 8, 2**36


class Frequency(NamedTuple):
    """A dual vector, and what it adds to e² together with its negative."""

    h: tuple[int, ...]
    squared_error: float


@dataclass(frozen=True)
class DualLattice:
    """The dual lattice of a rule's projection onto some coordinates, which count from 1."""

    coordinates: tuple[int, ...]
    _rule: LatticeRule
    _space: Space
    _scale: float

    def __post_init__(self) -> None:
        if len(self.coordinates) > LARGEST_DIM or self._rule.n > LARGEST_N:
            raise InputError(
                f"The dual lattice is searched in up to {LARGEST_DIM} dimensions and for n up to 2^36, not in "
                f"{len(self.coordinates)} for n = {self._rule.n:,}. Choose fewer coordinates, or a smaller rule."
            )

    @property
    def _z(self) -> list[int]:
        return [self._rule.z[j - 1] for j in self.coordinates]

    @functools.cached_property
    def _basis(self) -> np.ndarray:
        """An LLL-reduced basis. A last column that weighs h·z − m n heavily is zero in all rows but one."""
        from flint import fmpz_mat

        n, dim = self._rule.n, len(self.coordinates)
        rows = [[*(int(i == j) for j in range(dim)), (n << 20) * c] for i, c in enumerate([*self._z, n])]
        return np.array([[int(v) for v in row[:-1]] for row in fmpz_mat(rows).lll().tolist() if not row[-1]])

    def _shortest(self, order: int) -> tuple[int, ...]:
        """Return a shortest vector in the 1-norm or the 2-norm, by Fincke and Pohst's enumeration."""
        basis, upper = self._basis, np.asarray(np.linalg.qr(self._basis.T.astype(float), mode="r"))

        def norm(h: np.ndarray) -> int:
            return sum(abs(v) ** order for v in h.tolist())

        best, x = min(basis, key=norm), np.zeros(len(basis), np.int64)

        def descend(i: int, used: float) -> None:
            nonlocal best
            if i < 0:
                best = min(best, x @ basis, key=norm) if x.any() else best
                return
            centre, room = (
                -(upper[i, i + 1 :] @ x[i + 1 :]) / upper[i, i],
                norm(best) ** (2 / order) * (1 + 1e-9) - used,
            )
            reach = math.sqrt(max(room, 0)) / abs(upper[i, i])
            for x[i] in range(math.ceil(centre - reach), math.floor(centre + reach) + 1):
                descend(i - 1, used + (upper[i, i] * (x[i] - centre)) ** 2)

        descend(len(basis) - 1, 0.0)
        return _upright(best)

    @functools.cached_property
    def shortest(self) -> tuple[int, ...]:
        """A dual vector of the least Euclidean length."""
        return self._shortest(2)

    @property
    def spectral_test(self) -> float:
        """The widest gap between parallel hyperplanes that hold all points: 1 over the length of `shortest`."""
        return 1 / math.hypot(*self.shortest)

    @functools.cached_property
    def trigonometric_degree(self) -> int:
        """The rule is exact for all frequencies with Σ |h_j| up to this."""
        return sum(map(abs, self._shortest(1))) - 1

    @functools.cached_property
    def zaremba_index(self) -> int:
        """The least Π max(1, |h_j|) of a dual vector."""
        return math.prod(abs(v) or 1 for v in self._largest(1, lambda subsets: np.ones(len(subsets)), 1.0)[0].h)

    def frequencies(self, count: int = 5) -> list[Frequency]:
        """Return the dual vectors that add most to e², the largest first."""
        kernel, own = self._space._kernel, np.array(self.coordinates) - 1
        if not isinstance(kernel, KorobovKernel):
            raise InputError("The Fourier coefficients of a KernelSpace are unknown. Use a Korobov or Sobolev space.")

        def weights(subsets: np.ndarray) -> np.ndarray:
            unit = (2 * math.pi**2) ** (-kernel.sobolev * subsets.shape[1])
            return 2 * self._scale * unit * weights_of(self._space.weights, np.sort(own[subsets]))

        return self._largest(checks.whole(count, "count", 1, 10**4), weights, 2 * kernel.alpha)

    def _largest(self, count: int, weights: Callable[[np.ndarray], np.ndarray], power: float) -> list[Frequency]:
        """Return the largest weight(support) / Π |h_j|^power, by lowering a threshold until enough lie above it."""
        dim, z, n = len(self.coordinates), self._z, self._rule.n
        groups = (all_subsets(dim, size) for size in range(1, dim + 1))
        supports = [
            (u, w) for group in groups for u, w in zip(group.tolist(), weights(group).tolist(), strict=True) if w
        ]
        heaviest, reach, found = max((w for _, w in supports), default=0), 1, dict[tuple[int, ...], float]()
        while supports and len(found) < count:
            reach *= 3
            for u, weight in supports:
                for entries in _cross([z[j] for j in u], n, int(reach * (weight / heaviest) ** (1 / power))):
                    h = np.zeros(dim, np.int64)
                    h[u] = entries
                    found[_upright(h)] = weight * float(math.prod(map(abs, entries))) ** -power
        return [Frequency(*item) for item in sorted(found.items(), key=lambda item: (-item[1], item[0]))[:count]]


def _upright(h: np.ndarray) -> tuple[int, ...]:
    return tuple((h * np.sign(h[h != 0][0])).tolist())


def _cross(z: list[int], n: int, bound: int) -> Iterator[list[int]]:
    """Yield the dual vectors without a zero that have Π |h_j| ≤ bound, up to sign and perhaps more than once.

    All entries but the largest are listed, and that one is solved for, so the work is about bound^(1 − 1/dim).
    """
    if bound < 1:
        return
    listed = _small_entries(len(z) - 1, bound)
    room = bound // np.abs(listed).prod(axis=1)
    for solved, component in enumerate(z):
        common = math.gcd(component, n)
        modulus, total = n // common, np.zeros(len(listed), np.int64)
        for column, other in zip(listed.T, z[:solved] + z[solved + 1 :], strict=True):
            total += modular.outer(column % n, [-other], n).ravel().view(np.int64)
        inverse = pow(component // common, -1, modulus)
        first = modular.outer(total // common, [inverse], modulus).ravel().view(np.int64) if modulus > 1 else total * 0
        for i in np.flatnonzero((total % common == 0) & (np.minimum(first, modulus - first) <= room)).tolist():
            others, most = listed[i].tolist(), int(room[i])
            for entry in range((int(first[i]) + most) % modulus - most, most + 1, modulus):
                if entry:
                    yield [*others[:solved], entry, *others[solved:]]


@functools.lru_cache(16)
def _small_entries(count: int, bound: int) -> np.ndarray:
    """Return the rows without a zero, starting positive, whose product times their largest entry is within bound."""
    rows = np.ones((1, 0), np.int64)
    for column in range(count):
        room = bound // np.abs(rows).prod(axis=1)
        most = np.minimum(np.sqrt(room + 0.5).astype(np.int64), room // np.abs(rows).max(axis=1, initial=1))
        entries = np.arange(most.sum()) - np.repeat(np.cumsum(most) - most, most) + 1
        rows = np.column_stack([np.repeat(rows, most, axis=0), entries])
        rows = np.vstack([rows, rows * [*[1] * column, -1]]) if column else rows
    return rows
