"""How the error of each strategy falls with n: a line through its last sizes, drawn towards the slope expected."""

import math
from typing import NamedTuple

import numpy as np

from .estimate import Estimate, largest_ratio
from .strategy import Strategy
from .tuning import TUNING

_MONTE_CARLO_RATE = 0.5
_FASTEST_RATE = 8.0


class Trend(NamedTuple):
    """log(deviation / target) = level − rate · log(n / size)."""

    size: int
    level: float
    rate: float
    doubt: float
    """The standard deviation of the rate."""

    def at(self, n: float) -> float:
        """Return the logarithm for n points."""
        return self.level - self.rate * math.log(n / self.size)

    def reaches(self, wanted: float) -> float:
        """Return the n at which the logarithm is as wanted."""
        return self.size * math.exp(min(max((self.level - wanted) / self.rate, -2), 60))

    def at_best(self) -> "Trend":
        """Return the most that can be hoped for."""
        return self._replace(level=self.level - TUNING.scatter, rate=self.rate + self.doubt)

    def cautious(self) -> "Trend":
        """Return what can be counted on."""
        return self._replace(rate=max(self.rate - 0.7 * self.doubt, _MONTE_CARLO_RATE))


class _Regression(NamedTuple):
    """Least squares for y = log(deviation / target) against x = log(n / size). Its slope is −fall / spread."""

    size: int
    mean_x: float
    mean_y: float
    last_y: float
    fall: float
    spread: float

    @classmethod
    def of(cls, strategy: Strategy, best: Estimate, target: np.ndarray) -> "_Regression":
        latest = list({estimate.n: estimate for estimate in strategy.estimates}.values())[-4:]
        x = [math.log(estimate.n / latest[-1].n) for estimate in latest]
        y = [math.log(largest_ratio(_deviation(estimate, best), target)) for estimate in latest]
        mean_x, mean_y = sum(x) / len(x), sum(y) / len(y)
        fall = sum((a - mean_x) * (mean_y - b) for a, b in zip(x, y, strict=True))
        return cls(latest[-1].n, mean_x, mean_y, y[-1], fall, sum((a - mean_x) ** 2 for a in x))

    def trend(self, expected_rate: float) -> Trend:
        """Return the posterior line, for a prior on its rate."""
        pull = (TUNING.scatter / TUNING.rate_doubt / expected_rate) ** 2
        rate = (self.fall + pull * expected_rate) / (self.spread + pull)
        rate = min(max(rate, _MONTE_CARLO_RATE), _FASTEST_RATE)
        # Halfway between the line and the last point, since the true curve bends.
        level = (self.mean_y + rate * self.mean_x + self.last_y) / 2
        return Trend(self.size, level, rate, TUNING.scatter / math.sqrt(self.spread + pull))


def _deviation(estimate: Estimate, best: Estimate) -> np.ndarray:
    """An estimate that has missed a peak is precise and wrong. Its distance from the best one gives that away."""
    return np.maximum(estimate.deviation, np.abs(estimate.integral - best.integral) - 2 * best.error - estimate.floor)


def smooth_rate(strategy: Strategy) -> float:
    """Smooth integrands converge like n^−2 under baker and faster under a weight, but only in few dimensions."""
    order, dim = strategy.chain.transform.order, strategy.chain.dim
    if order:
        return min(0.5 + (4.5 + order) / dim, order + 1.0)
    return min(0.75 + 3 / dim, 2.0)


def trends_of(strategies: list[Strategy], best: Estimate, target: np.ndarray) -> dict[Strategy, Trend]:
    """Return the trend of each strategy that has an estimate. Where some fall slowly, less is expected of the rest."""
    lines = {strategy: _Regression.of(strategy, best, target) for strategy in strategies if strategy.estimates}
    rates = {strategy: smooth_rate(strategy) for strategy in lines if strategy.parent not in lines}
    shown = TUNING.faith_in_smoothness + sum(lines[strategy].fall * rate for strategy, rate in rates.items())
    promised = TUNING.faith_in_smoothness + sum(lines[strategy].spread * rate**2 for strategy, rate in rates.items())
    smoothness = min(max(shown / promised, 0.3), 1.0)
    unfitted = {
        strategy: lines[strategy].trend(max(smoothness * rate, min(rate, 1.0))) for strategy, rate in rates.items()
    }
    # A fit is expected to keep the rate of its parent.
    return {
        s: line.trend(unfitted[s.parent].rate) if s.parent in unfitted else unfitted[s] for s, line in lines.items()
    }
