"""Compensated sums of weighted values, and the sums of their sizes from which rounding and clamping are judged."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from latticekit.arithmetic import multiword
from latticekit.checks import InputError
from latticekit.jit.simd import LANES
from latticekit.system.memory import aligned_zeros

from .native import Code, Value
from .precision import Arithmetic, Precision

two_sum = multiword.two_sum.py_func

# Σ w f is HIGH + LOW. MASS is Σ |w f|, and the last rows are that over the points with a clearance below each of BANDS.
HIGH, LOW, MASS, CLAMPED = range(4)
BANDS = (1.0, 2.0**6, 2.0**12, 2.0**18)
ROWS = CLAMPED + len(BANDS)


@dataclass(frozen=True)
class Sums:
    """`table` has shape (shifts, ROWS, 2, *shape of a value). The axis of 2 is the real and the imaginary part."""

    table: np.ndarray
    shape: tuple[int, ...]
    complex: bool
    eps: float
    """The precision of the coarsest value that the integrand returned."""

    @staticmethod
    def join(parts: list["Sums"]) -> "Sums":
        """Return the sums for the shifts of several."""
        if len(parts) == 1:
            return parts[0]
        check_shapes(*(part.shape for part in parts))
        table = np.concatenate([part.table for part in parts])
        return Sums(table, parts[0].shape, any(part.complex for part in parts), max(part.eps for part in parts))

    def row(self, index: int) -> np.ndarray:
        """Return a view of one row."""
        return self.table[:, index]

    def __add__(self, other: "Sums") -> "Sums":
        check_shapes(self.shape, other.shape)
        total = Sums(self.table + other.table, self.shape, self.complex or other.complex, max(self.eps, other.eps))
        total.row(LOW)[...] += two_sum(self.row(HIGH), other.row(HIGH))[1]
        return total


def check_shapes(*shapes: tuple[int, ...]) -> None:
    """Refuse an integrand whose values change their shape."""
    if len(set(shapes)) > 1:
        a, b = sorted(set(shapes))[:2]
        raise InputError(f"The integrand returned values of shape {a} and of shape {b}. It must keep to one shape.")


def added(ops: Arithmetic, sums: Any, term: Any, clearance: Any) -> list[Any]:
    """Return the rows of sums after one more term."""
    high, lost = two_sum(sums[HIGH], term)
    size = abs(term)
    bands = (
        ops.where(clearance < edge, total + size, total) for edge, total in zip(BANDS, sums[CLAMPED:], strict=True)
    )
    return [high, sums[LOW] + lost, sums[MASS] + size, *bands]


@functools.cache
def kernel() -> Any:
    """Return the function (count, parts, values, weights, the width of both, lanes) that adds a block."""
    code = Code(6, LANES, fuse=False)
    count, parts, values, weights, width, lanes = code.arguments
    with code.loop(parts) as part:
        places = [((part, ROWS * LANES), row * LANES) for row in range(ROWS)]
        sums: list[Any] = [Value(code, code.load(code.doubles, lanes, *place)) for place in places]
        with code.loop(count, LANES, sums) as i:
            present = code.builder.icmp_signed(
                "<", code.words(list(range(LANES))), code.splat(code.builder.sub(count, i))
            )
            value, weight, clearance = (
                Value(code, code.load(code.doubles, *place, i))
                for place in ((values, (part, width)), (weights,), (weights, width))
            )
            sums[:] = added(code, sums, code.where(present, value * weight, 0.0), clearance)
        for total, place in zip(sums, places, strict=True):
            code.store(total.raw, lanes, *place)
    return code.finish()


class Accumulator:
    """Running sums for values of one shape. `lanes` has shape (shifts, 2 · size, ROWS, lanes), real parts first."""

    def __init__(self, shifts: int, shape: tuple[int, ...], precision: Precision) -> None:
        self.shape, self.size, self._ops = shape, math.prod(shape), precision.working
        self.complex, self.eps = False, precision.eps
        if precision.bits > 53:
            self.lanes = np.zeros((shifts, 2 * self.size, ROWS, 128 if self.size < 64 else LANES), precision.dtype)
        else:
            self.lanes = aligned_zeros(shifts, 2 * self.size, ROWS, LANES)

    def add(self, values: np.ndarray, weights: np.ndarray) -> None:
        """Add the values of a `Block`, in shape (…, shifts · count), with its weights."""
        check_shapes(self.shape, values.shape[:-1])
        parts, (shifts, _, _, step) = values.reshape(self.size, -1), self.lanes.shape
        total, count, width = parts.shape[1], parts.shape[1] // shifts, weights.shape[1]
        if values.dtype.kind == "c":
            self.complex, parts = True, np.concatenate([parts.real, parts.imag])
        if parts.dtype != self._ops.dtype and parts.dtype.kind == "f":
            self.eps = max(self.eps, float(np.finfo(parts.dtype).eps))
        if self._ops.bits > 53:
            terms = (self._ops.array(parts) * weights[0, :total]).reshape(-1, shifts, count)
            clearance = weights[1, :total].reshape(shifts, count)
            for i in range(0, count, step):
                sums = self.lanes[:, : len(parts), :, : count - i].transpose(2, 1, 0, 3)
                sums[...] = added(self._ops, sums, terms[..., i : i + step], clearance[:, i : i + step])
            return
        if total < width or parts.dtype != np.float64 or not parts.flags.c_contiguous:
            padded = np.empty((len(parts), width))
            padded[:, :total] = parts
            parts = padded
        add, (at, weights_at, lanes_at) = kernel(), (array.ctypes.data for array in (parts, weights, self.lanes))
        for i in range(shifts):
            add(
                count,
                len(parts),
                at + 8 * i * count,
                weights_at + 8 * i * count,
                width,
                lanes_at + i * self.lanes.strides[0],
            )

    @classmethod
    def total_of(
        cls, lanes: np.ndarray, shape: tuple[int, ...], precision: Precision, complex: bool, eps: float = 0.0
    ) -> Sums:
        """Return the sums over lanes that were filled elsewhere, and may lack the imaginary parts."""
        total = cls(len(lanes), shape, precision)
        total.lanes = np.pad(lanes, ((0, 0), (0, 2 * total.size - lanes.shape[1]), (0, 0), (0, 0)))
        total.complex, total.eps = complex, max(total.eps, eps)
        return total.total()

    def total(self) -> Sums:
        """Return the sums over all lanes, for each shift."""
        lanes = np.ascontiguousarray(self.lanes.transpose(2, 3, 0, 1))
        rows, high = lanes.sum(axis=1), np.cumsum(lanes[HIGH], axis=0)
        rows[HIGH] = high[-1]
        rows[LOW] += two_sum(high[:-1], lanes[HIGH, 1:])[1].sum(axis=0)
        table = rows.swapaxes(0, 1).reshape(-1, ROWS, 2, *self.shape)
        return Sums(table, self.shape, self.complex, self.eps)
