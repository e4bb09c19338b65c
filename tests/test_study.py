import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xmorris as xm
from xmorris import Parameter
from xmorris.study import screen_model

RANGES = {"a": (0, 1), "b": (0, 0.01), "c": (0, 0.01)}


class Model:
    """Counts its calls, and is interrupted in one of them if asked."""

    def __init__(self, stop_at=None, breaks=False):
        self.calls, self.stop_at, self.breaks = [], stop_at, breaks

    def __call__(self, p):
        if len(self.calls) == self.stop_at:
            raise KeyboardInterrupt
        self.calls.append(p)
        if self.breaks and p["c"] == 0.01:
            raise ValueError("the solver diverged")
        return p["a"] + p["b"] + p["c"]


def verdicts(design):
    return design.parameter_verdict.values.tolist()


def test_each_run_is_made_once_and_each_round_is_reported(capsys):
    model = Model()
    design, responses = screen_model(model, RANGES, rng=0)
    assert verdicts(design) == ["keep", "fix", "fix"] and design.finished
    assert model.calls == xm.to_frame(design).to_dict("records")
    assert_array_equal(responses.y, design.value.sum("parameter"))
    said = capsys.readouterr().out
    assert "After round 1, with 12 runs" in said and "fix (2): 'b', 'c'\nFinished." in said


def test_a_vectorized_model_is_called_once_a_round():
    model = Model()
    design, _ = screen_model(model, RANGES, vectorized=True, rng=0, progress=False)
    assert len(model.calls) == design.trajectory_round.max()
    assert_array_equal(np.concatenate([p["a"] for p in model.calls]), xm.to_frame(design).a)


@pytest.mark.parametrize("breaks", [False, True])
def test_a_killed_study_resumes_and_repeats_nothing(breaks):
    keywords = {"rng": 0, "on_error": "nan", "progress": False, "max_runs": 45}
    whole, killed, resumed = Model(None, breaks), Model(17, breaks), Model(None, breaks)
    expected, _ = screen_model(whole, RANGES, **keywords)
    with pytest.raises(KeyboardInterrupt):
        screen_model(killed, RANGES, store="runs", **keywords)
    design, _ = screen_model(resumed, RANGES, store="runs", **keywords)
    assert killed.calls + resumed.calls == whole.calls
    assert len(whole.calls) == len(xm.to_frame(design))
    assert design.equals(expected) and xr.load_dataset("runs/study/design.nc").finished
    screen_model(Model(0), RANGES, store="runs", **keywords | {"rng": None})
    with pytest.raises(xm.DesignError, match="another study: 'a' has upper 1.0 there"):
        screen_model(Model(), RANGES | {"a": (0, 2)}, store="runs")


def test_reductions_fixed_parameters_and_a_design_to_start_from():
    def model(p):
        return xr.DataArray([p["a"] + p["b"], p["a"] - p["b"]], dims="x") * p["gain"]

    listed = [Parameter("a", 0, 1), Parameter("b", 0, 1), Parameter("gain", default=2, fixed=True)]
    start = xm.trajectory_design(listed, 8, rng=0)
    assert verdicts(screen_model(model, start)[0]) == ["keep", "keep"]
    design, responses = screen_model(model, start, reduce=lambda runs: runs.mean("x"))
    assert verdicts(design) == ["keep", "fix"] and "x" in responses.dims


def test_a_budget_below_the_first_round():
    design, _ = screen_model(Model(), RANGES, max_runs=9, progress=False)
    assert len(xm.to_frame(design)) <= 9 and set(verdicts(design)) == {"undecided"}


@pytest.mark.parametrize("wrong", [{"threshold": 2}, {"max_runs": 3}, {"reduce": "mean"}])
def test_mistakes_are_found_before_any_run(wrong):
    with pytest.raises(xm.InputError):
        screen_model(Model(0), RANGES, **wrong)
