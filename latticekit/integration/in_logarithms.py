"""A run under `log=True`: it starts again with a higher offset whenever it meets far larger values."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .evaluators.logarithms import raised_offset, real_logarithms
from .maps.chain import Chain
from .maps.map import Place
from .maps.transforms import Identity
from .problem import IntegrationProblem
from .result import IntegrationResult, Value
from .run import Run

_FIRST_SAMPLE = 512


def first_offset(
    values_at: Callable[[np.ndarray], np.ndarray], problem: IntegrationProblem, most: float, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Return the largest logarithm in a small sample, and its size."""
    count, ops = int(max(min(_FIRST_SAMPLE, most / 10), 1)), problem.precision.working
    u = ops.array(rng.random((problem.dim, count)))
    x = Chain(Identity(), None, problem.box, problem.precision).apply_to_arrays(Place.of(ops, u, 1 - u)).x
    logarithms = real_logarithms(values_at(problem.precision.array(x))).astype(float)
    largest = logarithms.max(axis=-1, where=np.isfinite(logarithms), initial=-np.inf)
    # Where all are −∞, any value that turns up will raise the offset.
    return np.where(largest > -np.inf, largest, -1e9), count


def finish_in_logarithms(
    start: Callable[[np.ndarray, int], Run], offset: np.ndarray, used: int
) -> tuple[Run, np.ndarray]:
    """Return the finished run, and its offset. `start` makes a run for an offset, with some evaluations used up."""
    while True:
        run = start(offset, used)
        with np.errstate(all="ignore"):
            while (higher := _higher_offset(run, offset)) is None and (step := run.controller.propose()):
                run.take(step)
        if higher is None:
            return run, offset
        offset, used = higher, run.controller.budget.used


def _higher_offset(run: Run, offset: np.ndarray) -> np.ndarray | None:
    largest = run.controller.seen.largest
    return raised_offset(offset, largest[0]) if largest.ndim else None


def as_logarithms(result: IntegrationResult, offset: np.ndarray) -> IntegrationResult:
    """Return the result of such a run, with the logarithms of every integral and error."""

    def logarithm(value: Value) -> Value:
        with np.errstate(all="ignore"):
            return np.log(value) + offset.astype(value.dtype)[()]

    history = tuple(s._replace(integral=logarithm(s.integral), error=logarithm(s.error)) for s in result.history)
    return replace(
        result, integral=logarithm(result.integral), error=logarithm(result.error), history=history, log=True
    )
