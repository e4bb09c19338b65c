"""Runs whose cells are told apart by ids under any name, and grids that differ in small ways."""

from contextlib import nullcontext
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmorris as xm
from tests.reading.routes import DESIGN, ROUTES, Y, by_route, by_run, opened, write

FLOW = np.array([1.0, 10, 100, 1000])


def river(run, y):
    order = np.roll(np.arange(4), run % 3)
    flow = (("time", "seg"), (y + np.outer([1, 2], [1, 10, 100, 1000]))[:, order])
    return xr.Dataset({"reachID": ("seg", 11 + order), "q": flow})


@pytest.mark.parametrize("route", [route for route in ROUTES if route != "memory"])
def test_cells_in_another_order_are_aligned(route):
    responses = by_route(route, river)
    assert responses.reachID.values.tolist() == [11, 12, 13, 14]
    np.testing.assert_array_equal(by_run(responses.q[..., 1, 1:3]), Y[:, None] + [20, 200])


def test_cells_in_another_order_in_memory_are_refused():
    with pytest.raises(xm.ResponseError, match="differ in 'reachID'"):
        by_route("memory", river)


@pytest.mark.parametrize("header", ["reach_id,q", "time,reach_id,q"])
def test_rows_of_a_table_in_another_order_are_aligned(header):
    times = ["1,", "2,"] if "time" in header else [""]
    for run, y in enumerate(Y):
        rows = [f"{t}{n},{y + n}" for t in times for n in np.roll([7, 8, 9], run)]
        Path(f"r{run}.csv").write_text("\n".join([header, *rows, ""]))
    expected = Y[:, None] + [7, 8, 9] * len(times)
    np.testing.assert_allclose(by_run(opened("r{run}.csv").q), expected)


def order(run):
    return [2, 3, 0, 1] if run == 2 else [0, 1, 2, 3]


@pytest.mark.parametrize("options", [{}, {"variables": "q"}, {"preprocess": lambda run: run}])
@pytest.mark.parametrize(
    "ids", [np.array(list("ABCD"), "S4"), np.array(list("ABCD")), [7, 5, 9, 1]]
)
def test_ids_under_an_unknown_name(ids, options):
    write(lambda run, y: xr.Dataset({"link": ("n", ids), "q": ("n", FLOW + y)}).isel(n=order(run)))
    with pytest.warns(xm.MorrisWarning, match="'link' in different orders"):
        responses = opened(**options)
    assert list(responses) == ["q"]
    assert_allclose(by_run(responses.q), Y[:, None] + FLOW)


@pytest.mark.parametrize(
    ("header", "row"),
    [("site_no,q", "{0},{1}"), ("q,name", "{1},S{0}"), ("date,river,q", "2001-01-01,S{0},{1}")],
)
def test_ids_in_any_column_of_a_table(header, row):
    for run, y in enumerate(Y):
        rows = [row.format(11 + i, FLOW[i] + y) for i in order(run)]
        Path(f"r{run}.csv").write_text("\n".join([header, *rows, ""]))
    with pytest.warns(xm.MorrisWarning, match="in different orders"):
        assert_allclose(by_run(opened("r{run}.csv").q), Y[:, None] + FLOW)


@pytest.mark.parametrize("name", ["border", "sorted_id", "recorder"])
def test_a_part_of_a_name_does_not_make_a_rank_of_ids(name):
    def make(run, y):
        return xr.Dataset(
            {name: ("n", 11 + np.array(order(run))), "q": ("n", FLOW[order(run)] + y)}
        )

    write(make)
    with pytest.warns(xm.MorrisWarning, match="in different orders"):
        assert_allclose(by_run(opened().q), Y[:, None] + FLOW)


def test_whole_numbers_stay_outputs_if_they_change_or_are_named():
    def make(run, y):
        counts = {
            "days": np.arange(4) + run,
            "rank": order(run),
            "place": order(run),
            "q": FLOW + y,
        }
        return xr.Dataset({name: ("n", values) for name, values in counts.items()})

    write(make)
    responses = opened(variables=["days", "place", "q"])
    assert by_run(responses.place).tolist() == list(map(order, range(len(Y))))
    assert_allclose(by_run(responses.q), Y[:, None] + FLOW)
    write(lambda run, y: make(run, y).drop_vars("place"))
    assert list(opened()) == ["days", "rank", "q"]


def test_weights_that_differ_between_runs():
    write(
        lambda run, y: xr.Dataset(
            {"GPP": ("pft", [10.0, 0]), "pfts1d_wtgcell": ("pft", [y, 7 - y])}
        )
    )
    with pytest.warns(xm.MorrisWarning, match="differ in 'pfts1d_wtgcell'. These are taken for"):
        means = xm.reduce_area(opened(), weights="pfts1d_wtgcell")
    assert_allclose(by_run(means.GPP).ravel(), 10 * Y / 7)


def test_a_cell_measure_that_differs_between_runs():
    measured = {"cell_measures": "area: size"}
    write(lambda run, y: xr.Dataset({"q": ("n", [10.0, 0], measured), "size": ("n", [y, 7 - y])}))
    with pytest.warns(xm.MorrisWarning, match="differ in 'size', but means over cells"):
        opened()
    responses = opened(preprocess=lambda run: run.rename(size="share").reset_coords())
    assert_allclose(by_run(xm.reduce_area(responses, weights="share").q).ravel(), 10 * Y / 7)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", ["jday", "well", "dominant_pft_id", "landfrac"])
def test_a_result_with_the_name_of_an_id_or_a_weight(name, route):
    def make(run, y):
        return xr.Dataset({name: ("x", FLOW * y), "q": ("x", FLOW + y)}, {"x": FLOW})

    with pytest.warns(xm.MorrisWarning, match="for outputs") if name == "well" else nullcontext():
        responses = by_route(route, make)
    assert_allclose(xm.analyze(DESIGN, responses)[f"{name}_mu"], np.outer([2, 5], FLOW))


def test_a_latitude_without_units_in_a_group():
    for run, y in enumerate(Y):
        with netCDF4.Dataset(f"r{run}.nc", "w") as file:
            for name in ("atm", "ocn"):
                group = file.createGroup(name)
                group.createDimension("lat", 2)
                group.createVariable("lat", "f8", "lat")[:] = [0, 60]
                group.createVariable("q", "f8", "lat")[:] = [y, 0]
    assert_allclose(by_run(xm.reduce_area(opened()).atm_q).ravel(), Y / 1.5)


def test_a_mean_over_land_is_weighted_by_the_land():
    def make(run, y):
        return xr.Dataset(
            {
                "gpp": ("cell", [y, 0], {"cell_methods": "area: mean where land time: mean"}),
                "tas": ("cell", [y, 0], {"cell_methods": "area: time: mean"}),
                "areacella": ("cell", [2.0, 2], {"units": "m2"}),
                "sftlf": (
                    "cell",
                    [10.0, 90],
                    {"units": "percent", "standard_name": "land_area_fraction"},
                ),
            }
        )

    write(make)
    totals = xm.reduce_area(opened(), "integral")
    assert_allclose(by_run(totals.gpp).ravel(), 0.2 * Y)
    assert_allclose(by_run(totals.tas).ravel(), 2 * Y)
    means = xm.aggregate(xm.analyze(DESIGN, opened()))
    assert_allclose([means.gpp_mu_star, means.tas_mu_star], [[0.2, 0.5], [1, 2.5]])


def test_ids_beside_a_coordinate_that_only_counts():
    def make(run, y):
        cells = xr.Dataset({"reachID": ("n", [7, 5, 9, 1]), "q": ("n", FLOW + y)})
        return cells.isel(n=order(run)).assign_coords(n=range(4))

    write(make)
    assert_allclose(by_run(opened().q), Y[:, None] + FLOW)
