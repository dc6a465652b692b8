"""The race between strategies: who leads where the run will end, and who deserves a trial first."""

import math

from .budget import Budget
from .estimate import Estimate
from .options import Options
from .strategy import Doubt, Step, Strategy
from .trend import Trend, trends_of
from .tuning import TUNING
from .values_seen import ValuesSeen


class Race:
    """The standing of some strategies at one moment. `best` is the estimate that says most about the integral.

    Errors that are not believed cannot rank strategies. Unless a `singular` face or corner is to blame, the integrand
    has a small feature somewhere inside, and the most even points will find it soonest.
    """

    def __init__(
        self,
        strategies: list[Strategy],
        best: Estimate,
        seen: ValuesSeen,
        singular: bool,
        options: Options,
        budget: Budget,
    ) -> None:
        self._strategies = strategies
        self._singular = singular
        self._options = options
        self._budget = budget
        self.target = options.tolerance.target(best)
        """The standard error to aim for."""
        self.trends = trends_of(strategies, best, self.target)
        self._doubted = {s for s in self.trends if s.last_doubt(seen) not in (None, Doubt.THIN_WEIGHT)}
        contenders = self.trends.keys() - self._doubted or self.trends.keys()
        work = min(self.size_needed(s, self.trends[s].cautious()) * s.cost for s in contenders)
        self.horizon = max(min(work, budget.left / options.shifts, strategies[0].lattices.at_least(work)), 2)
        """The size at which the run will end: at the tolerance, or at the budget, or at the last lattice."""
        self._is_hopeless = work > TUNING.largest_leap * self.horizon
        self.ranked = sorted(self.trends, key=self._standing)
        self.leader = self.ranked[0]

    def size_needed(self, strategy: Strategy, trend: Trend) -> float:
        """Return the n at which a strategy is expected to meet the tolerance, and to be believed."""
        options = self._options
        wanted = trend.reaches(math.log(TUNING.aim * math.sqrt(options.shifts)))
        if strategy in self._doubted:
            wanted = max(wanted, TUNING.doubtful_growth * max(trend.size, self._budget.used / options.shifts / 2))
        return max(wanted, options.min_n, strategy.least_evaluations / options.shifts)

    def is_believed(self, strategy: Strategy) -> bool:
        """Say whether the last estimate of a strategy showed neither rare values nor a heavy tail."""
        return strategy not in self._doubted

    @property
    def expected_work(self) -> float:
        """The evaluations of the iteration that will end the run."""
        return self.horizon * self._options.shifts

    def _standing(self, strategy: Strategy) -> tuple[bool, bool, float]:
        too_few_points = self.expected_work * 1.01 < strategy.least_evaluations
        doubted = strategy in self._doubted
        if (
            doubted
            and self._is_hopeless
            and strategy.estimates[-1].heavy_tail
            and len(self._doubted) < len(self.trends)
        ):
            # Nothing will converge, so the nearest result is worth more than the surest error.
            return (
                too_few_points,
                False,
                self.trends[strategy].cautious().at(self.horizon / strategy.cost) + math.log(TUNING.largest_inflation),
            )
        if doubted and not self._singular:
            return too_few_points, doubted, strategy.least_evaluations / strategy.cost
        return too_few_points, doubted, self.trends[strategy].cautious().at(self.horizon / strategy.cost)

    @property
    def will_be_long(self) -> bool:
        """Whether the trials have shown enough of the rates to believe that a pilot sample will pay."""
        if self.expected_work <= TUNING.worth_a_pilot or not all(s.estimates for s in self._strategies):
            return False
        if self.leader in self._doubted:  # no trial will show a rate before a fit has flattened the peaks
            return True
        return self.leader.estimates[-1].n > min(4 * self._options.min_n, self.horizon / 100)

    def next_trial(self, leader_is_challenger: bool) -> Step | None:
        """Return a trial for the strategy that is furthest behind among those that may yet win, if it is cheap.

        A challenger leads only since another, which the race had chosen, has missed the tolerance.
        """
        if len(self._strategies) == 1 and self.leader.nested:  # growing step by step costs a sequence nothing
            return None
        trials = []
        for strategy in [self.leader, *(other for other in self._strategies if other is not self.leader)]:
            trial = self._trial_for(strategy)
            if trial and self._budget.cost(trial) <= self._allowance(strategy, leader_is_challenger):
                trials.append(trial)

        def round_of(trial: Step) -> int:
            return round(math.log(trial.n / self._options.min_n, TUNING.trial_growth))

        return min(trials, key=round_of, default=None)

    def _trial_for(self, strategy: Strategy) -> Step | None:
        largest = max((estimate.n for estimate in strategy.estimates), default=0)
        if largest:
            n = largest * TUNING.trial_growth
            if self._is_outdone_by_twin(strategy):
                return None
            is_last_chance = self.trends[self.leader].size * TUNING.trial_growth**2 > self.horizon
            work = max(self._budget.used, self.expected_work / 4 if is_last_chance else 0)
            if not self._may_win(strategy) and n * TUNING.trial_shifts > TUNING.second_chance * work:
                return None
        else:
            n = max(self._options.min_n, int(strategy.first_trial))
        n = strategy.lattices.at_least(n)
        return Step(strategy, n, min(TUNING.trial_shifts, self._options.shifts), trial=True) if n > largest else None

    def _is_outdone_by_twin(self, strategy: Strategy) -> bool:
        """A fit keeps the rate, so what it gains at one size it gains at all."""
        twins = [twin for twin in self.trends if twin.parent is strategy and twin not in self._doubted]
        return strategy is not self.leader and any(
            self.trends[twin].level + TUNING.scatter < self.trends[strategy].at(self.trends[twin].size * twin.cost)
            for twin in twins
        )

    def _may_win(self, strategy: Strategy) -> bool:
        if strategy in self._doubted and self.leader in self._doubted and not self._singular:
            return False
        mark = self.trends[self.leader].at(self.horizon / self.leader.cost)
        return strategy is self.leader or self.trends[strategy].at_best().at(self.horizon / strategy.cost) < mark

    def _allowance(self, strategy: Strategy, leader_is_challenger: bool) -> float:
        """Return the evaluations that a trial of this strategy may take."""
        budget = self._budget
        if strategy.parent and not strategy.estimates:
            return min(budget.max_evals / 5 - budget.exploring, budget.left / 2)  # its fit is paid for
        if strategy.estimates:
            share = TUNING.trial_share
        elif self.horizon > TUNING.shortest_race * self._options.min_n:
            share = 1.0  # the first round may find a strategy that is finished at once
        else:
            share = 0.0
        allowed = share * (self.expected_work + budget.used - budget.exploring) - budget.exploring
        if strategy is self.leader:  # whatever the others have used, a leap from far below would be a gamble
            allowed = max(allowed, self.expected_work / (3 if leader_is_challenger else 10))
        return min(allowed, budget.max_evals / 5 - budget.exploring, budget.left / 2)
