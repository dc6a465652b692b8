"""What an integration returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from latticekit.rule import LatticeRule

from .fits import Fit


class Stage(NamedTuple):
    """One estimate on the way. `evaluations` is the total up to and with it. A trial only served to plan the rest."""

    n: int
    shifts: int
    transform: str
    integral: Any
    error: Any
    evaluations: int
    trial: bool

    def __str__(self) -> str:
        return f"{self.n:>13,} {self.shifts:>6}  {self.transform:<16} {_with_error(self.integral, self.error)}" + (
            "  (trial)" * self.trial
        )


@dataclass(frozen=True, eq=False, repr=False)
class IntegrationResult:
    """The outcome of `integrate`."""

    integral: Any
    error: Any
    """The standard error, plus rounding and the mass lost at the faces. For complex values it is σ_re + i σ_im."""
    converged: bool
    message: str
    """Why the integration stopped, and if it fell short, what would help."""
    rule: LatticeRule
    """The lattice of the result. Its components are in the order of the integrand's coordinates."""
    shifts: int
    transform: str
    fit: Fit | None
    """The fit that the result used. Pass it as `fit=` to use it again."""
    evaluations: int
    history: tuple[Stage, ...]

    @property
    def n(self) -> int:
        """The number of points of the last lattice."""
        return self.rule.n

    @property
    def iterations(self) -> int:
        """The number of estimates that were no trials."""
        return sum(not stage.trial for stage in self.history)

    def __repr__(self) -> str:
        head = f"IntegrationResult: {_with_error(self.integral, self.error)}, {self.evaluations:,} evaluations"
        table = [f"{'n':>13} {'shifts':>6}  {'transform':<16} integral ± error", *map(str, self.history)]
        return "\n".join([head, self.message, *table])


def _with_error(integral: Any, error: Any) -> str:
    """Show a value to the digits that its error leaves; of an array, the first."""
    if np.ndim(integral):
        return f"{_with_error(integral.flat[0], error.flat[0])} (first of shape {integral.shape})"
    if np.iscomplexobj(integral):
        return f"({_with_error(integral.real, error.real)}) + ({_with_error(integral.imag, error.imag)})j"
    digits = int(np.log10(float(abs(integral) / error))) + 3 if abs(integral) > error > 0 else 2
    return f"{f'{float(integral):#.{digits}g}' if digits <= 16 else str(integral)} ± {float(error):.2g}"
