"""Carries out the steps of an integration: draws shifts and median lattices, and counts every evaluation."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from latticekit.arithmetic import modular

from .estimate import Estimate
from .evaluator import Evaluator, Task
from .lattices import Lattices, random_vector
from .points import Chain, Coset
from .strategy import Kept, Step
from .sums import HIGH, Sums
from .survey import Survey
from .transforms import Baker

logger = logging.getLogger("latticekit")


@dataclass
class Runner:
    """`progress` is told a label and the fraction of the present step that is done."""

    evaluator: Evaluator
    rng: np.random.Generator
    candidates: int
    progress: Callable[[str, float], object] | None = None
    evaluations: int = 0
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def cost(self, step: Step) -> int:
        """Return the evaluations that a step takes."""
        if kept := step.builds_on:
            return step.n * step.shifts - kept.n * min(len(kept.shifts), step.shifts)
        return step.n * (step.shifts + self.candidates * step.strategy.lattices.is_median(step.n))

    def run(self, step: Step) -> Estimate:
        """Return the estimate of a step."""
        (strategy, n, count, trial), kept, cost = step, step.builds_on, self.cost(step)
        self.evaluations += cost
        label, left = f"{strategy}, n = {n:,}", cost

        def done(points: int) -> None:
            nonlocal left
            if self.progress:
                with self._lock:
                    left -= points
                self.progress(label, 1 - left / cost)

        def sums(coset: Coset, shifts: np.ndarray) -> Sums:
            return self.evaluator.sums(Task(strategy.chain, coset, shifts, 0, coset.size), done)

        if kept and kept.n == n:
            z = kept.z
        elif strategy.lattices.is_median(n):
            z = self._median_vector(n, sums)
        else:
            z = strategy.arranged(strategy.lattices.vector(n))
        shifts, parts = kept.shifts[:count] if kept else self.draw_shifts(0), []
        if kept:
            size, total = kept.n, replace(kept.sums, table=kept.sums.table[:count])
            while size < n:  # the new points of the next level are those whose k is no multiple of the base
                base = modular.factors(n)[0][0]
                size *= base
                for offset in range(1, base):
                    total += sums(Coset(size, z, offset, base), shifts)
            parts.append(total)
        if len(fresh := self.draw_shifts(count - len(shifts))):
            parts.append(sums(Coset(n, z), fresh))
        total = Sums.join(parts)
        if not trial:
            strategy.kept = Kept(n, z, np.concatenate([shifts, fresh]), total)
        return Estimate.of(total, n, strategy.chain)

    def draw_shifts(self, count: int) -> np.ndarray:
        """Return uniform shifts, in units of 2^−64."""
        return self.rng.integers(0, 2**64, (count, self.evaluator.dim), np.uint64)

    def _median_vector(self, n: int, sums: Callable[[Coset, np.ndarray], Sums]) -> tuple[int, ...]:
        """Return the random vector whose result, in the part that is largest, is the median."""
        vectors = [random_vector(n, self.evaluator.dim, self.rng) for _ in range(self.candidates)]
        results = np.array([sums(Coset(n, z), self.draw_shifts(1)).row(HIGH).ravel() for z in vectors])
        largest = np.abs(results).sum(axis=0).argmax()
        return vectors[np.argsort(results[:, largest], kind="stable")[len(vectors) // 2]]

    def survey(self, chain: Chain, lattices: Lattices, most: float) -> Survey | None:
        """Sample the integrand at no more than this many points, if that is enough to learn from."""
        n, dim = lattices.at_most(most), self.evaluator.dim
        if n < 100:
            return None
        logger.info("sampling the integrand at %d points", n)
        self.evaluations += n
        z = random_vector(n, dim, self.rng) if lattices.is_median(n) else lattices.vector(n)
        plain = replace(chain, transform=Baker(), fit=None)
        return Survey.of(self.evaluator, plain, Coset(n, z), self.draw_shifts(1))
