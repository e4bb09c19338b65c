import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

import xmorris as xm
from tests import twin
from tests.helpers import never_compute, random_responses, small_design


def of(values, **options):
    effects = xr.DataArray(np.array(values, float)[:, None], dims=("trajectory", "parameter"))
    return xm.summarize(effects, interval="moments", **options).isel(parameter=0)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-7), (np.float32, 2e-3)])
@pytest.mark.parametrize("trajectories", [1, 2, 3, 10, 45, 300])
@pytest.mark.parametrize("size", [1e-25, 1, 1e25])
def test_the_formulas(dtype, tolerance, trajectories, size):
    design, quantiles = small_design(2, trajectories), [0.975, 0.5, 0.025, 0.1]
    y = (size * random_responses(design, {"cell": 37}) ** 3).astype(dtype)
    y = y.where(np.random.default_rng(1).random(y.shape) > 0.1)
    y[..., 0], y[..., 1] = np.nan, 7
    result = xm.analyze(design, y, interval="moments", quantiles=quantiles)
    e = twin.effects(design, y) / size
    largest, few = np.nan_to_num(abs(e)).max(axis=0), result.n_effects.values < 3
    for name, expected in twin.moment_intervals(e, quantiles).items():
        found = result[name].values.astype(float) / size
        assert result[name].dtype == dtype
        np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
        # From two effects sigma's upper bound is beyond float32.
        judged = ~np.isnan(expected) & ~(few & (expected > 1e9))
        wrong = abs(found[judged] - expected[judged])
        assert (wrong <= tolerance * (largest + abs(expected))[judged]).all(), name


def test_symmetric_effects_give_students_interval():
    effects = [1, 2, 3, 4, 5]
    student = scipy.stats.ttest_1samp(effects, 0).confidence_interval(0.9)
    assert_allclose(of(effects, quantiles=(0.05, 0.95)).mu_ci, student)


def test_one_large_effect_stretches_the_interval_upward():
    result = of([1, 1, 2, 1, 2, 1, 1, 9])
    low, high = result.mu_star_ci.values - result.mu_star.values
    assert high > -2 * low > 0


def test_the_statistics_are_unchanged_and_lazy_input_stays_lazy():
    design = small_design(3, 6)
    y = random_responses(design, {"cell": 2100}, np.float32)
    with never_compute():
        lazy = xm.analyze(design, y.chunk(cell=1500), interval="moments", statistics="all")
    plain = xm.analyze(design, y, statistics="all")
    assert set(lazy) - set(plain) == {"mu_ci", "mu_star_ci", "sigma_ci"}
    xr.testing.assert_equal(lazy.drop_dims("quantile"), plain)
    steps = xm.summarize(xm.elementary_effects(design, y), interval="moments", statistics="all")
    xr.testing.assert_equal(lazy, steps)
    assert lazy.attrs["interval"] == "moments" and "bootstrap" not in lazy.mu_ci.long_name


def test_effects_without_a_sign_have_an_interval_for_mu_star_only():
    design = small_design(2, 6)
    effects = xm.elementary_effects(design, random_responses(design, {"cell": 3}))
    effects = xm.aggregate(effects, weights=None)
    result = xm.summarize(effects, interval="moments")
    assert result.mu_ci.isnull().all() and result.sigma_ci.isnull().all()
    assert_allclose(result.mu_star_ci, twin.moment_intervals(effects.values)["mu_star_ci"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bootstrap": 100}, "uses no resamples"),
        ({"statistics": "max_abs"}, "has none of them"),
        ({"quantiles": (0, 0.5)}, "above 0 and below 1"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(xm.InputError, match=words):
        of([1, 2, 3], **options)
