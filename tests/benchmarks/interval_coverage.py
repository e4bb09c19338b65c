"""How often the 95% interval for mu* holds the truth, and how often `screen` is wrong.

Run: python tests/benchmarks/interval_coverage.py
"""

import numpy as np

import xmorris as xm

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


def study(trajectories, seed):
    rng = np.random.default_rng([trajectories, seed])
    design = xm.trajectory_design(xm.tutorial.uniform_parameters(len(A)), trajectories, rng=rng)
    effects = xm.elementary_effects(design, xm.tutorial.sobol_g(design, A))
    interval = xm.summarize(effects, statistics="mu_star", bootstrap=1000, rng=rng).mu_star_ci
    verdicts = [xm.screen(effects, threshold=t, rng=rng).verdict.values for t in THRESHOLDS]
    return *interval.values, verdicts


def main():
    truth = true_mu_star(A)
    share = truth / truth.max()
    print(f"{STUDIES} studies each. True shares: {share.round(3)}")
    for trajectories in (10, 20, 50):
        studies = [study(trajectories, seed) for seed in range(STUDIES)]
        low, high, verdicts = map(np.array, zip(*studies, strict=True))
        covered = (low <= truth) & (truth <= high)
        print(
            f"{trajectories} trajectories: covered {covered.mean():.1%} "
            f"(by parameter {covered.mean(0).min():.1%} to {covered.mean(0).max():.1%}), "
            f"truth above {(truth > high).mean():.1%}, below {(truth < low).mean():.1%}"
        )
        for threshold, said in zip(THRESHOLDS, verdicts.swapaxes(0, 1), strict=True):
            matters = share > threshold
            print(
                f"  threshold {threshold}: studies with a wrong fix "
                f"{(said[:, matters] == 'fix').any(1).mean():.1%}, with a wrong keep "
                f"{(said[:, ~matters] == 'keep').any(1).mean():.1%}, with something undecided "
                f"{(said == 'undecided').any(1).mean():.1%}"
            )


if __name__ == "__main__":
    main()
