"""Finds out, from a few calls, whether a plain function takes blocks or single points."""

import contextlib
from collections.abc import Callable

import numpy as np

from latticekit.checks import InputError
from latticekit.integration.codegen.precision import Precision
from latticekit.integration.maps.bounds import Box
from latticekit.integration.maps.chain import Chain
from latticekit.integration.maps.map import Place
from latticekit.integration.maps.transforms import Identity

from .evaluator import HOW_IT_IS_CALLED, Args, Evaluator, Integrand, any_nonzero
from .python import BlockEvaluator, ConstantEvaluator, PointEvaluator

_TRANSPOSED = "is written for x of shape (count, dim), but a block has shape (dim, count): x[j] is coordinate j"


def probe_points(box: Box, precision: Precision) -> np.ndarray:
    """Return a few points, not `dim` of them, two of which lie near opposite corners."""
    count = 6 if box.dim == 5 else 5
    u = np.random.default_rng(0).uniform(0.05, 0.95, (box.dim, count))
    u[:, -2:] = 1e-3 * u[:, -2:] + [0, 0.999]
    u = precision.working.array(u)
    chain = Chain(Identity(), None, box, precision)
    return precision.array(chain.apply_to_arrays(Place.of(precision.working, u, 1 - u)).x)


def probe(f: Integrand, args: Args, x: np.ndarray) -> Evaluator:
    """Return the fastest evaluator that gives the values of f, judging by the points x."""

    def call(x: np.ndarray) -> np.ndarray:
        return np.asarray(f(x, *args))

    def column_by_column(x: np.ndarray) -> np.ndarray:
        return np.concatenate([blocks.values(x[:, [k]]) for k in range(x.shape[1])], axis=-1)

    blocks, points = BlockEvaluator(f, args, len(x)), PointEvaluator(f, args, len(x))
    together = _attempt(blocks.values, x)
    if together is not None and any(_agree(together, _attempt(way, x)) for way in (points.values, column_by_column)):
        blocks.seen_nonzero = any_nonzero(together)
        return blocks

    as_rows = _attempt(call, x.T)
    takes_rows = as_rows is not None and as_rows.shape[:1] == x.shape[1:]
    try:
        singly = points.values(x)
    except (IndexError, ValueError, TypeError) as error:
        if takes_rows and together is None:
            raise InputError(f"The integrand {_TRANSPOSED}. Pass lambda x: f(x.T).") from error
        if _attempt(call, x) is not None:
            blocks.values(x.copy())  # says what is wrong with the shape
        error.add_note(HOW_IT_IS_CALLED)
        raise
    constant = ConstantEvaluator(f, args, len(x))
    ignores_x = _attempt(lambda x: f(None, *args), x) is not None
    if ignores_x and _agree(singly, _attempt(constant.values, x)):
        return constant
    if takes_rows and _agree(np.moveaxis(singly, -1, 0), as_rows):
        cause = f"{_TRANSPOSED}. Pass lambda x: f(x.T) for speed"
    else:
        cause = (
            "does not give the same values for a block of shape (dim, count) as for single points. For speed, write it "
            "with NumPy functions and axis=0, or compile it with numba.njit"
        )
    points.warning = f"Going point by point, which is slow. The integrand {cause}; vectorized=False silences this."
    return points


def _attempt(call: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray | None:
    with contextlib.suppress(Exception):
        return call(x.copy())
    return None


def _agree(a: np.ndarray | None, b: np.ndarray | None) -> bool:
    if a is None or b is None or a.shape != b.shape:
        return False
    coarse = any(values.dtype in (np.float16, np.float32, np.complex64) for values in (a, b))
    rtol, floor = (1e-3, 1e-5) if coarse else (1e-7, 1e-13)
    a, b = (values.astype(complex if values.dtype.kind == "c" else float) for values in (a, b))
    size = np.abs(a[np.isfinite(a)]).max(initial=0)
    return bool(np.allclose(a, b, rtol, size * floor, equal_nan=True))
