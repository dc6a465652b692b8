"""Shifts that agree may only have counted as many points inside a step. Another n tells that from exactness."""

from dataclasses import replace

import numpy as np

from .budget import Budget
from .controller import DefaultLattices, Iteration
from .estimate import Estimate
from .strategy import Step, Strategy
from .tuning import TUNING


def _is_weighted(strategy: Strategy) -> bool:
    return bool(strategy.chain.transform.order or strategy.chain.fit)


def _with_step_height(strategy: Strategy, estimate: Estimate) -> Estimate:
    if strategy.step_height is None:
        return estimate
    return replace(estimate, deviation=np.maximum(estimate.deviation, strategy.step_height / estimate.n))


class AgreementCheck:
    """`step` is the trial that is to check the present result, if one is needed."""

    def __init__(self, budget: Budget, default_lattices: DefaultLattices) -> None:
        self._budget = budget
        self._default_lattices = default_lattices
        self._shifts_have_agreed = False
        self.step: Step | None = None

    def believed(self, strategy: Strategy, estimate: Estimate) -> Estimate:
        """Return a new estimate with the deviation that is believed."""
        if (estimate.standard_error <= estimate.rounding).all() and not estimate.all_zero:
            self._shifts_have_agreed = True
        # Under a fit alone, shifts can nearly agree on a step. Two sizes that contradict each other give that away.
        if strategy.chain.fit and not strategy.chain.transform.order and strategy.step_height is None:
            for earlier in strategy.estimates:
                gap = np.abs(estimate.integral - earlier.integral)
                wide = gap > TUNING.contradiction * (estimate.error + earlier.error)
                if wide.any():
                    strategy.step_height = np.where(wide, min(earlier.n, estimate.n) * gap, np.zeros_like(gap))
        return _with_step_height(strategy, estimate)

    def admissible(self, strategies: list[Strategy]) -> list[Strategy]:
        """A fit would blur a step just enough to pass for a small error."""
        if not self._shifts_have_agreed:
            return strategies
        return [s for s in strategies if s.chain.transform.order or not s.parent] or strategies

    def prepare(self, result: Iteration, strategies: list[Strategy]) -> Iteration:
        """Set `step`. Where the budget allows none, return the result as an earlier estimate lets it be believed."""
        self.step = None
        strategy, last = result
        if (
            _is_weighted(strategy)
            or strategy.step_height is not None
            or not (last.standard_error < last.rounding).any()
        ):
            return result
        other = strategy
        if strategy.nested or strategy.lattices.at_least(last.n + 1) <= last.n:
            other = Strategy(strategy.chain, self._default_lattices(False))
        smaller = [estimate for estimate in strategy.estimates if estimate.n < last.n]
        larger = Step(other, other.lattices.at_least(last.n + 1), TUNING.trial_shifts, trial=True)
        cheaper = Step(other, other.lattices.at_most(min(last.n - 1, self._budget.left / 2)), 2, trial=True)
        for step in (larger, cheaper):
            if step.n > (smaller[-1].n if smaller else 1) and self._budget.allows(step):
                self.step = step
                return result
        return self.compare(result, smaller[-1], strategies) if smaller else result

    def compare(self, result: Iteration, other: Estimate, strategies: list[Strategy]) -> Iteration:
        """Return the result with the deviation that an estimate of another size lets it have."""
        strategy, last = result
        gap = np.maximum(np.abs(other.integral - last.integral), other.deviation)
        # A step moves the result by about 1/n of its height, far more than luck moves that of a smooth integrand.
        # Two sizes can come close by luck, so the shifts that have disagreed before count too.
        earlier = [e.n * e.deviation for s in strategies if not _is_weighted(s) for e in s.estimates]
        height = np.max([4 * min(last.n, other.n) * gap, *earlier], axis=0)
        is_step = (last.standard_error < last.rounding) & (gap > 1000 * last.floor)
        strategy.step_height = np.where(is_step, height, np.zeros_like(gap))
        strategy.estimates = [_with_step_height(strategy, estimate) for estimate in strategy.estimates]
        return Iteration(strategy, _with_step_height(strategy, last))
