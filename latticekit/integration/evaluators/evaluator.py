"""The one interface to an integrand: sum this range of points for these shifts."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from latticekit.checks import InputError
from latticekit.integration.maps.chain import Chain
from latticekit.system.memory import keep_temporaries

from .points import BATCH, Block, Coset, make_block
from .sums import MASS, Accumulator, Sums

Integrand: TypeAlias = Callable[..., Any]
"""f(x, *args), which returns real or complex numbers, or arrays of them."""
Args: TypeAlias = tuple[Any, ...]

HOW_IT_IS_CALLED = "The integrand is called as f(x, *args): x[j] is coordinate j, even at dim = 1, and args is a tuple."
# Several shifts of a small lattice share a block of up to this many points, to spare the interpreter.
GROUPED_POINTS = 2**13
_BLOCKS_IN_A_TASK = 32


class NotFinite(InputError):
    """The integrand gave NaN or infinity."""


class Cancelled(Exception):
    """A task was given up, since another has failed or the user has interrupted."""


class Task(NamedTuple):
    """The points first … stop − 1 of a coset, under some shifts."""

    chain: Chain
    coset: Coset
    shifts: np.ndarray
    first: int
    stop: int

    @property
    def evaluations(self) -> int:
        """The number of points under all shifts."""
        return (self.stop - self.first) * len(self.shifts)

    def blocks(self, length: int) -> Iterator[Block]:
        """Yield the points in blocks, with at most `length` for each shift."""
        for first in range(self.first, self.stop, length):
            yield make_block(self.chain, self.coset, self.shifts, first, min(length, self.stop - first))


class Evaluator(ABC):
    """A way to call an integrand. A new one needs only `values`, and a case in `detect.py`."""

    parallel = True
    """Whether more threads can be faster."""

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.seconds_per_point = 0.0
        self.seen_nonzero = False
        """Whether a probe has found a value other than 0."""
        self.warning = ""
        """What the user should be told of this way to evaluate."""
        self.block = BATCH * (min(max(2**12 // dim, 1), 2**10 - 1) | 1)
        """How many points go to `values` at once. An odd multiple keeps the rows out of each other's cache sets."""
        keep_temporaries()

    @property
    def task_points(self) -> int:
        """How many points make a task. It fixes the order of the additions, so it depends on no clock."""
        return self.block * _BLOCKS_IN_A_TASK

    def shifts_per_task(self, size: int) -> int:
        """Return how many shifts of a lattice of this size one task should take."""
        return max(min(self.block, GROUPED_POINTS) // size, 1)

    @abstractmethod
    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the integrand's values, of shape (…, count), at points of shape (dim, count)."""

    def sum(self, task: Task, cancelled: threading.Event) -> Sums:
        """Return the sums of one task, which are finite. Raise `Cancelled` soon after that event is set."""
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            sums = self._sum(task, cancelled)
            if not np.isfinite(sums.row(MASS)).all():
                for block in task.blocks(self.block):
                    self.finite_values(block.x)
                raise NotFinite("The sum of the integrand's values overflows. Scale the integrand down, or the bounds.")
        self.seconds_per_point = (time.perf_counter() - began) / task.evaluations
        return sums

    def _sum(self, task: Task, cancelled: threading.Event) -> Sums:
        """Sum block by block, through `values`. An evaluator that can fuse these steps overrides this."""
        total = None
        for block in task.blocks(self.block):
            if cancelled.is_set():
                raise Cancelled
            values = self.values(block.x)
            if total is None:
                total = Accumulator(len(task.shifts), values.shape[:-1], task.chain.precision)
            total.add(values, block.weights)
        assert total is not None
        return total.total()

    def finite_values(self, x: np.ndarray) -> np.ndarray:
        """Return the values at x, or raise an error that names the first point whose value is not finite."""
        values = self.values(x.copy())
        finite = np.isfinite(values).reshape(-1, x.shape[1]).all(axis=0)
        if finite.all():
            return values
        point = x[:, finite.argmin()]
        self._raise_hidden_exception(point.copy())
        raise NotFinite(
            f"The integrand is {values[..., finite.argmin()]} at x = {point_text(point)}. Make it finite there. If "
            "that is rounding next to a face, rewrite the expression, or use a milder transform such as 'baker'."
        )

    def _raise_hidden_exception(self, point: np.ndarray) -> None:  # noqa: B027
        """Raise the integrand's own exception for a point, if evaluating it this way hid one."""


def point_text(point: np.ndarray) -> str:
    """Return a point for a message."""
    shown = [str(value) for value in point[:12]]
    if len(point) > len(shown):
        shown.append("…")
    return f"[{', '.join(shown)}]"


def any_nonzero(values: np.ndarray) -> bool:
    """Say whether any value is a number other than 0."""
    return bool(((values != 0) & (values == values)).any())
