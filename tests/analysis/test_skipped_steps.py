"""Designs in which some trajectories do not step every parameter."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm
from tests import twin
from tests.helpers import small_design
from xmorris.schema.results import planned_effects

pytestmark = pytest.mark.filterwarnings("ignore:The parameters rest on")

FULL = small_design(3, 12)


def model(design):
    x1, x2, x3 = design.value.transpose("parameter", ...).values
    return xr.DataArray(x1 + 3 * x2 * x1 + 0.1 * x3**2, dims=("trajectory", "step"))


def skipping():
    """Leave out the last step of all trajectories but two."""
    design = FULL.copy(deep=True)
    for name in ("value", "position", "run"):
        design[name].values[2:, -1] = design[name].values[2:, -2]
    return design, np.ptp(design.value.values, axis=1) > 0


DESIGN, PLANNED = skipping()
EFFECTS = np.where(PLANNED, twin.effects(FULL, model(FULL)), np.nan)


def test_statistics_use_the_planned_effects_and_say_so():
    indices = np.random.default_rng(0).integers(0, 12, (50, 12))
    with pytest.warns(xm.MorrisWarning, match="rest on different numbers of effects"):
        result = xm.analyze(DESIGN, model(DESIGN), statistics="all", bootstrap=indices)
    twin.assert_close(result, twin.statistics(EFFECTS), EFFECTS, 1e-12)
    twin.assert_close(result, twin.intervals(EFFECTS, indices), EFFECTS, 1e-7)
    assert "different numbers" in result.attrs["comment"] and "effect_planned" not in result.coords


def test_only_a_lost_effect_counts_against_skipna():
    y = model(DESIGN)
    assert xm.analyze(DESIGN, y, skipna=False).mu.notnull().all()
    y[0, 0] = np.nan
    effects = xm.elementary_effects(DESIGN, y)
    lost = (effects.isnull().values & PLANNED).any(axis=0)
    assert lost.sum() == 1
    for result in (xm.analyze(DESIGN, y, skipna=False), xm.summarize(effects, skipna=False)):
        assert_array_equal(result.mu.isnull(), lost)


def test_effects_remember_what_was_planned():
    effects = xm.elementary_effects(DESIGN, model(DESIGN).expand_dims(x=2, axis=-1).chunk())
    assert_array_equal(planned_effects(xm.aggregate(effects, weights=None)), PLANNED)
    assert_array_equal(planned_effects(effects.chunk().sel(trajectory=5)), PLANNED[5:6])
    assert_array_equal(planned_effects(effects.isel(parameter=1)), PLANNED[:, 1:2])


def test_a_repeated_point_counts_once_in_a_standard_deviation():
    y, real = model(DESIGN), np.diff(DESIGN.run.values, prepend=-1) != 0
    gain = DESIGN.value.values[real].std(axis=0) / y.values[real].std()
    assert_allclose(xm.elementary_effects(DESIGN, y, scale="standardized"), EFFECTS * gain)
    each = xm.elementary_effects(DESIGN, y, scale="standardized_per_trajectory")
    assert_array_equal(each.notnull(), PLANNED)


def test_the_noise_floor_and_the_leader():
    assert_allclose(xm.noise_floor(DESIGN, 1.0), 2 / np.sqrt(np.pi) * 1.5)
    top = xm.top_probability(xm.elementary_effects(DESIGN, model(DESIGN)), 2, rng=0)
    assert_allclose(top.top_probability, [1, 1, 0], atol=0.01)
