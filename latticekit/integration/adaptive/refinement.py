"""The controller that refines an integral until it meets its tolerance."""

import math

from latticekit.integration.pilot import PilotSample

from .agreement import AgreementCheck
from .controller import Controller, DefaultLattices
from .entrants import fitted_entrants
from .estimate import Estimate
from .growth import Growth, first_iteration
from .options import Fitting, Options
from .race import Race
from .strategy import PilotStep, Step, Strategy


class RefiningController(Controller):
    """After a first iteration, trials find the best strategy, which then takes the step that should end the run."""

    def __init__(self, strategies: list[Strategy], options: Options, default_lattices: DefaultLattices) -> None:
        super().__init__(strategies, options, default_lattices)
        self._agreement = AgreementCheck(self.budget, default_lattices)
        self._iterations = 0
        self._pilot_is_due = options.fitting is Fitting.IN_LONG_RUNS or options.reorder
        self._ranked_at_pilot: list[Strategy] = []

    def observe(self, step: Step, estimate: Estimate) -> Estimate:
        if step is self._agreement.step:
            assert self.result
            self.budget.used += self.budget.cost(step)
            self.result = self._agreement.compare(self.result, estimate, self.strategies)
            return estimate
        if not step.trial:
            self._iterations += 1
        return super().observe(step, self._agreement.believed(step.strategy, estimate))

    def observe_pilot(self, step: PilotStep, sample: PilotSample) -> None:
        if not self._ranked_at_pilot:
            super().observe_pilot(step, sample)
            return
        self.budget.used += step.n
        self.budget.exploring += step.n
        if self.options.reorder:
            order = sample.order()
            for strategy in self._ranked_at_pilot:
                strategy.order = order
        if self.options.fitting is Fitting.IN_LONG_RUNS:
            self.strategies += fitted_entrants(self._ranked_at_pilot, sample)

    def _next_step(self) -> Step | PilotStep | None:
        if not self.result or not self._best:
            return first_iteration(self.strategies[0], self.options, self.budget)
        self.result = self._agreement.prepare(self.result, self.strategies)
        if self._agreement.step:
            return self._agreement.step
        strategy, last = self.result
        tolerance = self.options.tolerance
        if self.trusted and (tolerance.is_met(last) or (last.standard_error <= tolerance.target(last)).all()):
            return None
        self.strategies = self._agreement.admissible(self.strategies)
        if not any(each.estimates for each in self.strategies):
            return first_iteration(self.strategies[0], self.options, self.budget)

        target = tolerance.target(self._best)
        race = Race(self.strategies, target, self.options, self.budget)
        if self._pilot_is_due and race.will_be_long:
            self._pilot_is_due = False
            self._ranked_at_pilot = race.ranked
            if pilot := self._pilot(min(4 * math.sqrt(race.expected_work), self.options.fit_n)):
                return pilot
        if trial := race.next_trial(leader_is_challenger=race.leader is not strategy and self._iterations > 1):
            return trial
        growth = Growth(strategy, last, self.trusted, target, self.options, self.budget)
        return growth.next_iteration(race.leader, race.trends[race.leader], may_add_shifts=strategy in self.strategies)
