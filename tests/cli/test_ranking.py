import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from xmorris.base.statistics import STATISTICS
from xmorris.cli import analyze
from xmorris.cli.screen import verdict_table
from xmorris.schema.results import result_outputs


def ranking_table(result):
    return analyze.ranking_table(result, result_outputs(result))


def never_varies(result):
    return analyze.never_varies(result_outputs(result))


def test_a_field_is_aggregated_and_says_so(zones):
    lines = ranking_table(xm.summarize(zones, bootstrap=20)).splitlines()
    assert lines[:2] == ["tas [K]", "Mean over lon, lat. Weights: cosine of latitude (lat)."]
    assert lines[2].split() == ["rank", "parameter", "mu*", "mu", "sigma", "effects"]
    assert lines[3].split()[:3] == ["1", "tropics", f"{np.sin(np.radians(40)):.4f}"]
    assert lines[5].split() == ["3", "idle", "0", "0", "0", "8"]


def test_a_number_has_its_interval(effects_of):
    effects = effects_of([[np.nan, 1, -4], [np.nan, 1, 2]])
    draws = {"bootstrap": np.array([[0, 0], [1, 1]]), "quantiles": (0.95, 0.5, 0.05)}
    assert ranking_table(xm.summarize(effects, **draws)).splitlines() == [
        "y",
        "rank  parameter  mu*  90% interval  mu  sigma  effects",
        "   1  p2           3    2.1 to 3.9  -1  4.243        2",
        "   2  p1           1        1 to 1   1      0        2",
        "   -  p0           -        - to -   -      -        0",
    ]


def test_long_tables_are_cut(effects_of):
    effects = xr.Dataset({f"y{i}": effects_of([range(40)] * 2) for i in range(14)})
    table = ranking_table(xm.summarize(effects))
    assert table.count("and 25 more") == table.count(" p39 ") == 12 and " p24 " not in table
    assert table.endswith("and 2 more of the outputs")


@pytest.mark.parametrize("statistics", [*STATISTICS, "n_effects", "all"])
def test_any_statistics_will_do(mixed, statistics):
    result = xm.summarize(mixed, statistics=statistics, bootstrap=10)
    assert ranking_table(result).count("parameter") == 3
    assert never_varies(result) == []


@pytest.mark.parametrize("report", [ranking_table, never_varies])
def test_a_lazy_result_is_read_once_without_the_intervals_of_fields(mixed, counted, report):
    result = xm.summarize(mixed, bootstrap=10)
    lazy, reads = counted(result, {"lat": 1, "parameter": 2})
    assert report(lazy) == report(result)
    assert len(reads) == len(set(reads))
    assert {"sst_mu_star", "sst_mu_star_ci"} & {name for name, _ in reads} == {"sst_mu_star"}


@pytest.mark.parametrize(
    ("statistics", "expected"),
    [
        ("mu_star", ["flat", "gone"]),
        ("max_abs", ["flat", "gone"]),
        (["mu", "sigma"], ["flat", "gone"]),
        ("mu", ["gone"]),
        ("sigma", ["gone"]),
    ],
)
def test_never_varies_claims_only_what_the_statistics_prove(effects_of, statistics, expected):
    rows = {"flat": [0, 0], "gone": [np.nan] * 2, "linear": [1, 1], "cancels": [1, -1]}
    effects = xr.Dataset({k: effects_of([[v, np.nan] for v in row]) for k, row in rows.items()})
    assert never_varies(xm.summarize(effects, statistics=statistics)) == expected


def test_verdicts_in_order(effects_of):
    screened = xm.screen(effects_of([[0.01, np.nan, 0.5, 1]] * 6), rng=0)
    screened.to_netcdf("verdicts.nc")
    lines = verdict_table(xr.load_dataset("verdicts.nc")).splitlines()
    assert "threshold is 10%. Each bound holds with 95% confidence" in lines[0]
    assert [line.split()[:3] for line in lines[3:]] == [
        ["p3", "keep", "100.0%"],
        ["p2", "keep", "50.0%"],
        ["p1", "undecided", "-"],
        ["p0", "fix", "1.0%"],
    ]
    assert lines[5].endswith("only 0 effects")
