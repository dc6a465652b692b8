"""Integrands that run inside a GPU's kernel: CUDA C source, or a numba function."""

import cmath
import functools
import math
import numbers
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import types

from latticekit import checks
from latticekit.checks import InputError, InputTypeError
from latticekit.integration.evaluators.copies import Exchanges, copy_of, exchanges
from latticekit.integration.evaluators.evaluator import Args
from latticekit.integration.evaluators.sums import parts_in
from latticekit.jit.numba_internals import Dispatcher, Function, Signature, cuda_carray
from latticekit.system.optional import require


@dataclass(frozen=True)
class CudaIntegrand:
    """An integrand as CUDA C source, for `integrate(…, devices=[0])`.

    Parameters
    ----------
    source : str
        It defines `__device__ double integrand(const double* x, const double* args)`; for float32, x is `const float*`.
        `args` holds the numbers of `args=`, with arrays laid end to end. If the values are arrays or complex, it is
        `void integrand(const double* x, const double* args, double* out)`, real and imaginary parts in turn.
    shape : int or tuple of int, optional
        The shape of one value.
    complex : bool, optional
        Whether the values are complex.

    Raises
    ------
    ValueError
        If the source names no `integrand`. It is compiled only when it is integrated.

    Examples
    --------
    >>> CudaIntegrand("__device__ double integrand(const double* x, const double* args) { return x[0]; }").shape
    ()
    """

    source: str
    shape: tuple[int, ...] = ()
    complex: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.source, str) or "integrand" not in self.source:
            raise InputError("The source must be text that defines a __device__ function called integrand.")
        shape = [self.shape] if isinstance(self.shape, int) else self.shape
        vars(self).update(shape=tuple(checks.whole(length, "Each length of shape", 1) for length in shape))
        vars(self).update(complex=checks.flag(self.complex, "complex"))


def as_lk_value(integrand: CudaIntegrand) -> str:
    """Return the source that the fused kernels need. The compiler's messages give the user's own line numbers."""
    call = "integrand(x, args, out)" if integrand.shape or integrand.complex else "*out = integrand(x, args)"
    return (
        f'#line 1 "integrand"\n{integrand.source}\n#line 1 "the call of integrand"\n'
        f"__device__ inline void lk_value(lk_real* x, const double* args, double* out) {{ {call}; }}\n"
        f"#define LK_PARTS {parts_in(integrand.shape, integrand.complex)}\n"
    )


def flat_args(args: Args) -> np.ndarray:
    """Return the numbers of the arguments, end to end."""
    arrays = [np.asarray(arg) for arg in args]
    if any(array.dtype.kind not in "biuf" for array in arrays):
        raise InputTypeError("Inside a GPU's kernel, args must be real numbers or arrays of them.")
    return np.concatenate([*(array.ravel() for array in arrays), [0.0]], dtype=float)


class ArgumentLayout(NamedTuple):
    """How a function's arguments are read from `flat_args`, called a: an expression for each, and their length."""

    expressions: tuple[str, ...]
    length: int


def layout_of(args: Args) -> ArgumentLayout:
    """Return the layout of some arguments."""
    expressions, start = [], 0
    for arg in args:
        if np.ndim(arg) == 0:
            expressions.append(f"int(a[{start}])" if isinstance(arg, numbers.Integral) else f"a[{start}]")
        elif np.ndim(arg) == 1 and np.asarray(arg).dtype.kind == "f":
            expressions.append(f"a[{start}:{start + len(arg)}]")
        else:
            raise InputTypeError("On a GPU, the args of a numba function must be numbers or 1-D arrays of floats.")
        start += np.size(arg)
    return ArgumentLayout(tuple(expressions), start + 1)


@dataclass(frozen=True)
class NumbaOnDevice:
    """A numba function as the C function lk_numba(x, args, out)."""

    f: Dispatcher
    dim: int
    single: bool
    layout: ArgumentLayout
    shape: tuple[int, ...]
    complex: bool

    @property
    def integrand(self) -> CudaIntegrand:
        """The source that calls the function."""
        if self.shape or self.complex:
            head, body = "void integrand(lk_real* x, const double* args, double* out)", "lk_numba(x, args, out);"
        else:
            head = "double integrand(lk_real* x, const double* args)"
            body = "double value; lk_numba(x, args, &value); return value;"
        declared = 'extern "C" __device__ int lk_numba(lk_real*, const double*, double*);'
        return CudaIntegrand(f"{declared}\n__device__ inline {head} {{ {body} }}", self.shape, self.complex)

    @property
    def signature(self) -> Signature:
        """The C signature of `wrapper`."""
        doubles = types.CPointer(types.float64)
        return types.int32(types.CPointer(types.float32) if self.single else doubles, doubles, doubles)

    def wrapper(self, f: Dispatcher, carray: Function) -> Function:
        """Return lk_numba as a Python function that calls f. Its text depends on nothing but the numbers here."""
        parts = ["value" + "".join(f"[{i}]" for i in index) for index in np.ndindex(self.shape)]
        if self.complex:
            parts = [f"{item}.{part}" for item in parts for part in ("real", "imag")]
        lines = [
            "def lk_numba(x, args, out):",
            f"a = carray(args, {self.layout.length})",
            f"value = f(carray(x, {self.dim}), {', '.join(self.layout.expressions)})",
            *(f"out[{i}] = {part}" for i, part in enumerate(parts)),
            "return 0",
        ]
        names = {"f": f, "carray": carray, "__name__": __name__}
        exec("\n    ".join(lines), names)
        return names["lk_numba"]

    @functools.lru_cache(64)  # noqa: B019
    def ptx(self, architecture: int) -> str:
        """Compile the function for a GPU."""
        cuda = require("numba.cuda", "gpu")
        options = {"abi": "c", "abi_info": {"abi_name": "lk_numba"}, "cc": divmod(architecture, 10)}
        f = copy_of(self.f, _scalar_numpy(), lambda copy, original: cuda.jit(copy, device=True))
        return cuda.compile_ptx(self.wrapper(f, cuda_carray()), self.signature, device=True, **options)[0]


@functools.cache
def _scalar_numpy() -> Exchanges:
    """numba's CUDA target lacks these NumPy functions, but has them for scalars in math and cmath."""
    overload = require("numba.cuda.extending", "gpu").overload

    def stand_in(for_real: Function, for_complex: Function) -> Function:
        def function(x: float) -> float:
            return for_real(x)

        @overload(function, target="cuda", strict=False)
        def choose(x: types.Type) -> Function:
            if x.name.startswith("complex"):
                return lambda x: for_complex(x)
            return lambda x: for_real(x)

        return function

    functions = {name: stand_in(getattr(math, name), getattr(cmath, name)) for name in ("exp", "sqrt")}
    for name in ("expm1", "log1p", "fabs", "floor", "ceil"):
        functions[name] = stand_in(getattr(math, name), getattr(math, name))
    return exchanges({np: functions | dict.fromkeys(("abs", "absolute"), stand_in(abs, abs))})
