"""From a lattice to weighted points: the shift, then the transform, the fit and the bounds."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from latticekit.arithmetic import modular
from latticekit.system.memory import aligned_zeros

from .box import Box, onto_box
from .fits import Fit, polysingular
from .native import WORD, Code, Value
from .precision import Arithmetic, Precision
from .transforms import Place, Transform

# Points are made several registers at a time, which gives the processor independent work while a polynomial waits.
LANES = 32
_BOX_ROWS, _FIT_ROWS = 10, 7
_STATE = LANES + 8  # for each coordinate: the lanes, and their step on a cache line of its own


@dataclass(frozen=True)
class Coset:
    """The points k = offset + step · i of a lattice, for i = 0 … size − 1."""

    n: int
    z: tuple[int, ...]
    offset: int = 0
    step: int = 1

    @property
    def size(self) -> int:
        """The number of points."""
        return self.n // self.step

    @functools.cached_property
    def fractions(self) -> np.ndarray:
        """For each coordinate, {step z / n} as two words and {offset z / n} as one, in units of 2^−128 and 2^−64."""
        n = self.n
        rows = [(*divmod((self.step * c % n << 128) // n, 2**64), (self.offset * c % n << 64) // n) for c in self.z]
        return np.array(rows, np.uint64)


class Block(NamedTuple):
    """Points in shape (dim, count). `weights` holds their weights in row 0, and the least clearance in row 1."""

    x: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Chain:
    """The maps that a lattice point goes through. A shift is a uint64 for each coordinate, in units of 2^−64."""

    transform: Transform
    fit: Fit | None
    box: Box
    precision: Precision

    @property
    def native(self) -> bool:
        """Whether machine code can make the points."""
        return (
            self.transform.native and self.precision.bits <= 53 and (not self.fit or self.fit.family == "polysingular")
        )

    def block(self, coset: Coset, shifts: np.ndarray, first: int, count: int) -> Block:
        """Return the same points under each shift in turn, in new arrays. The weights are padded for whole lanes."""
        width = -(-(count * len(shifts) + -count % LANES) // LANES) * LANES
        if not self.native:
            return self._by_numpy(coset, shifts, first, count, width)
        room = Room(self, coset, shifts, width)
        for i in range(len(shifts)):
            self.kernel(first, count, room.frame, i, i * count)
        return Block(np.ascontiguousarray(room.x[:, : count * len(shifts)]), room.weights)

    @functools.cached_property
    def kernel(self) -> Any:
        """The function (first, count, a `Room.frame`, the shift's number, the first column) that fills that room."""
        return _kernel(self.transform, self.fit is not None, self.box.kind, self.precision.bits == 24)

    def __reduce__(self) -> tuple[Any, ...]:
        return Chain, (self.transform, self.fit, self.box, self.precision)  # without the machine code

    @functools.cached_property
    def table(self) -> np.ndarray:
        """The parameters of the box and the fit, with a row for each coordinate."""
        fit = [self.fit._table(self.precision.working)] if self.fit else []
        return np.ascontiguousarray(np.concatenate([self.box.table, *fit]).T)

    def _by_numpy(self, coset: Coset, shifts: np.ndarray, first: int, count: int, width: int) -> Block:
        ops, k = self.precision.working, coset.offset + coset.step * np.arange(first, first + count, dtype=np.uint64)
        residues = modular.outer(k, coset.z, coset.n).T.view(np.int64)
        u = ops.array(np.ascontiguousarray(residues)) / ops.number(coset.n)
        u = (u[:, None] + (ops.array(shifts.view(np.int64)) * 2.0**-64).T[:, :, None]).reshape(len(u), -1)
        u -= np.rint(u)
        place, weight = self.transform.apply(ops, Place(u < 0, np.abs(u)))
        if self.fit:
            place, slope = self.fit._apply(ops, place)
            weight = weight * slope
        x, jacobian, clearance = onto_box(ops, self.box.kind, place, self.box.table[:, :, None])
        weights = np.zeros((2, width), ops.dtype)
        weights[:, : u.shape[1]] = np.prod(weight * jacobian * np.ones_like(u), axis=0), clearance.min(axis=0)
        return Block(self.precision.array(x), weights)


class Room:
    """The arrays that a chain's kernel fills, `width` points wide. `frame` is the address of a list of their places."""

    def __init__(self, chain: Chain, coset: Coset, shifts: np.ndarray, width: int, extra_rows: int = 0) -> None:
        dim, shifts = chain.box.dim, np.ascontiguousarray(shifts)
        weights, size = 8 + _STATE * dim, (dim + extra_rows) * width
        space = aligned_zeros(weights + 2 * width + size, clear=False)
        self.weights = space[weights:-size].reshape(2, width)
        self.x = space[-size:].view(chain.precision.dtype)[:size].reshape(-1, width)
        self._read = (coset.fractions, shifts, chain.table)
        self.frame, *read = (array.ctypes.data for array in (space, *self._read))
        written = (self.frame + 8 * start for start in (8, weights, weights + 2 * width))
        space[:8].view(np.int64)[:] = (dim, width, *read, *written)


def mapped(ops: Arithmetic, transform: Transform, kind: int, u: Place, row: list[Any]) -> tuple[Any, Any, Any]:
    """Return one coordinate of a point, its weight and its clearance, from a row of a chain's `table`."""
    place, weight = transform.apply(ops, u)
    if len(row) > _BOX_ROWS:
        place, slope = polysingular(ops, place, row[_BOX_ROWS:])
        weight = weight * slope
    x, jacobian, clearance = onto_box(ops, kind, place, row[:_BOX_ROWS])
    return x, weight * jacobian, clearance


@functools.cache
def _kernel(transform: Transform, fitted: bool, kind: int, single: bool) -> Any:
    """Write the kernel. {k z / n + Δ} is held in 64-bit fixed point, where addition wraps round by itself.

    A step can drift by 2^−64, so the drift stays below the rounding of a double for blocks of up to 2^16 points.
    """
    code = Code(5, LANES, fuse=True)
    builder, (first, count, frame, number, column), long = code.builder, code.arguments, ir.IntType(128)
    dim, width, fractions, shifts, table, state, weights, x = (code.load(WORD, frame, i) for i in range(8))
    parameters = _BOX_ROWS + _FIT_ROWS * fitted

    with code.loop(dim) as j:
        high, low, offset = (code.load(WORD, fractions, (j, 3), i) for i in range(3))

        def multiple(k: Any) -> Any:
            carry = builder.lshr(builder.mul(builder.zext(k, long), builder.zext(low, long)), long(64))
            return code.index((k, high), builder.trunc(carry, WORD))

        # Half a turn more, so that subtracting 1/2 below leaves the signed distance from the nearer face.
        start = code.index(multiple(first), offset, code.load(WORD, shifts, (number, dim), j), -(2**63))
        lanes = builder.mul(code.splat(high), code.words(list(range(LANES))))
        code.store(builder.add(code.splat(start), lanes), state, (j, _STATE))
        code.store(multiple(WORD(LANES)), state, (j, _STATE), LANES)

    with code.loop(count, LANES) as i:
        found: list[Any] = [1.0, np.inf]
        with code.loop(dim, 1, found) as j:
            fixed = code.load(code.words, state, (j, _STATE))
            code.store(builder.add(fixed, code.splat(code.load(WORD, state, (j, _STATE), LANES))), state, (j, _STATE))
            from_one = builder.or_(builder.lshr(fixed, code.splat(WORD(12))), code.splat(WORD(0x3FF << 52)))
            u = Value(code, builder.bitcast(from_one, code.doubles)) - 1.5
            row = [code.load(ir.DoubleType(), table, (j, parameters), p) for p in range(parameters)]
            point, weight, clearance = mapped(
                code, transform, kind, Place(u < 0.0, abs(u)), [Value(code, code.splat(p)) for p in row]
            )
            raw = builder.fptrunc(point.raw, ir.VectorType(ir.FloatType(), LANES)) if single else point.raw
            code.store(raw, x, (j, width), column, i)
            found[:] = found[0] * weight, code.minimum(found[1], clearance)
        code.store(found[0].raw, weights, column, i)
        code.store(found[1].raw, weights, width, column, i)
    return code.finish()
