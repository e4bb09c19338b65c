import csv
import json
from pathlib import Path

import dask.array
import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from SALib.plotting import morris as salib_plots

import xmorris as xm
from tests.helpers import never_compute, random_responses, small_design
from xmorris.writing.exports import write_csv, write_json

DESIGN = small_design(3, 8)
FIELD = random_responses(DESIGN, {"year": 2, "x": 4}).assign_coords(
    year=[2000, 2001], lon=("x", [5, 6, 7, 8.5])
)
RESPONSES = xr.Dataset({"q": random_responses(DESIGN, rng=1), "tas": FIELD.where(FIELD.lon != 6)})


@pytest.fixture(scope="module")
def result():
    return xm.analyze(DESIGN, RESPONSES, bootstrap=50, quantiles=[0.1, 0.9], rng=7)


def test_the_table_has_a_row_for_each_output_parameter_and_cell(result):
    table = xm.to_pandas(result)
    assert list(table)[:8] == ["output", "parameter", "year", "x", "lon", "mu", "mu_star", "sigma"]
    assert table["output"].tolist() == ["q"] * 3 + ["tas"] * 24
    row = table.query("parameter == 'x2' and year == 2001 and lon == 7").iloc[0]
    cell = result.sel(parameter="x2", year=2001, x=2)
    assert (row["mu"], row["sigma_ci_0.9"]) == (cell.tas_mu, cell.tas_sigma_ci[1])
    assert xm.to_pandas(cell)["parameter"].tolist() == ["x2", "x2"]
    assert "mu_ci_0.9" in xm.to_pandas(cell.sel(quantile=0.9))


def test_effects_and_verdicts_make_tables_too():
    effects = xm.elementary_effects(DESIGN, RESPONSES[["q"]])
    assert_array_equal(xm.to_pandas(effects)["effects"], effects.q.values.T.ravel())
    verdicts = xm.screen(effects, rng=0)
    assert set(xm.to_pandas(verdicts)["verdict"]) == set(verdicts.verdict.values)


def test_codes_become_words(result):
    leaders = xm.to_pandas(xm.dominant(result))["dominant"]
    assert leaders[0] == result.q_mu_star.idxmax("parameter")
    assert leaders.isna().sum() == 2


def test_csv_holds_every_digit(result):
    xm.save(result, "result.csv")
    table = pd.read_csv("result.csv", dtype=str)
    assert_array_equal(table["mu"][3:].map(float), result.tas_mu.values.ravel())
    assert Path("result.csv").read_text().splitlines()[5].startswith("tas,x1,2000,1,6.0,,,,0,")


def test_text_in_a_csv_is_never_a_formula():
    names = ["=1+1", "+a", "-b", "@c", " =d"]
    parameters = [xm.Parameter(name, choices=["=x", "-1"]) for name in names]
    design = xm.trajectory_design([*parameters, xm.Parameter("n", -2, -1)], 2, rng=0)
    y = random_responses(design, {"=site": 1}).assign_coords({"=site": ["@home"]}).rename("=y")
    y = y - 100 * design.value.sel(parameter="n", drop=True).rename("=y")
    for obj in (design, xm.analyze(design, y)):
        xm.save(obj, "out.csv")
        cells = {
            cell for row in csv.reader(Path("out.csv").read_text().splitlines()) for cell in row
        }
        assert {f"'{name}" for name in names} <= cells
        risky = [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]
        assert risky and all(float(cell) < 0 for cell in risky)


def test_moose_json(result):
    xm.save(result, "result.json")
    document = json.loads(Path("result.json").read_text(), parse_constant=pytest.fail)
    assert document["reporters"]["morris"] == {
        "type": "MorrisReporter",
        "levels": 4,
        "num_params": 3,
        "num_trajectories": 8,
        "confidence_intervals": {
            "method": "percentile",
            "levels": [0.1, 0.9],
            "replicates": 50,
            "seed": 7,
        },
        "values": {
            "q": {"type": "MorrisSensitivity<double>"},
            "tas": {"type": "MorrisSensitivity<std::vector<double>>"},
        },
    }
    values = document["time_steps"][0]["morris"]
    assert list(values["q"]) == ["mu", "mu_star", "sigma"]
    assert values["q"]["mu"] == [result.q_mu.values.tolist(), result.q_mu_ci.values.T.tolist()]
    point, interval = values["tas"]["sigma"]
    assert np.shape(interval) == (3, 2, 8) and point[0][1] is None
    assert interval[2][1][6] == result.tas_sigma_ci.isel(parameter=2, quantile=1, year=1, x=2)
    assert document["xmorris"]["sizes"]["tas"] == {"year": 2, "x": 4}


def test_moose_json_without_a_bootstrap_or_a_grid():
    design = xm.radial_design({"a": (0, 1)}, 1)
    write_json(xm.analyze(design, 2 * design.value.sum("parameter").rename("y")), "result.json")
    document = json.loads(Path("result.json").read_text())
    assert not {"levels", "confidence_intervals"} & set(document["reporters"]["morris"])
    assert document["time_steps"][0]["morris"] == {
        "y": {"mu": [[2], [[]]], "mu_star": [[2], [[]]], "sigma": [[None], [[]]]}
    }


@pytest.mark.parametrize("write", [write_csv, write_json])
def test_a_huge_result_is_refused_before_it_is_computed(write):
    y = xr.DataArray(
        dask.array.zeros((8, 4, 2 * 10**6), chunks=-1), dims=("trajectory", "step", "x")
    )
    with never_compute(), pytest.raises(ValueError, match="past the limit.*NetCDF"):
        write(xm.analyze(DESIGN, y), "result")


@pytest.mark.parametrize("write", [write_csv, write_json])
def test_lazy_input_is_read_once(write):
    reads = []

    def read():
        reads.append(1)
        return FIELD.values

    y = FIELD.copy(data=dask.array.from_delayed(dask.delayed(read)(), FIELD.shape, float))
    write(xm.analyze(DESIGN, xr.Dataset({"a": y, "b": 2 * y}), bootstrap=5), "result")
    assert len(reads) == 1


@pytest.mark.parametrize("keywords", [{}, {"ddof": 0}, {"statistics": "all"}])
def test_salibs_plots_take_the_dict(keywords):
    indices = xm.to_salib(xm.analyze(DESIGN, RESPONSES, **keywords), "q")
    effects = abs(xm.elementary_effects(DESIGN, RESPONSES.q))
    assert_allclose(indices["mu_star_conf"], 1.959964 * effects.std("trajectory") / 8**0.5)
    left, right = matplotlib.figure.Figure().subplots(1, 2)
    bars = salib_plots.horizontal_bar_plot(left, indices)
    assert_allclose([bar.get_width() for bar in bars], np.sort(effects.mean("trajectory")))
    points = salib_plots.covariance_plot(right, indices).get_offsets()
    assert_array_equal(points[:, 1], indices["sigma"])


def test_without_signed_statistics_the_interval_gives_salibs_conf():
    result = xm.analyze(DESIGN, RESPONSES.q, statistics="mu_star", bootstrap=200, rng=0)
    assert_allclose(xm.to_salib(result)["mu_star_conf"], result.mu_star_ci.diff("quantile")[0] / 2)


def test_salibs_dict_is_for_one_number_per_run(result):
    with pytest.raises(ValueError, match="one of 'q', 'tas'"):
        xm.to_salib(result)
    with pytest.raises(ValueError, match="varies over 'year', 'x'"):
        xm.to_salib(result, "tas")
    cell = result.isel(year=[0], x=0)
    assert_array_equal(xm.to_salib(cell, "tas")["mu"], cell.tas_mu[:, 0])
