"""numba integrands. Each is inlined into a loop over a block that stays in cache, and LLVM vectorises across points.

The points come from a chain's kernel and go to the summing kernel, both by address, so that another transform, fit or
box compiles nothing.
"""

import contextlib
import threading
import time
import weakref
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, overload
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype

from latticekit.checks import InputError
from latticekit.jit.simd import LANES
from latticekit.system.memory import aligned_zeros

from . import sums
from .blocks import as_numbers, sum_of_blocks
from .evaluator import CALLING, Evaluator, Task
from .native import WORD
from .points import LANES as POINT_LANES
from .points import Room
from .vector_math import inlinable

# Up to this dimension the loop is compiled for one dimension, which lets LLVM unroll the integrand's own loops.
_UNROLLED = 24
_WIDTH = 128
_SLICE_SECONDS = 0.05
_LANES_BYTES = 2 * sums.ROWS * LANES * 8
_loops: weakref.WeakKeyDictionary[Any, dict[Any, Any]] = weakref.WeakKeyDictionary()


@intrinsic
def _call(context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = cgutils.unpack_tuple(builder, values[1])
        kind = ir.FunctionType(ir.VoidType(), [WORD] * len(given))
        # The loop is nothing but arithmetic, so the widest registers pay.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)
        return context.get_dummy_value()

    return types.none(address, arguments), generate


@intrinsic(prefer_literal=True)
def _gather(context: Any, x: Any, i: Any, fixed: Any, length: Any, width: Any, spare: Any) -> Any:
    """Return column i of the flat block x as an array: on the stack if `fixed` gives its length, else in `spare`."""
    kind = types.Array(x.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        block, point = context.make_array(x)(context, builder, values[0]), context.make_array(kind)(context, builder)
        element, unrolled = context.get_data_type(x.dtype), fixed.literal_value

        def copy(j: Any) -> None:
            source = builder.gep(block.data, [builder.add(builder.mul(j, values[4]), values[1])])
            builder.store(builder.load(source), builder.gep(data, [j]))

        if unrolled:
            data, count = cgutils.alloca_once(builder, element, size=unrolled), WORD(unrolled)
            for j in range(unrolled):
                copy(WORD(j))
        else:
            data, count = context.make_array(spare)(context, builder, values[5]).data, values[3]
            with cgutils.for_range(builder, count) as loop:
                copy(loop.index)
        size = WORD(context.get_abi_sizeof(element))
        populate_array(point, data=data, shape=[count], strides=[size], itemsize=size, meminfo=None)
        return point._getvalue()

    return (kind(x, i, fixed, length, width, spare), generate) if isinstance(fixed, types.Literal) else None


def _put(out: np.ndarray, i: int, size: int, width: int, value: Any) -> None:
    """Write a value to column i of the flat block `out`: its real parts, then any imaginary ones."""
    raise NotImplementedError


@overload(_put, inline="never", jit_options={"forceinline": True})
def _put_for(out, i, size, width, value):  # type: ignore[no-untyped-def]  # numba compares the signatures
    def real(out, i, size, width, value):  # type: ignore[no-untyped-def]
        out[np.uint64(i)] = value

    def pair(out, i, size, width, value):  # type: ignore[no-untyped-def]
        out[np.uint64(i)], out[np.uint64(i + size * width)] = value.real, value.imag

    def many(out, i, size, width, value):  # type: ignore[no-untyped-def]
        flat = np.asarray(value).flat
        if len(flat) != size:
            raise InputError("The integrand returned values of different shapes. It must keep to one shape.")
        for part, item in enumerate(flat):
            _put(out, i + part * width, size, width, item)

    def fixed(out, i, size, width, value):  # type: ignore[no-untyped-def]
        _put(out, i, size, width, value[0])
        _put(out, i + width, size, width, value[1:])

    if isinstance(value, types.BaseTuple) and all(isinstance(item, types.Number | types.Boolean) for item in value):
        return fixed if len(value) else lambda out, i, size, width, value: None
    return (
        pair if isinstance(value, types.Complex) else real if isinstance(value, types.Number | types.Boolean) else many
    )


@contextlib.contextmanager
def _eager_unrolling() -> Iterator[None]:
    """LLVM vectorises only innermost loops, so the integrand's own must be unrolled, even around an exp or a log.

    They must not be unrolled in part before their length is known, as is the default on AMD, since that is final.
    """
    options = {"unroll-threshold-aggressive": (4000, 300), "unroll-max-count": (1, 2**32 - 1)}
    options["force-vector-interleave"] = (2, 0)  # a second set of points fills the waits of a polynomial
    with global_compiler_lock:
        for name, (eager, _) in options.items():
            binding.set_option("", f"-{name}={eager}")
        try:
            yield
        finally:
            for name, (_, usual) in options.items():
                binding.set_option("", f"-{name}={usual}")


def _make_loop(f: Any, fixed: int) -> Any:
    """Return the loop for points of this length, or for any length if it is 0."""

    def loop(begin: int, end: int, frame: Any, x: Any, out: Any, spare: Any, args: Any) -> None:
        """Do the blocks begin … end − 1, counted through all shifts. Without `fill`, x and out hold every block."""
        first, stop, blocks, fill, room, add, weights, lanes, parts, size, length, width = frame
        width = _WIDTH if fixed else width
        for number in range(begin, end):
            shift, start = number // blocks, first + number % blocks * width
            count, source, target = (
                min(width, stop - start),
                0 if fill else start * length,
                0 if fill else start * parts,
            )
            if fill:
                _call(fill, (start, count, room, shift, 0))
            for i in range(count):
                point = _gather(x, source + i, fixed, length, width, spare)
                _put(out, target + i, size, width, f(point, *args))
            if fill:
                sums_at = lanes + shift * size * _LANES_BYTES
                _call(add, (count, parts, np.int64(out.ctypes.data), weights, width, sums_at))

    return numba.njit(loop, nogil=True, error_model="numpy", no_cfunc_wrapper=True)


def _as_declared(f: Any, args: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return lists as arrays, and numbers in the types of f's explicit signature, if it has one."""
    declared = dict(enumerate(f.signatures[0][1:])) if not f._can_compile and len(f.signatures) == 1 else {}
    cast = {i: as_dtype(kind).type for i, kind in declared.items() if isinstance(kind, types.Number)}
    return tuple(np.array(a) if isinstance(a, list) else cast[i](a) if i in cast else a for i, a in enumerate(args))


class Compiled(Evaluator):
    """Evaluates a numba function of one point. `constants` are appended to each point."""

    def __init__(
        self, f: Any, args: tuple[Any, ...], probe: np.ndarray, threads: int, constants: tuple[float, ...] = ()
    ) -> None:
        super().__init__(len(probe), threads)
        self._original, self._constants = f, np.array(constants, probe.dtype)[:, None]
        self.args = _as_declared(f, args)
        self._length = self.dim + len(constants)
        fixed = self._length if self._length <= _UNROLLED else 0
        self._width = _WIDTH if fixed else POINT_LANES * max(2**7 // self._length, 1)
        known = _loops.setdefault(f, {})
        if "f" not in known:
            known.update(f=inlinable(f), checked=inlinable(f, checked=True))
        if fixed not in known:
            known[fixed] = _make_loop(known["f"], fixed)
        value = self._probe(known["checked"], probe)
        self.shape, self.complex = value.shape, value.dtype.kind == "c"
        self._parts = value.size * (1 + self.complex)
        self._eps = float(np.finfo(value.dtype).eps) if value.dtype.kind in "fc" else 0.0
        self._loop, block = known[fixed], np.empty(0, probe.dtype)
        arguments = (0, 0, (0,) * 12, block, np.empty(0), block, self.args)
        if (signature := tuple(map(numba.typeof, arguments))) not in self._loop.overloads:
            with _eager_unrolling():
                self._loop.compile(signature)

    def _probe(self, checked: Any, x: np.ndarray) -> np.ndarray:
        """Return f at one point, after trying a few with a copy that checks its indices, which the loop does not."""
        try:
            returned = [checked(np.append(point, self._constants), *self.args) for point in x.T]
        except IndexError as error:
            if "out of bounds" not in str(error):
                raise
            message = f"The integrand reads past the end of x, which has {self.dim} coordinates, or of an argument."
            raise InputError(f"{message} Check dim and args.") from error
        except TypeError as error:
            error.add_note(CALLING)
            raise
        values = [as_numbers(value) for value in returned]
        self.seen_nonzero = any((np.abs(value * 1) > 0).any() for value in values)
        return values[0]

    def _shifts_in_a_task(self, size: int) -> int:
        """Here the sums do not depend on it, so it can follow the integrand's cost."""
        seconds = size * (self.seconds_per_point or 5e-8)
        return min(max(int(2e-3 / seconds), 1), 2**16 // self._parts + 1)

    def values(self, x: np.ndarray) -> np.ndarray:
        count, blocks = x.shape[1], -(-x.shape[1] // self._width)
        padded = np.empty((self._length, blocks * self._width), x.dtype)
        padded[: self.dim, :count], padded[self.dim :] = x, self._constants
        tiles = padded.reshape(self._length, blocks, -1).swapaxes(0, 1).ravel()
        out = np.zeros((blocks, self._parts, self._width))
        self._run(range(count), 1, (0,) * 5, tiles, out.ravel(), threading.Event())
        parts = out.swapaxes(0, 1).reshape(1 + self.complex, *self.shape, -1)[..., :count]
        return parts[0] + 1j * parts[1] if self.complex else parts[0]

    def _sum(self, task: Task, cancelled: threading.Event) -> sums.Sums | None:
        if not task.chain.native:
            parts = [sum_of_blocks(self, task._replace(shifts=shift[None]), cancelled) for shift in task.shifts]
            return None if cancelled.is_set() else sums.Sums.join([part for part in parts if part])
        room = Room(task.chain, task.coset, task.shifts, self._width, len(self._constants))
        room.x[self.dim :] = self._constants
        total = sums.Accumulator(len(task.shifts), self.shape, task.chain.precision)
        total.complex, total.eps = self.complex, max(total.eps, self._eps)
        addresses: tuple[int, ...] = (task.chain.kernel.address, room.frame, sums.kernel().address)
        addresses += (room.weights.ctypes.data, total.lanes.ctypes.data)
        out = aligned_zeros(self._parts * self._width)
        self._run(range(task.first, task.stop), len(task.shifts), addresses, room.x.ravel(), out, cancelled)
        return None if cancelled.is_set() else total.total()

    def _run(
        self, points: range, shifts: int, addresses: Any, x: np.ndarray, out: np.ndarray, cancelled: threading.Event
    ) -> None:
        """Run the loop in slices of whole blocks, short enough for Ctrl-C. Their length does not change the sums."""
        blocks, done, spare = -(-len(points) // self._width), 0, np.empty(self._length, x.dtype)
        frame = (points.start, points.stop, blocks, *addresses)
        frame += (self._parts, self._parts >> self.complex, self._length, self._width)
        cost = self.seconds_per_point * self._width or _SLICE_SECONDS
        while done < blocks * shifts and not cancelled.is_set():
            count = min(max(int(_SLICE_SECONDS / cost), 1), blocks * shifts - done)
            began = time.perf_counter()
            self._loop(done, done + count, frame, x, out, spare, self.args)
            done, cost = done + count, (time.perf_counter() - began + 1e-6) / count

    def _explain(self, point: np.ndarray) -> None:
        self._original(np.append(point, self._constants), *self.args)
