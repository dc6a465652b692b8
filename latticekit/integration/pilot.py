"""A pilot sample: how the integrand is distributed along each coordinate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .codegen.precision import DOUBLE
from .evaluators.evaluator import Task
from .maps.bounds import Extent, check_bounds

_BINS = 256
# The masses get this many imagined samples, spread evenly. Else a fit to a few hits would hide all that lies elsewhere.
_IMAGINED = 2


@dataclass(frozen=True)
class PilotSample:
    """The means of |f| and of f over equal bins of each coordinate of the unit cube, in shape (dim, bins)."""

    masses: np.ndarray
    signed: np.ndarray

    @classmethod
    def take(cls, values_at: Callable[[np.ndarray], np.ndarray], task: Task, block_length: int) -> "PilotSample":
        """Sample the points of a task. The components of an array are scaled to count alike."""
        chain = task.chain
        in_cube = None
        if chain.box.extent is not Extent.UNIT or chain.precision != DOUBLE:
            unit_chain = replace(chain, box=check_bounds(None, chain.dim, DOUBLE), precision=DOUBLE)
            in_cube = task._replace(chain=unit_chain).blocks(block_length)
        sums = np.zeros((3, chain.dim, _BINS))
        squares = 0.0
        scale = None
        for block in task.blocks(block_length):
            values, count = values_at(block.x), block.x.shape[1]
            terms = values.reshape(-1, count).astype(complex if values.dtype.kind == "c" else float)
            terms *= block.weights[0, :count].astype(float)
            if scale is None:
                scale = np.abs(terms).mean(axis=1, keepdims=True)
                scale[scale == 0] = scale.max() or 1
            terms /= scale
            size, value = np.abs(terms).sum(axis=0), (terms.real + terms.imag).sum(axis=0)
            for j, u in enumerate(next(in_cube).x if in_cube else block.x):
                bins = (u * _BINS).astype(np.intp)
                sums[:, j] += [np.bincount(bins, weights, _BINS) for weights in (size, value, None)]
            squares += size @ size
        with np.errstate(all="ignore"):
            masses, signed = np.nan_to_num(sums[:2] / np.maximum(sums[2], 1))
            effective_size = max(np.nan_to_num(sums[0, 0].sum() ** 2 / squares), 1)
        return cls(masses + masses.mean() * _IMAGINED / effective_size, signed)

    def order(self) -> tuple[int, ...] | None:
        """Return the coordinates by falling importance, or None if their order is as good as any."""
        importance = np.zeros(len(self.masses))
        for means in (self.masses, self.signed):
            importance += means.reshape(len(means), 8, -1).mean(axis=2).var(axis=1)
        if not importance.max() > 0:
            return None
        # Coordinates within a factor of 4 count as equally important, and keep their order.
        rank = np.floor(np.log2(np.maximum(importance / importance.max(), 1e-6)) / -2)
        order = np.argsort(rank, kind="stable")
        return tuple(order.tolist()) if (np.diff(order) < 0).any() else None
