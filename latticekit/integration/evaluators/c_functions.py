"""C integrands, from ctypes, cffi, numba.cfunc or scipy.LowLevelCallable. They are called from compiled code."""

import ctypes
import functools
import numbers
import re

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from latticekit.checks import InputTypeError
from latticekit.integration.codegen.simd import INT64
from latticekit.jit.numba_internals import BaseContext, Dispatcher, Intrinsic, Signature, array_fields

from .evaluator import Args, Integrand

_SIGNATURE = re.compile(r"double\((int,)?double\*(,void\*)?\)")
_CtypesFunction = ctypes._CFuncPtr  # type: ignore[attr-defined]
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_capsule_context = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(("PyCapsule_GetContext", ctypes.pythonapi))


def is_c_function(f: object) -> bool:
    """Say whether f is a pointer to machine code."""
    origin = type(f).__module__
    return isinstance(f, _CtypesFunction) or origin in (
        "_cffi_backend",
        "scipy._lib._ccallback",
        "numba.core.ccallback",
    )


def wrap_c_function(f: Integrand, args: Args, dim: int) -> tuple[Dispatcher, Args, tuple[float, ...]]:
    """Return a numba function that calls f, its arguments, and the numbers to append to each point, as SciPy does."""
    from scipy import LowLevelCallable

    if not all(isinstance(value, numbers.Real) for value in args):
        raise InputTypeError("The args of a C integrand must be real numbers. Pass other data as a LowLevelCallable's.")
    if isinstance(f, _CtypesFunction) and f.argtypes is None:
        raise InputTypeError("Set argtypes and restype of the ctypes function, so that it can be called safely.")
    try:
        wrapped = f if isinstance(f, LowLevelCallable) else LowLevelCallable(getattr(f, "ctypes", f))
        signature = wrapped.signature
    except (ValueError, TypeError, AttributeError):
        signature = "unknown"
    plain = re.sub(r"\s|const", "", signature)
    match = _SIGNATURE.fullmatch(plain)
    of_a_number = dim == 1 and not args and plain in ("double(double)", "double(double,void*)")
    if not match and not of_a_number:
        raise InputTypeError(
            "A C integrand must be double f(double *x), double f(int n, double *x) or in one dimension double f(double "
            f"x), with or without a last argument void *data, but its signature is {signature}."
        )
    capsule = tuple.__getitem__(wrapped, 0)  # a LowLevelCallable is a tuple that hides its items
    pointers = (_capsule_pointer(capsule, signature.encode()), _capsule_context(capsule) or 0)
    caller = _caller(of_a_number, takes_count="(int," in plain, takes_data="void*" in plain)
    return caller, pointers, tuple(map(float, args))


@functools.cache
def _caller(of_a_number: bool, takes_count: bool, takes_data: bool) -> Dispatcher:
    @intrinsic
    def call(typing: object, address: types.Type, x: types.Array, data: types.Type) -> Intrinsic:
        def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]) -> ir.Value:
            point = array_fields(context, builder, x, values[1])
            arguments = [builder.load(point.data) if of_a_number else builder.ptrtoint(point.data, INT64)]
            if takes_count:
                arguments.insert(0, builder.trunc(point.nitems, ir.IntType(32)))
            if takes_data:
                arguments.append(values[2])
            kind = ir.FunctionType(ir.DoubleType(), [value.type for value in arguments])
            return builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

        return types.float64(types.int64, x, types.int64), generate

    def integrand(x: np.ndarray, address: int, data: int) -> float:
        return call(address, x, data)

    return numba.njit(integrand)
