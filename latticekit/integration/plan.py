"""Decides each step of an integration from the estimates so far. docs/integration.md describes the rules.

No decision looks at a clock, so a seed fixes them all. The result comes from shifts that were drawn after its strategy
and lattice were chosen, so choosing does not flatter its error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from latticekit.checks import InputError

from .estimate import Estimate, Goal, largest_ratio
from .lattices import Lattices
from .runner import Runner
from .strategy import Step, Strategy
from .trend import Trend, trends_of

MOST_SHIFTS = 2**18
_TRIAL_SHIFTS, _TRIAL_GROWTH = 4, 4
_TRIAL_SHARE = 0.15
# Luck can hide a winner, so even a strategy without hope gets a trial that adds only this share to the work so far.
_SECOND_CHANCE = 0.02
# Aim this far below the tolerance, since missing it costs far more than overshooting.
_AIM = 0.85
# From this many evaluations on, a survey and a fit take a small part of the time.
_WORTH_A_SURVEY = 2 * 10**5


@dataclass
class Plan:
    """The adaptive plan. `survey` is called once in a long run, with the strategies best first, and adds some."""

    strategies: list[Strategy]
    runner: Runner
    goal: Goal
    max_evals: float
    min_n: int
    shifts: int
    spare: Callable[[], Lattices]
    """Gives lattices of prime sizes, whatever those of the strategies are."""
    survey: Callable[[list[Strategy], float], list[Strategy]] | None = None
    result: tuple[Strategy, Estimate] | None = field(default=None, init=False)
    """The last estimate that was no trial."""
    setbacks: list[str] = field(default_factory=list, init=False)
    """Why strategies were withdrawn."""
    _best: Estimate | None = field(default=None, init=False)
    _room: np.ndarray = field(init=False)
    _check: Step | None = field(default=None, init=False)
    _explored: int = field(default=0, init=False)
    _iterations: int = field(default=0, init=False)
    _agreed: bool = field(default=False, init=False)

    def record(self, step: Step, estimate: Estimate) -> Estimate:
        """Take note of an estimate, and return it."""
        if step is self._check:
            return self._record_check(estimate)
        self._agreed |= bool((estimate.spread <= estimate.rounding).all() and estimate.rounding.any())
        step.strategy.cross_check(estimate)
        best, estimate = self._best, step.strategy.believed(estimate)
        if best and best.rounding.any() and not estimate.rounding.any():  # it missed what another step saw
            estimate = replace(estimate, deviation=(np.abs(best.integral) + best.error) * estimate.shifts**0.5)
        elif not best or not best.rounding.any() or estimate.spread.sum() <= best.spread.sum() or not step.trial:
            self._best, self._room = estimate, self.goal.room(estimate)
        step.strategy.seen.append(estimate)
        if step.trial:
            self._explored += step.n * step.shifts
        else:
            self.result, self._iterations = (step.strategy, estimate), self._iterations + 1
        return estimate

    def _second_opinion(self) -> Step | None:
        """Shifts that agree may only have counted as many points inside a step. Another n tells that from exactness."""
        assert self.result
        strategy, last = self.result
        if strategy.weighted or strategy.grain is not None or not (last.spread < last.rounding).any():
            return None
        n = strategy.lattices.at_least(last.n + 1)
        other = strategy if n > last.n and not strategy.embedded else Strategy(strategy.chain, self.spare())
        smaller = [estimate for estimate in strategy.seen if estimate.n < last.n]
        cheaper = other.lattices.at_most(min(last.n - 1, self._left / 2))
        for n, shifts in ((other.lattices.at_least(last.n + 1), _TRIAL_SHIFTS), (cheaper, 2)):
            self._check = Step(other, n, shifts, trial=True)
            if n > (smaller[-1].n if smaller else 1) and self.runner.cost(self._check) <= self._left:
                return self._check
        if smaller:
            self._record_check(smaller[-1])
        return None

    def _record_check(self, other: Estimate) -> Estimate:
        assert self.result
        strategy, last = self.result
        gap = np.maximum(np.abs(other.integral - last.integral), other.deviation)
        # A step moves the result by about 1/n of its height, far more than luck moves that of a smooth integrand.
        # Two sizes can come close by luck, so the shifts that have disagreed before count too.
        height = np.max([4 * min(last.n, other.n) * gap, *(e.n * e.deviation for e in self._unweighted())], axis=0)
        strategy.grain = np.where((last.spread < last.rounding) & (gap > 1000 * last.floor), height, gap * 0)
        strategy.seen = [strategy.believed(estimate) for estimate in strategy.seen]
        self.result = (strategy, strategy.believed(last))
        return other

    def _unweighted(self) -> list[Estimate]:
        return [estimate for strategy in self.strategies if not strategy.weighted for estimate in strategy.seen]

    def withdraw(self, strategy: Strategy, error: ValueError) -> None:
        """Answer a value that was not finite. A weight drives points to the faces, so the others may do without."""
        others = [other for other in self.strategies if other.chain.transform.order < strategy.chain.transform.order]
        if not others or self._left < 2 * self.runner.cost(
            Step(others[0], others[0].lattices.at_least(self.min_n), self.shifts)
        ):
            raise error
        self.strategies, self.setbacks = others, [*self.setbacks, f"Under {strategy}: {error}"]

    @property
    def trusted(self) -> bool:
        """Whether the result has had enough points for its error to be believed."""
        assert self.result
        return self.result[1].n * self.result[1].shifts >= self.result[0].least_evaluations

    @property
    def _left(self) -> float:
        return self.max_evals - self.runner.evaluations

    def next_step(self) -> Step | None:
        """Return what to do next, or None if the result stands."""
        if not self.result or not self._best:
            return self._first_step()
        if check := self._second_opinion():
            return check
        last = self.result[1]
        if self.trusted and (self.goal.is_met(last) or (last.spread <= self.goal.room(last)).all()):
            return None
        if self._agreed:  # shifts may agree on a step; a fit would blur that just enough to pass for a small error
            self.strategies = [s for s in self.strategies if s.chain.transform.order or not s.parent] or self.strategies
        trends = trends_of(self.strategies, self._room)
        if not trends:
            return self._first_step()
        # Strategies are compared where the run will end: at the tolerance, or at the budget, or at the last lattice.
        work = min(self._needed(strategy, trend.cautious()) * strategy.cost for strategy, trend in trends.items())
        horizon = max(min(work, self._left / self.shifts, self.strategies[0].lattices.at_least(work)), 2)
        ranked = sorted(trends, key=lambda s: (self._too_thin(s, horizon), trends[s].cautious().at(horizon / s.cost)))
        if self.survey and horizon * self.shifts > _WORTH_A_SURVEY and self._is_ripe(ranked[0], horizon):
            survey, self.survey, before = self.survey, None, self.runner.evaluations
            self.strategies += survey(ranked, 4 * math.sqrt(horizon * self.shifts))
            self._explored += self.runner.evaluations - before
            return self.next_step()
        return self._trial(trends, ranked[0], horizon) or self._iteration(ranked[0], trends[ranked[0]])

    def _is_ripe(self, leader: Strategy, horizon: float) -> bool:
        """Say whether the race has shown enough of the rates to believe that the run will be long."""
        return all(s.seen for s in self.strategies) and leader.seen[-1].n > min(4 * self.min_n, horizon / 100)

    def _too_thin(self, strategy: Strategy, n: float) -> bool:
        return n * self.shifts * 1.01 < strategy.least_evaluations

    def _needed(self, strategy: Strategy, trend: Trend) -> float:
        wanted = trend.reaches(math.log(_AIM * math.sqrt(self.shifts)))
        return max(wanted, self.min_n, strategy.least_evaluations / self.shifts)

    def _first_step(self) -> Step:
        """Return the step at `min_n`, or as near to it as the budget allows."""
        strategy = self.strategies[0]
        step = Step(strategy, strategy.lattices.at_least(self.min_n), self.shifts)
        if self.runner.cost(step) <= self._left:
            return step
        n = self._affordable(strategy) or strategy.lattices.at_least(2)
        shifts = int((self._left - self.runner.cost(Step(strategy, n, 0))) // n)
        if shifts < 2:
            raise InputError(
                f"max_evals = {self.max_evals:,} is too small: the smallest lattice has {n:,} points, and an error "
                "needs two shifts of it. Raise max_evals."
            )
        return Step(strategy, n, min(shifts, self.shifts))

    def _affordable(self, strategy: Strategy) -> int:
        """Return the largest size that the budget allows with the usual shifts, or 0."""
        reused = strategy.kept.n if strategy.kept else 0
        bounds = (
            self._left / self.shifts + reused,
            self._left / self.shifts,
            self._left / (self.shifts + self.runner.candidates),
        )
        sizes = [strategy.lattices.at_most(bound) for bound in bounds]
        sizes += [n for n in strategy.lattices.sizes[-1:] if n <= bounds[0]]
        return max(
            (n for n in sizes if n and self.runner.cost(Step(strategy, n, self.shifts)) <= self._left), default=0
        )

    def _trial(self, trends: dict[Strategy, Trend], leader: Strategy, horizon: float) -> Step | None:
        """Return a trial for the strategy that is furthest behind among those that may yet win, if it is cheap."""
        if len(self.strategies) == 1 and leader.embedded:  # growing step by step costs a sequence nothing
            return None
        steps, mark = [], trends[leader].at(horizon / leader.cost)
        for strategy in sorted(self.strategies, key=lambda strategy: strategy is not leader):
            if not strategy.seen:
                n = strategy.parent.seen[-1].n if strategy.parent and strategy.parent.seen else self.min_n
            else:
                n = max(estimate.n for estimate in strategy.seen) * _TRIAL_GROWTH
                hopeful = strategy is leader or trends[strategy].at_best().at(horizon / strategy.cost) < mark
                if not hopeful and n * _TRIAL_SHIFTS > _SECOND_CHANCE * self.runner.evaluations:
                    continue
            step = Step(strategy, strategy.lattices.at_least(n), min(_TRIAL_SHIFTS, self.shifts), trial=True)
            # The first round may find a strategy that is finished at once, so all but the shortest runs have it.
            share = _TRIAL_SHARE if strategy.seen or strategy.parent else horizon > 2.5 * self.min_n
            allowed = share * (horizon * self.shifts + self.runner.evaluations - self._explored) - self._explored
            if strategy is leader:  # whatever the others have used, a leap from far below would be a gamble
                allowed = max(allowed, horizon * self.shifts / (3 if self._is_challenger(leader) else 10))
            allowed = min(allowed, self.max_evals / 5 - self._explored, self._left / 2)
            if self.runner.cost(step) <= allowed and all(step.n > estimate.n for estimate in strategy.seen):
                steps.append(step)
        return min(steps, key=lambda step: round(math.log(step.n / self.min_n, _TRIAL_GROWTH)), default=None)

    def _is_challenger(self, strategy: Strategy) -> bool:
        """Say whether a strategy leads only since another, which the race had chosen, has missed."""
        assert self.result
        return strategy is not self.result[0] and self._iterations > 1

    def _iteration(self, leader: Strategy, trend: Trend) -> Step | None:
        """Return the cheaper way to the tolerance, a larger lattice or more shifts; or the best within the budget."""
        assert self.result
        last, larger = self.result[1], self._larger_lattice(leader, trend)
        excess = math.log(largest_ratio(last.spread, self._room))
        more = self._more_shifts(excess)
        if larger and more and self.trusted:
            # The logarithm of spread / room that each would reach.
            by_size = trend.at(larger.n) - math.log(self.shifts) / 2
            by_shifts = excess - math.log(more.shifts / last.shifts) / 2
            if by_shifts < 0:
                larger = larger if self.runner.cost(larger) < self.runner.cost(more) else None
            elif self.runner.cost(larger) > self._left / 2 and by_shifts < by_size:
                larger = None
        # An error from few shifts is too rough to buy thousands more on.
        return larger or (more and more._replace(shifts=min(more.shifts, 16 * last.shifts)))

    def _larger_lattice(self, leader: Strategy, trend: Trend) -> Step | None:
        assert self.result
        before, needed = leader.kept.n if leader.kept else 0, self._needed(leader, trend)
        wanted = min(needed / 2, 8 * trend.size) if leader.embedded else min(needed, 64 * trend.size)
        # Iterations grow, or one strategy after another would have its hopes put to the test at full price.
        earlier = self.result[1].n if needed > trend.size and leader is not self.result[0] else 0
        n = leader.lattices.at_least(max(wanted, 1.3 * before, 2 * earlier))
        cost = self.runner.cost(Step(leader, n, self.shifts))
        if cost > self._left or (cost > self._left / 3 and needed > n and not leader.embedded):
            n = self._affordable(leader)  # there is no room for another after it
        if n <= before:
            return None
        last, expected = self.result[1], trend.at(n) - math.log(self.shifts) / 2
        # Short of the tolerance, fewer points are believed only to be luckier, not better.
        better = expected < math.log(largest_ratio(last.spread, self._room)) and n * self.shifts > last.n * last.shifts
        return Step(leader, n, self.shifts) if expected < 0 or better or not self.trusted else None

    def _more_shifts(self, excess: float) -> Step | None:
        assert self.result
        strategy, last = self.result
        wanted = max(max(1.3 * math.exp(2 * excess), 1.25) * last.shifts, strategy.least_evaluations / last.n)
        shifts = int(min(math.ceil(wanted), last.shifts + self._left // last.n, MOST_SHIFTS))
        useful = shifts >= 1.1 * last.shifts and strategy in self.strategies
        return Step(strategy, last.n, shifts) if useful else None


@dataclass
class SinglePlan(Plan):
    """The plan for one rule of size `min_n`. Trials on `pilots` first settle whether a fit helps."""

    pilots: list[Step] = field(default_factory=list)

    def next_step(self) -> Step | None:
        if self.result:
            return None
        if waiting := [step for step in self.pilots if not step.strategy.seen]:
            return waiting[0]
        errors = [float(step.strategy.seen[0].spread.sum()) for step in self.pilots]
        strategy = self.strategies[errors.index(min(errors)) if errors else 0]
        return Step(strategy, strategy.lattices.at_least(self.min_n), self.shifts)
