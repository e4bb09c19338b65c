import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmorris as xm
from xmorris.screening.verdicts import rules_applied


def verdicts(effects, **keywords):
    return xm.screen(effects, rng=0, **keywords).verdict.values.tolist()


def test_area_decides(zones):
    tropics = np.sin(np.radians(40))
    screened = xm.screen(zones, threshold=0.7, rng=0)
    assert screened.verdict.values.tolist() == ["keep", "fix", "fix"]
    assert_allclose(screened.share, [1, (1 - tropics) / tropics, 0])
    assert_allclose(screened.area_share, [tropics, 1 - tropics, 0])
    assert verdicts(zones, threshold=0.9, weights=None) == ["fix", "keep", "fix"]


@pytest.mark.parametrize("confidence", [0.6, 0.95])
def test_bounds_are_one_sided_quantiles_of_resampled_shares(effects_of, confidence):
    rng = np.random.default_rng(1)
    values, indices = rng.normal(size=(9, 3)) * [1, 0.1, 0.01], rng.integers(0, 9, (300, 9))
    means = abs(values)[indices].mean(axis=1)
    low, high = np.quantile(means / means.max(1)[:, None], [1 - confidence, confidence], axis=0)
    keywords = {"confidence": confidence, "bootstrap": indices}
    screened = xm.screen(effects_of(values), **keywords)
    assert_allclose([screened.share_lower, screened.share_upper], [low, high])
    for threshold, verdict in [
        (low[1] * 0.999, "keep"),
        (low[1] * 1.001, "undecided"),
        (high[1] * 0.999, "undecided"),
        (high[1] * 1.001, "fix"),
    ]:
        assert verdicts(effects_of(values), threshold=threshold, **keywords)[1] == verdict


def test_one_output_keeps_and_all_must_fix(effects_of):
    first = effects_of([[1, 0, 0, 0]] * 8)
    second = effects_of([[0, 1e-9, 0, 0], [0, 1e-9, 2e-10, 0]] * 4)
    screened = xm.screen(xr.Dataset({"flat": 0 * first, "u": first, "v": second}), rng=0)
    assert screened.verdict.values.tolist() == ["keep", "keep", "undecided", "fix"]
    assert screened.output.values.tolist() == ["u", "v", "v", "u"]
    assert screened.outputs_without_effects == "flat"


@pytest.mark.parametrize("value", [0, np.nan])
def test_nothing_is_fixed_on_no_evidence(effects_of, value):
    useless = effects_of(np.full((8, 2), value))
    assert verdicts(useless) == ["undecided"] * 2
    assert verdicts(xr.Dataset({"u": useless, "v": effects_of([[1, 0]] * 8)})) == ["keep", "fix"]


@pytest.mark.parametrize(
    ("total", "lost", "verdict", "reason"),
    [
        (5, 0, "fix", "below"),
        (4, 0, "undecided", "only 4 effects"),
        (5, 1, "undecided", "only 4 effects"),
        (12, 3, "fix", "below"),
        (12, 4, "undecided", "33%"),
        (12, 12, "undecided", "only 0 effects"),
    ],
)
def test_lost_effects_forbid_fixing_but_land_does_not(effects_of, total, lost, verdict, reason):
    values = np.tile([[1.0], [0.0]], (total, 1, 7))
    values[:, :, :4] = values[:lost, 1] = np.nan
    screened = xm.screen(effects_of(values, "lat", lat=np.linspace(-80, 71, 7)), rng=0)
    assert screened.verdict.values.tolist() == ["keep", verdict]
    assert reason in screened.reason[1].item()
    assert screened.n_effects.values.tolist() == [total, total - lost]
    assert_allclose(screened.lost_share, [0, lost / total])
    assert_allclose(screened.area_share, [1, 0])


def test_effects_lost_in_part_of_a_field_count(effects_of):
    values = np.tile([[1.0], [0.0]], (10, 1, 4))
    values[:6, 1, :2] = np.nan
    assert verdicts(effects_of(values, "x")) == ["keep", "undecided"]


def test_one_trajectory_decides_nothing(effects_of):
    assert verdicts(effects_of([[1, 0]])) == ["undecided"] * 2


def test_a_regional_effect_shows_beside_its_verdict(effects_of):
    values = np.tile([[1.0], [0.0]], (6, 1, 50))
    values[:, 1, 0] = 2
    screened = xm.screen(effects_of(values, "x"), rng=0)
    assert screened.verdict[1] == "fix"
    assert_allclose(screened.area_share, [1, 0.02])


def test_noise_in_one_output_does_not_hide_a_signal_in_another(effects_of):
    effects = xr.Dataset({"u": effects_of([[1, 1]] * 6), "v": effects_of([[1, 0.5]] * 6)})
    screened = xm.screen(effects, floor=xr.Dataset({"u": 1.0}), rng=0)
    assert screened.verdict.values.tolist() == ["keep", "keep"]
    assert screened.output.values.tolist() == ["v", "v"] and not screened.within_noise.any()


@pytest.mark.parametrize("keyword", [{"threshold": 10}, {"confidence": 0.05}, {"bootstrap": 0}])
def test_bad_keywords(zones, keyword):
    with pytest.raises(xm.InputError, match=next(iter(keyword))):
        xm.screen(zones, **keyword)


def test_the_same_runs_give_the_same_bounds_without_a_seed():
    design = xm.trajectory_design(dict.fromkeys("ab", (0, 1)), rng=0)
    y = design.value.prod("parameter") + design.value.sel(parameter="a", drop=True)
    xr.testing.assert_equal(xm.screen_runs(design, y), xm.screen_runs(design, y, rng=0))


def test_the_record_has_the_rules_that_decided_and_advice_that_helps():
    design = xm.trajectory_design(dict.fromkeys("abc", (0, 1)), 12, rng=0)
    runs = xm.to_frame(design)
    y = runs.a + runs.b
    assert xm.screen_runs(design, y).rules == "bootstrap"
    broken = xm.screen_runs(design, y.where(runs.c < 1))
    assert broken.rules == "bootstrap, lost_effects" and broken.more_runs == 0
    assert "narrow the ranges" in broken.advice and "25%" in rules_applied(broken)[1]
    noisy = xm.screen_runs(design, y + runs.c / 5, floor=0.2)
    assert noisy.rules == "bootstrap, floor" and noisy.more_runs == 0 and "Longer" in noisy.advice
    few = xm.screen_runs(design.isel(trajectory=slice(3)), y[:12])
    assert few.rules == "bootstrap, few_effects" and few.more_runs > 0
    both = xm.screen_runs(design.isel(trajectory=slice(4)), (y + runs.c / 5)[:16], floor=0.2)
    assert both.rules == "bootstrap, floor" and both.more_runs == 0
