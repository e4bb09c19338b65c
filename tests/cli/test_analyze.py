import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmorris as xm
from tests import twin
from tests.helpers import command, small_design
from xmorris.blockwise.blocks import block_bytes

DESIGN = small_design(2, 4)
TEMPLATE = "runs/run_{run}.nc"


def model(p):
    return xr.Dataset({"tas": ("x", [1 + p["x1"] ** 2, 1 + 5 * p["x2"]], {"units": "K"})})


@pytest.fixture(autouse=True)
def responses():
    xm.save(DESIGN, "design.nc")
    return xm.evaluate(model, DESIGN, store="runs").compute()


def analyze(*arguments, status=0):
    done = command("analyze", *arguments)
    assert done.exit_code == status, done.output
    return done


@pytest.mark.parametrize(
    "files", [["runs"], [TEMPLATE], ["runs/*.nc"], sorted(f"runs/run_{n}.nc" for n in range(12))]
)
def test_from_files_to_a_result_and_a_ranking(responses, files):
    done = analyze("design.nc", *files, "--bootstrap", 50, "--seed", 3, "-o", "morris.nc")
    expected = xm.analyze(DESIGN, responses, bootstrap=50, rng=3)
    xr.testing.assert_equal(xr.load_dataset("morris.nc"), expected)
    assert [line.split()[:2] for line in done.stdout.splitlines()[-2:]] == [
        ["1", "x2"],
        ["2", "x1"],
    ]
    assert "Saved" in done.stderr and "Saved" not in done.stdout


@pytest.mark.parametrize("quantiles", [["0.1,0.9"], ["0.1", "0.9"], ["0.1", "--quantiles", "0.9"]])
def test_flags_mirror_the_keywords(responses, quantiles):
    flags = (
        "--scale range --ddof 0 --method nearest --statistics max_abs,sigma --bootstrap 9 --seed 1"
    )
    analyze(
        "design.nc",
        "runs",
        *flags.split(),
        "--quantiles",
        *quantiles,
        "--memory",
        "1GB",
        "-o",
        "m.zarr",
    )
    options = {"scale": "range", "ddof": 0, "method": "nearest", "statistics": ["max_abs", "sigma"]}
    expected = xm.analyze(DESIGN, responses, bootstrap=9, rng=1, quantiles=[0.1, 0.9], **options)
    xr.testing.assert_equal(xr.load_dataset("m.zarr"), expected)


def test_text_results():
    analyze("design.nc", "runs", "-o", "result.csv")
    analyze("design.nc", "runs", "-o", "result.json")
    table = pd.read_csv("result.csv").set_index(["parameter", "x"])
    assert table.loc[("x2", 1), "mu_star"] == pytest.approx(5)
    moose = json.loads(Path("result.json").read_text())["time_steps"][0]["morris"]
    assert moose["tas"]["mu"][0][1] == pytest.approx([0, 5])


def test_another_tools_files():
    samples = DESIGN.value.values.reshape(-1, 2)
    np.savetxt("samples.txt", samples, "%.8e")
    np.savetxt("outputs.txt", samples @ [2, -7], "%.8e")
    Path("parameters.txt").write_text("a 0 1\nb 0 1\n")
    analyze("samples.txt", "outputs.txt", "--parameters", "parameters.txt", "-o", "morris.nc")
    np.testing.assert_allclose(xr.load_dataset("morris.nc").y_mu, [2, -7], rtol=1e-6)


def test_a_half_finished_store():
    os.remove("runs/run_0.nc")
    assert "--missing nan" in analyze("design.nc", "runs", status=1).stderr
    assert "failed: run 0" in analyze("design.nc", "runs", "--missing", "nan", "-o", "m.nc").stderr
    assert xr.load_dataset("m.nc").tas_n_effects.sum() == 2 * 7


@pytest.mark.parametrize(("flags", "dropped"), [([], [4]), (["4,7"], [4, 7]), (["3-5"], [3, 4, 5])])
def test_dropping_runs(responses, flags, dropped):
    xr.zeros_like(model({"x1": 0.0, "x2": 0.0})).to_netcdf("runs/run_4.nc")
    analyze("--drop-runs", *flags, "design.nc", TEMPLATE, "-o", "m.nc")
    effects = twin.effects(DESIGN, responses.tas.where(~responses.run.isin(dropped)))
    saved = xr.load_dataset("m.nc")
    np.testing.assert_allclose(saved.tas_mu, np.nanmean(effects, axis=0))
    assert np.atleast_1d(saved.attrs["missing_runs"]).tolist() == dropped
    assert saved.tas_mu.attrs["units"] == "K"


def test_responses_that_never_vary():
    np.savetxt("flat.txt", np.ones(12))
    assert "never reached the model" in analyze("design.nc", "flat.txt").stderr
    assert "Warning" not in analyze("design.nc", "runs").stderr


@pytest.mark.parametrize("files", ["runs", TEMPLATE])
@pytest.mark.parametrize(
    "output", ["design.nc", "runs/run_3.nc", "runs/../runs/run_3.nc", "link.nc"]
)
def test_inputs_are_never_overwritten(files, output):
    os.symlink("runs/run_5.nc", "link.nc")
    before = Path(output).read_bytes()
    assert "would overwrite the input" in analyze("design.nc", files, "-o", output, status=1).stderr
    assert Path(output).read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nothing.nc", "runs"], "no design 'nothing.nc'"),
        (["runs/run_0.nc", "runs"], "Expected a design"),
        (["design.nc"], "RESPONSES"),
        (["design.nc", "out/run_{run}.nc"], "No file matches"),
        (["design.nc", TEMPLATE, "--first-run", 1], "--first-run 0"),
        (["design.nc", "runs", "--variables", "pr"], "has the outputs 'tas'"),
        (["design.nc", "runs", "-o", "no/morris.nc"], "does not exist"),
        (["design.nc", "runs", "--bootstrap", 10**9], "1,000,000"),
        (["design.nc", "runs", "--drop-runs", 99], "none of the design's runs"),
        (["design.nc", "runs", "--parameters", "p.csv"], "saved design"),
        (["design.nc", "runs", "--workers", 1, "--scheduler", "x"], "Give one"),
    ],
)
def test_a_mistake_gets_a_short_message(arguments, message):
    done = command("analyze", *arguments)
    assert done.exit_code != 0 and message in done.stderr and not done.stdout


def test_a_result_too_large_to_hold_is_ranked_from_its_file():
    field = xr.DataArray(np.ones(100_000), dims="cell")
    xm.save(xm.evaluate(lambda p: field * (p["x1"] + 5 * p["x2"]), DESIGN), "all.nc")
    done = analyze("design.nc", "all.nc", "--memory", "20MB", "-o", "morris.nc")
    assert xr.load_dataset("morris.nc").nbytes > block_bytes("20MB")
    rows = [line.split()[:3] for line in done.stdout.splitlines()[-2:]]
    assert rows == [["1", "x2", "5"], ["2", "x1", "1"]]
