"""Evaluation on one GPU. Only sums return to the host, and its memory does not grow with n."""

import math
import threading
from typing import NamedTuple

import numpy as np

from latticekit.checks import InputError
from latticekit.integration.evaluators.evaluator import Args, Cancelled, Evaluator, Integrand, Task
from latticekit.integration.evaluators.python import check_block_shape
from latticekit.integration.evaluators.sums import ROWS, Accumulator, Sums, check_shapes, empty_lanes, eps_of, parts_in
from latticekit.integration.maps.chain import Chain
from latticekit.parallel.cuda import Device, DeviceArray, Launch

from .integrands import CudaIntegrand, NumbaOnDevice, as_lk_value
from .source import source_for

_BLOCK_NUMBERS = 2**24


class Grid(NamedTuple):
    """The most blocks in a launch (None is eight for each multiprocessor), and the threads in each."""

    blocks: int | None
    threads: int


class CudaEvaluator(Evaluator):
    """What both kinds of integrand share."""

    def __init__(self, dim: int, device: Device, grid: Grid) -> None:
        super().__init__(dim)
        self.device = device
        self._threads = grid.threads
        self._most_blocks = grid.blocks or 8 * device.multiprocessors

    def _blocks(self, count: int) -> int:
        return min(self._most_blocks, math.ceil(count / self._threads))

    def _load(self, chain: Chain, integrand: str = "", linked: NumbaOnDevice | None = None) -> Launch:
        if not chain.fusable:
            raise InputError(
                "A transform or fit family of your own cannot run on a GPU, nor can dependent limits, a multivariate "
                "normal, or a distribution that is not compiled. Use built-in maps, or leave out devices."
            )
        return self.device.load(source_for(chain, self._threads, integrand), linked)

    def _lattice(self, task: Task) -> list[DeviceArray]:
        arrays = (task.coset.fractions, task.shifts, task.chain.table)
        return [self.device.xp.asarray(np.ascontiguousarray(array)) for array in arrays]


class FusedCudaEvaluator(CudaEvaluator):
    """One kernel makes the points, calls the integrand and sums. `chain` is any chain of the integral."""

    def __init__(
        self, f: CudaIntegrand | NumbaOnDevice, args: np.ndarray, chain: Chain, device: Device, grid: Grid
    ) -> None:
        super().__init__(chain.dim, device, grid)
        self._f = f.integrand if isinstance(f, NumbaOnDevice) else f
        self._linked = f if isinstance(f, NumbaOnDevice) else None
        self._any_chain = chain
        self._parts = parts_in(self._f.shape, self._f.complex)
        with device.current():
            self._args = device.xp.asarray(args)

    def shifts_per_task(self, size: int) -> int:
        return max(min(2**24 // size, 2**20 // (self._parts * ROWS * self._blocks(size)), 2**10), 1)

    def values(self, x: np.ndarray) -> np.ndarray:
        launch = self._load(self._any_chain, as_lk_value(self._f), self._linked)
        count = x.shape[1]
        with self.device.current():
            points = self.device.xp.asarray(np.ascontiguousarray(x.T))
            out = self.device.xp.empty((count, self._parts))
            launch("lk_values", (self._blocks(count), 1), self._threads, count, points, self._args, out)
            found = self.device.to_host(out)
        return found.view(complex if self._f.complex else float).T.reshape(*self._f.shape, count)

    def _sum(self, task: Task, cancelled: threading.Event) -> Sums:
        launch = self._load(task.chain, as_lk_value(self._f), self._linked)
        count, shifts = task.stop - task.first, len(task.shifts)
        blocks = self._blocks(count)
        with self.device.current():
            out = empty_lanes(self.device.xp.zeros((shifts, self._parts, ROWS, blocks)))
            lattice = self._lattice(task)
            launch("lk_fused", (blocks, shifts), self._threads, task.first, count, *lattice, self._args, out)
            lanes = self.device.to_host(out)
        if self._f.complex:
            lanes = np.concatenate([lanes[:, 0::2], lanes[:, 1::2]], axis=1)
        total = Accumulator(shifts, self._f.shape, task.chain.precision, self._f.complex)
        total.take_over(lanes)
        return total.total()


class CupyEvaluator(CudaEvaluator):
    """A NumPy-style function is called on blocks of points that are CuPy arrays."""

    def __init__(self, f: Integrand, args: Args, dim: int, device: Device, grid: Grid) -> None:
        super().__init__(dim, device, grid)
        self._f = f
        with device.current():
            self._args = [device.xp.asarray(arg) if isinstance(arg, np.ndarray) else arg for arg in args]

    def shifts_per_task(self, size: int) -> int:
        return 1

    def _call(self, x: DeviceArray) -> DeviceArray:
        xp = self.device.xp
        returned = self._f(x, *self._args)
        if isinstance(returned, list | tuple):
            return xp.stack(xp.broadcast_arrays(*map(xp.asarray, returned)))
        return xp.asarray(returned)

    def through_device(self, x: np.ndarray) -> np.ndarray:
        """Return what f returns for an array of the host."""
        with self.device.current():
            return self.device.to_host(self._call(self.device.xp.asarray(x)))

    def values(self, x: np.ndarray) -> np.ndarray:
        values = self.through_device(x)
        check_block_shape(values.shape, x.shape)
        return values

    def _sum(self, task: Task, cancelled: threading.Event) -> Sums:
        launch, xp = self._load(task.chain), self.device.xp
        length = max(_BLOCK_NUMBERS // max(self.dim, self.components), 1)
        blocks = self._blocks(task.stop - task.first)
        shapes, dtypes = [], set()
        out = None
        with self.device.current():
            lattice = self._lattice(task)
            for first in range(task.first, task.stop, length):
                if cancelled.is_set():
                    raise Cancelled
                count = min(length, task.stop - first)
                x = xp.empty((self.dim, count), task.chain.precision.dtype)
                weights = xp.empty((2, count))
                launch("lk_points", (blocks, 1), self._threads, first, count, *lattice, x, weights)
                values = self._call(x)
                check_block_shape(values.shape, x.shape)
                shapes.append(values.shape[:-1])
                dtypes.add(values.dtype)
                check_shapes(*shapes)
                parts = values.reshape(-1, count)
                if out is None:
                    out = empty_lanes(xp.zeros((1, 2 * len(parts), ROWS, blocks)))
                if values.dtype.kind == "c":
                    parts = xp.concatenate([parts.real, parts.imag])
                parts = xp.ascontiguousarray(parts, float)
                launch("lk_sum", (blocks, 1), self._threads, len(parts), count, parts, weights, out)
            lanes = self.device.to_host(out)
        is_complex = any(dtype.kind == "c" for dtype in dtypes)
        total = Accumulator(1, shapes[0], task.chain.precision, is_complex, max(map(eps_of, dtypes)))
        total.take_over(lanes)
        return total.total()
