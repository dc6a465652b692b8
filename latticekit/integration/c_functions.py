"""C integrands, from ctypes, cffi, numba.cfunc or scipy.LowLevelCallable. They are called from compiled code."""

import ctypes
import functools
import numbers
import re
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from latticekit.checks import InputTypeError

from .native import WORD

_SIGNATURE = re.compile(r"double\((?P<count>int,)?double\*(?P<data>,void\*)?\)")


def is_c_function(f: Any) -> bool:
    """Say whether f is a pointer to machine code."""
    origin = type(f).__module__
    from_ctypes = isinstance(f, ctypes._CFuncPtr)  # type: ignore[attr-defined]
    return from_ctypes or origin in ("_cffi_backend", "scipy._lib._ccallback", "numba.core.ccallback")


def as_compiled(f: Any, args: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...], tuple[float, ...]]:
    """Return a numba function that calls f, its arguments, and the numbers to append to each point, as SciPy does."""
    from scipy import LowLevelCallable

    if not all(isinstance(value, numbers.Real) for value in args):
        raise InputTypeError("The args of a C integrand must be real numbers. Pass other data as a LowLevelCallable's.")
    if isinstance(f, ctypes._CFuncPtr) and f.argtypes is None:  # type: ignore[attr-defined]
        raise InputTypeError("Set argtypes and restype of the ctypes function, so that it can be called safely.")
    try:
        wrapped = f if isinstance(f, LowLevelCallable) else LowLevelCallable(getattr(f, "ctypes", f))
        signature = wrapped.signature
    except (ValueError, TypeError, AttributeError):
        signature = "unknown"
    match = _SIGNATURE.fullmatch(re.sub(r"\s|const", "", signature))
    if match is None:
        raise InputTypeError(
            f"A C integrand must be double f(double *x) or double f(int n, double *x), with or without a last argument "
            f"void *data, but its signature is {signature}."
        )
    capsule, api = ctypes.py_object(tuple.__getitem__(wrapped, 0)), ctypes.PyDLL(None, handle=ctypes.pythonapi._handle)
    api.PyCapsule_GetPointer.restype = api.PyCapsule_GetContext.restype = ctypes.c_void_p
    address, data = api.PyCapsule_GetPointer(capsule, signature.encode()), api.PyCapsule_GetContext(capsule)
    return _caller(bool(match["count"]), bool(match["data"])), (address, data or 0), tuple(map(float, args))


@functools.cache
def _caller(takes_count: bool, takes_data: bool) -> Any:
    @intrinsic
    def call(context: Any, address: Any, x: Any, data: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            point = context.make_array(x)(context, builder, values[1])
            given = [builder.trunc(point.nitems, ir.IntType(32))] * takes_count
            given += [builder.ptrtoint(point.data, WORD)] + [values[2]] * takes_data
            kind = ir.FunctionType(ir.DoubleType(), [value.type for value in given])
            return builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)

        return types.float64(types.int64, x, types.int64), generate

    def integrand(x: np.ndarray, address: int, data: int) -> float:
        return call(address, x, data)

    return numba.njit(integrand)
