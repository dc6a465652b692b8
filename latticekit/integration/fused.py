"""Integrands that run inside a GPU's kernel: CUDA C source, or a numba function."""

import cmath
import functools
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types

from latticekit import checks
from latticekit.checks import InputError, InputTypeError
from latticekit.system.optional import require

from .copies import copy_of, exchanges


@dataclass(frozen=True)
class CudaIntegrand:
    """An integrand as CUDA C source, for `integrate(…, devices=[0])`.

    Parameters
    ----------
    source
        It defines `__device__ double integrand(const double* x, const double* args)`; for float32, x is `const float*`.
        `args` holds the numbers of `args=`, with arrays laid end to end. If the values are arrays or complex, it is
        `void integrand(const double* x, const double* args, double* out)`, real and imaginary parts in turn.
    shape, complex
        The shape of one value, and whether it is complex.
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


def parts_of(integrand: CudaIntegrand) -> int:
    """Return the number of doubles in one value."""
    return math.prod(integrand.shape) * (1 + integrand.complex)


def as_lk_value(integrand: CudaIntegrand) -> str:
    """Return the source that the fused kernels need. The compiler's messages give the user's own line numbers."""
    call = "integrand(x, args, out)" if integrand.shape or integrand.complex else "*out = integrand(x, args)"
    return (
        f'#line 1 "integrand"\n{integrand.source}\n#line 1 "the call of integrand"\n'
        f"__device__ inline void lk_value(lk_real* x, const double* args, double* out) {{ {call}; }}\n"
        f"#define LK_PARTS {parts_of(integrand)}\n"
    )


def flat_args(args: tuple[Any, ...]) -> np.ndarray:
    """Return the numbers of the arguments, end to end."""
    arrays = [np.asarray(arg) for arg in args]
    if any(array.dtype.kind not in "biuf" for array in arrays):
        raise InputTypeError("Inside a GPU's kernel, args must be real numbers or arrays of them.")
    return np.concatenate([*(array.ravel() for array in arrays), [0.0]], dtype=float)


@dataclass(frozen=True)
class NumbaOnDevice:
    """A numba function as the C function lk_numba(x, args, out). `layout` gives each argument's kind, or its length."""

    f: Any
    dim: int
    single: bool
    layout: tuple[str | int, ...]
    shape: tuple[int, ...]
    complex: bool

    @staticmethod
    def layout_of(args: tuple[Any, ...]) -> tuple[str | int, ...]:
        """Return the `layout` of some arguments."""
        if any(np.ndim(arg) > 1 or (np.ndim(arg) and np.asarray(arg).dtype.kind != "f") for arg in args):
            raise InputTypeError("On a GPU, the args of a numba function must be numbers or 1-D arrays of floats.")
        return tuple(len(arg) if np.ndim(arg) else "int" if isinstance(arg, numbers.Integral) else "" for arg in args)

    @property
    def integrand(self) -> CudaIntegrand:
        """The source that calls the function."""
        body = "double value; lk_numba(x, args, &value); return value;"
        head = "double integrand(lk_real* x, const double* args)"
        if self.shape or self.complex:
            head, body = "void integrand(lk_real* x, const double* args, double* out)", "lk_numba(x, args, out);"
        declared = 'extern "C" __device__ int lk_numba(lk_real*, const double*, double*);'
        return CudaIntegrand(f"{declared}\n__device__ inline {head} {{ {body} }}", self.shape, self.complex)

    @property
    def signature(self) -> Any:
        """The C signature of `wrapper`."""
        doubles = types.CPointer(types.float64)
        return types.int32(types.CPointer(types.float32) if self.single else doubles, doubles, doubles)

    def wrapper(self, f: Any, carray: Any) -> Any:
        """Return lk_numba as a Python function that calls f. Its text depends on nothing but the numbers here."""
        given, start = [], 0
        for kind in self.layout:
            given.append(f"{kind}(a[{start}])" if isinstance(kind, str) else f"a[{start}:{start + kind}]")
            start += 1 if isinstance(kind, str) else kind
        items = ["value" + "".join(f"[{i}]" for i in index) for index in np.ndindex(self.shape)]
        parts = [item + part for item in items for part in ((".real", ".imag") if self.complex else ("",))]
        lines = [f"a = carray(args, {start + 1})", f"value = f(carray(x, {self.dim}), {', '.join(given)})"]
        lines += [*(f"out[{i}] = {part}" for i, part in enumerate(parts)), "return 0"]
        names = {"f": f, "carray": carray, "__name__": __name__}
        exec("\n    ".join(["def lk_numba(x, args, out):", *lines]), names)
        return names["lk_numba"]

    @functools.lru_cache(64)  # noqa: B019
    def ptx(self, architecture: int) -> str:
        """Compile the function for a GPU."""
        cuda, support = (require(module, "gpu") for module in ("numba.cuda", "numba.cuda.np.numpy_support"))
        options = {"abi": "c", "abi_info": {"abi_name": "lk_numba"}, "cc": divmod(architecture, 10)}
        f = copy_of(self.f, _scalar_numpy(), lambda copy, original: cuda.jit(copy, device=True))
        return cuda.compile_ptx(self.wrapper(f, support.carray), self.signature, device=True, **options)[0]


@functools.cache
def _scalar_numpy() -> dict[int, Any]:
    """numba's CUDA target lacks these NumPy functions, but has them for scalars in math and cmath."""
    overload = require("numba.cuda.extending", "gpu").overload

    def stand_in(real: Any, otherwise: Any) -> Any:
        def function(x: Any) -> Any:
            return real(x)

        @overload(function, target="cuda", strict=False)
        def choose(x: Any) -> Any:
            return (lambda x: otherwise(x)) if x.name.startswith("complex") else (lambda x: real(x))

        return function

    names = ("exp", "sqrt", "expm1", "log1p", "fabs", "floor", "ceil")
    functions = {name: stand_in(getattr(math, name), getattr(cmath, name, None)) for name in names}
    return exchanges({np: functions | dict.fromkeys(("abs", "absolute"), stand_in(abs, abs))})
