"""By how much each term should grow: the least work that brings every sum within its tolerance.

A term's variance is expected to fall like growth^(−2 rate), and a new lattice costs its whole size. With a price for
variance, each term takes the growth that minimises its work plus that price; the price is then found by bisection.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .tuning import TUNING

_LOG_PRICES = (-40.0, 120.0)
_BISECTIONS = 14
_LARGEST_LOG_GROWTH = 30.0


class Outlook(NamedTuple):
    """Arrays over the terms."""

    work: np.ndarray
    """That of the present iteration."""
    rate: np.ndarray
    luck: np.ndarray
    """The variance that another lattice of this size would be expected to have, over the present one."""
    kept: np.ndarray
    """Whether the present estimate will be pooled with the next."""

    def variance_after(self, growth: np.ndarray) -> np.ndarray:
        """Return the variances to expect, in units of the present ones. A growth of 0 leaves a term as it is."""
        return np.where(growth > 0, 1 / (self.kept + np.maximum(growth, 1) ** (2 * self.rate) / self.luck), 1)


def growth_for(outlook: Outlook, shares: np.ndarray) -> np.ndarray:
    """Return the growth of each term, or 0. `shares` are the present variances, in units of each sum's target."""
    growth = np.zeros(len(outlook.work))
    for row in np.argsort(-shares.sum(axis=1), kind="stable"):
        if shares[row] @ outlook.variance_after(growth) > 1:
            terms = np.flatnonzero(shares[row] > 1e-4 / len(growth))
            part = Outlook(*(array[terms] for array in outlook))
            growth[terms] = _for_one_sum(part, shares[row, terms], growth[terms])
    return growth


def _for_one_sum(outlook: Outlook, shares: np.ndarray, granted: np.ndarray) -> np.ndarray:
    """The growth that other sums have been `granted` is paid for."""
    worth = shares / shares.sum() * (outlook.work.sum() / outlook.work)
    slope = np.log(2 * outlook.rate * outlook.luck * worth)
    least = np.log(np.maximum(granted, np.where(outlook.kept, 1, TUNING.least_growth)))

    def best_at(log_price: float) -> np.ndarray:
        return np.exp(np.clip((log_price + slope) / (1 + 2 * outlook.rate), least, _LARGEST_LOG_GROWTH))

    def if_it_pays(log_price: float) -> np.ndarray:
        best = best_at(log_price)
        gain = math.exp(log_price) * worth * (1 - outlook.variance_after(best))
        return np.where((granted > 0) | (gain > best), best, 0)

    def cheapest(growth_at: Callable[[float], np.ndarray]) -> np.ndarray:
        low, high = _LOG_PRICES
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if shares @ outlook.variance_after(growth_at(middle)) > 1:
                low = middle
            else:
                high = middle
        return growth_at(high)

    # The last term to join overshoots, so the price is found again for just those that have joined.
    joined = cheapest(if_it_pays) > 0
    return cheapest(lambda log_price: joined * best_at(log_price))
