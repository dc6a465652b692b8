"""The constants by which work is shared between terms, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SumTuning:
    """Work is counted in evaluations, times a term's cost."""

    first_size: int = 1000
    """The shipped catalogues start here."""
    smallest_size: int = 30
    """A smaller lattice would save no time, since the interpreter takes longer."""
    first_evaluations: float = 2e6
    """The first look at all terms together takes no more, unless each is at the smallest size."""
    few_shifts: int = 8
    """Enough for a term that is one of many, since the degrees of freedom of their errors add up."""
    many_shifts: int = 12
    """For a term that carries the error of a sum."""
    large_share: float = 0.1
    """From this share of a sum's variance on, a term gets more shifts."""

    aim: float = 0.85
    """Aim at this share of the tolerance. The terms that then fall short are made up for by those that overshoot."""
    least_growth: float = 1.3
    """A new lattice replaces the old one, so one that is hardly larger gains nothing."""
    largest_leap: float = 16.0
    """A rate is followed to this many times the last size. What is learnt on the way changes it anyway."""
    last_leap: float = 6.0
    """A round that cannot be the last stays this far below the size that is needed, so that it costs little."""
    many_terms: int = 50
    """With so many, keeping the results that happened to look precise would bias the sum by more than its error."""
    doubt: float = 8.0
    """The error of a term with a heavy tail or rare values counts this many times."""
    doubt_of_a_peak: float = 1.5
    """The same for an analytic term, whose heavy tail is a bounded peak that the lattice has yet to resolve."""
    rate_pull: float = 8.0
    """The expected rate counts as much as two sizes whose ratio has the square root of this as its logarithm."""

    worth_screening: float = 5e4
    """From this many evaluations on, an iteration looks out for an unlucky lattice."""
    screening_shifts: int = 3
    """Enough to see a factor, and few enough that the choice hardly flatters the error."""
    unlucky: float = 2.0
    """A lattice whose deviation is this many times the usual one is worth replacing."""
    screened_lattices: int = 4
    """After so many, it is the trend that was wrong."""

    worth_learning: float = 2e5
    """From this many evaluations on, trials, a fit and tuning pay for the interpreter's time."""
    learning_share: float = 0.2
    """They get this share of the evaluations that the term is expected to need."""
    learning_growth: float = 3.0
    """They are done again when they can have this many times more."""
    witnessed_of_a_kind: int = 32
    """If so many like terms have no hidden step, the rest are believed to have none."""
    most_refusals: int = 40
    """By then a contour's deformation has shrunk by over 10⁶, and no smaller one would help."""


TUNING = SumTuning()
