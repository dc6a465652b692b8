"""Σ_k ω({k a / n}) ω({k b / n}) in closed form, where ω is a multiple of a Bernoulli polynomial."""

from gmpy2 import mpq

from latticekit.arithmetic import dedekind
from latticekit.spaces.kernels import Kernel, KorobovKernel


def has_closed_form(kernel: Kernel) -> bool:
    """Say whether ω is such a polynomial."""
    return isinstance(kernel, KorobovKernel) and kernel.alpha == int(kernel.alpha)


def degree_of(kernel: Kernel) -> int:
    """Return its degree, 2α."""
    assert isinstance(kernel, KorobovKernel)
    return 2 * int(kernel.alpha)


def product_sum(kernel: Kernel, a: int, b: int, n: int) -> mpq:
    """Return the sum over k = 0 … n − 1."""
    r = degree_of(kernel)
    return (kernel.at_zero / dedekind.bernoulli(r)) ** 2 * dedekind.product_sum(r, a, b, n)
