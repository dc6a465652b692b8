"""Evaluates one term within its allowance, and answers the refusal of its settings."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from latticekit.integration.adaptive.budget import Budget
from latticekit.integration.adaptive.estimate import Estimate
from latticekit.integration.adaptive.strategy import Step
from latticekit.integration.evaluators.evaluator import SettingsRefused
from latticekit.integration.sampler import Sampler
from latticekit.integration.schedulers.scheduler import Progress, Scheduler

from .standing import size_of
from .summand import Settings, Summand
from .tuning import TUNING

T = TypeVar("T")
SchedulerFor: TypeAlias = Callable[[Summand, Settings], Scheduler]


class OutOfAllowance(Exception):
    """A step would take more evaluations than the term has left."""


class Workbench:
    """`done` is told of each piece of work, and may raise to stop the term."""

    def __init__(
        self, summand: Summand, settings: Settings, allowance: float, scheduler_for: SchedulerFor, done: Progress
    ) -> None:
        self.summand = summand
        self.budget = Budget(allowance, summand.problem.candidates)
        self.refusals = 0
        self._scheduler_for = scheduler_for
        self._done = done
        self.settings = settings
        self.scheduler = scheduler_for(summand, settings)

    def adopt(self, settings: Settings) -> None:
        """Evaluate with other settings from now on."""
        if settings != self.settings:
            self.settings = settings
            self.scheduler = self._scheduler_for(self.summand, settings)

    def sampled(self, take: Callable[[Sampler], T], seed: int) -> T:
        """Return what `take` gets from a sampler. After a refusal it is all done again, with safer settings."""
        while True:
            with contextlib.suppress(SettingsRefused):
                return take(Sampler(self.scheduler, np.random.default_rng(seed), self.budget.candidates))
            self.refusals += 1
            self.adopt(self.summand.safer(self.settings, self.refusals))

    def charge(self, evaluations: int) -> None:
        """Count evaluations that are about to be made."""
        if evaluations > self.budget.left:
            raise OutOfAllowance
        self.budget.used += evaluations

    def estimate(self, step: Step, seed: int) -> Estimate:
        """Return the estimate of a step. Steps with one seed have the same shifts."""
        return self.sampled(functools.partial(self._estimate, step), seed)

    def screened(self, step: Step, usual: float, seed: int) -> Estimate:
        """Return the estimate on a lattice of about the step's size that is not unlucky for this integrand.

        A lattice that has a plane along a ridge of the integrand errs by many times the `usual` deviation. A few shifts
        show that, and a neighbouring size then takes its place.
        """
        return self.sampled(functools.partial(self._screened, step, usual), seed)

    def _screened(self, step: Step, usual: float, sampler: Sampler) -> Estimate:
        sizes = step.strategy.lattices.sizes_between(step.n / 1.25, 1.35 * step.n)
        looks: list[tuple[float, Step]] = []
        for n in sorted(sizes, key=lambda n: abs(n - 1.01 * step.n))[: TUNING.screened_lattices] or [step.n]:
            look = Step(replace(step.strategy), n, TUNING.screening_shifts)
            if looks and self.budget.left < n * (look.shifts + 1.3 * step.shifts):
                break
            looks.append((size_of(self._estimate(look, sampler)), look))
            look.strategy.last_iteration = look
            if looks[-1][0] < TUNING.unlucky * usual:
                break
        _, best = min(looks, key=lambda look: look[0])
        return self._estimate(best._replace(shifts=step.shifts), sampler)

    def _estimate(self, step: Step, sampler: Sampler) -> Estimate:
        self.charge(self.budget.cost(step))
        return sampler.estimate(step, self._done)
