"""How a run ended, in words: whether it converged, what kept it from that, and what would help."""

from typing import NamedTuple

import numpy as np

from latticekit.checks import InputError

from .adaptive.controller import Controller
from .adaptive.estimate import Estimate
from .adaptive.single_rule import SingleRuleController
from .adaptive.tuning import TUNING
from .maps.bounds import Extent
from .maps.chain import Chain

_ALL_ZERO = (
    "every term was 0, though the integrand is not 0 everywhere. Raise min_n if its support is small, rescale if the "
    "volume underflows, and pass vectorized=False if it is written for one point."
)


class Verdict(NamedTuple):
    """The fields of these names of a result, and the warnings that go with it."""

    converged: bool
    message: str
    warnings: list[str]


def verdict_on(controller: Controller, seen_nonzero: bool) -> Verdict:
    """Judge a controller's result. `seen_nonzero` is whether a probe has found a value other than 0."""
    assert controller.result
    strategy, estimate = controller.result
    chain = strategy.chain
    if not np.isfinite(chain.precision.array(estimate.integral)).all():
        raise InputError(f"The integral overflows {chain.precision.dtype}. Scale the integrand down, or widen dtype.")
    if seen_nonzero and estimate.all_zero and not chain.box.empty:
        shortfall = _ALL_ZERO
    elif not controller.trusted:
        shortfall = (
            f"in {chain.dim} dimensions the weight of {chain.transform} lies on too few of the "
            "points for the result or its error to be believed. Use transform='baker'."
        )
    elif not controller.options.tolerance.is_met(estimate):
        shortfall = _missed_tolerance(controller, chain, estimate)
    else:
        shortfall = ""
    message = f"Not converged: {shortfall}" if shortfall else "Converged."
    warnings = list(controller.warnings)
    if shortfall:
        warnings.append(message)
    if controller.setback:
        warnings.append(
            f"The result comes from {strategy}, whose points keep further from the faces. {controller.setback}"
        )
    return Verdict(not shortfall, message, warnings)


def _missed_tolerance(controller: Controller, chain: Chain, estimate: Estimate) -> str:
    """Explain the component that is furthest from its tolerance."""
    tolerance = controller.options.tolerance.allowed(estimate)
    worst = np.unravel_index((estimate.error - tolerance).argmax(), tolerance.shape)
    error, allowed, floor = (float(a[worst]) for a in (estimate.error, tolerance, estimate.floor))
    sentences = [f"the error is {error:.2g} and the tolerance {allowed:.2g}."]
    if 3 * floor < error or floor < allowed / 2:
        sentences.append(_why_no_more_points(controller, estimate))
    else:
        sentences.append(_what_the_floor_is(chain, is_lost_mass=bool(estimate.lost[worst] > estimate.rounding[worst])))
    if abs(estimate.integral[worst]) < 3 * error:
        option = "atol or error_mode='largest'" if estimate.complex else "atol"
        sentences.append(f"Set {option} if the integral may be 0.")
    return " ".join(sentences)


def _why_no_more_points(controller: Controller, estimate: Estimate) -> str:
    if isinstance(controller, SingleRuleController):
        return "Take a larger lattice, or leave the choice to the integrator."
    if estimate.shifts == TUNING.most_shifts:
        return f"The vectors end at n = {estimate.n:,}, and more shifts would be too slow. Give larger ones."
    return f"max_evals = {controller.options.max_evals:,} is used up. Raise it, and check that the integral converges."


def _what_the_floor_is(chain: Chain, is_lost_mass: bool) -> str:
    finer = "dtype=np.longdouble" if chain.precision.bits == 53 else "a wider dtype"
    if not is_lost_mass:
        return f"It is rounding, which more points cannot lower. Loosen the tolerance, or use {finer}."
    if chain.box.extent is Extent.INFINITE:
        return f"It is mass next to a face or in a slow tail, beyond the points' reach. Substitute, or use {finer}."
    return (
        "It is mass next to a face, which the points cannot come closer to. Move the singularity to 0, where "
        f"floats are denser, or use {finer}."
    )
