"""The experiment behind the spaces of the catalogues `smooth` and `baker`: mean digits of one shift, by dimension."""

import sys
import warnings
from pathlib import Path

import numpy as np

import latticekit as lk

sys.path.append(str(Path(__file__).parents[1]))
from tests import integrands

DIMS, PRIMES = (4, 6, 8, 11), (20_161, 40_961, 65_537, 114_689, 147_457)
SPACES = [
    (1, 0.01),
    (1, 0.1),
    (1, 0.3),
    (1, 1),
    (1.5, 0.4),
    (2, 0.05),
    (2, 0.15),
    (2, 0.4),
    (2, 1),
    (3, 0.15),
    (3, 0.4),
]


def cases(dim):
    """The benchmarks draw Genz's integrands from seeds below 100."""
    others = [integrands.feynman(dim), integrands.logarithms(dim), integrands.exponential(np.ones(dim))]
    return [integrands.genz(family, dim, 1000) for family in (1, 2, 3, 4)] + others


def digits(case, rule, transform):
    result = lk.integrate(case.compiled, case.dim, args=case.args, rule=rule, transform=transform, shifts=4, rng=0)
    return -np.log10(result.error * 2 / abs(case.exact))


if __name__ == "__main__":
    warnings.simplefilter("ignore", lk.LatticeWarning)
    transforms, tried = ("korobov3", "sidi2", "baker"), {dim: cases(dim) for dim in DIMS}
    print(f"{'alpha':>5} {'gamma':>5}", *(f"| {name}, dim {DIMS}".ljust(32) for name in transforms))
    for alpha, gamma in SPACES:
        rules = [lk.build_vector(n, 12, lk.KorobovSpace(alpha, gamma), distinct=True) for n in PRIMES]
        print(f"{alpha:>5} {gamma:>5}", end=" ")
        for transform in transforms:
            means = [np.mean([digits(case, rule, transform) for case in tried[dim] for rule in rules]) for dim in DIMS]
            print("|", *(f"{mean:5.2f}" for mean in means), f"{np.mean(means):6.2f}", end=" ")
        print(flush=True)
