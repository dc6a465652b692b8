"""Runs a controller on made-up estimates, with no integrand."""

from dataclasses import replace

import numpy as np

from latticekit.integration.adaptive.entrants import transforms_to_race
from latticekit.integration.adaptive.estimate import Estimate
from latticekit.integration.adaptive.options import Options, Tolerance
from latticekit.integration.adaptive.refinement import RefiningController
from latticekit.integration.adaptive.strategy import FaceStep, LocatingStep
from latticekit.integration.adaptive.value_range import ValueRange
from latticekit.integration.maps.transforms import check_transform
from latticekit.integration.pilot import Location
from latticekit.integration.problem import check_problem


def controller_for(rtol, transform="auto", dim=5, vectors=None, **options):
    problem = check_problem(dim, vectors=vectors)
    transforms = transforms_to_race(dim) if transform == "auto" else [check_transform(transform)]
    strategies = [problem.strategy(each) for each in transforms]
    return RefiningController(
        strategies, Options(Tolerance(rtol, 0.0), racing=transform == "auto", **options), problem.default_lattices
    )


def estimate(step, deviation, integral=1.0, rounding=1e-16, **changes):
    parts = (np.array([value, 0.0]) for value in (integral, deviation, rounding, 0.0))
    values = ValueRange(np.array([0.0, np.inf]), np.array([2.0, -np.inf]))
    return replace(Estimate(step.n, step.shifts, False, *parts, values, np.array([1.0, 0.0])), **changes)


def run(controller, estimate_of, mass_at_faces=lambda step: 0.0):
    """Answer every step with estimate_of(step), and return those steps."""
    steps = []
    while step := controller.propose():
        if isinstance(step, FaceStep):
            controller.observe_faces(step, np.array([mass_at_faces(step), 0.0]))
        elif isinstance(step, LocatingStep):
            controller.observe_location(step, Location("at the face x[0] = 0", True))
        else:
            steps.append(step)
            controller.observe(step, estimate_of(step))
    return steps
