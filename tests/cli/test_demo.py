from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import command, small_design


def test_the_demo_finds_what_physics_expects():
    done = command("demo", "out")
    assert done.exit_code == 0
    assert len(list(Path("out/runs").glob("run_*.nc"))) == 100
    assert Path("out/figures/tas_field.png").read_bytes().startswith(b"\x89PNG")
    assert ["tracer_lifetime", "fix"] in [line.split()[:2] for line in done.stdout.splitlines()]
    assert "tracer_lifetime</li>" in Path("out/report.html").read_text("utf-8")
    result = xr.load_dataset("out/morris.nc")
    mu = result.tas_mu.mean(["time", "lon"])
    assert (result.tas_mu_star_ci.sel(parameter="tracer_lifetime") == 0).all()
    assert (mu.sel(parameter="co2") > 0).all() and (mu.sel(parameter="ice_albedo") < 0).all()
    assert mu.sel(parameter="co2", lat=72.5) > mu.sel(parameter="co2", lat=2.5)
    assert mu.sel(parameter="diffusivity", lat=2.5) < 0 < mu.sel(parameter="diffusivity", lat=82.5)


def test_the_demo_spares_a_study_in_its_folder():
    xm.save(small_design(), "design.nc")
    done = command("demo", ".")
    assert done.exit_code == 1 and "Name another folder" in done.stderr
    xr.testing.assert_equal(xr.load_dataset("design.nc"), small_design())


def test_the_model_has_an_earthlike_climate():
    tas = xm.tutorial.climate_model({"co2": 400}).tas
    assert tas.weighted(np.cos(np.radians(tas.lat))).mean() == pytest.approx(288, abs=2)
    seasons = tas.max("time") - tas.min("time")
    siberia, pacific = (seasons.sel(lat=52.5, lon=lon) for lon in (92.5, -167.5))
    assert siberia > 25 > 10 > pacific
