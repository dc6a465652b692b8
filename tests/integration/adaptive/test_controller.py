import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from latticekit.integration.adaptive.strategy import Doubt
from latticekit.integration.adaptive.value_range import ValueRange
from tests.integration.adaptive.made_up import controller_for, estimate, run


def iterations(steps):
    return [step for step in steps if not step.trial]


def test_an_easy_integral_ends_after_one_iteration():
    steps = run(controller_for(1e-3), lambda step: estimate(step, 1e-5))
    assert [(str(step.strategy), step.shifts) for step in iterations(steps)] == [("baker", 16)]


@pytest.mark.parametrize("rate", [1, 1.5, 2, 3])
def test_a_steady_rate_is_followed_to_the_tolerance_with_little_waste(rate):
    rtol = 1e-3 * 300.0**-rate
    controller = controller_for(rtol, "korobov3")
    run(controller, lambda step: estimate(step, 4e-3 * (step.n / 1000) ** -rate))
    assert controller.result.estimate.error[0] <= rtol
    assert controller.budget.used < 3 * 16 * 300_000


@pytest.mark.parametrize("winner", ["baker", "none", "korobov1", "korobov3", "sidi2", "korobov6"])
def test_the_race_is_won_by_the_faster_rate_though_it_starts_behind(winner):
    def estimate_of(step):
        level, rate = (2e-3, 2) if str(step.strategy) == winner else (1e-3, 1)
        return estimate(step, level * (step.n / 1000) ** -rate)

    controller = controller_for(1e-8)
    steps = run(controller, estimate_of)
    assert str(controller.result.strategy) == winner
    assert sum(step.n * step.shifts for step in steps if str(step.strategy) != winner) < controller.budget.used / 4


@given(st.integers(100, 10**9), st.floats(0.3, 3), st.randoms(use_true_random=False))
def test_no_run_of_luck_breaks_the_budget(max_evals, rate, random):
    controller = controller_for(1e-14, max_evals=max_evals)
    steps = run(controller, lambda step: estimate(step, step.n**-rate * 10 ** random.uniform(-1, 1)))
    assert controller.budget.used <= max_evals
    assert len(steps) < 150


def test_shifts_are_added_where_the_vectors_end():
    controller = controller_for(1e-4, "baker", 2, {89: [1, 55]})
    steps = iterations(run(controller, lambda step: estimate(step, 1e-2)))
    assert {step.n for step in steps} == {89}
    assert 10**4 <= steps[-1].shifts < 2 * 10**4


def test_no_points_are_spent_below_the_floor():
    controller = controller_for(1e-15, "korobov3")
    run(controller, lambda step: estimate(step, 1e-11, rounding=1e-9))
    assert controller.budget.used < 30_000


def test_a_value_that_is_not_finite_leaves_the_milder_transforms():
    controller = controller_for(1e-3, dim=2)
    assert controller.withdraw(controller.propose(), "NaN")
    assert sorted(map(str, controller.strategies)) == ["baker", "korobov1", "none", "sidi2"]
    assert not controller.withdraw(controller.propose(), "NaN")


@pytest.mark.parametrize(("distance", "heard"), [(1e-5, 2), (2e-5, 3)])
def test_other_sizes_confirm_the_result(distance, heard):
    controller = controller_for(1e-3)
    first, *witnesses = run(controller, lambda step: estimate(step, 1e-5, 1 + distance * (step.shifts == 1)))
    assert (len({first.n, *(step.n for step in witnesses)}), {step.shifts for step in witnesses}) == (1 + heard, {1})
    assert controller.result.estimate.deviation[0] == 1e-5


@pytest.mark.parametrize("vectors", [None, "sequence", {1024: [1, 275, 167, 71, 245]}])
def test_shifts_that_agree_by_luck_are_contradicted(vectors):
    def estimate_of(step):
        return (
            estimate(step, 1e-9, 1.0002) if step.shifts > 1 else estimate(step, 0, 1 + 0.3 / step.n * (step.n % 3 - 1))
        )

    controller = controller_for(1e-2, "baker", vectors=vectors)
    run(controller, estimate_of)
    assert 2e-4 / 4 < controller.result.estimate.error[0] < 1e-3


def test_a_heavy_tail_is_left_for_a_transform_without_one():
    def estimate_of(step):
        heavy = step.strategy.chain.transform.order < 10
        return estimate(step, 1e-6 if heavy else 1e-4, heavy_tail=heavy)

    controller = controller_for(1e-3, dim=3)
    run(controller, estimate_of)
    assert (str(controller.result.strategy), controller.doubt) == ("korobov14", None)


def test_mass_beyond_the_reach_of_the_points_is_a_heavy_tail():
    controller = controller_for(1e-2, "baker")
    run(controller, lambda step: estimate(step, 1e-5), lambda step: 1e-4)
    assert (controller.doubt, controller.tail_location.on_boundary) == (Doubt.HEAVY_TAIL, True)
    assert controller.budget.used < 3e7


@pytest.mark.parametrize("max_evals", [3e5, 1e8])
def test_one_value_is_looked_at_for_a_while(max_evals):
    controller = controller_for(1e-3, max_evals=max_evals)
    same = {"values": ValueRange(np.ones(2), np.ones(2)), "varying": np.zeros(2)}
    run(controller, lambda step: estimate(step, 0, **same))
    assert controller.constant
    assert 0.8 < controller.budget.used / min(max_evals, 1e6) < 1.2
