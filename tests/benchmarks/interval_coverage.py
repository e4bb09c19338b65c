"""How often 95% intervals hold the truth, and how often `screen` is wrong.

Run: python -m tests.benchmarks.interval_coverage [intervals | verdicts]
"""

import sys

import numpy as np
import xarray as xr

import xmorris as xm
from tests.benchmarks.measure import Row
from tests.benchmarks.problems import DELTA, JUMP, LEVELS, SUITE

SIZES = (5, 10, 20)
#: Each problem's trajectories are dealt into 800, 400 and 200 studies.
TRAJECTORIES = 4000
TRUE_EFFECTS = 40_000
METHODS = {"moments": {"interval": "moments"}, "percentile": {"bootstrap": 1000, "rng": 0}}
#: The figures are for parameters with at least this share of the largest mu*, and then for all.
SMALLEST_SHARE = 0.01
TARGETS = {("moments", "mu_star", 10): 0.92, ("moments", "sigma", 10): 0.90}


def true_statistics(problem):
    """Estimate the statistics over (parameter, output) from many effects, without xmorris."""
    rng, sums = np.random.default_rng(1), 0
    for _ in range(TRUE_EFFECTS // 2000):
        level = rng.integers(LEVELS, size=(2000, problem.k))
        x, moved = level / (LEVELS - 1), (level + JUMP) % LEVELS / (LEVELS - 1)
        y, effects = problem(x), []
        for i in range(problem.k):
            old, x[:, i] = x[:, i].copy(), moved[:, i]
            effects.append((problem(x) - y) * np.sign(moved[:, i] - old)[:, None] / DELTA)
            x[:, i] = old
        sums = sums + np.sum([effects, np.abs(effects), np.square(effects)], axis=2)
    mu, mu_star, square = sums / TRUE_EFFECTS
    return {"mu": mu, "mu_star": mu_star, "sigma": np.sqrt(np.maximum(square - mu**2, 0))}


def drawn_effects(problem):
    parts = []
    for seed in range(TRAJECTORIES // 200):
        design = xm.trajectory_design(xm.tutorial.uniform_parameters(problem.k), 200, rng=seed)
        y = problem(design.value.values.reshape(-1, problem.k))
        parts.append(xm.elementary_effects(design, y).values.reshape(200, problem.k, -1))
    return np.concatenate(parts)


def coverage(problem):
    """Give the share of intervals that hold the truth. Effects that never vary are left out."""
    truth, effects, found = true_statistics(problem), drawn_effects(problem), {}
    varies = truth["sigma"] > 1e-5 * truth["mu_star"]
    matters = truth["mu_star"] >= SMALLEST_SHARE * truth["mu_star"].max(axis=0)
    for size in SIZES:
        studies = effects.reshape(-1, size, *effects.shape[1:])
        studies = xr.DataArray(studies, dims=("study", "trajectory", "parameter", "output"))
        for method, options in METHODS.items():
            result = xm.summarize(studies, **options).transpose("quantile", "study", ...)
            for name, true in truth.items():
                low, high = result[f"{name}_ci"].values
                held = ((low <= true) & (true <= high)).mean(axis=0)
                found[method, name, size] = held[varies & matters].mean(), held[varies].mean()
    return found


def intervals(folder=None):
    each = {name: coverage(problem) for name, problem in SUITE.items()}
    for key in sorted(next(iter(each.values()))):
        shares = {name: found[key][0] for name, found in each.items()}
        mean, worst = np.mean(list(shares.values())), min(shares, key=shares.get)
        goal = (f"{TARGETS[key]:.0%}", bool(mean >= TARGETS[key])) if key in TARGETS else ()
        case = "95% {} intervals for {}, {} trajectories".format(*key)
        of_all = np.mean([found[key][1] for found in each.values()])
        beside = f"all parameters, {of_all:.1%}"
        yield Row(case, f"hold it {mean:.1%}", beside, f"{worst}: {shares[worst]:.0%}", *goal)


A = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
STUDIES = 500
#: The default, and one just under the fourth parameter's true share of 0.129.
THRESHOLDS = (0.1, 0.125)


def true_mu_star(a):
    """Give the g-function's mu* on four levels, with steps of 2/3.

    On the levels, |4x - 2| is 2, 2/3, 2/3, 2. Every step changes it by 4/3, and the other
    parameters lie independently on any level, where it averages 4/3.
    """
    means = (4 / 3 + a) / (1 + a)
    return 2 / (1 + a) * means.prod() / means


def screened(trajectories, seed):
    rng = np.random.default_rng([trajectories, seed])
    design = xm.trajectory_design(xm.tutorial.uniform_parameters(len(A)), trajectories, rng=rng)
    effects = xm.elementary_effects(design, xm.tutorial.sobol_g(design, A))
    return [xm.screen(effects, threshold=t, rng=rng).verdict.values for t in THRESHOLDS]


def verdicts(folder=None):
    share = true_mu_star(A) / true_mu_star(A).max()
    for trajectories in (10, 20, 50):
        studies = np.array([screened(trajectories, seed) for seed in range(STUDIES)])
        for threshold, said in zip(THRESHOLDS, studies.swapaxes(0, 1), strict=True):
            matters = share > threshold
            yield Row(
                f"screen, {trajectories} trajectories, threshold {threshold}",
                f"a wrong fix in {(said[:, matters] == 'fix').any(1).mean():.1%}",
                f"a wrong keep in {(said[:, ~matters] == 'keep').any(1).mean():.1%}",
                f"something undecided in {(said == 'undecided').any(1).mean():.1%}",
            )


if __name__ == "__main__":
    for case in (intervals, verdicts):
        if case.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(*case(), sep="\n", flush=True)
