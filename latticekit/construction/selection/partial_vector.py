"""The e² of a vector as it grows: known roughly for free, and exactly on demand."""

from collections.abc import Sequence

from latticekit.worst_case.error import ZERO, Bounded, Problem

# Enough to apply the tie rule, which looks at 30 digits.
TIE_BITS = 120


class Tally:
    """A vector, and its e² after each component. A vector given whole is known to a few digits at first."""

    def __init__(self, problem: Problem, z: Sequence[int] = ()) -> None:
        self._problem, self.z = problem, list(z)
        self._errors = problem.errors(z, 20, last_only=True) if z else []
        self.redone = 0
        """How many of the first components have been computed again."""

    def append(self, component: int, increment: Bounded) -> None:
        """Add a component, and what the search found that it adds to e²."""
        self._errors.append(self.after(len(self.z)) + increment)
        self.z.append(component)

    def branch(self, component: int, increment: Bounded) -> "Tally":
        """Return a copy with one more component."""
        other = Tally(self._problem)
        other.z, other._errors = self.z.copy(), self._errors.copy()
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
        old, exact = (
            self.after(count),
            self._problem.errors(self.z[:count], max(bits + 2, 36), last_only=count == length),
        )
        change = Bounded(exact[-1].value - old.value, exact[-1].error - old.error)
        self._errors = exact + [error + change for error in self._errors[count:]]
