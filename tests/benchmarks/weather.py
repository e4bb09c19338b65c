"""How often verdicts under weather noise are wrong: ``python -m tests.benchmarks.weather``.

It prints a table for each part that is named: verdicts, others, advice, rounds or speed.
"""

import argparse
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import xmorris as xm
from tests.benchmarks.measure import fastest
from tests.benchmarks.weather_problems import TUNED, Catchment, Field, Lorenz96, another, truth_of

LOW, HIGH = 0.1 / 1.5, 0.1 * 1.5
FORCED = {"catchment": Catchment(), "catchment, 3 parameters, 4 years": Catchment(4, 3)}
COLUMNS = (
    *("Wrong keep", "Wrong fix", "Decided", "False discoveries"),
    *("Plain: wrong keep", "Plain: decided", "Hint, of those", "Hint without noise"),
)


@cache
def design_of(k, seed, trajectories=10):
    return xm.trajectory_design({f"x{i}": (0, 1) for i in range(k)}, trajectories, rng=seed)


def points(design):
    return design.value.values.reshape(-1, design.sizes["parameter"])


def labelled(values, design):
    dims = ("trajectory", "step", "year", "cell")
    values = values.reshape(*design.run.shape, *values.shape[1:])
    return xr.DataArray(values, dims=dims if values.ndim == 4 else (*dims[:2], "cell"))


def screened(problem, design, values, **noise):
    weights = xr.DataArray(problem.weights, dims="cell")
    return xm.screen_runs(design, labelled(values, design), weights=weights, **noise)


def errors(verdict, share):
    """Tell whether a study has a wrong keep and a wrong fix, and how much it has decided."""
    keep, fix = verdict.values == "keep", verdict.values == "fix"
    return (keep & (share < LOW)).any(), (fix & (share >= HIGH)).any(), (keep | fix).mean()


def study(problem, design, values):
    """Give one study's figures for the `COLUMNS`."""
    share, acts = truth_of(problem)
    plain = screened(problem, design, values.mean(axis=1))
    wrong, _, decided = errors(plain.verdict, share)
    weights = xr.DataArray(problem.weights, dims="cell")
    marked = xm.significance(design, labelled(values, design), noise="year", weights=weights)
    marked = marked.significant.values
    false = (marked & ~acts).sum(axis=1) / marked.sum(axis=1).clip(1)
    return (
        *errors(screened(problem, design, values, noise="year").verdict, share),
        false[~acts.all(axis=1)].mean() if not acts.all() else np.nan,
        *(wrong, decided, "hint" in plain.attrs if wrong else np.nan),
        "hint" in screened(problem, design, problem.clean(points(design))).attrs,
    )


def studies(problem, count):
    """Yield designs and their runs. Twenty studies are run at once, which is far quicker."""
    rng = np.random.default_rng(0)
    for start in range(0, count, 20):
        designs = [design_of(problem.k, seed) for seed in range(start, min(start + 20, count))]
        values = problem(np.concatenate([points(design) for design in designs]), rng)
        yield from zip(designs, np.split(values, len(designs)), strict=True)


def row(name, figures):
    figures = np.array(figures, float)
    known = np.isfinite(figures)
    means = figures.sum(axis=0, where=known) / np.where(
        known.any(axis=0), known.sum(axis=0), np.nan
    )
    print(f"| `{name}` | {' | '.join(f'{mean:.1%}' for mean in means)} |", flush=True)


def heading(*columns):
    print(f"\n| Problem | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")


def verdicts(count):
    heading(*COLUMNS)
    for name, problem in (TUNED | {"lorenz96": Lorenz96()}).items():
        row(name, [study(problem, *runs) for runs in studies(problem, count)])


def others(count):
    """Try problems that the rule was not tuned on, and some for which it is not meant."""
    heading(*COLUMNS)
    rng, figures = np.random.default_rng(1), []
    for seed in range(count):
        design = design_of((problem := another(rng)).k, seed)
        figures.append(study(problem, design, problem(points(design), rng)))
    row("another each time", figures)
    for name, problem in ({"slow": Field(0.25, slow=0.2)} | FORCED).items():
        row(name, [study(problem, *runs) for runs in studies(problem, count)])


def advice(count):
    """Follow each advice, and count the parameters outside the zone that it then decides."""
    heading("Longer runs, up to 16 times", "Four times the trajectories")
    for name in ("weak", "regional", "spin_up", "scalar"):
        problem, rng, figures = TUNED[name], np.random.default_rng(1), []
        clear = (truth_of(problem)[0] < LOW) | (truth_of(problem)[0] >= HIGH)
        for seed, (design, values) in enumerate(studies(problem, count // 10)):
            first, more = screened(problem, design, values, noise="year"), design_of(20, seed, 40)
            times = first.times_longer.values
            for factor in np.unique(times[clear & (times <= 16)]):
                longer = replace(problem, noise=problem.noise / np.sqrt(factor))
                after = screened(problem, design, longer(points(design), rng), noise="year")
                figures += [
                    (v != "undecided", np.nan)
                    for v in after.verdict.values[clear & (times == factor)]
                ]
            after = screened(problem, more, problem(points(more), rng), noise="year")
            helped = clear & np.char.startswith(first.reason.values, "its bounds")
            figures += [(np.nan, v != "undecided") for v in after.verdict.values[helped]]
        row(name, figures)


def rounds(count):
    heading("Wrong keep", "Wrong fix", "Decided", "Runs, against 20 trajectories")
    for name in ("pure_noise", "strong", "weak", "interacting", "scalar"):
        problem, figures = TUNED[name], []
        weights = xr.DataArray(problem.weights, dims="cell")
        for seed in range(count // 5):
            design, rng, made = design_of(problem.k, seed, 3), np.random.default_rng(seed), []
            while not design.attrs.get("finished"):
                made += list(problem(xm.to_frame(design).values[len(made) :], rng))
                runs = xr.DataArray(np.array(made), dims=("run", "year", "cell"))
                design = xm.refine_design(design, runs, noise="year", weights=weights)
            figures.append(
                (*errors(design.parameter_verdict, truth_of(problem)[0]), len(made) / 420)
            )
        row(name, figures)


def speed(_):
    """Time the verdicts with and without noise on 210 files of ten yearly means, 96 by 144."""
    design, rng = design_of(20, 0), np.random.default_rng(0)
    grid = {"lat": np.linspace(-89, 89, 96), "lon": np.arange(144) * 2.5}
    with tempfile.TemporaryDirectory() as folder:
        for run in range(design.run.size):
            values = rng.random((10, 96, 144), "f4")
            xr.DataArray(values, {"year": np.arange(10), **grid}, name="tas").to_netcdf(
                Path(folder, f"{run}.nc")
            )
        yearly = xm.open_ensemble(f"{folder}/{{run}}.nc", design)
        plain, noisy = fastest(
            lambda: xm.screen(xm.elementary_effects(design, yearly)),
            lambda: xm.screen_runs(design, yearly, noise="year"),
        )
    print(f"\nWith noise {noisy:.2f} s, without {plain:.2f} s: {noisy / plain:.2f} times as long.")


def main():
    parts = {part.__name__: part for part in (verdicts, others, advice, rounds, speed)}
    parser = argparse.ArgumentParser("python -m tests.benchmarks.weather", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    parser.add_argument("--studies", type=int, default=200, help="for each problem")
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.studies)


if __name__ == "__main__":
    main()
