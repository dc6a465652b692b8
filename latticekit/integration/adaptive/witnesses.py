"""No error is believed on the word of one size.

A lattice's projections are evenly spaced. So a step at x = p gives each shift one of two results, and when n p is
nearly whole, all shifts give the same wrong one. Kinks can line up with n in the same way. Such luck belongs to one n,
so before a run ends, lattices of a few other sizes are each applied once, as witnesses. If they land much further from
the result than its own shifts do, their distance becomes its error. The faces are approached once as well.
"""

import math
from dataclasses import replace

import numpy as np

from latticekit.integration.faces import volume_beyond_reach
from latticekit.integration.lattices.lattices import Lattices

from .estimate import Estimate
from .strategy import FaceStep, Step, Strategy
from .trend import smooth_rate
from .tuning import TUNING

# Sizes that agree modulo q share their luck with a step at p/q, and users put steps at tenths, quarters and thirds.
_UNLIKE_MODULO = ((5,), (5, 4), (5, 3))


class Witnesses:
    """The check of one iteration. `spare` are lattices of prime sizes, and `affordable` the evaluations left."""

    def __init__(self, strategy: Strategy, estimate: Estimate, spare: Lattices, affordable: float) -> None:
        self._estimate = estimate
        self._faces = _face_step(strategy, estimate, affordable)
        if self._faces:
            affordable -= self._faces.n
        # Without a weight a step is as flat for the lattice as for the user, and two sizes agree by chance more often.
        self._least_heard = 1 if strategy.chain.transform.order else 2
        self._rate = min(smooth_rate(strategy) + 0.5, TUNING.witness_rate)
        self._testimony: list[Estimate] = []
        self._contradiction = TUNING.contradiction
        sizes = _sizes_near(strategy.lattices, estimate.n, affordable)
        independent = not any(strategy.lattices.nests(*sorted((n, estimate.n))) for n in sizes)
        if len(sizes) < TUNING.witnesses or not independent:
            strategy = Strategy(strategy.chain, spare, strategy.order)
            sizes = _sizes_near(spare, estimate.n, affordable)
            self._contradiction = TUNING.foreign_contradiction
        # The weights of two other coordinates make the height of any step vary, so that every shift feels it.
        can_hide = not strategy.chain.transform.order or strategy.chain.dim < 3
        self._steps = [Step(strategy, n, 1, trial=True) for n in sizes if can_hide]

    def next_step(self) -> Step | FaceStep | None:
        """Return the next witness to call, or None if enough have been heard."""
        if self._faces or self._estimate.heavy_tail:
            return self._faces
        heard = len(self._testimony)
        near = TUNING.confirmation * self._estimate.deviation + self._estimate.floor
        confirmed = heard >= self._least_heard and all((witness.deviation <= near).all() for witness in self._testimony)
        return None if confirmed or heard == len(self._steps) else self._steps[heard]

    def observe_faces(self, mass: np.ndarray) -> None:
        """Take note of the mass beyond the iteration's reach. Above the error, it is a tail that no shift showed."""
        estimate = self._estimate
        deviation = np.maximum(estimate.deviation, mass * estimate.shifts**0.5)
        self._estimate = replace(estimate, deviation=deviation, heavy_tail=bool((mass > estimate.error).any()))
        self._faces = None

    def observe(self, witness: Estimate) -> Estimate:
        """Take note of a witness, and return it with its distance from the result as its deviation."""
        heard = replace(witness, deviation=np.abs(witness.integral - self._estimate.integral))
        self._testimony.append(heard)
        return heard

    def believed(self) -> Estimate:
        """Return the estimate, with the deviation that the witnesses let it have."""
        estimate = self._estimate
        if not self._testimony:
            return estimate
        gaps = np.array([witness.deviation for witness in self._testimony])
        sizes = np.array([witness.n / estimate.n for witness in self._testimony]).reshape(-1, *[1] * (gaps.ndim - 1))
        # The error of a smaller lattice may be larger by the fast rate of a smooth integrand; that of a step, by 1/n.
        explained = (estimate.deviation + estimate.floor) / np.minimum(sizes, 1) ** self._rate
        # One unlucky lattice among the witnesses is no evidence, but a step moves most of them.
        contradicted = np.median(gaps / np.where(explained > 0, explained, 1e-100), axis=0) > self._contradiction
        if not contradicted.any():
            return estimate
        # It is a bias of this size, which more shifts of the same luck do not average away.
        deviation = np.maximum(estimate.deviation, _root_mean_square(gaps * sizes) * min(estimate.shifts**0.5, 2))
        return replace(estimate, deviation=np.where(contradicted, deviation, estimate.deviation))


def _face_step(strategy: Strategy, estimate: Estimate, affordable: float) -> FaceStep | None:
    """Return the step to the faces, unless it costs too much, or even a singularity x^−0.98 could hide nothing."""
    points = estimate.n * estimate.shifts
    step = FaceStep(strategy, 1 / points)
    largest = np.maximum(estimate.values.largest, -estimate.values.least)
    harmless = (50 * largest * volume_beyond_reach(strategy.chain, step.reach) <= estimate.error)[largest > 0].all()
    return None if harmless or step.n > min(points / 8, affordable / 2) else step


def _sizes_near(lattices: Lattices, n: int, affordable: float) -> list[int]:
    """Return the sizes nearest to n that can be afforded. Median lattices would cost too much."""
    aim = min(n, affordable / TUNING.witnesses / 1.3)
    nearby = [size for size in lattices.sizes_between(aim / 4, 2 * aim) if size != n]
    nearby.sort(key=lambda size: abs(math.log(size / (0.97 * aim))))
    chosen: list[int] = []
    for moduli in _UNLIKE_MODULO[: TUNING.witnesses]:
        left = [size for size in nearby if size not in chosen and sum(chosen) + size <= affordable]
        unlike = [size for size in left if all((size - n) % modulus for modulus in moduli)]
        chosen += (unlike or left)[:1]
    return chosen


def _root_mean_square(values: np.ndarray) -> np.ndarray:
    scale = values.max(axis=0)
    return scale * np.sqrt(np.square(values / np.where(scale > 0, scale, 1)).mean(axis=0))
