"""What screening in rounds saves, and how often it errs: ``python -m tests.benchmarks.rounds``.

Every figure but the time is seeded. The table in docs/rounds.md comes from here.
"""

import argparse
import warnings

import numpy as np

import xmorris as xm
from tests.benchmarks.measure import fastest, slower
from tests.benchmarks.problems import LEVELS, SUITE, gated
from tests.benchmarks.rounds_study import study
from xmorris.screening.refining import refine_design
from xmorris.screening.rounds import ZONE
from xmorris.study import screen_model

THRESHOLD = 0.1


def in_rounds(problem, mu_star, seed, failing=0.0):
    judged, _, runs, rounds = study(problem, np.random.default_rng(seed), THRESHOLD, failing)
    return judged.fix, runs, rounds


def with_failures(problem, mu_star, seed):
    return in_rounds(problem, mu_star, seed, 0.05)


def public(problem, seed, **keywords):
    def model(values):
        return {f"y{i}": y for i, y in enumerate(problem(np.stack([*values.values()], 1)).T)}

    parameters = xm.tutorial.uniform_parameters(problem.k)
    return screen_model(model, parameters, vectorized=True, rng=seed, progress=False, **keywords)


def through_screen_model(problem, mu_star, seed):
    """The same rules as `in_rounds`, with real designs. It is much slower."""
    design, _ = public(problem, seed)
    fixed = design.parameter_verdict.values == "fix"
    return fixed, len(np.unique(design.run)), int(design.trajectory_round.max())


def pyeee(problem, mu_star, seed):
    """Cuntz et al. (2015), on our grid. It averages the outputs, so they get equal scales."""
    from pyeee import eee

    calls, k = [], problem.k

    def model(x):
        calls.append(1)
        return np.squeeze(problem(x)[0] / mu_star.max(axis=0))[()]

    keywords = {"x0": np.full(k, 0.5), "mask": np.ones(k, bool), "nsteps": LEVELS, "seed": seed}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return ~eee(model, np.zeros(k), np.ones(k), **keywords), len(calls), 0


def table(method, problems, studies):
    print(f"\n{method.__name__}, {studies} studies each\n")
    print("| Problem | Runs | Saving | Wrong fix | Wrong keep | Most rounds |\n" + "|---" * 6 + "|")
    savings = []
    for problem in problems:
        mu_star = problem.true_mu_star(40_000)
        share = (mu_star / mu_star.max(axis=0)).max(axis=1)
        found = [method(problem, mu_star, seed) for seed in range(studies)]
        fixed, runs, rounds = map(np.array, zip(*found, strict=True))
        wrong_fix = (fixed & (share >= ZONE * THRESHOLD)).any(axis=1).mean()
        wrong_keep = (~fixed & (share < THRESHOLD / ZONE)).any(axis=1).mean()
        savings.append(20 * (problem.k + 1) / runs.mean())
        print(
            f"| `{problem.name}` | {runs.mean():.0f} | {savings[-1]:.2f}× | {wrong_fix:.1%} "
            f"| {wrong_keep:.1%} | {rounds.max() or ''} |",
            flush=True,
        )
    print(f"| Geometric mean | | {np.exp(np.log(savings).mean()):.2f}× | | | |")


def rare_effects(studies):
    print("\n| The effect acts in this share of the space | It is wrongly fixed |\n|---|---|")
    for cells in (16, 10, 6, 3):
        fixed = [in_rounds(gated(cells / 64), None, seed)[0][0] for seed in range(studies)]
        print(f"| {cells / 64:.0%} | {np.mean(fixed):.1%} |", flush=True)


def own_time():
    """Time each round of one study against `analyze` of the same design, and show the worst."""
    problem, times = SUITE["sparse100"], []
    design = xm.trajectory_design(xm.tutorial.uniform_parameters(problem.k), 3, rng=0)
    warnings.simplefilter("ignore", xm.MorrisWarning)
    while not design.attrs.get("finished"):
        given = design, problem(xm.to_frame(design).values)[:, 0]
        times.append(fastest(lambda g=given: refine_design(*g), lambda g=given: xm.analyze(*g)))
        design = refine_design(*given)
    worst = max(times, key=lambda pair: pair[0] / pair[1])
    print("\n", slower("A round of 100 parameters", *worst, "analyze", 20), sep="")


def main():
    methods = {m.__name__: m for m in (in_rounds, with_failures, pyeee, through_screen_model)}
    cases = [*methods, "rare_effects", "time"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(cases)}")
    parser.add_argument("--studies", type=int, default=400)
    parser.add_argument("--problems", nargs="+", choices=SUITE, default=list(SUITE))
    arguments = parser.parse_args()
    for case in arguments.cases or [case for case in cases if case != "through_screen_model"]:
        if case == "time":
            own_time()
        elif case == "rare_effects":
            rare_effects(arguments.studies)
        else:
            table(methods[case], [SUITE[name] for name in arguments.problems], arguments.studies)


if __name__ == "__main__":
    main()
