"""A `scipy.stats.qmc.QMCEngine` on a lattice sequence."""

from typing import Any, Self

import numpy as np
from scipy.stats.qmc import QMCEngine

from latticekit import checks
from latticekit.arithmetic import modular
from latticekit.catalogue.exchange import Source
from latticekit.checks import InputError, InputTypeError

from .single_rule import single_rule


class LatticeEngine(QMCEngine):
    """Draws the points of an embedded lattice sequence, in an order in which each 2^m of them are a lattice.

    Parameters
    ----------
    d
        The dimension; up to 1000 for the shipped sequence.
    shift
        Whether to add one uniform random shift to all points, mod 1; or the shift itself, as a float or d of them.
        `reset` keeps it.
    vectors
        One rule, or a source of one. A rule that is no sequence comes in linear order, and is good only whole.
    rng, seed
        Two names for whatever `numpy.random.default_rng` takes.

    Examples
    --------
    >>> LatticeEngine(2, shift=False).random(2).tolist()
    [[0.0, 0.0], [0.5, 0.5]]
    """

    def __init__(
        self, d: int, *, shift: Any = True, vectors: Source = "sequence", rng: Any = None, seed: Any = None
    ) -> None:
        if rng is not None and seed is not None:
            raise InputTypeError("rng and seed are two names for one thing. Give only one.")
        self.rule = single_rule(vectors, d)
        super().__init__(d=self.rule.dim, rng=np.random.default_rng(rng if seed is None else seed))
        if isinstance(shift, float | list | tuple | np.ndarray):
            self.shift, shift = self.rule.points(0, 1, shift)[0], True  # `qmc_quad` needs random ones for its error
        else:
            self.shift = self.rng.random(self.d) if checks.flag(shift, "shift") else None
        power = modular.prime_power(self.rule.n)
        self._order = "radical-inverse" if power and power[1] > 1 else "linear"
        self._init_quad = {"d": d, "shift": shift, "vectors": self.rule}

    def _random(self, n: int = 1, *, workers: int = 1) -> np.ndarray:
        first, stop = self.num_generated, self._end_of(n)
        if not first and stop > 1 and self.rule.n % stop:
            checks.warn(f"{stop} points do not form a lattice, so they are less even. Draw a divisor of {self.rule.n}.")
        return self.rule.points(first, stop, self.shift, self._order)

    def _end_of(self, n: int) -> int:
        stop = self.num_generated + checks.whole(n, "n", 0)
        if stop > self.rule.n:
            raise InputError(f"The rule has {self.rule.n:,} points, not {stop:,}. Use more shifts, or a larger rule.")
        return int(stop)

    def fast_forward(self, n: int) -> Self:
        """Skip n points, at no cost."""
        self.num_generated = self._end_of(n)
        return self
