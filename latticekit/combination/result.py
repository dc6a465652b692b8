"""What `integrate_sum` returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from latticekit.integration.result import Value, with_error

from .ledger import standard_error_of
from .standing import Standing


class TermResult(NamedTuple):
    """The integral of one term, without its coefficient, and the lattice that gave it."""

    integral: float | complex
    error: float | complex
    evaluations: int
    n: int
    shifts: int
    transform: str

    @classmethod
    def of(cls, standing: Standing) -> "TermResult":
        """Return the result that a term has reached."""
        estimate = standing.estimate
        parts = (estimate.integral, standard_error_of(standing) + estimate.floor)
        integral, error = (complex(*part) if estimate.complex else float(part[0]) for part in parts)
        return cls(integral, error, standing.evaluations, estimate.n, estimate.shifts, standing.recipe.transform)


@dataclass(frozen=True, eq=False, repr=False)
class SumResult:
    """The outcome of `integrate_sum`.

    Attributes
    ----------
    integral : scalar or ndarray
        The sum; or an array of them, if `coefficients` has a row for each.
    error : scalar or ndarray
        As in `IntegrationResult`. For complex sums it is σ_re + i σ_im.
    converged : bool
        Whether the modulus of every error is within its tolerance.
    message : str
        Why the integration stopped, and if it fell short, which term is to blame.
    evaluations : int
        The number of points at which any integrand was evaluated, in all.
    terms : tuple
        For each term its `integral` and `error`, without the coefficient, and its `evaluations`, `n`, `shifts` and
        `transform`.

    Examples
    --------
    >>> from latticekit import Term, integrate_sum
    >>> result = integrate_sum([Term(lambda x: x[0], 1), Term(lambda x: x[0] * x[1], 2)], rng=0)
    >>> [round(term.integral, 6) for term in result.terms]
    [0.5, 0.25]
    """

    integral: Value
    error: Value
    converged: bool
    message: str
    evaluations: int
    terms: tuple[TermResult, ...]

    def __repr__(self) -> str:
        head = f"SumResult: {len(self.terms):,} terms, {self.evaluations:,} evaluations"
        sums = map(with_error, np.atleast_1d(self.integral), np.atleast_1d(self.error))
        return "\n".join([head, self.message, *sums])
