"""The one interface to an integrand: sum this range of points for these shifts."""

import functools
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from latticekit import checks
from latticekit.checks import InputError
from latticekit.parallel.threads import share
from latticekit.system.memory import keep_temporaries

from .points import LANES, Chain, Coset
from .sums import MASS, Sums

_TASKS_AT_ONCE = 256
# In shorter tasks, threads lose more by waiting for the GIL than they gain.
_WORTH_A_THREAD = 1.5e-3
_BLOCKS_IN_A_TASK = 32
_GROUPED_POINTS = 2**13
CALLING = "The integrand is called as f(x, *args): x[j] is coordinate j, even at dim = 1, and args is a tuple."


class NotFinite(InputError):
    """The integrand gave NaN or infinity."""


class Task(NamedTuple):
    """The points first … stop − 1 of a coset, under some shifts."""

    chain: Chain
    coset: Coset
    shifts: np.ndarray
    first: int
    stop: int


def in_pairs(parts: Iterable[Sums]) -> Sums:
    """Add as a binary tree. Runs of 2^k parts, counted from the first, can be added apart and give the same bits."""
    stack: list[Sums] = []
    for count, part in enumerate(parts, 1):
        stack.append(part)
        for _ in range((count & -count).bit_length() - 1):
            stack[-2:] = [stack[-2] + stack[-1]]
    return functools.reduce(lambda later, earlier: earlier + later, reversed(stack))


class Evaluator(ABC):
    """A way to evaluate an integrand. The work is cut into tasks, and summed, in a way that no thread count changes."""

    parallel = True
    """Whether more threads can be faster."""

    def __init__(self, dim: int, threads: int) -> None:
        self.dim, self.threads = dim, threads if self.parallel else 1
        self.seconds_per_point = 0.0
        self.seen_nonzero = False
        """Whether a probe has found a value other than 0."""
        self.remark = ""
        """What the user should be told of this way to evaluate."""
        self.block = LANES * (min(max(2**12 // dim, 1), 2**10 - 1) | 1)
        """How many points go to `values` at once. An odd multiple keeps the rows out of each other's way."""
        self.task_points = self.block * _BLOCKS_IN_A_TASK
        keep_temporaries()

    def announce(self) -> None:
        """Tell the user what there is to remark."""
        if self.remark:
            checks.warn(self.remark)

    @abstractmethod
    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the integrand's values, of shape (…, count), at points of shape (dim, count)."""

    @abstractmethod
    def _sum(self, task: Task, cancelled: threading.Event) -> Sums | None:
        """Return the sums of one task, or None soon after it is cancelled."""

    def _explain(self, point: np.ndarray) -> None:  # noqa: B027
        """Raise the integrand's own exception for a point, if evaluating it this way hid one."""

    def _shifts_in_a_task(self, size: int) -> int:
        """Several shifts of a small lattice share one block, to spare the interpreter."""
        return max(min(self.block, _GROUPED_POINTS) // size, 1)

    def sums(self, whole: Task, done: Callable[[int], object]) -> Sums:
        """Return the sums over a range of points for each shift. `done` is told of each task's points."""
        cancelled, length = threading.Event(), self.task_points

        def run(task: Task) -> Any:
            try:
                began, points = time.perf_counter(), (task.stop - task.first) * len(task.shifts)
                with np.errstate(all="ignore"):
                    found = self._sum(task, cancelled)
                    if found and not np.isfinite(found.row(MASS)).all():
                        self._blame(task)
                self.seconds_per_point = (time.perf_counter() - began) / points
                done(points)
                return found
            except BaseException:
                cancelled.set()
                raise

        def run_all(tasks: list[Task]) -> list[Sums]:
            points = (tasks[0].stop - tasks[0].first) * len(tasks[0].shifts)
            quick = self.seconds_per_point * points < _WORTH_A_THREAD and points < 4 * _GROUPED_POINTS
            return share(run, tasks, 1 if quick else self.threads)

        def over_spans(groups: list[np.ndarray]) -> Iterator[Sums]:
            step = _TASKS_AT_ONCE // len(groups)
            for i in range(0, len(starts), step):
                spans = [(first, min(first + length, whole.stop)) for first in starts[i : i + step]]
                parts = run_all([Task(whole.chain, whole.coset, group, *span) for span in spans for group in groups])
                yield from (Sums.join(parts[j : j + len(groups)]) for j in range(0, len(parts), len(groups)))

        starts, together = range(whole.first, whole.stop, length), self._shifts_in_a_task(whole.coset.size)
        groups = [whole.shifts[i : i + together] for i in range(0, len(whole.shifts), together)]
        try:
            batches = (groups[i : i + _TASKS_AT_ONCE] for i in range(0, len(groups), _TASKS_AT_ONCE))
            return Sums.join([in_pairs(over_spans(batch)) for batch in batches])
        finally:
            cancelled.set()

    def check_finite(self, x: np.ndarray, values: np.ndarray) -> None:
        """Raise an error that names the first point whose value is not finite."""
        finite = np.isfinite(values).reshape(-1, x.shape[1]).all(axis=0)
        if not finite.all():
            point = x[:, finite.argmin()]
            self._explain(point.copy())
            shown = ", ".join(map(str, point[:12])) + ", …" * (len(point) > 12)
            raise NotFinite(
                f"The integrand is {values[..., finite.argmin()]} at x = [{shown}]. Make it finite there. If that is "
                "rounding next to a face, rewrite the expression, or use a milder transform such as 'baker'."
            )

    def _blame(self, task: Task) -> None:
        for first in range(task.first, task.stop, self.block):
            x = task.chain.block(task.coset, task.shifts, first, min(self.block, task.stop - first)).x
            self.check_finite(x, self.values(x.copy()))
        raise NotFinite("The sum of the integrand's values overflows. Scale the integrand down, or the bounds.")
