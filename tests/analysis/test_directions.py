"""Outputs that are directions are differenced the shorter way round the circle."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmorris as xm
from tests.helpers import random_responses, small_design

DESIGN = small_design(3, 6)


@pytest.mark.parametrize(("units", "turn"), [("degree", 360), ("radians", 2 * np.pi)])
@pytest.mark.parametrize("scale", ["unit", "range", "standardized_per_trajectory"])
def test_crossing_north_changes_nothing(units, turn, scale):
    turned = random_responses(DESIGN, {"cell": 9}) * turn / 50
    turned[1, 1] = np.nan
    attrs = {"units": units, "standard_name": "wind_from_direction"}
    responses = xr.Dataset({"wdir": (turned % turn).assign_attrs(attrs), "plain": turned})
    responses["jumpy"] = turned % turn
    result = xm.analyze(DESIGN, responses.chunk(cell=4), scale=scale, bootstrap=20).compute()
    for name in ("mu", "mu_star", "sigma_ci"):
        assert_allclose(result[f"wdir_{name}"], result[f"plain_{name}"], atol=1e-9)
    assert not np.allclose(result.jumpy_mu_star, result.plain_mu_star)
    effects = xm.elementary_effects(DESIGN, responses, scale=scale)
    assert_allclose(effects.wdir, effects.plain, atol=1e-9)
