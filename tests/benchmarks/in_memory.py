"""Cases whose responses fit in memory. Times are per cell."""

import importlib.util
from functools import partial

import numpy as np

import xmorris as xm
from tests import twin
from tests.benchmarks.measure import (
    RESAMPLES,
    Row,
    assert_agree,
    faster,
    fastest,
    responses,
    slower,
    study,
)

PEER_CELLS = 100


def with_intervals(design, y, resamples=RESAMPLES):
    return partial(xm.analyze, design, y, bootstrap=resamples, rng=0)


def check_intervals(design, y):
    few = y[:, -8:]
    indices = np.random.default_rng(0).integers(0, 20, (RESAMPLES, 20))
    effects = twin.effects(design, few.values.reshape(20, 31, -1))
    result = xm.analyze(design, few, bootstrap=indices)
    twin.assert_close(result, twin.intervals(effects, indices), effects, 1e-3)


def salib_loop(design, y):
    from SALib.analyze.morris import analyze

    names = design.parameter.values.tolist()
    problem = {"num_vars": len(names), "names": names, "bounds": [[0, 1]] * len(names)}
    x = design.value.values.reshape(-1, len(names))
    columns = y.values[:, :PEER_CELLS].T.astype(float)
    return [analyze(problem, x, column, num_resamples=RESAMPLES, seed=1) for column in columns]


def intervals(folder):
    design, cells, rng = study(), 20_000, np.random.default_rng(0)
    clean, double = responses(design, cells), responses(design, cells, np.float64)
    failed, land = clean.copy(), clean.copy()
    failed[rng.choice(620, 31, replace=False)] = np.nan
    land[:, rng.choice(cells, int(0.7 * cells), replace=False)] = np.nan
    result, theirs = xm.analyze(design, clean[:, :PEER_CELLS]), salib_loop(design, clean)
    for name in ("mu", "mu_star", "sigma"):
        assert_agree(result[name].T, [cell[name] for cell in theirs])
    cases = (clean, failed, land, double)
    for y in cases:
        check_intervals(design, y)
    peer, *ours = fastest(
        partial(salib_loop, design, clean), *(with_intervals(design, y) for y in cases)
    )
    peer, ours = peer / PEER_CELLS, np.array(ours) / cells
    yield faster("Intervals, 20,000 cells, per cell", ours[0], peer, "a SALib loop", 60)
    yield slower("The same, 5% of the runs failed", ours[1], ours[0], "no failures", 1.3)
    yield slower("The same, 70% of the cells missing", ours[2], ours[0], "none missing", 0.5)
    yield faster("The same in float64", ours[3], peer, "a SALib loop")


def points(folder):
    design, cells = study(), 500_000
    for dtype, case, target in (
        (np.float32, "Point statistics, 500,000 cells, per cell", 4),
        (np.float64, "The same in float64", None),
    ):
        y = responses(design, cells, dtype)
        effects = twin.effects(design, y.values[:, -50:].reshape(20, 31, -1))
        result = xm.analyze(design, y).isel(cell=slice(-50, None))
        twin.assert_close(result, twin.statistics(effects), effects, 1e-5)
        times = fastest(partial(xm.analyze, design, y), partial(y.values.sum, axis=0), repeats=5)
        yield slower(case, *times / cells, "NumPy's sum over the runs", target)


def moments(folder):
    cells = 300_000
    for trajectories, dtype in ((10, np.float32), (20, np.float32), (10, np.float64)):
        design = study(trajectories=trajectories)
        y = responses(design, cells, dtype)
        with_moments = partial(xm.analyze, design, y, interval="moments")
        effects = twin.effects(design, y.values[:, -50:].reshape(trajectories, 31, -1))
        result = with_moments().isel(cell=slice(-50, None))
        twin.assert_close(result, twin.moment_intervals(effects), effects, 1e-3)
        times = fastest(with_moments, partial(xm.analyze, design, y), repeats=5) / cells
        case = f"Moment intervals, {trajectories} trajectories, {dtype.__name__}, per cell"
        yield slower(case, *times, "point statistics", 3)


def growth(folder):
    cells, sizes = 2000, [(30, 20, 1000), (200, 20, 1000), (30, 200, 1000), (30, 20, 10_000)]
    designs = [study(*size[:2]) for size in sizes]
    calls = [
        with_intervals(d, responses(d, cells), s[2]) for d, s in zip(designs, sizes, strict=True)
    ]
    base, *times = fastest(*calls, repeats=2) / cells
    names = ["200 parameters (6.7× as many)", "200 trajectories (10×)", "10,000 resamples (10×)"]
    for name, time in zip(names, times, strict=True):
        yield slower(f"Intervals with {name}", time, base, "the usual size")
    calls = [partial(xm.analyze, d, responses(d, 25 * cells)) for d in designs[:3]]
    base, *times = fastest(*calls) / (25 * cells)
    for name, time in zip(names, times, strict=False):
        yield slower(f"Point statistics with {name}", time, base, "the usual size")


def jaxgsa(folder):
    if not importlib.util.find_spec("jaxgsa"):
        yield Row("jaxgsa", "", "not installed: it needs Python 3.12", "")
        return
    from jaxgsa import Problem, morris

    parameters = xm.tutorial.uniform_parameters(30)
    samples = morris.sample(Problem.from_dict(parameters), 20, seed=0, verbose=False)
    assert len(samples.samples) == 620
    design = xm.design_from_samples(np.asarray(samples.samples), parameters)
    for case, cells, resamples in (
        ("Intervals", 2000, RESAMPLES),
        ("Point statistics", 100_000, 0),
    ):
        y = responses(design, cells)

        def theirs(y=y, resamples=resamples):
            found = morris.analyze(samples, y.values, n_bootstrap=resamples, key=0, verbose=False)
            return np.asarray(found.sigma), np.asarray(found.sigma_conf)

        assert_agree(xm.analyze(design, y).sigma.T, theirs()[0])
        times = fastest(with_intervals(design, y, resamples), theirs, repeats=2) / cells
        yield faster(f"{case}, {cells:,} cells, per cell", *times, "jaxgsa")
