import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm
from tests.helpers import small_design
from xmorris.design.dataset import share_runs
from xmorris.schema.designs import tidy_design
from xmorris.schema.moves import read_moves

FULL = small_design(2, 12)
SHARED = share_runs(FULL)


def model(p):
    return p["x1"] ** 2 * (1 + p["x2"])


def test_each_point_is_one_run_numbered_in_order():
    frame = xm.to_frame(SHARED)
    assert_array_equal(frame, xm.to_frame(FULL).drop_duplicates())
    assert_array_equal(frame.index, np.arange(len(frame)))


@pytest.mark.parametrize("store", [None, "runs"])
def test_a_point_is_run_once_and_the_statistics_stay(store):
    calls = []
    responses = xm.evaluate(lambda p: calls.append(p) or model(p), SHARED, store=store)
    assert len(calls) == len(xm.to_frame(SHARED)) <= 16
    expected = xm.analyze(FULL, xm.evaluate(model, FULL), bootstrap=20, rng=0)
    for given in (responses, {"y": model(xm.to_frame(SHARED)).values}):
        result = xm.analyze(SHARED, given, bootstrap=20, rng=0)
        assert_array_equal(result.y_sigma_ci, expected.y_sigma_ci)


def test_extending_and_selecting_keep_sharing():
    first = share_runs(small_design(2, 3))
    larger = xm.extend_design(first, 9, rng=1)
    assert_array_equal(larger.run[:3], first.run)
    for design in (larger, xm.select_trajectories(larger, 8)):
        frame = xm.to_frame(design)
        assert not frame.duplicated().any()
        assert_array_equal(frame.index, np.arange(len(frame)))


def skipping():
    """Two trajectories, of which the second moves only b."""
    design = xm.design_from_samples([[0, 0], [1, 0], [1, 1]] * 2, {"a": (0, 1), "b": (0, 1)})
    for name in ("value", "position"):
        design[name][1] = [[1, 0], [1, 1], [1, 1]]
    return share_runs(design)


@pytest.mark.parametrize("scale", ["unit", "physical", "difference"])
def test_a_skipped_parameter_has_no_effect(scale):
    design = skipping()
    assert read_moves(tidy_design(design)).planned.tolist() == [[True, True], [False, True]]
    effects = xm.elementary_effects(design, [0.0, 2.0, 5.0], scale=scale)
    assert_array_equal(effects, [[2, 3], [np.nan, 3]])


def test_a_parameter_that_never_moves_is_refused():
    with pytest.raises(xm.DesignError, match="never move 'a'"):
        xm.analyze(skipping().isel(trajectory=[1]), xr.DataArray([1.0, 2.0], dims="run"))


def test_salibs_radial_samples_with_steps_of_length_zero():
    from SALib.sample.radial import radial_sobol

    problem = {"num_vars": 6, "names": list("abcdef"), "bounds": [[0, 2]] * 6}
    x = radial_sobol.sample(problem, 16)
    moving = (x.reshape(16, 7, 6)[:, 1:] != x.reshape(16, 7, 6)[:, :1]).any(axis=2)
    assert not moving.all()
    design = xm.design_from_samples(x, problem)
    with pytest.warns(xm.MorrisWarning, match="different numbers of effects"):
        result = xm.analyze(design, x @ np.arange(6.0), scale="physical")
    assert design.kind == "radial"
    assert_allclose(result.mu, np.arange(6), atol=1e-12)
    assert_array_equal(result.n_effects, moving.sum(axis=0))
