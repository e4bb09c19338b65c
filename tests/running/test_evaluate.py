import io
import pickle
import sys

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import never_compute

DESIGN = xm.trajectory_design({"a": (1, 4), "b": (10, 40)}, 3, rng=0)
A, B = (DESIGN.value.sel(parameter=name).values for name in "ab")
LAT = np.array([-30.0, 0.0, 30.0])


@pytest.fixture(params=[None, "runs"], ids=["memory", "store"])
def store(request):
    return request.param


def field(p):
    values = (p["a"] * LAT + p["b"]).astype(np.float32)
    lat = ("lat", LAT, {"units": "degrees_north"})
    return xr.DataArray(values, {"lat": lat}, "lat", name="tas", attrs={"units": "K"})


def by_run(**special):
    """Make a model that returns ``a``, or what is given for a run as ``run_3=...``."""
    runs = iter(range(99))

    def model(p):
        value = special.get(f"run_{next(runs)}", special.get("usual", p["a"]))
        if isinstance(value, BaseException):
            raise value
        return value

    return model


def test_number_is_named_y_and_ready_for_analysis(store):
    responses = xm.evaluate(lambda p: 2 * p["a"] - p["b"], DESIGN, store=store)
    assert responses.y.dims == ("trajectory", "step")
    np.testing.assert_array_equal(responses.y, 2 * A - B)
    np.testing.assert_array_equal(responses.run, DESIGN.run)
    np.testing.assert_allclose(xm.analyze(DESIGN, responses).y_mu, [6, -30])


def test_field_keeps_dims_coords_attrs_and_type(store):
    tas = xm.evaluate(field, DESIGN, store=store).tas
    assert (tas.dims, tas.dtype) == (("trajectory", "step", "lat"), np.float32)
    assert (tas.attrs["units"], tas.lat.attrs["units"]) == ("K", "degrees_north")
    np.testing.assert_allclose(tas, A[..., None] * LAT + B[..., None])


def test_dict_of_every_kind(store):
    def model(p):
        return {
            "number": p["a"],
            "short": [p["a"], 1],
            "long": np.ma.masked_less([p["b"], 0, 2], 1),
            "north": field(p).sel(lat=30),
            "south": field(p).sel(lat=-30),
            "air": field(p).to_dataset(),
            "series": pd.Series([p["a"], p["b"]], pd.Index([2000, 2001], name="year")),
            "note": "text",
        }

    responses = xm.evaluate(model, DESIGN, store=store)
    assert set(responses) == {"number", "short", "long", "north", "south", "air_tas", "series"}
    assert responses.attrs["skipped_variables"] == "note"
    np.testing.assert_array_equal(responses.long[0, 0], [B[0, 0], np.nan, 2])
    np.testing.assert_allclose(responses.north - responses.south, 60 * A)
    np.testing.assert_array_equal(responses.series.sel(year=2001), B)


def test_outputs_on_different_grids_are_not_padded():
    with pytest.raises(xm.RunError, match="differ along a dimension"):
        xm.evaluate(lambda p: {"all": field(p), "part": field(p)[:2]}, DESIGN)


def test_dataset_keeps_its_grid_and_is_not_packed_again(store):
    def model(p):
        tas = field(p).astype(float) / 7
        tas.encoding = {"dtype": "int8", "scale_factor": 10.0}
        tas.lat.attrs["bounds"] = "lat_bnds"
        bounds = (("lat", "nv"), LAT[:, None] + [-15, 15])
        return xr.Dataset({"tas": tas, "lat_bnds": bounds}, attrs={"source": "toy"})

    responses = xm.evaluate(model, DESIGN, store=store)
    assert list(responses) == ["tas"]
    assert (responses.lat_bnds.dims, responses.attrs["source"]) == (("lat", "nv"), "toy")
    np.testing.assert_allclose(responses.tas.sel(lat=0), B / 7)


def test_a_dimension_named_step_is_renamed(store):
    with pytest.warns(xm.MorrisWarning, match="output_step"):
        responses = xm.evaluate(lambda p: xr.DataArray([p["a"]], dims="step"), DESIGN, store=store)
    np.testing.assert_array_equal(responses.y.isel(output_step=0), A)


@pytest.mark.parametrize("wrap", [lambda x: x, xr.DataArray, lambda x: {"y": x}])
def test_model_may_reuse_its_buffer_and_spoil_its_input(wrap):
    buffer = np.zeros(2)

    def model(p):
        buffer[:] = p.pop("a")
        return wrap(buffer)

    np.testing.assert_array_equal(xm.evaluate(model, DESIGN).y[..., 1], A)


def test_lazy_output_is_computed_within_its_run():
    responses = xm.evaluate(lambda p: xr.DataArray(dask.array.ones(2) * p["a"]), DESIGN)
    with never_compute():
        np.testing.assert_array_equal(responses.y[..., 0], A)


def test_whole_number_first_does_not_truncate_the_rest(store):
    responses = xm.evaluate(by_run(run_0=0, usual=0.25), DESIGN, store=store)
    assert responses.y.values.ravel().tolist() == [0] + [0.25] * 8


def test_order_of_dimensions_may_differ(store):
    square = xr.DataArray([[1.0, 2], [3, 4]], dims=("i", "j"))
    responses = xm.evaluate(by_run(usual=square, run_1=square.T), DESIGN, store=store)
    assert (responses.y.isel(i=0, j=1) == 2).all()


def test_model_gets_plain_typed_values():
    parameters = [
        xm.Parameter("n", 1, 4, integer=True),
        xm.Parameter("scheme", choices=["kain", "tiedtke"]),
        xm.Parameter("x", 0, 1),
    ]
    seen = []
    xm.evaluate(lambda p: seen.append(p) or 0, xm.trajectory_design(parameters, 2, rng=0))
    assert {tuple(map(type, p.values())) for p in seen} == {(int, str, float)}
    assert {p["scheme"] for p in seen} == {"kain", "tiedtke"}


def test_part_of_a_design_keeps_its_run_numbers(store):
    responses = xm.evaluate(lambda p: p["b"], DESIGN.isel(trajectory=[2, 0]), store=store)
    assert responses.run.values.tolist() == [[6, 7, 8], [0, 1, 2]]
    np.testing.assert_array_equal(responses.y, B[[2, 0]])


USUAL = field({"a": 1, "b": 1})


@pytest.mark.parametrize(
    "odd",
    [
        USUAL[:2],
        USUAL.assign_coords(lat=LAT + 1),
        USUAL.rename("pr"),
        USUAL.assign_attrs(units="C"),
    ],
    ids=["shape", "coordinate", "variable", "units"],
)
def test_runs_that_do_not_fit_are_both_named(odd, store):
    with pytest.raises(xm.ResponseError, match=r"(?is)(?=.*run[ _]0)(?=.*run[ _]4|.*: 4\.)"):
        xm.evaluate(by_run(usual=USUAL, run_4=odd), DESIGN, store=store)


def test_error_names_the_run_and_keeps_those_before(store):
    cause = ArithmeticError("diverged")
    with pytest.raises(xm.RunError, match="diverged") as caught:
        xm.evaluate(by_run(run_4=cause), DESIGN, store=store)
    error = caught.value
    assert f"Run 4 (a={A[1, 1]}, b={B[1, 1]})" in str(error)
    assert (error.run, error.__cause__) == (4, cause)
    np.testing.assert_array_equal(error.responses.y, np.where(DESIGN.run < 4, A, np.nan))
    assert pickle.loads(pickle.dumps(error)).run == 4


@pytest.mark.parametrize(
    "crash", [ValueError("diverged"), SystemExit(3), None, np.nan, []], ids=str
)
def test_nan_goes_on_and_keeps_the_text(crash, store):
    model = by_run(usual=USUAL, run_0=crash, run_5=crash)
    responses = xm.evaluate(model, DESIGN, on_error="nan", store=store)
    failed = np.isin(DESIGN.run, [0, 5])
    assert responses.tas.dtype == np.float32
    np.testing.assert_array_equal(responses.tas.isnull().all("lat"), failed)
    np.testing.assert_array_equal(responses.run_error != "", failed)
    assert str(crash) in responses.run_error.values[1, 2]
    assert responses.attrs["missing_runs"].tolist() == [0, 5]


def test_none_is_a_failure():
    with pytest.raises(xm.RunError, match=r"Run 0 .*returned None"):
        xm.evaluate(lambda p: None, DESIGN)


def test_all_failing_is_an_error(store):
    with pytest.raises(xm.RunError, match=r"All 9 runs failed.*KeyError: 'c'") as caught:
        xm.evaluate(lambda p: p["c"], DESIGN, on_error="nan", store=store)
    assert caught.value.responses is None


def test_ctrl_c_is_not_a_failed_run():
    with pytest.raises(KeyboardInterrupt):
        xm.evaluate(by_run(run_2=KeyboardInterrupt()), DESIGN, on_error="nan")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda y: y,
        lambda y: {"y": y},
        lambda y: xr.DataArray(y, {"member": np.arange(9) + 100, "lat": LAT}),
        lambda y: xr.Dataset({"area": ("lat", LAT), "y": (("lat", "run"), y.T)}),
    ],
)
def test_vectorized_calls_once(wrap, store):
    calls = []

    def model(p):
        calls.append(len(p["a"]))
        return wrap(p["a"][:, None] * LAT)

    responses = xm.evaluate(model, DESIGN, vectorized=True, store=store)
    assert calls == [9]
    np.testing.assert_array_equal(responses.y, A[..., None] * LAT)


@pytest.mark.parametrize("output", [1.0, np.ones((2, 9)), xr.DataArray(np.ones((2, 9)))])
def test_vectorized_needs_the_run_first(output):
    with pytest.raises(xm.RunError, match="first axis"):
        xm.evaluate(lambda p: output, DESIGN, vectorized=True)


def test_vectorized_nan_finds_the_runs_at_fault(store):
    def model(p):
        if (p["a"] == A.max()).any():
            raise ValueError("too large")
        return p["b"]

    responses = xm.evaluate(model, DESIGN, vectorized=True, on_error="nan", store=store)
    np.testing.assert_array_equal(responses.y, np.where(A.max() == A, np.nan, B))


@pytest.mark.parametrize(
    ("keywords", "text"),
    [({"on_error": "skip"}, "'skip'"), ({"scheduler": "gpu"}, "'gpu'"), ({"store": True}, "True")],
)
def test_bad_keyword_is_quoted(keywords, text):
    with pytest.raises(xm.InputError, match=text):
        xm.evaluate(field, DESIGN, **keywords)


def test_swapped_arguments():
    with pytest.raises(xm.InputError, match="order of the arguments"):
        xm.evaluate(DESIGN, field)


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize("progress", [True, False])
def test_bar_shows_only_in_a_terminal(terminal, progress, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    xm.evaluate(field, DESIGN, progress=progress)
    assert "9/9" in stream.getvalue() if terminal and progress else not stream.getvalue()


def test_dates_keep_their_calendar_and_bounds(store):
    attrs = {"units": "days since 2000-01-01", "calendar": "360_day", "bounds": "time_bnds"}
    raw = {"tas": ("time", [1.0, 2.0]), "time_bnds": (("time", "nv"), [[0, 30], [30, 60]])}
    output = xr.decode_cf(xr.Dataset(raw, {"time": ("time", [15, 59], attrs)}))
    responses = xm.evaluate(lambda p: output, DESIGN, store=store)
    assert str(responses.time.values[1]) == "2000-02-30 00:00:00"
    assert responses.time.encoding["units"] == attrs["units"]
    np.testing.assert_array_equal(responses.time_bnds, output.time_bnds)
