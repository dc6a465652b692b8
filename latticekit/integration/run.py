"""The adaptive loop: the controller proposes a step, the sampler carries it out, and the controller observes."""

import logging
from collections.abc import Callable

import numpy as np

from latticekit.rule import LatticeRule

from .adaptive.controller import Controller
from .adaptive.strategy import PilotStep, Step
from .evaluators.evaluator import NotFinite
from .result import IntegrationResult, Stage, as_value
from .sampler import Sampler, fraction_done
from .verdict import Verdict, verdict_on

logger = logging.getLogger("latticekit")


class Run:
    """One integration. `progress` is told a label, and the fraction of the present step that is done."""

    def __init__(
        self,
        controller: Controller,
        sampler: Sampler,
        progress: Callable[[str, float], object] = lambda label, fraction: None,
    ) -> None:
        self.controller = controller
        self.sampler = sampler
        self._progress = progress
        self._history: list[Stage] = []

    def finish(self) -> None:
        """Take steps until the controller proposes no more."""
        with np.errstate(all="ignore"):
            while step := self.controller.propose():
                self.take(step)

    def take(self, step: Step | PilotStep) -> None:
        """Carry out one step, and tell the controller what came of it."""
        controller = self.controller
        if isinstance(step, PilotStep):
            logger.info("sampling the integrand at %d points", step.n)
            controller.observe_pilot(step, self.sampler.pilot(step))
            return
        label = f"{step.strategy}, n = {step.n:,}"
        done = fraction_done(controller.budget.cost(step), lambda fraction: self._progress(label, fraction))
        try:
            estimate = controller.observe(step, self.sampler.estimate(step, done))
        except NotFinite as error:
            if not controller.withdraw(step, str(error)):
                raise
            return
        precision = step.strategy.chain.precision
        integral = as_value(estimate.integral, estimate.complex, precision)
        error_bar = as_value(estimate.error, estimate.complex, precision)
        stage = Stage(step.n, step.shifts, str(step.strategy), integral, error_bar, controller.budget.used, step.trial)
        self._history.append(stage)
        logger.log(logging.DEBUG if step.trial else logging.INFO, "%s", stage)

    def verdict(self) -> Verdict:
        """Say how the run has ended."""
        with np.errstate(all="ignore"):
            return verdict_on(self.controller, self.sampler.scheduler.traits.seen_nonzero)

    def result(self, verdict: Verdict) -> IntegrationResult:
        """Return the last iteration, as the user gets it."""
        assert self.controller.result
        strategy, estimate = self.controller.result
        chain = strategy.chain
        return IntegrationResult(
            integral=as_value(estimate.integral, estimate.complex, chain.precision),
            error=as_value(estimate.error, estimate.complex, chain.precision),
            converged=verdict.converged,
            message=verdict.message,
            rule=LatticeRule(estimate.n, self.sampler.work[strategy].z),
            shifts=estimate.shifts,
            transform=str(chain.transform),
            fit=chain.fit,
            evaluations=self.controller.budget.used,
            history=tuple(self._history),
        )
