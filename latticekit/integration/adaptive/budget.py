"""The count of evaluations: what a step costs, and what is left."""

from dataclasses import dataclass

from .strategy import PilotStep, Step, Strategy


@dataclass
class Budget:
    """`candidates` is the number of random vectors behind a median lattice."""

    max_evals: float
    candidates: int
    used: int = 0
    exploring: int = 0
    """The part of `used` that went into trials and pilot samples."""
    reserved: int = 0
    """What is kept back for a last step that says why the run failed."""

    @property
    def left(self) -> float:
        """The evaluations that may still be made."""
        return self.max_evals - self.used - self.reserved

    def cost(self, step: Step | PilotStep) -> int:
        """Return the evaluations that a step takes."""
        if isinstance(step, PilotStep):
            return step.n
        if earlier := step.builds_on:
            return step.n * step.shifts - earlier.n * min(earlier.shifts, step.shifts)
        if step.strategy.lattices.is_median(step.n):
            return step.n * (step.shifts + self.candidates)
        return step.n * step.shifts

    def allows(self, step: Step) -> bool:
        """Say whether a step stays within the budget."""
        return self.cost(step) <= self.left

    def largest_size(self, strategy: Strategy, shifts: int) -> int:
        """Return the largest size that the budget allows with this many shifts, or 0."""
        lattices = strategy.lattices
        with_reuse = self.left / shifts + strategy.last_n
        bounds = (with_reuse, self.left / shifts, self.left / (shifts + self.candidates))
        sizes = [lattices.at_most(bound) for bound in bounds]
        if lattices.sizes and lattices.sizes[-1] <= with_reuse:
            sizes.append(lattices.sizes[-1])
        return max((n for n in sizes if n and self.allows(Step(strategy, n, shifts))), default=0)
