"""The checked arguments that say where, and on which lattices, an integrand is evaluated."""

from typing import Any

import numpy as np

from latticekit import checks
from latticekit.checks import InputError, InputTypeError
from latticekit.parallel.threads import thread_count
from latticekit.rule import LatticeRule

from .box import check_bounds
from .fits import Fit
from .lattices import Lattices, Listed, check_vectors, default_lattices
from .points import Chain
from .precision import check_precision
from .strategy import Strategy
from .transforms import Transform

LARGEST_DIM = 10**5


class Setting:
    """Takes the arguments of `integrate` that have these names."""

    def __init__(
        self,
        dim: int,
        bounds: Any,
        dtype: Any,
        vectors: Any,
        n: int | None,
        rule: LatticeRule | None,
        *,
        rng: Any,
        candidates: int = 11,
        threads: int | None = None,
    ) -> None:
        self.dim, self.threads = checks.whole(dim, "dim", 1, LARGEST_DIM), thread_count(threads)
        self.precision = check_precision(dtype)
        self.box = check_bounds(bounds, self.dim, self.precision)
        self.candidates = checks.whole(candidates, "candidates", 0) and int(candidates) | 1
        try:
            self.rng = np.random.default_rng(rng)
        except (TypeError, ValueError):
            raise InputError(f"rng must be a seed from 0 on, a NumPy Generator or None, not {rng!r}.") from None
        self._n = None if n is None else checks.whole(n, "n", 1, 2**61)
        self.lattices: Lattices | None = None
        """The user's lattices, if there are any."""
        if rule is not None:
            if not isinstance(rule, LatticeRule):
                raise InputTypeError(f"rule must be a LatticeRule, as in LatticeRule(55, [1, 34]), not {rule!r:.80}.")
            if n is not None or vectors is not None:
                raise InputError("rule= fixes the lattice. Leave out n= and vectors=.")
            self._n, self.lattices = rule.n, Listed([rule], self.dim)
        elif vectors is not None:
            self.lattices = check_vectors(vectors, self.dim, bool(self.candidates), self.threads)

    @property
    def single(self) -> bool:
        """Whether just one lattice is asked for."""
        return self._n is not None

    def own_lattices(self, weighted: bool = False) -> Lattices:
        """Return the lattices that serve when the user names none."""
        return default_lattices(self.dim, weighted, bool(self.candidates), self.threads)

    def strategy(self, transform: Transform, fit: Fit | None = None) -> Strategy:
        """Return the strategy for a transform, on the user's lattices or on those that suit it."""
        if fit and fit.dim != self.dim:
            raise InputError(f"The fit is for {fit.dim} coordinates, but dim is {self.dim}. Fit again.")
        chain = Chain(transform, fit, self.box, self.precision)
        return Strategy(chain, self.lattices or self.own_lattices(transform.order > 0))

    def single_size(self, strategy: Strategy) -> int | None:
        """Return the size of the one lattice that is asked for, if one is."""
        if self._n is None:
            return None
        if (size := strategy.lattices.at_least(self._n)) < self._n:
            raise InputError(f"The vectors end at n = {size:,}, below {self._n:,}. Ask for less, or build larger ones.")
        return size
