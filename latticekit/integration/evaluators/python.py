"""Integrands written in plain Python: called on blocks of points, or on one point at a time."""

import numpy as np

from latticekit.checks import InputError, InputTypeError

from .evaluator import Args, Evaluator, Integrand
from .sums import check_shapes


def as_numbers(returned: object) -> np.ndarray:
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


def check_block_shape(returned: tuple[int, ...], block: tuple[int, ...]) -> None:
    """Refuse values for a block unless there is one for each point."""
    if returned[-1:] != block[1:]:
        raise InputError(
            f"For x of shape (dim, count) = {block} the integrand returned shape {returned}, not (count,) or "
            "(…, count). x[j] is coordinate j. If it is written for one point, pass vectorized=False."
        )


class PythonEvaluator(Evaluator):
    """Holds a Python function and its arguments."""

    def __init__(self, f: Integrand, args: Args, dim: int) -> None:
        super().__init__(dim)
        self._f = f
        self._args = args


class BlockEvaluator(PythonEvaluator):
    """Calls f on arrays of shape (dim, count)."""

    def values(self, x: np.ndarray) -> np.ndarray:
        if x.shape[1] == self.dim > 1:  # a function that takes the axes the wrong way round would go unnoticed
            return np.concatenate([self.values(x[:, :1].copy()), self.values(x[:, 1:].copy())], axis=-1)
        returned = self._f(x, *self._args)
        if isinstance(returned, list | tuple):  # a constant may stand beside arrays
            returned = np.broadcast_arrays(*returned)
        values = as_numbers(returned)
        check_block_shape(values.shape, x.shape)
        return values


class PointEvaluator(PythonEvaluator):
    """Calls f on each point, a 1-D array."""

    parallel = False

    def values(self, x: np.ndarray) -> np.ndarray:
        returned = [self._f(point, *self._args) for point in x.T.copy()]
        if not all(isinstance(value, float) for value in returned):
            returned = [as_numbers(value) for value in returned]
            check_shapes(*(value.shape for value in returned))
        return np.moveaxis(np.array(returned), 0, -1)


class ConstantEvaluator(PythonEvaluator):
    """Calls an f that returns one value, and never looks at x."""

    def values(self, x: np.ndarray) -> np.ndarray:
        return np.repeat(as_numbers(self._f(x, *self._args))[..., None], x.shape[1], axis=-1)
