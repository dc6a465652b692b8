"""Carries out the steps that a controller proposes: draws shifts and median lattices, and has their sums taken."""

import functools
import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from latticekit.arithmetic import modular

from .adaptive.estimate import Estimate
from .adaptive.strategy import FaceStep, LocatingStep, NormalStep, PilotStep, Step, Strategy
from .evaluators.evaluator import Task, points_per_call
from .evaluators.points import Coset
from .evaluators.sums import HIGH, Sums
from .faces import mass_beyond_reach
from .lattices.lattices import Lattices, random_vector
from .maps.chain import Chain
from .maps.measure import Measure
from .maps.transforms import Baker
from .normals import Findings, NormalStudy
from .pilot import Location, PilotSample, locate_largest_terms
from .schedulers.scheduler import Progress, Scheduler


class Work(NamedTuple):
    """What an iteration leaves, for more shifts or a larger level of a sequence to build on."""

    n: int
    z: tuple[int, ...]
    shifts: np.ndarray
    sums: Sums


def draw_shifts(rng: np.random.Generator, count: int, dim: int) -> np.ndarray:
    """Return uniform shifts, in units of 2^−64."""
    return rng.integers(0, 2**64, (count, dim), np.uint64)


def fraction_done(total: int, report: Callable[[float], object]) -> Progress:
    """Return a `Progress` that reports which fraction of some evaluations is done."""
    lock = threading.Lock()
    done = 0

    def add(evaluations: int) -> None:
        nonlocal done
        with lock:
            done += evaluations
        report(done / total)

    return add


class Sampler:
    """All randomness of a run is drawn here. `work` holds the last iteration of each strategy."""

    def __init__(self, scheduler: Scheduler, rng: np.random.Generator, candidates: int) -> None:
        self.scheduler = scheduler
        self.work: dict[Strategy, Work] = {}
        self._rng = rng
        self._candidates = candidates
        probed = scheduler.traits.probed
        self._components = 1 if probed is None else probed[..., 0].size

    def estimate(self, step: Step, done: Progress) -> Estimate:
        """Return the estimate of a step."""
        strategy, chain = step.strategy, step.strategy.chain

        def sums(coset: Coset, shifts: np.ndarray) -> Sums:
            return self.scheduler.sums(Task(chain, coset, shifts, 0, coset.size), done)

        earlier = self.work[strategy] if step.builds_on else None
        if earlier and earlier.n == step.n:
            z = earlier.z
        elif strategy.lattices.is_median(step.n):
            z = self._median_vector(step.n, chain.dim, sums)
        else:
            z = strategy.arranged(strategy.lattices.vector(step.n))

        shifts, parts = draw_shifts(self._rng, 0, chain.dim), []
        if earlier:
            shifts = earlier.shifts[: step.shifts]
            total = replace(earlier.sums, table=earlier.sums.table[: step.shifts])
            for coset in _new_cosets(earlier.n, step.n, z):
                total += sums(coset, shifts)
            parts.append(total)
        if step.shifts > len(shifts):
            fresh = draw_shifts(self._rng, step.shifts - len(shifts), chain.dim)
            parts.append(sums(Coset(step.n, z), fresh))
            shifts = np.concatenate([shifts, fresh])
        total = Sums.join(parts)
        self._components = math.prod(total.shape)
        if not step.trial:
            self.work[strategy] = Work(step.n, z, shifts, total)
        return Estimate.of(total, step.n, chain)

    def _median_vector(self, n: int, dim: int, sums: Callable[[Coset, np.ndarray], Sums]) -> tuple[int, ...]:
        """Return the random vector whose result, in the part that is largest, is the median."""
        vectors = [random_vector(n, dim, self._rng) for _ in range(self._candidates)]
        results = np.array([sums(Coset(n, z), draw_shifts(self._rng, 1, dim)).row(HIGH).ravel() for z in vectors])
        largest = np.abs(results).sum(axis=0).argmax()
        return vectors[np.argsort(results[:, largest], kind="stable")[len(vectors) // 2]]

    def pilot(self, step: PilotStep) -> PilotSample:
        """Return a pilot sample. It keeps the chain's fit, and its transform if that has a weight."""
        chain = step.chain if step.chain.transform.order else replace(step.chain, transform=Baker())
        return PilotSample.take(*self._one_shift(chain, step.lattices, step.n))

    def approach_faces(self, step: FaceStep) -> np.ndarray:
        """Return the mass that lies nearer to the faces than an iteration came."""
        return mass_beyond_reach(self.scheduler.values_or_nan, step.strategy.chain, step.reach, self._rng)

    def study_normals(self, step: NormalStep) -> Findings:
        """Look for better ways to draw the normal coordinates."""
        assert isinstance(step.chain.box, Measure)
        study = NormalStudy(self.scheduler.values_or_nan, step.chain.box, step.chain.precision, step.n, self._rng)
        return study.findings(step.may_rotate, step.may_shift)

    def locate(self, step: LocatingStep) -> Location:
        """Say where the largest terms lie."""
        return locate_largest_terms(*self._one_shift(step.strategy.chain, step.lattices, step.n))

    def _one_shift(
        self, chain: Chain, lattices: Lattices, n: int
    ) -> tuple[Callable[[np.ndarray], np.ndarray], Task, int]:
        """Return the integrand, the points of one shifted lattice, and how many of them to evaluate at once."""
        coset = Coset(n, lattices.vector_or_random(n, chain.dim, self._rng))
        task = Task(chain, coset, draw_shifts(self._rng, 1, chain.dim), 0, n)
        length = min(self.scheduler.traits.block, points_per_call(self._components))
        return functools.partial(self.scheduler.finite_values, box=chain.box), task, length


def _new_cosets(small: int, large: int, z: tuple[int, ...]) -> list[Coset]:
    """Return the points that a sequence adds between two sizes: at each level, those whose k is no multiple of b."""
    cosets = []
    while small < large:
        base = modular.factors(large)[0][0]
        small *= base
        cosets += [Coset(small, z, offset, base) for offset in range(1, base)]
    return cosets
