"""The tie rule, and the candidates that can still win under it."""

import math
from dataclasses import dataclass

from gmpy2 import mpq

from latticekit.arithmetic import multiword

TIE = mpq(1, 10**30)
TIE_BITS = 120
"""Enough to apply the tie rule, which looks at 30 digits."""
_EDGE = mpq(1, 2**100)


@dataclass(frozen=True)
class Shortlist:
    """The candidates that may be the best or tie with it. Each score is within `error` of the truth."""

    scores: dict[int, mpq]
    best: mpq
    error: mpq
    tie: tuple[mpq, mpq]
    """Bounds on the margin within which a score ties with the best."""
    complete: bool = True
    """If there are too many to list, only the smallest is, and not even that while no tie could be certain."""

    @classmethod
    def of(cls, scores: dict[int, mpq], error: mpq, tie: tuple[mpq, mpq]) -> "Shortlist":
        """Return the shortlist of some scored candidates."""
        best = min(scores.values())
        return cls({c: score for c, score in scores.items() if score - best <= tie[1] + 2 * error}, best, error, tie)

    def winner(self) -> int | None:
        """Return the smallest candidate that ties with the best, if that is certain."""
        if not self.scores:
            return None
        first = min(self.scores)
        if len(self.scores) == 1 and self.complete:
            return first
        certain_tie = self.scores[first] - self.best + 2 * self.error < self.tie[0]
        # Under weights like 2^−j each choice steers the next gap closer to the margin of a tie, by one more bit, so
        # telling on which side it lies would take `dim` bits. This close to the margin, it counts as a tie.
        on_the_margin = self.error < self.tie[0] * _EDGE
        return first if certain_tie or on_the_margin else None


def round_up(value: mpq) -> float:
    """Round upwards to a float, and keep clear of overflow."""
    limit = multiword.power_of_two(1000)
    return math.nextafter(float(max(min(value, limit), -limit)), math.inf)
