"""The e² of a vector as it grows: known roughly for free, and exactly on demand."""

import functools
from collections.abc import Callable, Iterable, Sequence

from gmpy2 import mpq

from latticekit.worst_case.error import ZERO, Bounded, Problem

from .shortlist import TIE, TIE_BITS


class PartialVector:
    """A vector, and its e² after each component. A vector given whole is known to a few digits at first."""

    def __init__(self, problem: Problem, z: Sequence[int] = ()) -> None:
        self._problem = problem
        self.z = list(z)
        self._errors = problem.errors(z, 20, last_only=True) if z else []
        self.redone = 0
        """How many of the first components have been computed again."""

    def append(self, component: int, increment: Bounded) -> None:
        """Add a component, and what the search found that it adds to e²."""
        self._errors.append(self.after(len(self.z)) + increment)
        self.z.append(component)

    def branch(self, component: int, increment: Bounded) -> "PartialVector":
        """Return a copy with one more component."""
        other = PartialVector(self._problem)
        other.z = self.z.copy()
        other._errors = self._errors.copy()
        other.append(component, increment)
        return other

    def after(self, length: int) -> Bounded:
        """Return e² of the first `length` components."""
        return self._errors[length - 1] if length else ZERO

    def sharpen(self, length: int, bits: int) -> None:
        """Make e² of the first `length` components right to this many bits.

        Most of the error comes from the first components, so only they are done again; but twice as many as the last
        time, so that asking often costs no more than doing all once or twice.
        """
        now = self.after(length)
        allowed = abs(now.value) / 2**bits
        if now.error <= allowed:
            return
        needed = next(i for i in range(1, length + 1) if 2 * (now.error - self.after(i).error) <= allowed)
        self.redone = count = min(max(needed, 2 * self.redone), len(self.z))
        old = self.after(count)
        exact = self._problem.errors(self.z[:count], max(bits + 2, 36), last_only=count == length)
        change = Bounded(exact[-1].value - old.value, exact[-1].error - old.error)
        self._errors = exact + [error + change for error in self._errors[count:]]


def _comparable_errors(a: PartialVector, b: PartialVector) -> tuple[mpq, mpq]:
    """Return e² of two vectors of one length, to enough digits for the tie rule."""
    length = len(a.z)
    x, y = a.after(length), b.after(length)
    if abs(x.value - y.value) <= x.error + y.error + 2 * TIE * abs(x.value):
        a.sharpen(length, TIE_BITS)
        b.sharpen(length, TIE_BITS)
    return a.after(length).value, b.after(length).value


def ties(a: PartialVector, b: PartialVector) -> bool:
    """Say whether two vectors have the same e², under the tie rule."""
    x, y = _comparable_errors(a, b)
    return abs(x - y) <= TIE * min(x, y)


def _compare(a: PartialVector, b: PartialVector) -> int:
    if not ties(a, b):
        return -1 if a.after(len(a.z)).value < b.after(len(b.z)).value else 1
    if a.z == b.z:
        return 0
    return -1 if a.z < b.z else 1


by_error = functools.cmp_to_key(_compare)
"""The key that sorts vectors by e², and those that tie by their components."""


def best_vector(problem: Problem, vectors: Iterable[list[int]], progress: Callable[[int], object]) -> list[int]:
    """Return the vector with the least e². Double precision rules most of them out. `progress` is told their count."""
    best: PartialVector | None = None
    for done, z in enumerate(vectors, 1):
        vector = PartialVector(problem, z)
        if best is None or _compare(vector, best) < 0:
            best = vector
        progress(done)
    assert best is not None
    return best.z
