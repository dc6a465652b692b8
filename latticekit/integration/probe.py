"""Finds out how an integrand wants to be called."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from latticekit.checks import InputError, InputTypeError

from .blocks import Blocks, Constant, Pointwise
from .box import Box, onto_box
from .c_functions import as_compiled, is_c_function
from .compiled import Compiled
from .copies import is_numba
from .evaluator import CALLING, Evaluator
from .precision import Precision
from .transforms import Place

_TRANSPOSED = "is written for x of shape (count, dim), but a block has shape (dim, count): x[j] is coordinate j"


def evaluator_for(f: Any, args: Any, box: Box, precision: Precision, vectorized: Any, threads: int) -> Evaluator:
    """Return the way to evaluate f."""
    args, x = args if isinstance(args, tuple) else (args,), probe_points(box, precision)
    if vectorized not in (None, True, False):
        raise InputTypeError(f"vectorized must be True, False or None, not {vectorized!r}.")
    if is_c_function(f):
        if precision.bits != 53:
            raise InputError("A C integrand takes doubles. Leave out dtype.")
        f, args, constants = as_compiled(f, args)
        return Compiled(f, args, x, threads, constants)
    if is_numba(f):
        if precision.bits > 53:
            raise InputError(f"numba cannot compute in {precision.dtype}. Pass the plain function, f.py_func.")
        return Compiled(f, args, x, threads)
    if not callable(f):
        raise InputTypeError(f"The integrand must be a function of x, not {f!r:.80}.")
    blocks, points = Blocks(f, args, box.dim, threads), Pointwise(f, args, box.dim, threads)
    if vectorized is not None:
        return blocks if vectorized else points
    with np.errstate(all="ignore"):
        return _choose(blocks, points, x, lambda x: f(x, *args), threads)


def probe_points(box: Box, precision: Precision) -> np.ndarray:
    """Return a few points, not `dim` of them, two of which lie near opposite corners."""
    ops = precision.working
    u = np.random.default_rng(0).uniform(0.05, 0.95, (box.dim, 5 + (box.dim == 5)))
    u[:, -2:] = 1e-3 * u[:, -2:] + [0, 0.999]
    u = ops.array(u)
    return precision.array(onto_box(ops, box.kind, Place.of(ops, u, 1 - u), box.table[:, :, None])[0])


def _attempt(call: Callable[[Any], Any], x: Any) -> Any:
    with contextlib.suppress(Exception):
        return call(x if x is None else x.copy())
    return None


def _agree(a: np.ndarray | None, b: np.ndarray | None) -> bool:
    if a is None or b is None or a.shape != b.shape:
        return False
    coarse = any(values.dtype in (np.float16, np.float32, np.complex64) for values in (a, b))
    a, b = (values.astype(complex if values.dtype.kind == "c" else float) for values in (a, b))
    size = np.abs(a[np.isfinite(a)]).max(initial=0)
    return bool(np.allclose(a, b, 1e-3 if coarse else 1e-7, size * (1e-5 if coarse else 1e-13), equal_nan=True))


def _choose(blocks: Blocks, points: Pointwise, x: np.ndarray, call: Callable[[Any], Any], threads: int) -> Evaluator:
    def as_columns(x: np.ndarray) -> np.ndarray:
        return np.concatenate([blocks.values(x[:, [k]]) for k in range(x.shape[1])], axis=-1)

    together = _attempt(blocks.values, x)
    if together is not None and (
        _agree(together, _attempt(points.values, x)) or _agree(together, _attempt(as_columns, x))
    ):
        blocks.seen_nonzero = bool((np.abs(together * 1) > 0).any())
        return blocks
    transposed = _attempt(lambda x: np.shape(call(x))[:1] == x.shape[:1], x.T)
    try:
        singly = points.values(x)
    except (IndexError, ValueError, TypeError) as error:
        if transposed and together is None:
            raise InputError(f"The integrand {_TRANSPOSED}. Pass lambda x: f(x.T).") from error
        if _attempt(call, x) is not None:
            blocks.values(x.copy())  # says what is wrong with the shape
        error.add_note(CALLING)
        raise
    constant = Constant(blocks._f, blocks._args, blocks.dim, threads)
    if _attempt(call, None) is not None and _agree(singly, _attempt(constant.values, x)):
        return constant
    if transposed and _agree(np.moveaxis(singly, -1, 0), _attempt(lambda x: np.asarray(call(x)), x.T)):
        cause = f"{_TRANSPOSED}. Pass lambda x: f(x.T) for speed"
    else:
        cause = (
            "does not give the same values for a block of shape (dim, count) as for single points. For speed, write it "
            "with NumPy functions and axis=0, or compile it with numba.njit"
        )
    points.remark = f"Going point by point, which is slow. The integrand {cause}; vectorized=False silences this."
    return points
