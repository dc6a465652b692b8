"""The e² of a vector as it grows: known roughly for free, and exactly on demand."""

from collections.abc import Sequence

from ..spaces.error import ZERO, Bounded, Problem

# Enough to apply the tie rule, which looks at 30 digits.
_EXACT_BITS = 120
_ROUGH_BITS = 10


class Tally:
    """A vector, and its e² after each component."""

    def __init__(self, problem: Problem, z: Sequence[int] = ()) -> None:
        self._problem, self.z = problem, list(z)
        self._errors = problem.errors(z, _EXACT_BITS) if z else []
        self._exact = len(z)

    @classmethod
    def rough(cls, problem: Problem, z: Sequence[int]) -> "Tally":
        """Return the tally of a whole vector, to a few digits."""
        tally = cls(problem)
        tally.z, tally._errors = list(z), problem.errors(z, _ROUGH_BITS, last_only=True)
        return tally

    def append(self, component: int, increment: Bounded) -> None:
        """Add a component, and what the search found that it adds to e²."""
        self._errors.append(self.after(len(self.z)) + increment)
        self.z.append(component)

    def branch(self, component: int, increment: Bounded) -> "Tally":
        """Return a copy with one more component."""
        other = Tally(self._problem)
        other.z, other._errors, other._exact = self.z.copy(), self._errors.copy(), self._exact
        other.append(component, increment)
        return other

    def after(self, length: int) -> Bounded:
        """Return e² of the first `length` components."""
        return self._errors[length - 1] if length else ZERO

    def sharpen(self, length: int) -> None:
        """Compute e² of the first `length` components exactly. The later ones lose that part of their error too."""
        if length > self._exact:
            old, exact = self.after(length), self._problem.errors(self.z[:length], _EXACT_BITS)
            change = Bounded(exact[-1].value - old.value, exact[-1].error - old.error)
            self._errors = exact + [error + change for error in self._errors[length:]]
            self._exact = length
