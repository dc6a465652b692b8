"""GPUs and CPU threads on one queue of tasks. Whichever is free takes the next, so the faster takes more."""

import queue
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from latticekit import checks
from latticekit.checks import InputError, InputTypeError
from latticekit.parallel import cuda

from .blocks import Blocks
from .box import Box
from .c_functions import is_c_function
from .compiled import Compiled
from .copies import is_numba
from .evaluator import Evaluator, Task
from .fused import CudaIntegrand, NumbaOnDevice, flat_args
from .gpu import ArraysOnDevice, FusedOnDevice, Grid
from .points import Chain
from .precision import Precision
from .probe import evaluator_for, probe_points
from .sums import Sums
from .transforms import Baker


class Team(Evaluator):
    """Each worker does one task at a time. The first also gives `values`."""

    def __init__(self, workers: Sequence[Evaluator], task_points: int) -> None:
        super().__init__(workers[0].dim, len(workers))
        self._first, self.task_points = workers[0], task_points
        self._free: queue.SimpleQueue[Evaluator] = queue.SimpleQueue()
        for worker in workers:
            self._free.put(worker)

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._first.values(x)

    def _shifts_in_a_task(self, size: int) -> int:
        return min(max(self.task_points // 4 // size, 1), 16)

    def _sum(self, task: Task, cancelled: threading.Event) -> Sums | None:
        worker = self._free.get()
        try:
            step = worker._shifts_in_a_task(task.stop - task.first)
            groups = (task.shifts[i : i + step] for i in range(0, len(task.shifts), step))
            parts = [worker._sum(task._replace(shifts=group), cancelled) for group in groups if not cancelled.is_set()]
        finally:
            self._free.put(worker)
        return None if cancelled.is_set() else Sums.join([part for part in parts if part])


def check_devices(devices: Any) -> tuple[bool, list[int]]:
    """Return whether the CPU is asked for, and the numbers of the GPUs."""
    if devices is None:
        return True, []
    if not isinstance(devices, list | tuple | set | range) or not devices:
        raise InputTypeError(
            f"devices must be a list of 'cpu' and CUDA device numbers, such as [0, 'cpu'], not {devices!r}."
        )
    numbers = {checks.whole(device, "A device other than 'cpu'", 0) for device in devices if device != "cpu"}
    return "cpu" in devices, sorted(numbers)


def check_grid(blocks: int | None, threads: int) -> Grid:
    """Return the shape of a launch."""
    if checks.whole(threads, "cuda_threads") not in (32, 64, 128, 256, 512):
        raise InputError(f"cuda_threads must be a power of 2 from 32 to 512, not {threads}.")
    return Grid(None if blocks is None else checks.whole(blocks, "cuda_blocks", 1, 2**16), int(threads))


def evaluator_on(
    devices: Any, grid: Grid, f: Any, args: Any, box: Box, precision: Precision, vectorized: Any, threads: int
) -> Evaluator:
    """Return the way to evaluate f on some devices."""
    (cpu, numbers), args = check_devices(devices), args if isinstance(args, tuple) else (args,)
    if isinstance(f, CudaIntegrand) and cpu:
        raise InputError("CUDA source runs on GPUs only. Pass devices=[0], without 'cpu'.")
    if not numbers:
        return evaluator_for(f, args, box, precision, vectorized, threads)
    if precision.bits > 53 or is_c_function(f):
        raise InputError("A GPU takes float32 or float64, and a NumPy-style function, a numba one or a CudaIntegrand.")
    gpus, plain = [cuda.open_device(number) for number in numbers], Chain(Baker(), None, box, precision)
    host = evaluator_for(f, args, box, precision, vectorized, 1) if cpu or is_numba(f) else None
    workers: list[Evaluator]
    if isinstance(host, Compiled):
        args = host.args
        f = NumbaOnDevice(f, box.dim, precision.bits == 24, NumbaOnDevice.layout_of(args), host.shape, host.complex)
    if isinstance(f, CudaIntegrand | NumbaOnDevice):
        workers = [FusedOnDevice(f, flat_args(args), plain, gpu, grid) for gpu in gpus]
    else:
        workers = list(arrays := [ArraysOnDevice(f, args, box.dim, gpu, grid) for gpu in gpus])
        probed = host or evaluator_for(arrays[0].through_device, (), box, precision, vectorized, 1)
        if type(probed) is not Blocks:
            raise InputError("On a GPU a plain function must map blocks to arrays. Rewrite it, or use numba.njit.")
    # A task must keep a GPU busy for a while, but not leave it waiting long for a CPU thread's last one.
    team = Team([*workers, *[host] * threads] if host and cpu else workers, 2**22 if cpu else 2**26)
    with np.errstate(all="ignore"):
        team.seen_nonzero = bool((np.abs(team.values(probe_points(box, precision)) * 1) > 0).any())
    return team
