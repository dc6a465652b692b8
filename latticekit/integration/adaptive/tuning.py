"""The constants of the adaptive integrator, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """The first three groups decide how soon a run ends, and the last two when its error is believed."""

    aim: float = 0.85
    """Aim at this share of the tolerance, since missing it costs far more than overshooting."""
    most_shifts: int = 2**18
    """More would take longer in the interpreter than in the integrand."""
    largest_leap: int = 64
    """A trend is followed to at most this many times the last size, since it bends."""
    largest_nested_leap: int = 8
    """The same for a sequence, whose points are used again, so that small steps cost nothing."""
    least_growth: float = 1.3
    """A lattice that is less than this much larger gains less than luck can take away."""
    largest_shift_growth: int = 16
    """An error from few shifts is too rough to buy thousands more on."""
    fit_cost: float = 1.5
    """The price of a fitted point. It is nominal, since a seed must fix the result."""

    trial_shifts: int = 4
    """Enough to rank strategies, whose errors differ by factors."""
    trial_growth: int = 4
    """Sizes this far apart show a rate through the luck of their lattices."""
    trial_share: float = 0.15
    """Trials stay within this share of the work that the run is expected to take."""
    second_chance: float = 0.02
    """Luck can hide a winner, so even a strategy without hope gets a trial that adds only this share to the work."""
    shortest_race: float = 2.5
    """A run that will end within this many times `min_n` is over before a race could pay."""
    worth_a_pilot: int = 2 * 10**5
    """From this many evaluations on, a pilot sample and a fit take a small part of the time."""
    pilot_share: float = 0.005
    """A fit goes on gaining from more samples, so a long run gives it this share of its work."""
    pilot_growth: float = 5.0
    """A sample that is not this much larger would give nearly the same fit again."""
    study_share: float = 0.1
    """The share of the expected work that may go into the gradients and samples of normal coordinates."""
    largest_study: int = 300
    """That many evaluations for each coordinate give all the gradients that help, and samples as well."""
    smallest_pilot: int = 100
    """Fewer points say nothing of how the integrand is distributed."""

    scatter: float = 0.5
    """The standard deviation of the logarithm of one error, mostly through its lattice's luck."""
    rate_doubt: float = 0.3
    """The standard deviation of a rate, relative to the one expected."""
    faith_in_smoothness: float = 8.0
    """How much evidence, in squared logarithms of errors, it takes to half believe that an integrand is rough."""

    witnesses: int = 3
    """With two, a step at a round position such as 0.3 would too often line up with both sizes as well."""
    witness_shifts: int = 2
    """The last lattice that the budget allows leaves the worth of so many shifts for them."""
    confirmation: float = 1.5
    """A hidden step hardly ever lets a witness land within this many standard deviations, so the rest are spared."""
    contradiction: float = 6.0
    """Witnesses that are this many standard deviations away cannot be explained by the luck of their lattices."""
    foreign_contradiction: float = 12.0
    """The same for our own lattices as witnesses of the user's, which may suit the integrand far better."""
    missed_mass: float = 4.0
    """A fit whose result is this many errors below an earlier one has missed a part of the integral."""
    witness_rate: float = 3.0
    """The fastest rate by which the error of a smaller witness may be larger."""
    shifts_without_witnesses: int = 256
    """So many shifts find even the rarer result of a step."""

    tail_terms: int = 64
    """More of the largest terms would reach into the bulk of the distribution."""
    outlier: float = 25.0
    """An exponential tail puts its largest term this many median excesses above the threshold once in 1000 times."""
    uneven_weight: float = 20.0
    """A weight with a larger mean square begins to give even a bounded, smooth integrand a heavy tail."""
    outweighing: int = 100
    """A peak that this many times more points have not met again is too small to matter."""
    resolved_peak: float = 3.0
    """If the largest term varies this much more than the sum, its neighbours make up for it."""
    negligible_tail: float = 0.25
    """A tail that adds less than this share of the standard deviation cannot mislead."""
    lightest_tail: float = 0.27
    """The largest terms of a smooth, bounded function in many dimensions show an index of up to this."""
    heaviest_modelled_tail: float = 0.42
    """The variance of a Pareto law diverges at 1/2, so it is not followed all the way there."""
    largest_inflation: float = 4.0
    """An error that is too small by more than this is no guide to the true one."""
    persistent_tail: int = 2 * 10**6
    """A heavy tail that an iteration of this many evaluations still shows is taken for real."""
    doubtful_growth: int = 4
    """The trend of an error that is not believed means nothing, so such a lattice simply grows by this factor."""
    search_for_a_value: int = 10**6
    """While all values are equal, this many evaluations go into looking for another."""
    locating_points: int = 4096
    """Enough to tell at which face or corner the largest terms lie."""


TUNING = Tuning()
