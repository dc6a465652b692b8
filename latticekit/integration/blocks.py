"""Integrands written in plain Python: called on blocks of points, or on one point at a time."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from latticekit.checks import InputError, InputTypeError

from .evaluator import Evaluator, Task
from .sums import Accumulator, Sums, check_shapes


def as_numbers(returned: Any) -> np.ndarray:
    """Return what an integrand returned as an array of numbers."""
    if isinstance(returned, np.ma.MaskedArray):
        returned = (returned + 0.0).filled(np.nan)
    values = np.asarray(returned)
    if values.dtype == object and all(hasattr(value, "__float__") for value in values.flat):
        kind = complex if any(getattr(value, "imag", 0) for value in values.flat) else float
        return values.astype(kind)
    if not issubclass(values.dtype.type, np.number | np.bool_) or not values.size:
        raise InputTypeError(f"The integrand must return numbers, but it returned {returned!r:.80}.")
    return values


def check_block_shape(values: Any, shape: tuple[int, ...]) -> Any:
    """Return the values for a block of this shape, if there is one for each point."""
    if values.shape[-1:] != shape[1:]:
        raise InputError(
            f"For x of shape (dim, count) = {shape} the integrand returned shape {values.shape}, not (count,) or "
            "(…, count). x[j] is coordinate j. If it is written for one point, pass vectorized=False."
        )
    return values


class Blocks(Evaluator):
    """Calls f on arrays of shape (dim, count), on several threads at once."""

    def __init__(self, f: Callable[..., Any], args: tuple[Any, ...], dim: int, threads: int) -> None:
        super().__init__(dim, threads)
        self._f, self._args = f, args

    def values(self, x: np.ndarray) -> np.ndarray:
        if x.shape[1] == self.dim > 1:  # a function that takes the axes the wrong way round would go unnoticed
            return np.concatenate([self.values(x[:, :1].copy()), self.values(x[:, 1:].copy())], axis=-1)
        returned = self._f(x, *self._args)
        # In a list of results, a constant may stand beside arrays.
        values = as_numbers(np.broadcast_arrays(*returned) if isinstance(returned, list | tuple) else returned)
        return check_block_shape(values, x.shape)

    def _sum(self, task: Task, cancelled: threading.Event) -> Sums | None:
        return sum_of_blocks(self, task, cancelled)


class Pointwise(Blocks):
    """Calls f on each point, a 1-D array."""

    parallel = False

    def values(self, x: np.ndarray) -> np.ndarray:
        returned = [self._f(point, *self._args) for point in x.T.copy()]
        if not all(isinstance(value, float) for value in returned):
            returned = [as_numbers(value) for value in returned]
            check_shapes(*(value.shape for value in returned))
        return np.moveaxis(np.array(returned), 0, -1)


class Constant(Blocks):
    """Calls an f that returns one value, and never looks at x."""

    def values(self, x: np.ndarray) -> np.ndarray:
        return np.repeat(as_numbers(self._f(x, *self._args))[..., None], x.shape[1], axis=-1)


def sum_of_blocks(evaluator: Evaluator, task: Task, cancelled: threading.Event) -> Sums | None:
    """Do a task through an evaluator's `values`."""
    total = None
    for first in range(task.first, task.stop, evaluator.block):
        if cancelled.is_set():
            return None
        block = task.chain.block(task.coset, task.shifts, first, min(evaluator.block, task.stop - first))
        values = evaluator.values(block.x)
        total = total or Accumulator(len(task.shifts), values.shape[:-1], task.chain.precision)
        total.add(values, block.weights)
    return total.total() if total else None
