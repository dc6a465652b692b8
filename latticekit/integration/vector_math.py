"""A copy of a numba function that LLVM can vectorise across points.

Calls into the C library stop that, so in the copy exp, log, sin and cos of a float64 are branch-free polynomials, right
to about one rounding. Unless it has a try block, division by zero gives infinity, since the check would be a branch.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from .copies import copy_of, exchanges

_inlined = functools.partial(numba.njit, forceinline=True, error_model="numpy", no_cpython_wrapper=True)

_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_PI = (3.141592653589793, 1.2246467991473532e-16, -2.9947698097183397e-33)
# Adding this leaves the nearest whole number in the lowest bits.
_ROUND = 1.5 * 2.0**52
_EXP = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, 0, -1))
_ATANH = tuple(2 / (2 * k + 1) for k in range(10, 0, -1))


def _define(result: Any, argument: Any, emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, values[0], context.get_value_type(result))

    return intrinsic(lambda context, value: (result(argument), generate))


_bits = _define(types.int64, types.float64, lambda builder, value, kind: builder.bitcast(value, kind))
_from_bits = _define(types.float64, types.int64, lambda builder, value, kind: builder.bitcast(value, kind))


@intrinsic
def _fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    return types.float64(*[types.float64] * 3), lambda context, builder, signature, values: builder.fma(*values)


@intrinsic
def _horner(context: Any, coefficients: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_value(values[0], i) for i in range(len(coefficients))]
        return functools.reduce(lambda total, term: builder.fma(total, values[1], term), terms)

    return types.float64(coefficients, x), generate


@_inlined
def _exp(x: float) -> float:
    x = 710.0 if x > 710.0 else -746.0 if x < -746.0 else x
    rounded = _fma(x, 1 / _LN2[0], _ROUND)
    k, whole = rounded - _ROUND, _bits(rounded) - _bits(_ROUND)
    r = _fma(-k, _LN2[1], _fma(-k, _LN2[0], x))
    # 2^k in two factors, so that overflow and underflow come about by themselves.
    half = whole >> 1
    return _fma(_horner(_EXP, r), r, 1.0) * _from_bits(half + 1023 << 52) * _from_bits(whole - half + 1023 << 52)


@_inlined
def _log(x: float) -> float:
    small = x < 2.0**-1000
    bits = _bits(x * 2.0**100 if small else x)
    whole = bits - _bits(math.sqrt(0.5)) >> 52
    f = _from_bits(bits - (whole << 52)) - 1.0
    k = _from_bits(_bits(_ROUND) + whole) - (_ROUND + 100.0 if small else _ROUND)
    s = f / (2.0 + f)  # log(1 + f) = 2 atanh(s), and 2s = f − s f
    value = _fma(k, _LN2[0], f + _fma(s, _fma(s * s, _horner(_ATANH, s * s), -f), k * _LN2[1]))
    special = -math.inf if x == 0.0 else x if x > 0.0 else math.nan
    return value if (x > 0.0) & (x < math.inf) else special


@_inlined
def _sine_about(x: float, rounded: float, turns: float) -> float:
    """Return ± sin(x − π turns), with the sign of the parity in `rounded`."""
    r = _fma(-turns, _PI[2], _fma(-turns, _PI[1], _fma(-turns, _PI[0], x)))
    r = 1.6 if r > 1.6 else -1.6 if r < -1.6 else r  # only past 10^14, where neighbouring floats are turns apart
    value = _fma(r * (r * r), _horner(_SIN, r * r), r)
    value = 1.0 if value > 1.0 else -1.0 if value < -1.0 else value
    return _from_bits(_bits(value) ^ _bits(rounded) << 63)


@_inlined
def _sin(x: float) -> float:
    rounded = _fma(x, 1 / _PI[0], _ROUND)
    return _sine_about(x, rounded, rounded - _ROUND)


@_inlined
def _cos(x: float) -> float:
    rounded = _fma(x, 1 / _PI[0], 0.5) + _ROUND
    return _sine_about(x, rounded, rounded - _ROUND - 0.5)


def _stand_in(original: Any, fast: Any) -> Any:
    """Return a function that compiled code can call as it would call `original`."""

    def stand_in(*args: Any) -> Any:
        return original(*args)

    @overload(stand_in, jit_options={"forceinline": True}, strict=False)
    def choose(*args: Any) -> Any:
        return (lambda *args: fast(*args)) if args == (types.float64,) else (lambda *args: original(*args))

    return stand_in


@functools.cache
def _exchanges() -> dict[int, Any]:
    fast = {"exp": _exp, "log": _log, "sin": _sin, "cos": _cos}
    return exchanges({m: {name: _stand_in(getattr(m, name), fast[name]) for name in fast} for m in (math, np)})


def inlinable(f: Any, *, checked: bool = False) -> Any:
    """Return the copy of a numba function. A `checked` one keeps the C library, and checks its indices."""

    def jit(copy: Any, original: Any) -> Any:
        given = original.targetoptions
        options = {name: given[name] for name in ("fastmath", "boundscheck") if name in given}
        options |= {"boundscheck": True} if checked else {"forceinline": True}
        model = given.get("error_model", "python") if copy.__code__.co_exceptiontable else "numpy"
        return numba.njit(copy, locals=original.locals, error_model=model, no_cfunc_wrapper=True, **options)

    return copy_of(f, {} if checked else _exchanges(), jit)
