import pytest
from hypothesis import given
from hypothesis import strategies as st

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
