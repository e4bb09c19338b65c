import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmorris as xm
from tests import twin
from tests.helpers import random_responses, small_design

DESIGN = small_design(3, 4)
Y = random_responses(DESIGN).assign_coords(DESIGN.run.coords)
FLAT = xr.DataArray(Y.values.ravel(), coords={"run": np.arange(16)})
ORDER = np.random.default_rng(0).permutation(16)
EFFECTS = twin.effects(DESIGN, Y)

FORMS = {
    "list": Y.values.ravel().tolist(),
    "array": Y.values,
    "shuffled runs": FLAT[ORDER],
    "shuffled trajectories and steps": Y[::-1, [2, 0, 3, 1]].T,
    "only run labels": Y[::-1].drop_vars(["trajectory", "step"]),
    "stacked": Y.drop_vars("run").stack(run=("step", "trajectory")),
    "text labels": FLAT.assign_coords(run=[f"LHC{n:04d}" for n in range(16)])[ORDER],
    "series": FLAT[ORDER].to_series(),
    "packed": (Y * 4 - 2).assign_attrs(scale_factor=0.25, add_offset=0.5, _FillValue=-999),
}


@pytest.mark.parametrize("form", FORMS)
def test_labels_decide(form):
    np.testing.assert_allclose(xm.elementary_effects(DESIGN, FORMS[form]), EFFECTS)


def test_a_table_gives_a_dataset():
    table = pd.DataFrame({"run": ORDER, "tas": FLAT.values[ORDER], "note": "fine"})
    effects = xm.elementary_effects(DESIGN, table)
    np.testing.assert_allclose(effects.tas, EFFECTS)
    assert effects.attrs["skipped_variables"] == "note"


@pytest.mark.parametrize("kept", [[3, 1], slice(1, 3), 2])
def test_a_subset_of_trajectories(kept):
    design = DESIGN.isel(trajectory=kept)
    expected = abs(EFFECTS[kept].reshape(-1, 3)).mean(axis=0)
    np.testing.assert_allclose(xm.analyze(design, Y.isel(trajectory=kept)).mu_star, expected)
    np.testing.assert_allclose(
        xm.analyze(design, FLAT[design.run.values.ravel()]).mu_star, expected
    )
    effects = xm.elementary_effects(DESIGN, Y).isel(trajectory=kept)
    np.testing.assert_allclose(xm.summarize(effects).mu_star, expected)


def test_a_subset_of_parameters():
    result = xm.analyze(DESIGN.sel(parameter=["x3", "x1"]), Y)
    np.testing.assert_allclose(result.mu, EFFECTS.mean(axis=0)[[2, 0]])
    one = xm.summarize(xm.elementary_effects(DESIGN, Y).sel(parameter="x2"))
    np.testing.assert_allclose(one.mu, EFFECTS.mean(axis=0)[[1]])


@pytest.mark.parametrize(
    ("responses", "message"),
    [
        (FLAT.drop_sel(run=[5, 6]), "Missing from the responses: 5, 6"),
        (FLAT.assign_coords(run=np.arange(1, 17)), "first_run=1"),
        (FLAT[[0, *range(15)]], "more than once: 0"),
        (FLAT.values[:15], "1 missing"),
        (Y[:3], "missing: 3"),
        (Y.assign_coords(step=[1, 2, 3, 4]), "missing: 0; extra: 4"),
        (Y.assign_coords(run=Y.run + 16), "run 16 at the trajectory and step"),
        (FLAT.rename(run="member"), "dim="),
        (Y.astype(complex), "real numbers"),
        (Y.astype(str), "no numbers"),
        ("runs/run_{run}.nc", "open_ensemble"),
        (DESIGN, "order of the arguments"),
    ],
)
def test_a_misfit_is_named(responses, message):
    with pytest.raises(xm.ResponseError, match=message):
        xm.analyze(DESIGN, responses)


def test_missing_runs_reach_the_result():
    responses = xm.unstack_runs(FLAT.astype(int).drop_sel(run=[5]), DESIGN, missing="nan")
    assert responses.isnull().values.ravel().tolist() == [n == 5 for n in range(16)]
    assert xm.analyze(DESIGN, responses).attrs["missing_runs"].tolist() == [5]


def test_a_control_run():
    with_control = np.r_[99, FLAT]
    with pytest.raises(xm.ResponseError, match="first_run=1 and extra='ignore'"):
        xm.unstack_runs(with_control, DESIGN)
    np.testing.assert_array_equal(
        xm.unstack_runs(with_control, DESIGN, first_run=1, extra="ignore"), Y
    )


def test_reserved_dimensions_are_renamed():
    grib = FLAT.expand_dims(step=[6, 12], quantile=[0.5])
    with pytest.warns(xm.MorrisWarning, match="'step' to 'output_step'"):
        result = xm.analyze(DESIGN, grib, bootstrap=5)
    assert result.mu_ci.dims == ("quantile", "parameter", "output_step", "output_quantile")
    np.testing.assert_allclose(result.mu[:, 1, 0], EFFECTS.mean(axis=0))


def test_a_duration_is_a_number():
    days = (Y * 0 + np.arange(4)).astype("m8[D]").astype("m8[ns]")
    effects = xm.elementary_effects(DESIGN, days, scale="difference")
    assert effects.attrs["units"] == "days" and (abs(effects) == 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "physicl"}, "Did you mean 'physical'"),
        ({"statistics": ["mu*"]}, "mu_star"),
        ({"bootstrap": -1}, "`bootstrap` is -1"),
        ({"bootstrap": 10**9}, "1,000,000"),
        ({"bootstrap": [[0, 1, 2, 4]]}, "from 0 to 3"),
        ({"bootstrap": [[0, 1]]}, r"\(resamples, 4\)"),
        ({"quantiles": [2.5, 97.5]}, "from 0 to 1"),
        ({"method": "lower"}, "'linear', 'nearest'"),
        ({"ddof": 0.5}, "whole number"),
        ({"rng": "seven"}, "`rng` is 'seven'"),
        ({"memory": "lots"}, "'2GB'"),
    ],
)
def test_a_wrong_keyword_is_named(options, message):
    with pytest.raises(xm.InputError, match=message):
        xm.analyze(DESIGN, Y, **options)


def test_an_array_without_a_name_may_have_a_dimension_y():
    design = xm.trajectory_design({"a": (0, 1)}, 2, rng=0)
    runs = design.value.sum("parameter").rename(None) * xr.DataArray([1.0, 2], dims="y")
    np.testing.assert_allclose(xm.analyze(design, runs).mu_star, [[1, 2]])
