"""Writes the CUDA source for a chain, by running the formulas of the CPU on values that record themselves as C."""

import functools
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

from .points import Chain, mapped
from .sums import ROWS, added
from .transforms import Place, Transform


def _operator(pattern: str) -> Callable[["_Term", Any], "_Term"]:
    return lambda self, other: self.text.define(pattern, self, other)


class _Term:
    """The name of a constant in a C function that is being written."""

    def __init__(self, text: "_Text", name: str) -> None:
        self.text, self.name = text, name

    __add__ = __radd__ = _operator("{} + {}")
    __mul__ = __rmul__ = _operator("{} * {}")
    __sub__, __rsub__ = _operator("{0} - {1}"), _operator("{1} - {0}")
    __truediv__, __rtruediv__ = _operator("{0} / {1}"), _operator("{1} / {0}")
    __lt__ = _operator("{} < {}")

    def __abs__(self) -> "_Term":
        return self.text.define("fabs({})", self)


class _Text:
    """The body of a C function. It is an `Arithmetic`."""

    bits = 53

    def __init__(self) -> None:
        self._lines: list[str] = []

    def define(self, pattern: str, *operands: Any) -> _Term:
        names = (value.name if isinstance(value, _Term) else f"({float(value).hex()})" for value in operands)
        self._lines.append(f"    const auto t{len(self._lines)} = {pattern.format(*names)};\n")
        return _Term(self, f"t{len(self._lines) - 1}")

    def number(self, value: Fraction | int) -> _Term:
        return self.define("{}", value)

    def where(self, condition: Any, a: Any, b: Any) -> _Term:
        return self.define("{} ? {} : {}", condition, a, b)

    def minimum(self, a: Any, b: Any) -> _Term:
        return self.define("fmin({}, {})", a, b)

    def maximum(self, a: Any, b: Any) -> _Term:
        return self.define("fmax({}, {})", a, b)

    def function(self, head: str, target: str, results: Any) -> str:
        stores = [f"    {target}[{i}] = {self.define('{}', value).name};\n" for i, value in enumerate(results)]
        return f"__device__ inline void {head} {{\n{''.join(self._lines + stores)}}}\n"


def source_for(chain: Chain, threads: int, integrand: str = "") -> str:
    """Return the kernels for blocks of points; or the fused ones, if source is given for LK_PARTS and lk_value."""
    dim, parameters = chain.table.shape
    constants = {"DIM": dim, "PARAMETERS": parameters, "ROWS": ROWS, "THREADS": threads}
    return (
        f"typedef unsigned long long u64;\ntypedef {'float' if chain.precision.bits == 24 else 'double'} lk_real;\n"
        + "".join(f"constexpr int LK_{name} = {value};\n" for name, value in constants.items())
        + f'{integrand}\n#line 1 "latticekit.cu"\n{_kernels(chain.transform, chain.box.kind, parameters)}'
    )


@functools.cache
def _kernels(transform: Transform, kind: int, parameters: int) -> str:
    text = _Text()
    u, row = _Term(text, "u"), [_Term(text, f"p[{i}]") for i in range(parameters)]
    point = mapped(text, transform, kind, Place(u < 0.0, abs(u)), row)
    lk_map = text.function("lk_map(double u, const double* p, double* out)", "out", point)
    text = _Text()
    sums = added(text, [_Term(text, f"sums[{i}]") for i in range(ROWS)], _Term(text, "term"), _Term(text, "clearance"))
    lk_add = text.function("lk_add(double* sums, double term, double clearance)", "sums", sums)
    return lk_map + lk_add + Path(__file__).with_name("kernels.cu").read_text()
