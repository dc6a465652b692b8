"""Finds better settings and a better recipe for one term: tunes, fits, and lets neighbouring transforms compete."""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np

from latticekit.integration.adaptive.entrants import MOST_FITTED
from latticekit.integration.adaptive.strategy import NormalStep, PilotStep, Step, Strategy
from latticekit.integration.adaptive.trend import smooth_rate
from latticekit.integration.evaluators.evaluator import NotFinite
from latticekit.integration.evaluators.points import Coset, make_block
from latticekit.integration.lattices.lattices import Lattices
from latticekit.integration.lattices.sources import check_vectors
from latticekit.integration.maps.fits import best_fit_to
from latticekit.integration.maps.measure import Measure
from latticekit.integration.problem import IntegrationProblem
from latticekit.integration.sampler import draw_shifts

from .standing import Order, Recipe, size_of
from .tuning import TUNING
from .workbench import Workbench

LADDER = ("baker", "korobov1", "korobov2", "korobov3", "korobov5", "korobov8", "korobov14", "korobov30")
"""Each converges faster than the one before, and starts from a larger variance."""

_TRIAL_SHIFTS = 3
# The shares of the evaluations that go into the settings, the pilot sample, and the trials.
_TUNING, _PILOT, _TRIALS = 0.35, 0.06, 0.55
# A search for settings goes through its sample about this often for each of them.
_PASSES = 8
_LARGEST_TUNING_SAMPLE = 2**15
_LARGEST_PILOT = 2**16


class Lesson(NamedTuple):
    """A recipe, and the deviation that its trials of about n points have shown."""

    recipe: Recipe
    n: int
    deviation: float
    score: float
    """The error to expect at the horizon, up to a factor that all recipes share."""


def learn(
    bench: Workbench, problem: IntegrationProblem, recipe: Recipe, order: Order, rng: np.random.Generator
) -> Lesson | None:
    """Return the recipe that is expected to be best at the order's size, or None if no trial gave a number."""
    granted, horizon = order.learning, order.n
    if bench.settings:
        _tune(bench, problem, recipe, _TUNING * granted, rng)
    fitted = recipe
    with contextlib.suppress(NotFinite):
        fitted = recipe if order.for_others else _refitted(bench, problem, recipe, _PILOT * granted, rng)
    entrants = [fitted._replace(transform=name) for name in _neighbours(recipe.transform)]
    if fitted.fit is not recipe.fit and not bench.summand.analytic:
        entrants.append(recipe._replace(order=fitted.order))
    if not bench.summand.analytic and recipe.transform != "none":
        entrants.append(fitted._replace(transform="none", fit=None))
    if not order.for_others and bench.summand.shares_machine:
        entrants += _rotated(bench, problem, recipe, _TUNING * granted, rng)
    points = max(_TRIALS * granted / (len(entrants) * _TRIAL_SHIFTS), min(horizon, TUNING.first_size))
    # The luck of one lattice can outweigh the difference between two transforms.
    sizes = [0.45 * points, 0.55 * points] if points > 4 * TUNING.first_size else [points]
    seed = int(rng.integers(2**63))
    lessons = [_lesson(bench, entrant, entrant.strategy(problem), sizes, horizon, seed) for entrant in entrants]
    return min(filter(None, lessons), key=lambda lesson: lesson.score, default=None)


def _lesson(
    bench: Workbench, recipe: Recipe, strategy: Strategy, sizes: list[float], horizon: float, seed: int
) -> Lesson | None:
    steps = [Step(strategy, strategy.lattices.at_least(n), _TRIAL_SHIFTS, trial=True) for n in sizes]
    if steps[0].n * _TRIAL_SHIFTS < strategy.least_evaluations:
        return None
    try:
        trials = [bench.estimate(step, seed).inflated() for step in steps]
    except NotFinite:
        return None
    deviation = math.prod(size_of(trial) ** (1 / len(trials)) for trial in trials)
    error = deviation * (2 if all(trial.heavy_tail for trial in trials) else 1) + float(trials[0].floor.sum())
    # On real integrands about half of a faster transform's promise comes true.
    gain = max(horizon / steps[0].n, 1) ** (smooth_rate(strategy) / 2)
    return Lesson(recipe, steps[0].n, deviation, error / gain)


def _neighbours(transform: str) -> tuple[str, ...]:
    if transform == "none":
        return ("none", "baker", "korobov2")
    place = LADDER.index(transform)
    return LADDER[max(place - 1, 0) : max(place + 2, 3)]


def _tune(
    bench: Workbench, problem: IntegrationProblem, recipe: Recipe, granted: float, rng: np.random.Generator
) -> None:
    strategy = recipe.strategy(problem)
    wanted = min(granted / (_PASSES * (len(bench.settings) + 1)), _LARGEST_TUNING_SAMPLE)
    lattices = _sequence(problem.dim)
    n = lattices.at_least(max(wanted / 1.4, TUNING.first_size))
    coset = Coset(n, strategy.arranged(lattices.vector(n)))
    sample = make_block(strategy.chain, coset, draw_shifts(rng, 1, problem.dim), 0, n)
    settings, evaluations = bench.summand.tuned(bench.settings, sample, bench.budget.left / 4)
    bench.budget.used += evaluations
    bench.adopt(settings)


@functools.cache
def _sequence(dim: int) -> Lattices:
    """Return lattices whose sizes are powers of 2, for a quick Fourier transform."""
    return check_vectors("sequence", dim, medians=False, threads=1)


def _refitted(
    bench: Workbench, problem: IntegrationProblem, recipe: Recipe, granted: float, rng: np.random.Generator
) -> Recipe:
    """Return the recipe with a fit and an order from a pilot sample that follows it."""
    lattices = problem.default_lattices(False)
    n = lattices.at_least(min(max(granted, 2 * TUNING.first_size), _LARGEST_PILOT))
    step = PilotStep(recipe.strategy(problem).chain, lattices, n)
    bench.charge(n)
    sample = bench.sampled(lambda sampler: sampler.pilot(step), int(rng.integers(2**63)))
    fit = best_fit_to(sample.mass) if problem.dim <= MOST_FITTED else None
    return recipe._replace(fit=fit if fit and fit.fitted.any() else None, order=sample.order())


def _rotated(
    bench: Workbench, problem: IntegrationProblem, recipe: Recipe, granted: float, rng: np.random.Generator
) -> list[Recipe]:
    """Return a recipe with the normal coordinates rotated, unless there are none or they already are."""
    if recipe.measure or not isinstance(problem.box, Measure) or not problem.box.normals:
        return []
    step = NormalStep(recipe.strategy(problem).chain, int(min(granted, bench.budget.left / 4)), True, False)
    measures, _, evaluations = bench.sampled(lambda sampler: sampler.study_normals(step), int(rng.integers(2**63)))
    bench.charge(evaluations)
    return [Recipe("baker", measure=measure) for measure in measures]
