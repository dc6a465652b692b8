"""The integrand's values on one shifted lattice, as the qmc library's `evaluate` gives them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from latticekit.checks import InputError, InputTypeError
from latticekit.rule import LatticeRule
from latticekit.system import memory

from .fits import Fit
from .lattices import random_vector
from .points import Coset
from .probe import evaluator_for
from .setting import Setting
from .survey import blocks_of
from .transforms import check_transform


@dataclass(frozen=True, eq=False)
class Sample:
    """Points `x` of shape (dim, n), `values` of shape (…, n), and `weights`. The mean of values · weights is a rule."""

    x: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    rule: LatticeRule


def sample(
    f: Callable[..., Any],
    dim: int,
    *,
    bounds: Any = None,
    args: Any = (),
    transform: Any = "none",
    fit: Fit | None = None,
    vectors: Any = None,
    n: int | None = None,
    rule: LatticeRule | None = None,
    vectorized: bool | None = None,
    dtype: Any = np.float64,
    rng: Any = None,
) -> Sample:
    """Evaluate f on one randomly shifted lattice: `rule`, or the smallest with at least n points (10⁵ by default).

    The parameters are those of `integrate`. Values that are not finite are returned as they are.

    Examples
    --------
    >>> found = sample(lambda x: x[0] * x[1], 2, n=1000, transform="korobov3", rng=1)
    >>> round(float((found.values * found.weights).mean()), 8)
    0.25
    """
    if fit is not None and not isinstance(fit, Fit):
        raise InputTypeError(f"fit must be None, or the fit of an earlier result, not {fit!r}.")
    if isinstance(transform, str) and transform.strip().lower() == "auto":
        raise InputError("A sample has no race to choose a transform. Name one, such as 'none', 'baker' or 'korobov3'.")
    setting = Setting(dim, bounds, dtype, vectors, n, rule, rng=rng)
    strategy = setting.strategy(check_transform(transform), fit)
    size = setting.single_size(strategy) or strategy.lattices.at_least(10**5)
    memory.require(16 * size * (setting.dim + 2), f"A sample of {size:,} points", "Choose a smaller n.")
    lattices, evaluator = strategy.lattices, evaluator_for(f, args, setting.box, setting.precision, vectorized, 1)
    evaluator.announce()
    z = random_vector(size, setting.dim, setting.rng) if lattices.is_median(size) else lattices.vector(size)
    shift = setting.rng.integers(0, 2**64, (1, setting.dim), np.uint64)
    parts = [
        (block.x, values, block.weights[0, : block.x.shape[1]] * setting.box.sign)
        for block, values in blocks_of(evaluator, strategy.chain, Coset(size, z), shift)
    ]
    x, values, weights = (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
    return Sample(x, values, weights, LatticeRule(size, z))
