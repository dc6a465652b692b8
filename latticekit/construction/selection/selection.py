"""Filter, then certify: how the best candidate is found as exact arithmetic would find it.

A contest is the choice of one component. It starts from a shortlist of the candidates that double precision cannot
tell from the best, and sharpens that until one of them has certainly won.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from latticekit import checks
from latticekit.arithmetic import modular, multiword
from latticekit.construction.correlation import rounding
from latticekit.construction.correlation.correlator import Sums
from latticekit.worst_case.error import ZERO, Bounded

from .scorer import Scorer

TIE = mpq(1, 10**30)
_EDGE = mpq(1, 2**100)
# Judging this many candidates one by one costs about as much as one more FFT in limbs.
CROWD = 24
# The same where limbs would go to scratch files, and where there is no room for them at all.
_CROWD_ON_DISK, _LAST_RESORT = 10 * CROWD, 100 * CROWD


@dataclass(frozen=True)
class Shortlist:
    """The candidates that may be the best or tie with it. Each score is within `error` of the truth.

    Of a crowd, only the smallest candidate is listed, and not even that while no tie could be certain.
    """

    scores: dict[int, mpq]
    best: mpq
    error: mpq
    tie: tuple[mpq, mpq]
    """Bounds on the margin within which a score ties with the best."""
    crowded: bool = False

    @classmethod
    def of(cls, scores: dict[int, mpq], error: mpq, tie: tuple[mpq, mpq]) -> "Shortlist":
        """Return the shortlist of some scored candidates."""
        best = min(scores.values())
        return cls({c: score for c, score in scores.items() if score - best <= tie[1] + 2 * error}, best, error, tie)

    def winner(self) -> int | None:
        """Return the smallest candidate that ties with the best, if that is certain."""
        first = min(self.scores, default=None)
        if first is None or (len(self.scores) == 1 and not self.crowded):
            return first
        # Under weights like 2^−j each choice steers the next gap closer to the margin of a tie, by one more bit, so
        # telling on which side it lies would take `dim` bits. This close to the margin, it counts as a tie.
        ties = self.scores[first] - self.best + 2 * self.error < self.tie[0] or self.error < self.tie[0] * _EDGE
        return first if ties else None


class Contest(ABC):
    """The choice of the component to follow z. Subclasses say how the sums R of each size make a score."""

    def __init__(self, scorer: Scorer, z: Sequence[int], barred: Collection[int] = ()) -> None:
        self.scorer, self.problem, self.z, self.barred = scorer, scorer.problem, z, barred
        self.constant = self.problem.recurrence().constants[len(z)]
        self.words, self._limbs = 1, 1
        self._origins: dict[int, Bounded] = {}
        self.sums: dict[int, Sums] = {}
        self.deciding = scorer.sizes
        """The sizes on which the choice can still depend."""
        self.known: dict[int, dict[int, Bounded]] = {}
        """For the candidates of the last shortlist, R at each size."""

    @abstractmethod
    def _from_sums(self, crowd: int) -> Shortlist:
        """Return the shortlist that `self.sums` gives, and note its candidates in `self.known`."""

    @abstractmethod
    def _from_known(self) -> Shortlist:
        """Return the shortlist of the candidates in `self.known`."""

    def choose(self, pool: Sequence[int] | None = None) -> int:
        """Return the winner among all units up to n/2 that are not barred, or among a pool."""
        if self._all_tie():
            return min(pool) if pool else next(self.scorer.unused_units(self.barred))
        if pool:
            shortlist = self._judge(pool)
        else:
            self.sums = self.scorer.screen(self.z, self.barred)
            shortlist = self._from_sums(self._crowd())
        doubtful = shortlist
        while (winner := shortlist.winner()) is None:
            if shortlist.crowded:
                shortlist = self._screen_again(shortlist)
            else:
                self.words += 1 + self.words // 3
                shortlist = self._judge(list(shortlist.scores))
        if not self.problem.kernel.exact and doubtful.winner() is None:
            self._check_kernel_digits(doubtful)
        return winner

    def _all_tie(self) -> bool:
        return not self.problem.recurrence().varies(len(self.z))

    def _crowd(self) -> int:
        """Return how many candidates are better judged one by one than by another FFT."""
        if self.problem.n < 2**24 or self.scorer.correlator.has_room(self._limbs + 1):
            return CROWD
        return _CROWD_ON_DISK if self.scorer.correlator.budget.spills else _LAST_RESORT

    def _judge(self, candidates: Sequence[int]) -> Shortlist:
        self._sum(candidates)
        return self._from_known()

    def _sum(self, candidates: Sequence[int]) -> None:
        """Sum directly for a few candidates, and check each against the bound that let it through."""
        found = self.scorer.direct(self.z, candidates, self.words, max(self.deciding))
        before, self.known = self.known, {c: {d: found[d][i] for d in found} for i, c in enumerate(candidates)}
        for candidate in before.keys() & self.known.keys():
            for d in self.known[candidate].keys() & before[candidate].keys():
                old, new = before[candidate][d], self.known[candidate][d]
                if abs(new.value - old.value) > new.error + old.error:
                    raise checks.PrecisionError(
                        f"The sum for candidate {candidate} of component {len(self.z) + 1} at n = {d} moved by more "
                        "than its error bound. This is a fault in latticekit: please report the request that caused it."
                    )

    def _screen_again(self, shortlist: Shortlist) -> Shortlist:
        """Correlate in as many limbs as should thin out the crowd."""
        scorer, top = self.scorer, self.sums[self.problem.n]
        # No sum is below the one that would add nothing to e², and where the digits ran out the best is close to it.
        scale = self.problem.recurrence().unit(len(self.z)) * mpq(top.magnitude.largest or 1) * mpq(self._peak)
        resolved = top.least + self.origin.value > 16 * top.error
        wanted = multiword.log2(top.error / scale) - 24 if resolved else scorer.smallness
        self._limbs = max(scorer.limbs_for(wanted), self._limbs + 1 + self._limbs // 8)
        self.words = rounding.words_for_limbs(self._limbs, scorer.correlator.radix_bits)
        floor = -self.origin.value
        near = {d: max(floor, sums.least - sums.error) for d, sums in self.sums.items()}
        self.sums = scorer.screen_in_limbs(self.z, self.barred, self._limbs, near, top.magnitude.largest or 1)
        top = self.sums[self.problem.n]
        scorer.smallness = multiword.log2(max(top.least - floor, top.error) / scale) - 4
        return self._from_sums(self._crowd())

    @property
    def _peak(self) -> float:
        return self.problem.kernel.peak

    def _check_kernel_digits(self, doubtful: Shortlist) -> None:
        """With a kernel known only to double precision, what doubles cannot tell apart must be a true tie."""
        if not doubtful.crowded:
            self.words = max(self.words, 4)
            if len(self._judge(list(doubtful.scores)).scores) == len(doubtful.scores):
                return
        raise checks.PrecisionError(
            f"The kernel's double-precision values cannot tell the best candidates for component {len(self.z) + 1} "
            f"apart at n = {self.problem.n:,}. Use a smaller n or a built-in kernel, or give that component as a start."
        )

    def without_twins(self, candidates: Collection[int]) -> list[int]:
        """Drop the larger of each pair z₂ and z₁²/z₂. They always tie, since they swap the two coordinates."""
        if len(self.z) != 1:
            return list(candidates)
        n = self.problem.n
        twins = {c: modular.fold(self.z[0] ** 2 * pow(c, -1, n), n) for c in candidates}
        return [c for c, twin in twins.items() if twin >= c or twin not in twins]

    def gain(self, r: Bounded, size: int) -> Bounded:
        """Return T = S + q₀ ω(0) for a sum R. Unless the component's weight is zero, it adds T/size to e²."""
        steady = Bounded(self.constant * self.problem.kernel.total(size), mpq())
        return r + steady + self.origin

    @property
    def origin(self) -> Bounded:
        """What the point k = 0 would add to R, in the present number of words."""
        if self.words not in self._origins:
            self._origins[self.words] = self.scorer.origin(self.z, self.words)
        return self._origins[self.words]

    def increments(self, winner: int, words: int = 1) -> dict[int, Bounded]:
        """Return what the winner adds to e² at each size, computed in at least this many words."""
        if len(self.z) in self.problem.recurrence().idle:
            return dict.fromkeys(self.scorer.sizes, ZERO)
        whole = len(self.known.get(winner, ())) == len(self.scorer.sizes)
        if self.problem.recurrence().varies(len(self.z)) and (not whole or self.words < words):
            self.words, self.deciding = max(min(self.words, 2), words), self.scorer.sizes
            self._sum([winner])
        gains = {d: self.gain(self.known[winner][d] if self.known else ZERO, d) for d in self.scorer.sizes}
        return {d: Bounded(gain.value / d, gain.error / d) for d, gain in gains.items()}


class LeastError(Contest):
    """The contest of plain CBC: the smallest S wins."""

    def _tie(self, best: mpq, error: mpq) -> tuple[mpq, mpq]:
        """Bound TIE · min(|S|, |S + q₀ ω(0)|) for the best candidate."""
        kernel, n = self.problem.kernel, self.problem.n
        if kernel.exact and abs(best) + self.constant * math.ceil(kernel.peak) < error * 2**90:
            return mpq(), error / 512
        s = abs(best + self.constant * (kernel.total(n) - kernel.at_zero))
        t = self.gain(Bounded(best, error), n)
        least_t = max(abs(t.value) - t.error, self.constant * kernel.total(n) if kernel.exact else 0)
        return TIE * max(min(s - error, least_t), 0), TIE * min(s + error, abs(t.value) + t.error)

    def _from_known(self) -> Shortlist:
        sums = {c: self.known[c][self.problem.n] for c in self.without_twins(self.known)}
        error = max(r.error for r in sums.values())
        return Shortlist.of(
            {c: r.value for c, r in sums.items()}, error, self._tie(min(r.value for r in sums.values()), error)
        )

    def _from_sums(self, crowd: int) -> Shortlist:
        sums = self.sums[self.problem.n]
        shortlist = self._within(sums.error, crowd if sums.uneven == 1 else CROWD)
        if not shortlist.crowded or sums.uneven == 1 or shortlist.winner():
            return shortlist
        # Few candidates are further out than this. If the leader is one of them, its direct sum shows that.
        usual = sums.error * mpq(sums.uneven)
        if not (rivals := self._within(usual, crowd)).crowded:
            self.words = 2
            if abs((judged := self._judge(list(rivals.scores))).best - sums.least) <= usual:
                return judged
        return self._within(sums.error, crowd)

    def _within(self, error: mpq, crowd: int) -> Shortlist:
        """Return the shortlist that `self.sums` gives if they are right to within `error`."""
        sums = self.sums[self.problem.n]
        best, tie = sums.least, self._tie(sums.least, sums.error)
        cut = as_float((best + tie[1] + 2 * error - sums.reference) / sums.unit)
        positions = sums.layout.below(sums.values, sums.minima, cut, 2 * crowd if len(self.z) == 1 else crowd)
        crowded = positions is None
        if positions is None:
            positions = [sums.layout.smallest_below(sums.values, sums.minima, cut)] if tie[0] > sums.error else []
        self.known = {sums.layout.unit(p): {sums.layout.d: Bounded(sums.at(p), sums.error)} for p in positions}
        scores = {c: self.known[c][sums.layout.d].value for c in self.without_twins(self.known)}
        return Shortlist(scores, best, sums.error, tie, crowded)


def as_float(value: mpq) -> float:
    """Round upwards to a float, and keep clear of overflow."""
    limit = multiword.power_of_two(1000)
    return math.nextafter(float(max(min(value, limit), -limit)), np.inf)
