"""Evaluation on one GPU. Only sums return to the host, and its memory does not grow with n."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from latticekit.checks import InputError
from latticekit.parallel.cuda import Device, Launch

from .blocks import check_block_shape
from .cuda_source import source_for
from .evaluator import Evaluator, Task
from .fused import CudaIntegrand, NumbaOnDevice, as_lk_value, parts_of
from .points import Chain
from .sums import ROWS, Accumulator, Sums, check_shapes

_BLOCK_NUMBERS = 2**24


class Grid(NamedTuple):
    """The most blocks in a launch (None is eight for each multiprocessor), and the threads in each."""

    blocks: int | None
    threads: int


class OnDevice(Evaluator):
    """What both kinds of integrand share."""

    def __init__(self, dim: int, device: Device, grid: Grid) -> None:
        super().__init__(dim, 1)
        self.device, self._threads = device, grid.threads
        self._most_blocks = grid.blocks or 8 * device.multiprocessors

    def _blocks(self, count: int) -> int:
        return min(self._most_blocks, -(-count // self._threads))

    def _load(self, chain: Chain, integrand: str = "", linked: NumbaOnDevice | None = None) -> Launch:
        if not chain.native:
            raise InputError("A transform or fit family of your own cannot run on a GPU. Use a built-in one.")
        return self.device.load(source_for(chain, self._threads, integrand), linked)

    def _lattice(self, task: Task) -> list[Any]:
        arrays = (task.coset.fractions, task.shifts, task.chain.table)
        return [self.device.xp.asarray(np.ascontiguousarray(array)) for array in arrays]


class FusedOnDevice(OnDevice):
    """One kernel makes the points, calls the integrand and sums. `plain` is any chain of the integral."""

    def __init__(
        self, f: CudaIntegrand | NumbaOnDevice, args: np.ndarray, plain: Chain, device: Device, grid: Grid
    ) -> None:
        super().__init__(plain.box.dim, device, grid)
        self._f = f.integrand if isinstance(f, NumbaOnDevice) else f
        self._linked = f if isinstance(f, NumbaOnDevice) else None
        self._plain, self._parts = plain, parts_of(self._f)
        with device.current():
            self._args = device.xp.asarray(args)

    def _shifts_in_a_task(self, size: int) -> int:
        return max(min(2**24 // size, 2**20 // (self._parts * ROWS * self._blocks(size)), 2**10), 1)

    def values(self, x: np.ndarray) -> np.ndarray:
        launch, xp, count = self._load(self._plain, as_lk_value(self._f), self._linked), self.device.xp, x.shape[1]
        with self.device.current():
            points, out = xp.asarray(np.ascontiguousarray(x.T)), xp.empty((count, self._parts))
            launch("lk_values", (self._blocks(count), 1), self._threads, count, points, self._args, out)
            found = self.device.to_host(out)
        return found.view(complex if self._f.complex else float).T.reshape(*self._f.shape, count)

    def _sum(self, task: Task, cancelled: threading.Event) -> Sums | None:
        launch, count = self._load(task.chain, as_lk_value(self._f), self._linked), task.stop - task.first
        shifts, blocks = len(task.shifts), self._blocks(count)
        with self.device.current():
            out = self.device.xp.zeros((shifts, self._parts, ROWS, blocks))
            launch(
                "lk_fused", (blocks, shifts), self._threads, task.first, count, *self._lattice(task), self._args, out
            )
            lanes = self.device.to_host(out)
        if self._f.complex:
            lanes = np.concatenate([lanes[:, 0::2], lanes[:, 1::2]], axis=1)
        return Accumulator.total_of(lanes, self._f.shape, task.chain.precision, self._f.complex)


class ArraysOnDevice(OnDevice):
    """A NumPy-style function is called on blocks of points that are CuPy arrays."""

    def __init__(self, f: Callable[..., Any], args: tuple[Any, ...], dim: int, device: Device, grid: Grid) -> None:
        super().__init__(dim, device, grid)
        with device.current():
            self._f, self._args = f, [device.xp.asarray(a) if isinstance(a, np.ndarray) else a for a in args]

    def _shifts_in_a_task(self, size: int) -> int:
        return 1

    def _call(self, x: Any) -> Any:
        xp, returned = self.device.xp, self._f(x, *self._args)
        if isinstance(returned, list | tuple):
            return xp.stack(xp.broadcast_arrays(*map(xp.asarray, returned)))
        return xp.asarray(returned)

    def through_device(self, x: np.ndarray) -> np.ndarray:
        """Return what f returns for an array of the host."""
        with self.device.current():
            return self.device.to_host(self._call(self.device.xp.asarray(x)))

    def values(self, x: np.ndarray) -> np.ndarray:
        return check_block_shape(self.through_device(x), x.shape)

    def _sum(self, task: Task, cancelled: threading.Event) -> Sums | None:
        launch, xp, precision = self._load(task.chain), self.device.xp, task.chain.precision
        length, blocks = max(_BLOCK_NUMBERS // self.dim, 1), self._blocks(task.stop - task.first)
        shape, out, is_complex, eps = (), None, False, 0.0
        with self.device.current():
            lattice = self._lattice(task)
            for first in range(task.first, task.stop, length):
                if cancelled.is_set():
                    return None
                count = min(length, task.stop - first)
                x, weights = xp.empty((self.dim, count), precision.dtype), xp.empty((2, count))
                launch("lk_points", (blocks, 1), self._threads, first, count, *lattice, x, weights)
                values = check_block_shape(self._call(x), (self.dim, count))
                check_shapes(values.shape[:-1], *[shape] * (out is not None))
                shape, parts = values.shape[:-1], values.reshape(-1, count)
                out = xp.zeros((1, 2 * len(parts), ROWS, blocks)) if out is None else out
                eps = max(eps, float(np.finfo(values.dtype).eps) if values.dtype.kind in "fc" else 0.0)
                if values.dtype.kind == "c":
                    parts, is_complex = xp.concatenate([parts.real, parts.imag]), True
                parts = xp.ascontiguousarray(parts, float)
                launch("lk_sum", (blocks, 1), self._threads, len(parts), count, parts, weights, out)
            return Accumulator.total_of(self.device.to_host(out), shape, precision, is_complex, eps)
