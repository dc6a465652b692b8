"""numba integrands, and C functions behind a numba wrapper. They are functions of one point."""

import threading
import time
import weakref

import numpy as np
from numba import types

from latticekit.checks import InputError
from latticekit.jit.numba_internals import Dispatcher, as_dtype, has_declared_signatures
from latticekit.system.memory import aligned_zeros

from .evaluator import HOW_IT_IS_CALLED, Args, Cancelled, Evaluator, Task, any_nonzero
from .fused_loop import UNROLLED_WIDTH, Addresses, make_loop
from .points import BATCH, PointBuffers, next_multiple, point_kernel
from .python import as_numbers
from .sums import Accumulator, Sums, eps_of, parts_in, sum_kernel
from .vector_math import checked_copy, vectorisable_copy

# Up to this dimension the loop is compiled for one dimension, which lets LLVM unroll the integrand's own loops.
_LONGEST_UNROLLED = 24
# The loop returns to Python this often, so that Ctrl-C is heard.
_SLICE_SECONDS = 0.05
_TASK_SECONDS = 2e-3
_GUESSED_SECONDS_PER_POINT = 5e-8


class _Compilations:
    """What has been compiled from one function."""

    def __init__(self, f: Dispatcher) -> None:
        self.checked = checked_copy(f)
        self._copy = vectorisable_copy(f)
        self.loops: dict[int, Dispatcher] = {}

    def loop(self, unrolled: int) -> Dispatcher:
        if unrolled not in self.loops:
            self.loops[unrolled] = make_loop(self._copy, unrolled)
        return self.loops[unrolled]


_compilations: weakref.WeakKeyDictionary[Dispatcher, _Compilations] = weakref.WeakKeyDictionary()


def _as_declared(f: Dispatcher, args: Args) -> Args:
    """Return lists as arrays, and numbers in the types of f's explicit signature, if it has one."""
    converted = [np.array(arg) if isinstance(arg, list) else arg for arg in args]
    if has_declared_signatures(f) and len(f.signatures) == 1:
        for i, kind in enumerate(f.signatures[0][1 : len(args) + 1]):
            if isinstance(kind, types.Number):
                converted[i] = as_dtype(kind).type(converted[i])
    return tuple(converted)


class CompiledEvaluator(Evaluator):
    """Evaluates a numba function. `probe` holds a few points, and `constants` are appended to each point."""

    def __init__(self, f: Dispatcher, args: Args, probe: np.ndarray, constants: tuple[float, ...] = ()) -> None:
        super().__init__(len(probe))
        self._original = f
        self.args = _as_declared(f, args)
        self._constants = np.array(constants, probe.dtype)[:, None]
        self._length = self.dim + len(constants)
        unrolled = self._length if self._length <= _LONGEST_UNROLLED else 0
        self._width = UNROLLED_WIDTH if unrolled else BATCH * max(2**7 // self._length, 1)
        if f not in _compilations:
            _compilations[f] = _Compilations(f)
        value = self._probe(_compilations[f].checked, probe)
        self.shape = value.shape
        self.complex = value.dtype.kind == "c"
        self._size = value.size
        self._parts = parts_in(self.shape, self.complex)
        self._eps = eps_of(value.dtype)
        self._loop = _compilations[f].loop(unrolled)
        no_points = np.empty(0, probe.dtype)
        self._loop(0, 0, (0,) * 12, no_points, np.empty(0), no_points, self.args)  # compiles, before anything is timed

    def _probe(self, checked: Dispatcher, x: np.ndarray) -> np.ndarray:
        """Return f at one point, after trying a few with a copy that checks its indices, which the loop does not."""
        try:
            returned = [checked(np.append(point, self._constants), *self.args) for point in x.T]
        except IndexError as error:
            if "out of bounds" not in str(error):
                raise
            message = f"The integrand reads past the end of x, which has {self.dim} coordinates, or of an argument."
            raise InputError(f"{message} Check dim and args.") from error
        except TypeError as error:
            error.add_note(HOW_IT_IS_CALLED)
            raise
        values = [as_numbers(value) for value in returned]
        self.seen_nonzero = any(map(any_nonzero, values))
        return values[0]

    def shifts_per_task(self, size: int) -> int:
        """Here the sums do not depend on it, so it can follow the integrand's cost."""
        seconds = size * (self.seconds_per_point or _GUESSED_SECONDS_PER_POINT)
        return min(max(int(_TASK_SECONDS / seconds), 1), 2**16 // self._parts + 1)

    def values(self, x: np.ndarray) -> np.ndarray:
        count = x.shape[1]
        padded = np.empty((self._length, next_multiple(count, self._width)), x.dtype)
        padded[: self.dim, :count] = x
        padded[self.dim :] = self._constants
        blocks = padded.reshape(self._length, -1, self._width).swapaxes(0, 1)
        out = np.zeros((len(blocks), self._parts, self._width))
        self._run(range(count), 1, Addresses(), blocks.ravel(), out.ravel(), threading.Event())
        parts = out.swapaxes(0, 1).reshape(-1, *self.shape, padded.shape[1])[..., :count]
        return parts[0] + 1j * parts[1] if self.complex else parts[0]

    def _sum(self, task: Task, cancelled: threading.Event) -> Sums:
        if not task.chain.compilable:  # one shift at a time, since `shifts_per_task` must not change the sums
            by_blocks = super()._sum
            return Sums.join([by_blocks(task._replace(shifts=shift[None]), cancelled) for shift in task.shifts])
        buffers = PointBuffers(task.chain, task.coset, task.shifts, self._width, len(self._constants))
        buffers.x[self.dim :] = self._constants
        total = Accumulator(len(task.shifts), self.shape, task.chain.precision, self.complex, self._eps)
        addresses = Addresses(
            point_kernel(task.chain).address,
            buffers.frame,
            sum_kernel().address,
            buffers.weights_address,
            total.lanes.ctypes.data,
        )
        out = aligned_zeros(self._parts * self._width)
        self._run(range(task.first, task.stop), len(task.shifts), addresses, buffers.x.ravel(), out, cancelled)
        return total.total()

    def _run(
        self,
        points: range,
        shifts: int,
        addresses: Addresses,
        x: np.ndarray,
        out: np.ndarray,
        cancelled: threading.Event,
    ) -> None:
        """Run the loop in slices of whole blocks. Their length does not change the sums."""
        blocks = next_multiple(len(points), self._width) // self._width
        frame = (points.start, points.stop, blocks, *addresses, self._parts, self._size, self._length, self._width)
        spare = np.empty(self._length, x.dtype)
        seconds_per_block = self.seconds_per_point * self._width or _SLICE_SECONDS
        done = 0
        while done < blocks * shifts:
            if cancelled.is_set():
                raise Cancelled
            count = min(max(int(_SLICE_SECONDS / seconds_per_block), 1), blocks * shifts - done)
            began = time.perf_counter()
            self._loop(done, done + count, frame, x, out, spare, self.args)
            seconds_per_block = (time.perf_counter() - began + 1e-6) / count
            done += count

    def _raise_hidden_exception(self, point: np.ndarray) -> None:
        self._original(np.append(point, self._constants), *self.args)
