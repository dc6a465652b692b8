"""Expectations under normal distributions, beside SciPy's scrambled Sobol' points."""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.special import ndtri
from timing import run_parts

sys.path.append(str(Path(__file__).parents[1]))

import latticekit as lk
from tests.expectations import problems

SEEDS = range(4)
SCRAMBLINGS, POINTS = 16, 2**14


def by_sobol(case, seed):
    rng = np.random.default_rng(seed)
    return np.mean([case.f(ndtri(stats.qmc.Sobol(case.dim, rng=rng).random(POINTS).T)) for _ in range(SCRAMBLINGS)])


def digits():
    """correct digits, from the mean square error over four seeds, within 16 × 2¹⁴ evaluations, tuning included"""
    gains, off = [], []
    for name, case in problems().items():
        exact, options = case.value(), {"rtol": 0, "max_evals": SCRAMBLINGS * POINTS, "vectorized": True}
        runs = [lk.integrate(case.f, case.dim, measure=stats.norm(), rng=seed, **options) for seed in SEEDS]
        found = np.array([[run.integral for run in runs], [by_sobol(case, seed) for seed in SEEDS]])
        mine, theirs = -np.log10(np.sqrt(np.mean((found / exact - 1) ** 2, axis=1)))
        gains.append(mine - theirs)
        off += [abs(run.integral - exact) / run.error for run in runs]
        choice = [stage for stage in runs[0].history if not stage.trial][-1].transform
        print(f"{name:32} ours {mine:4.1f}  Sobol' {theirs:4.1f}  {gains[-1]:+.1f}  {choice}", flush=True)
    print(f"mean gain {np.mean(gains):.2f}; within 2 errors {np.mean(np.less(off, 2)):.0%}, furthest {max(off):.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", lk.LatticeWarning)
    run_parts(__doc__, {"digits": digits})
