"""The floating-point types that an integral can be computed in, and the arithmetic that formulas are written against.

A formula uses Python's operators and the few functions of `Arithmetic`. Given arrays it computes, and given the values
of `native` it emits machine code, so each formula has one source.
"""

import functools
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from latticekit.arithmetic import multiword
from latticekit.checks import InputError


class Arithmetic(Protocol):
    """What a formula needs besides + − * / and <."""

    @property
    def bits(self) -> int:
        """The length of the significand."""

    def number(self, value: Fraction | int) -> Any:
        """Return a constant, rounded once."""

    def where(self, condition: Any, a: Any, b: Any) -> Any: ...
    def minimum(self, a: Any, b: Any) -> Any: ...
    def maximum(self, a: Any, b: Any) -> Any: ...


@dataclass(frozen=True)
class Precision:
    """A type, and arithmetic on NumPy arrays of it."""

    dtype: np.dtype

    where, minimum, maximum = staticmethod(np.where), staticmethod(np.minimum), staticmethod(np.maximum)

    @functools.cached_property
    def bits(self) -> int:
        """The length of the significand."""
        return int(np.finfo(self.dtype).nmant) + 1

    @property
    def eps(self) -> float:
        """The distance from 1 to the next number."""
        return 2.0 ** (1 - self.bits)

    @property
    def working(self) -> "Precision":
        """The precision of weights and sums, which is never below double."""
        return self if self.bits > 53 else DOUBLE

    def array(self, values: Any) -> np.ndarray:
        """Return values in this type."""
        return np.asarray(values).astype(self.dtype)

    @functools.lru_cache(1024)  # noqa: B019  (there are four precisions)
    def number(self, value: Fraction | int) -> Any:
        """Return a constant, rounded once."""
        high, middle, low = self.array(multiword.to_words(value, 3))
        return high + (middle + low)


DOUBLE = Precision(np.dtype(np.float64))


def check_precision(dtype: Any) -> Precision:
    """Return the precision that a `dtype` argument stands for."""
    if (isinstance(dtype, str) and dtype == "quad") or "QuadPrec" in str(dtype):
        try:
            from numpy_quaddtype import QuadPrecDType
        except ImportError:
            raise InputError("Quad precision needs numpy-quaddtype. Install it, or the extra [quad].") from None
        return Precision(QuadPrecDType())
    try:
        found = np.dtype(dtype)
    except TypeError:
        found = None
    if found is None or found.type not in (np.float32, np.float64, np.longdouble):
        raise InputError(
            f"dtype is the type of the points, and must be float32, float64, longdouble or 'quad', not {dtype!r}. "
            "Complex values need no setting."
        )
    return Precision(found)


def polynomial(ops: Arithmetic, coefficients: tuple[Any, ...], x: Any) -> Any:
    """Return Σ coefficients[i] x^i."""
    total = ops.number(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + ops.number(coefficient)
    return total


def power(x: Any, exponent: int) -> Any:
    """Return x^exponent by squaring."""
    if exponent < 2:
        return x if exponent else 1.0
    half = power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half
