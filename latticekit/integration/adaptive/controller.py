"""A controller proposes a step and observes its estimate. docs/integration.md describes the rules.

No decision looks at a clock, so a seed fixes them all. The result comes from shifts that were drawn after its strategy
and lattice were chosen, so choosing does not flatter its error.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from latticekit.integration.lattices.lattices import Lattices
from latticekit.integration.maps.fits import fit_to
from latticekit.integration.pilot import PilotSample

from .budget import Budget
from .estimate import Estimate
from .options import Fitting, Options
from .strategy import PilotStep, Step, Strategy
from .tuning import TUNING

DefaultLattices: TypeAlias = Callable[[bool], Lattices]
"""Gives our own lattices, of prime sizes, for a transform with a weight (True) or without."""


class Iteration(NamedTuple):
    """An estimate that was no trial, and the strategy that gave it."""

    strategy: Strategy
    estimate: Estimate


class Controller(ABC):
    """What an adaptive run and a single rule share: the budget, the estimates so far, and a fit that is asked for."""

    def __init__(self, strategies: list[Strategy], options: Options, default_lattices: DefaultLattices) -> None:
        self.strategies = strategies
        self.options = options
        self.budget = Budget(options.max_evals, options.candidates)
        self.result: Iteration | None = None
        self.warnings: list[str] = []
        self.setback = ""
        """Why strategies were last withdrawn."""
        self._default_lattices = default_lattices
        self._best: Estimate | None = None
        self._fit_is_due = options.fitting is Fitting.FIRST

    def propose(self) -> Step | PilotStep | None:
        """Return what to do next, or None if the result stands."""
        if self._fit_is_due:
            self._fit_is_due = False
            if pilot := self._pilot_for_first_fit():
                return pilot
            self.warnings.append("max_evals leaves no room to sample the integrand, so nothing is fitted. Raise it.")
        return self._next_step()

    @abstractmethod
    def _next_step(self) -> Step | PilotStep | None: ...

    def observe(self, step: Step, estimate: Estimate) -> Estimate:
        """Take note of the estimate of a step, and return it with the error that is believed."""
        self.budget.used += self.budget.cost(step)
        best = self._best
        if best and not best.all_zero and estimate.all_zero:  # it missed what another step saw
            estimate = replace(estimate, deviation=(np.abs(best.integral) + best.error) * estimate.shifts**0.5)
        elif not best or best.all_zero or not step.trial or estimate.standard_error.sum() <= best.standard_error.sum():
            self._best = estimate
        step.strategy.estimates.append(estimate)
        if step.trial:
            self.budget.exploring += step.n * step.shifts
        else:
            step.strategy.last_iteration = step
            self.result = Iteration(step.strategy, estimate)
        return estimate

    def observe_pilot(self, step: PilotStep, sample: PilotSample) -> None:
        """Fit to a pilot sample, and let each strategy compete with its fitted twin."""
        self.budget.used += step.n
        fit = fit_to(self.options.fit_family, sample.masses)
        if fit.fitted.any():
            self.strategies[:0] = [strategy.with_fit(fit) for strategy in self.strategies]

    def withdraw(self, step: Step, cause: str) -> bool:
        """Answer a value that was not finite. Say whether other strategies, which keep off the faces, can go on."""
        self.budget.used += self.budget.cost(step)
        order = step.strategy.chain.transform.order
        others = [other for other in self.strategies if other.chain.transform.order < order]
        if not others or self.budget.left < 2 * self._cost_of_first_step(others[0]):
            return False
        self.strategies = others
        self.setback = f"Under {step.strategy}: {cause}"
        return True

    @property
    def trusted(self) -> bool:
        """Whether the result has had enough points for its error to be believed."""
        assert self.result
        strategy, estimate = self.result
        return estimate.n * estimate.shifts >= strategy.least_evaluations

    def _cost_of_first_step(self, strategy: Strategy) -> int:
        return self.budget.cost(Step(strategy, strategy.lattices.at_least(self.options.min_n), self.options.shifts))

    @property
    def _spare(self) -> float:
        """The evaluations that the first step leaves."""
        return self.options.max_evals - self._cost_of_first_step(self.strategies[0])

    def _pilot_for_first_fit(self) -> PilotStep | None:
        wanted = self._default_lattices(False).at_least(self.options.fit_n)
        return self._pilot(min(wanted, self.options.max_evals / 5, self._spare / 2))

    def _pilot(self, most: float) -> PilotStep | None:
        """Return a pilot step of no more than this many points, if that is enough to learn from."""
        lattices = self._default_lattices(False)
        n = lattices.at_most(most)
        return PilotStep(self.strategies[0].chain, lattices, n) if n >= TUNING.smallest_pilot else None
