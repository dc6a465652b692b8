"""Where an integration's lattices come from: a catalogue, the constructor, or the median of random vectors."""

import bisect
import contextlib
import functools
import hashlib
import math
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from latticekit import checks
from latticekit.arithmetic import modular
from latticekit.catalogue.catalogue import default_catalogues
from latticekit.catalogue.exchange import import_vectors
from latticekit.checks import InputError, InputTypeError
from latticekit.construction.build import build_vector
from latticekit.construction.ladders import ladder
from latticekit.rule import LatticeRule
from latticekit.spaces.space import KernelSpace, KorobovSpace, Space
from latticekit.spaces.weights import terms_of
from latticekit.system import files, memory

# Past these, building a vector takes minutes, and a median lattice serves.
_MOST_WORK, _MOST_DIM = 2 * 10**9, 2000


class Lattices(ABC):
    """A supply of rules. Without `medians` it ends where `sizes` does."""

    def __init__(self, sizes: Iterable[int], *, medians: bool) -> None:
        self.sizes, self.medians = sorted(set(sizes)), medians

    def at_least(self, n: float) -> int:
        """Return the smallest size from n on, or failing that the largest."""
        place = bisect.bisect_left(self.sizes, n)
        if place == len(self.sizes) and self.medians:
            return modular.prime_from(math.ceil(min(n, 2**61)))
        return self.sizes[min(place, len(self.sizes) - 1)]

    def at_most(self, n: float) -> int:
        """Return the largest size up to n, or 0."""
        if self.medians and n > max(self.sizes, default=1):
            return next((size for size in range(int(min(n, 2**61)), 1, -1) if modular.is_prime(size)), 0)
        place = bisect.bisect_right(self.sizes, n)
        return self.sizes[place - 1] if place else 0

    def is_median(self, n: int) -> bool:
        """Say whether the vector for a size is to be drawn."""
        return not self.sizes or n > self.sizes[-1]

    def nests(self, small: int, large: int) -> bool:
        """Say whether the points for one size are among those for another."""
        return small == large

    @abstractmethod
    def vector(self, n: int) -> tuple[int, ...]:
        """Return the vector for one of `sizes`."""


class Listed(Lattices):
    """The user's rules, and every level of their sequences."""

    def __init__(self, rules: Iterable[LatticeRule], dim: int) -> None:
        self._rules, self._dim = {size: rule for rule in rules for size in rule.sizes}, dim
        super().__init__(self._rules, medians=False)
        if not self.sizes:
            raise InputError("vectors is empty. Give at least one rule.")
        for rule in dict.fromkeys(self._rules.values()):
            if rule.dim < dim:
                raise InputError(f"The vector for n = {rule.n} has {rule.dim} components, but dim is {dim}. Extend it.")
            modular.check_units(rule.z[:dim], rule.n, "the vector")

    def nests(self, small: int, large: int) -> bool:
        return small <= large and self._rules[small] is self._rules[large]

    def vector(self, n: int) -> tuple[int, ...]:
        return self._rules[n].z[: self._dim]


class Supplied(Lattices):
    """The shipped rules where there are some, and else vectors built on demand in a space."""

    def __init__(
        self, space: Space, dim: int, medians: bool, threads: int, shipped: Mapping[int, LatticeRule] | None = None
    ) -> None:
        self._space, self._dim, self._threads = space, dim, threads
        self._shipped = shipped or {}
        built = _buildable(dim) if dim <= _MOST_DIM or not medians else ()
        if shipped:
            built = (*(n for n in built if n < min(shipped) / 1.05), *shipped)
        super().__init__(built, medians=medians)

    def vector(self, n: int) -> tuple[int, ...]:
        if n in self._shipped:
            return self._shipped[n].z[: self._dim]
        return _built(n, self._dim, self._space.for_dim(self._dim), self._threads)


@functools.cache
def _ladder() -> list[int]:
    return ladder(2, 100, 1.1, next_prime=True) + ladder(101, 2 * 10**8, 1.25)


@functools.lru_cache(64)
def _buildable(dim: int) -> tuple[int, ...]:
    return tuple(n for n in _ladder() if n * dim <= _MOST_WORK or n < 1000)


_recent: dict[tuple[int, int, Space], tuple[int, ...]] = {}


def _built(n: int, dim: int, space: Space, threads: int) -> tuple[int, ...]:
    """Return a CBC vector from memory, from the user's cache, or else from the constructor."""
    if (n, dim, space) not in _recent:
        if len(_recent) > 1000:
            _recent.clear()
        path = _cache_file(n, dim, space)
        z = _read_cached(path, n, dim) if path else None
        if z is None:
            memory.require(40 * n, f"A vector for n = {n:,}", "Pass vectors='median', which builds none.")
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "At n = .* repeats", checks.LatticeWarning)
                z = build_vector(n, dim, space, distinct=True, threads=threads).z
            if path:
                with contextlib.suppress(OSError), files.locked(path):
                    files.replace(path, _sealed(np.array(z, "<u8").tobytes(), n))
        _recent[n, dim, space] = z
    return _recent[n, dim, space]


def _cache_file(n: int, dim: int, space: Space) -> Path | None:
    folder = None if isinstance(space, KernelSpace) else files.cache_folder("vectors")
    terms = terms_of(space.weights)
    key = repr((repr(space), getattr(space, "anchor", None), [vars(term) for term in terms]))
    return folder and folder / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}-{dim}-{n}"


def _sealed(data: bytes, n: int) -> bytes:
    return data + hashlib.sha256(data + str(n).encode()).digest()


def _read_cached(path: Path, n: int, dim: int) -> tuple[int, ...] | None:
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if content == _sealed(content[: 8 * dim], n):
            return tuple(np.frombuffer(content[: 8 * dim], "<u8").tolist())
    return None


class Medians(Lattices):
    """Median lattices at every size."""

    def __init__(self) -> None:
        super().__init__((), medians=True)

    def vector(self, n: int) -> tuple[int, ...]:
        raise KeyError(n)


def random_vector(n: int, dim: int, rng: np.random.Generator) -> tuple[int, ...]:
    """Return a random vector for a prime n, whose components differ, also in sign, if there are enough."""
    return tuple((1 + rng.choice(n // 2, dim, replace=dim > n // 2)).tolist())


@functools.lru_cache(256)
def default_lattices(dim: int, weighted: bool, medians: bool, threads: int) -> Lattices:
    """Return the lattices that suit a transform with a weight, or one without."""
    catalogues, rules = default_catalogues(dim, weighted), dict[int, LatticeRule]()
    for catalogue in catalogues:
        end = 1.05 * max(rules, default=0)
        rules |= {n: rule for n, rule in catalogue.items() if n > end}
    space = catalogues[0].space if catalogues else None
    return Supplied(space or KorobovSpace(), dim, medians, threads, rules)


def check_vectors(vectors: Any, dim: int, medians: bool, threads: int) -> Lattices:
    """Return the lattices that a `vectors` argument stands for."""
    if isinstance(vectors, str) and vectors == "median":
        if not medians:
            raise InputError("Median lattices need candidates. Give at least 1.")
        return Medians()
    if isinstance(vectors, Space):
        return Supplied(vectors.for_dim(dim), dim, medians, threads)
    if isinstance(vectors, str | os.PathLike):
        vectors = import_vectors(vectors)
    if isinstance(vectors, LatticeRule):
        return Listed([vectors], dim)
    if not isinstance(vectors, Mapping):
        raise InputTypeError(
            f"vectors must be a catalogue, its name or path, a mapping from n to z, a rule, a space or 'median', "
            f"not {vectors!r:.80}."
        )
    return Listed((z if isinstance(z, LatticeRule) else LatticeRule(n, z) for n, z in vectors.items()), dim)
