"""The constants of the adaptive integrator, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """None of them changes what an error means. They decide how soon a run gets there."""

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
    smallest_pilot: int = 100
    """Fewer points say nothing of how the integrand is distributed."""

    scatter: float = 0.5
    """The standard deviation of the logarithm of one error, mostly through its lattice's luck."""
    rate_doubt: float = 0.3
    """The standard deviation of a rate, relative to the one expected."""
    faith_in_smoothness: float = 8.0
    """How much evidence, in squared logarithms of errors, it takes to half believe that an integrand is rough."""

    contradiction: float = 20.0
    """With 4 shifts, chance alone leaves a gap of this many errors once in 3000 times."""


TUNING = Tuning()
