import csv

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from SALib.util import scale_samples

import xmorris as xm
from xmorris import Parameter
from xmorris.parameters.parameter import ParameterList
from xmorris.screening.refining import kept_parameters
from xmorris.writing.exports import to_salib_problem, write_parameters


def verdicts(**said):
    return xr.Dataset({"verdict": ("parameter", list(said.values()))}, {"parameter": list(said)})


def test_only_those_to_fix_are_fixed_and_a_group_shares_its_verdict():
    parameters = [
        Parameter("g", default=9.8, fixed=True),
        Parameter("a", 0, 1, default=0.1),
        Parameter("b", 0, 1),
        Parameter("c", 0.5, 2, apply="multiply", group="pair"),
        Parameter("d", 0, 1, default=0.4, group="pair"),
        Parameter("e", 0, 1),
    ]
    design = xm.trajectory_design(ParameterList(parameters, left_out={"z": {"default": 3}}), rng=0)
    screened = verdicts(a="keep", b="undecided", pair="fix", e="fix")
    kept = kept_parameters(design, screened, defaults={"e": 0.7})
    assert {p.name: p.default for p in kept if p.fixed} == {"g": 9.8, "c": 1, "d": 0.4, "e": 0.7}
    assert kept.left_out_defaults == {"z": 3}
    with pytest.warns(xm.MorrisWarning, match="no default: 'e'"):
        kept_parameters(design, screened)
    with pytest.raises(xm.InputError, match="has 'e'"):
        kept_parameters(design, screened.isel(parameter=slice(3)))


def test_a_written_table_reads_back_whole_and_holds_no_formula():
    parameters = [
        Parameter("=cmd()", -1.5, 1e-30, default=-1, units="-", group="@g", levels=6),
        Parameter('#a, "b"', 1.0, 9.0, integer=True, default=3, fixed=True, units="m s-1"),
        Parameter("NA", [[0, 1], [2, 3]], 5, default=[1.5, 2.0], target=["k[:, 1:3]", "a.b"]),
        Parameter("one", [1], [1.234], apply="add", target="x,y", units="1"),
        Parameter("log", distribution=scipy.stats.loguniform(0.1, 7.0), apply="multiply"),
        Parameter("n", distribution=scipy.stats.gamma(2.0, scale=3.0), tail=0.05),
        Parameter("new", distribution=scipy.stats.Normal(mu=1, sigma=2)),
        Parameter("plain", choices=["u v", 2, -0.5], default="u v", fixed=True),
        Parameter("odd", choices=["1", None, True, "a|b", "none"], default="none"),
        Parameter("flag", default=False, fixed=True),
        Parameter("bare", 0.0, 1.0, fixed=True),
    ]
    left_out = {
        "z": {"default": 25},
        "y": {},
        "x": {"default": ".true.", "target": ["a.x", "b[1]"]},
    }
    left_out["w"] = {"default": 1, "apply": "multiply"}
    write_parameters(ParameterList(parameters, left_out=left_out), "kept.csv")
    with pytest.warns(xm.MorrisWarning, match="switched off"):
        back = xm.read_parameters("kept.csv")
    assert (list(map(repr, back)), back.left_out) == (list(map(repr, parameters)), left_out)
    with open("kept.csv") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell[:1] in ("=", "@")]


@pytest.mark.parametrize(
    "distribution",
    [
        scipy.stats.uniform(2, 3),
        scipy.stats.loguniform(1, 100),
        scipy.stats.triang(0.2, 1, 4),
        scipy.stats.norm(3, 2),
        scipy.stats.truncnorm(-1, 2, 5, 3),
        scipy.stats.lognorm(0.5, scale=7),
        scipy.stats.weibull_min(2, 1, 3),
    ],
)
def test_salib_draws_from_the_same_distribution(distribution):
    problem = to_salib_problem([Parameter("a", distribution=distribution, group="g")])
    fractions = np.array([[0.1], [0.5], [0.8]])
    np.testing.assert_allclose(
        scale_samples(fractions.copy(), problem), distribution.ppf(fractions)
    )
    assert problem["groups"] == ["g"]


def test_what_salib_cannot_sample_is_refused():
    with pytest.raises(xm.ParameterError, match="cannot sample 'a', 'b'"):
        to_salib_problem(
            [Parameter("a", choices=[1, 5]), Parameter("b", distribution=scipy.stats.beta(2, 2))]
        )
