import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import random_responses, small_design
from xmorris import kernels

PARAMETERS = [
    xm.Parameter("a", 0, 1, group="g"),
    xm.Parameter("b", -5, 300, group="g"),
    xm.Parameter("c", 1e-6, 2e-6),
    xm.Parameter("d", choices=["x", "y", "z"]),
]
DESIGN = xm.trajectory_design(PARAMETERS, 9, rng=0)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 2e-4)])
@pytest.mark.parametrize("scale", ["unit", "physical", "standardized_per_trajectory"])
@pytest.mark.parametrize("options", [{"bootstrap": 200, "rng": 0}, {"interval": "moments"}])
def test_plain_and_compiled_kernels_agree(monkeypatch, dtype, tolerance, scale, options):
    y = random_responses(DESIGN, {"cell": 50}, dtype)
    y[2, 1], y[4, 0, 3], y[..., 11], y[..., 12] = np.nan, np.inf, np.nan, 7
    turned = (y * 200).assign_attrs(units="degree", standard_name="wind_from_direction")
    responses = xr.Dataset({"y": y, "wind": turned})

    def results():
        effects = xm.elementary_effects(DESIGN, responses, scale=scale)
        return effects, xm.analyze(DESIGN, responses, scale=scale, statistics="all", **options)

    effects, plain = results()
    monkeypatch.setattr(kernels, "MOST_EFFECTS", 0)
    compiled_effects, compiled = results()
    xr.testing.assert_identical(effects, compiled_effects)
    for name, found in plain.items():
        pure = "relative" in name or "n_effects" in name
        unit = 1 if pure else plain[name.split("_")[0] + "_max_abs"].values + 1e-30
        np.testing.assert_allclose(
            found / unit, compiled[name] / unit, rtol=tolerance, atol=tolerance, err_msg=name
        )


@pytest.mark.parametrize(("limit", "expected"), [(2400, False), (2399, True)])
def test_the_whole_job_decides_and_not_a_block(monkeypatch, limit, expected):
    design, calls = small_design(3, 4), []
    y = random_responses(design, {"cell": 100}).chunk(cell=10)
    monkeypatch.setattr(kernels, "MOST_EFFECTS", limit)
    monkeypatch.setattr("xmorris.kernels.point.write_statistics", lambda *_: calls.append(1))
    xm.analyze(design, xr.Dataset({"u": y, "v": -y})).compute()
    assert bool(calls) == expected


def test_a_small_study_does_not_load_numba():
    script = """import sys, xmorris as xm
design = xm.trajectory_design({"a": (0, 1), "b": (0, 2)}, rng=0)
y = design.value.sum("parameter").expand_dims(x=20)
xm.analyze(design, y, bootstrap=1000), xm.screen_runs(design, y)
xm.convergence(xm.elementary_effects(design, y))
assert "numba" not in sys.modules"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
