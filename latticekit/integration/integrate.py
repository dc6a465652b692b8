"""`integrate`: checks the request, runs the one adaptive loop, and says how it ended."""

import contextlib
import functools
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from latticekit import checks
from latticekit.checks import InputError
from latticekit.parallel.workers import Workers
from latticekit.rule import LatticeRule
from latticekit.system.progress import progress_bar

from . import race
from .box import INFINITE
from .estimate import Estimate, Goal
from .evaluator import NotFinite
from .fits import Fit, FitFamily, fit_to
from .fused import CudaIntegrand
from .plan import MOST_SHIFTS, Plan, SinglePlan
from .precision import Precision
from .remote import Remote
from .result import IntegrationResult, Stage
from .runner import Runner, logger
from .setting import Setting
from .strategy import Step, Strategy
from .team import check_grid, evaluator_on
from .transforms import check_transform

_MIN_N = 1000
_MISSED = (
    "every term was 0, though the integrand is not 0 everywhere. Raise min_n if its support is small, rescale if the "
    "volume underflows, and pass vectorized=False if it is written for one point."
)


def integrate(
    f: Callable[..., Any] | CudaIntegrand,
    dim: int,
    *,
    bounds: Any = None,
    args: Any = (),
    rtol: float = 1e-4,
    atol: float = 0.0,
    max_evals: float | None = None,
    min_n: int = _MIN_N,
    shifts: int = 16,
    transform: Any = "auto",
    fit: Any = "auto",
    vectors: Any = None,
    n: int | None = None,
    rule: LatticeRule | None = None,
    vectorized: bool | None = None,
    rng: Any = None,
    threads: int | None = None,
    devices: Sequence[str | int] | None = None,
    executor: Any = None,
    dtype: Any = np.float64,
    error_mode: str = "all",
    candidates: int = 11,
    fit_n: int = 100_000,
    progress: bool = False,
    cuda_blocks: int | None = None,
    cuda_threads: int = 256,
) -> IntegrationResult:
    """Integrate f over a box by randomly shifted lattice rules, until the error is within max(atol, rtol |I|).

    Missing the tolerance gives a `LatticeWarning`, and a result that is not `converged`.

    Parameters
    ----------
    f
        f(x, *args), in which x[j] is coordinate j. A plain function gets a block of shape (dim, count), on several
        threads at once, and returns shape (count,) or (…, count). A `numba.njit` function gets one point. So does a C
        function, double f(int n, double *x), from ctypes, cffi or `scipy.LowLevelCallable`. Values may be complex.
    bounds
        A (low, high) pair for each coordinate; either may be infinite. The default is the unit cube.
    max_evals
        A cap on all evaluations. The default is 10⁸, or no cap with `n` or `rule`.
    min_n, shifts
        The size to start from, and the least number of shifts.
    transform
        "auto" races several. Else "korobov3", "korobov2x4", "sidi2", "baker", "none", or a function from an array u to
        the arrays (φ(u), φ′(u)).
    fit
        "polysingular" or a `FitFamily` fits a map of each coordinate to `fit_n` samples, and keeps it if it helps. A
        `Fit` is used as it is. "auto" may fit under transform="auto"; None never fits.
    vectors
        A catalogue, its name or path, a mapping from n to z, or a sequence's rule; a space, in which vectors are then
        built and cached; or "median". The default is the shipped catalogue that suits the transform.
    n, rule
        Apply only the smallest lattice with at least n points, or only this rule.
    vectorized
        Whether a plain function takes blocks. None finds out, with a few calls that are not counted.
    rng
        Whatever `numpy.random.default_rng` takes. A seed fixes every bit, whatever the number of threads.
    devices
        A list of "cpu" and CUDA device numbers; None is the CPU. On a GPU, f may also be a `CudaIntegrand`.
    executor
        A Dask client or a `concurrent.futures.Executor`, whose workers share the points. `devices` and `threads`, by
        default 1, then hold for each of its tasks. On CPUs of one kind, no bit of the result changes.
    dtype
        The precision of the points and the result: float32, float64, longdouble or "quad".
    error_mode
        For complex values: "all" holds each part to its own tolerance, and "largest" to that of the larger part.
    candidates
        The number of random vectors of which a median lattice is the median. With 0, shifts are added instead.
    progress
        Show a progress bar, if standard error is a terminal.
    cuda_blocks, cuda_threads
        The most blocks in a launch, by default eight for each multiprocessor, and the threads in each.

    Examples
    --------
    >>> result = integrate(lambda x: np.exp(x[0] * x[1]), 2, rtol=1e-8, rng=0)
    >>> f"{result.integral:.7f}", result.converged
    ('1.3179022', True)
    """
    setting = Setting(dim, bounds, dtype, vectors, n, rule, rng=rng, candidates=candidates, threads=threads)
    goal = _check_goal(rtol, atol, error_mode)
    min_n, shifts = checks.whole(min_n, "min_n", 1, 2**61), checks.whole(shifts, "shifts", 2, MOST_SHIFTS)
    fit_n, budget = checks.whole(fit_n, "fit_n", 100), _check_budget(max_evals, setting.single)
    if min_n > _MIN_N and min_n * shifts > budget and not setting.single:
        checks.warn(f"max_evals = {budget:,} does not allow {shifts} shifts of min_n = {min_n:,} points. Raise it.")
    grid = check_grid(cuda_blocks, cuda_threads)
    if fit is not None and not isinstance(fit, Fit | FitFamily):
        fit = checks.one_of(fit.lower() if isinstance(fit, str) else fit, "fit", ("auto", "polysingular", "none"))
    automatic = isinstance(transform, str) and transform.strip().lower() == "auto"
    if automatic:
        transforms = [race.without_a_race(setting.dim)] if setting.single else race.entrants(setting.dim)
    else:
        transforms = [check_transform(transform)]
    strategies = [setting.strategy(each, fit if isinstance(fit, Fit) else None) for each in transforms]
    size = setting.single_size(strategies[0])

    with progress_bar(1.0) if checks.flag(progress, "progress") else contextlib.nullcontext() as update:
        make = functools.partial(evaluator_on, devices, grid, f, args, setting.box, setting.precision, vectorized)
        if executor is None:
            evaluator = make(setting.threads)
        else:
            evaluator = Remote(Workers(executor), setting.dim, functools.partial(make, threads or 1))
        evaluator.announce()
        runner = Runner(evaluator, setting.rng, setting.candidates, update)
        plan = (SinglePlan if size else Plan)(
            strategies, runner, goal, budget, size or min_n, shifts, setting.own_lattices
        )
        if size and (cost := runner.cost(Step(strategies[0], size, shifts))) > budget:
            raise InputError(f"This rule takes {cost:,} evaluations, more than max_evals. Raise that, or leave it out.")
        if fit == "polysingular" or isinstance(fit, FitFamily):
            _enter_fit(plan, setting, fit, fit_n)
        elif automatic:
            plan.survey = functools.partial(_survey, runner, setting, fit == "auto", fit_n)
        with np.errstate(all="ignore"):
            return _result(plan, _refine(plan, setting.precision), setting.precision)


def _refine(plan: Plan, precision: Precision) -> list[Stage]:
    """The adaptive loop."""
    history = []
    while (step := plan.next_step()) is not None:
        try:
            estimate = plan.record(step, plan.runner.run(step))
        except NotFinite as error:
            plan.withdraw(step.strategy, error)
            continue
        values = (_joined(parts, estimate, precision) for parts in (estimate.integral, estimate.error))
        history.append(Stage(step.n, step.shifts, str(step.strategy), *values, plan.runner.evaluations, step.trial))  # type: ignore[call-arg]
        logger.log(logging.DEBUG if step.trial else logging.INFO, "%s", history[-1])
    return history


def _check_goal(rtol: float, atol: float, error_mode: str) -> Goal:
    for name, value in (("rtol", rtol), ("atol", atol)):
        if checks.real(value, name) < 0:
            raise InputError(f"{name} must not be negative, but it is {value}.")
    return Goal(float(rtol), float(atol), checks.one_of(error_mode, "error_mode", ("all", "largest")) == "largest")


def _check_budget(max_evals: float | None, single: bool) -> float:
    if max_evals is None:
        return math.inf if single else 10**8
    if max_evals == math.inf:
        return math.inf
    return checks.whole(math.floor(checks.real(max_evals, "max_evals")), "max_evals", 1)


def _survey(
    runner: Runner, setting: Setting, fit: bool, most: int, ranked: list[Strategy], size: float
) -> list[Strategy]:
    reorder = setting.lattices is None
    found = runner.survey(ranked[0].chain, setting.own_lattices(), min(size, most)) if fit or reorder else None
    return race.after_survey(ranked, found, reorder=reorder, fit=fit) if found else []


def _enter_fit(plan: Plan, setting: Setting, family: FitFamily | str, fit_n: int) -> None:
    """Fit now, and let each strategy compete with its fitted twin."""
    runner, first, lattices = plan.runner, plan.strategies[0], setting.own_lattices()
    spare = plan.max_evals - runner.cost(Step(first, first.lattices.at_least(plan.min_n), plan.shifts))
    found = runner.survey(first.chain, lattices, min(lattices.at_least(fit_n), plan.max_evals / 5, spare / 2))
    if found is None:
        checks.warn("max_evals leaves no room to sample the integrand, so nothing is fitted. Raise it.")
        return
    if not (fit := fit_to(family, found.masses)).fitted.any():
        return
    plan.strategies[:0] = [race.with_fit(strategy, fit) for strategy in plan.strategies]
    if isinstance(plan, SinglePlan):
        small = setting.own_lattices(first.chain.transform.order > 0)
        if n := small.at_most(min(max(plan.min_n / 20, 1100), spare / 2 / (16 + 2 * runner.candidates))):
            plan.pilots = [Step(replace(strategy, lattices=small), n, 8, trial=True) for strategy in plan.strategies]


def _joined(parts: np.ndarray, estimate: Estimate, precision: Precision) -> Any:
    """Return real and imaginary parts as the scalar or array that the user gets."""
    parts = precision.array(parts)
    return (parts[0] + parts[1] * np.complex64(1j) if estimate.complex else parts[0]).copy()


def _result(plan: Plan, history: list[Stage], precision: Precision) -> IntegrationResult:
    assert plan.result
    strategy, estimate = plan.result
    assert strategy.kept
    integral, error = (_joined(parts, estimate, precision) for parts in (estimate.integral, estimate.error))
    if not np.isfinite(integral).all():
        raise InputError(f"The integral overflows {precision.dtype}. Scale the integrand down, or use a wider dtype.")
    missed = plan.runner.evaluator.seen_nonzero and not estimate.rounding.any() and not strategy.chain.box.empty
    converged = plan.trusted and plan.goal.is_met(estimate) and not missed
    message = (
        "Converged."
        if converged
        else f"Not converged: {_MISSED if missed else _shortfall(plan, strategy, estimate, precision)}"
    )
    if not converged:
        checks.warn(message)
    if plan.setbacks:
        checks.warn(f"The result comes from {strategy}, whose points keep further from the faces. {plan.setbacks[-1]}")
    rule, chain = LatticeRule(estimate.n, strategy.kept.z), strategy.chain
    outcome = (integral, error, converged, message, rule, estimate.shifts, str(chain.transform), chain.fit)
    return IntegrationResult(*outcome, plan.runner.evaluations, tuple(history))


def _shortfall(plan: Plan, strategy: Strategy, estimate: Estimate, precision: Precision) -> str:
    """Say what kept the error above the tolerance, and what would help."""
    if not plan.trusted:
        return (
            f"in {strategy.chain.box.dim} dimensions the weight of {strategy.chain.transform} lies on too few of the "
            "points for the result or its error to be believed. Use transform='baker'."
        )
    tolerance = plan.goal.tolerance(estimate) + estimate.error * 0
    worst = np.unravel_index((estimate.error - tolerance).argmax(), tolerance.shape)
    error, allowed, rounding, lost = (
        float(a[worst]) for a in (estimate.error, tolerance, estimate.rounding, estimate.lost)
    )
    head, finer = (
        f"the error is {error:.2g} and the tolerance {allowed:.2g}.",
        "dtype=np.longdouble" if precision.bits == 53 else "a wider dtype",
    )
    remedies = [f"Set atol{' or error_mode=' + repr('largest') if estimate.complex else ''} if the integral may be 0."]
    remedies *= bool(abs(estimate.integral[worst]) < 3 * error)
    if 3 * (rounding + lost) < error or rounding + lost < allowed / 2:
        if isinstance(plan, SinglePlan):
            cause = "Take a larger lattice, or leave the choice to the integrator."
        elif estimate.shifts == MOST_SHIFTS:
            cause = f"The vectors end at n = {estimate.n:,}, and more shifts would be too slow. Give larger ones."
        else:
            cause = f"max_evals = {plan.max_evals:,} is used up. Raise it, and check that the integral converges."
    elif lost > rounding and strategy.chain.box.kind == INFINITE:
        cause = f"It is mass next to a face or in a slow tail, beyond the points' reach. Substitute, or use {finer}."
    elif lost > rounding:
        cause = (
            "It is mass next to a face, which the points cannot come closer to. Move the singularity to 0, where "
            f"floats are denser, or use {finer}."
        )
    else:
        cause = f"It is rounding, which more points cannot lower. Loosen the tolerance, or use {finer}."
    return " ".join([head, cause, *remedies])
