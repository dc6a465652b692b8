"""Runs a controller on made-up estimates, with no integrand."""

import numpy as np

from latticekit.integration.adaptive.entrants import transforms_to_race
from latticekit.integration.adaptive.estimate import Estimate
from latticekit.integration.adaptive.options import Options, Tolerance
from latticekit.integration.adaptive.refinement import RefiningController
from latticekit.integration.maps.transforms import check_transform
from latticekit.integration.problem import check_problem


def controller_for(rtol, transform="auto", dim=5, vectors=None, **options):
    problem = check_problem(dim, vectors=vectors)
    transforms = transforms_to_race(dim) if transform == "auto" else [check_transform(transform)]
    strategies = [problem.strategy(each) for each in transforms]
    return RefiningController(strategies, Options(Tolerance(rtol, 0.0), **options), problem.default_lattices)


def estimate(step, deviation, integral=1.0, rounding=1e-16):
    parts = (np.array([value, 0.0]) for value in (integral, deviation, rounding, 0.0))
    return Estimate(step.n, step.shifts, False, *parts)


def run(controller, estimate_of):
    """Answer every step with estimate_of(step), and return the steps."""
    steps = []
    while step := controller.propose():
        steps.append(step)
        controller.observe(step, estimate_of(step))
    return steps
