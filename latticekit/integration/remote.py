"""Evaluation on the workers of an executor. Each holds an evaluator of its own, and only sums come back."""

import hashlib
import itertools
import math
import threading
import time
import uuid
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from latticekit.parallel.workers import Parcel, Workers

from .evaluator import Evaluator, Task, in_pairs
from .sums import Sums

# A piece of work should outlast the few milliseconds that it takes to send; and a step should have plenty of pieces.
_SHORTEST, _LONGEST, _PIECES = 0.25, 20.0, 1024
_MOST_KEPT = 4
_Piece = tuple[np.ndarray, int, int]  # shifts, first, stop
_kept: dict[str, Evaluator] = {}
_making = threading.Lock()


class Remote(Evaluator):
    """Stands for the evaluator that `make` returns on each worker, and gives the bits that it would give here."""

    def __init__(self, workers: Workers, dim: int, make: Callable[[], Evaluator]) -> None:
        super().__init__(dim, 1)
        parcel = workers.parcel(make, "The integrand")
        self._key = uuid.uuid4().hex if parcel.packed is None else hashlib.sha256(parcel.packed).hexdigest()
        self._workers, self._make = workers, workers.shared(parcel)
        self.task_points, self.seen_nonzero, self.remark = self._one(_facts)

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._one(_values, x)

    def _sum(self, task: Task, cancelled: threading.Event) -> Sums | None:
        return self.sums(task, lambda points: None)

    def sums(self, task: Task, done: Callable[[int], object]) -> Sums:
        lattice = self._workers.parcel((task.chain, task.coset), "The transform or fit")

        def run(pieces: list[_Piece]) -> list[Sums]:
            calls = [(_sums, self._key, self._make, lattice, *piece) for piece in pieces]
            points = [len(shifts) * (stop - first) for shifts, first, stop in pieces]
            found, busy = dict[int, Sums](), 0.0
            for number, (found[number], seconds) in self._workers.run(_on_worker, calls, lambda: 4 * _PIECES):
                done(points[number])
                busy += seconds
            self.seconds_per_point = busy / sum(points) if pieces else self.seconds_per_point
            return [found[number] for number in range(len(pieces))]

        def cut(shifts: np.ndarray, firsts: Iterable[int]) -> list[_Piece]:
            ends = itertools.pairwise([*(first for first in firsts if first < task.stop), task.stop])
            return [(shifts, first, stop) for first, stop in ends]

        # One small piece shows how long the others should be. Its shifts go on in pieces that double up to that length.
        head = task.shifts[: 0 if self.seconds_per_point else self._shifts_in_a_task(task.coset.size)]
        pilot = run(cut(head, [task.first, task.first + self.task_points])[:1]) if len(head) else []
        doublings, group = self._piece(task)
        firsts, rest = range(task.first, task.stop, self.task_points << doublings), task.shifts[len(head) :]
        ramp = [first for i in range(doublings) if (first := task.first + (self.task_points << i)) < task.stop]
        rows = [cut(head, [*ramp, *firsts[1:]])] * len(pilot)
        rows += [cut(rest[i : i + group], firsts) for i in range(0, len(rest), group)]
        results = iter(run([piece for row in rows for piece in row]))
        parts = [list(itertools.islice(results, len(row))) for row in rows]
        if pilot:
            parts[0][: len(ramp)] = [sum(parts[0][: len(ramp)], pilot[0])]
        return Sums.join([in_pairs(row) for row in parts])

    def _piece(self, task: Task) -> tuple[int, int]:
        """Return log₂ of the tasks in a piece, and its shifts. A power of two keeps the order of the additions."""
        size, together = task.stop - task.first, self._shifts_in_a_task(task.coset.size)
        seconds = min(max(self.seconds_per_point * size * len(task.shifts) / _PIECES, _SHORTEST), _LONGEST)
        points = seconds / self.seconds_per_point
        doublings = max(math.floor(math.log2(points / self.task_points)), 0)
        return doublings, together * max(int(points / size / together), 1)

    def _one(self, function: Callable[..., Any], *arguments: Any) -> Any:
        [(_, result)] = self._workers.run(_on_worker, [(function, self._key, self._make, *arguments)], lambda: 1)
        return result


def _on_worker(function: Callable[..., Any], key: str, make: Parcel, *arguments: Any) -> Any:
    """Call a function with this process's evaluator, which is made, and compiled, only once."""
    with _making:
        evaluator = _kept[key] = _kept.pop(key) if key in _kept else make.opened()()
        for old in list(_kept)[:-_MOST_KEPT]:
            del _kept[old]
    with np.errstate(all="ignore"):
        return function(evaluator, *arguments)


def _facts(evaluator: Evaluator) -> tuple[int, bool, str]:
    return evaluator.task_points, evaluator.seen_nonzero, evaluator.remark


def _values(evaluator: Evaluator, x: np.ndarray) -> np.ndarray:
    return evaluator.values(np.array(x))


def _sums(evaluator: Evaluator, lattice: Parcel, *piece: Any) -> tuple[Sums, float]:
    task = Task(*lattice.opened(), *piece)
    if task.chain.native:
        task.chain.kernel  # noqa: B018  (compiling is no part of the time)
    began = time.perf_counter()
    return evaluator.sums(task, lambda points: None), time.perf_counter() - began
