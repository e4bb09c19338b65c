import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose
from SALib.util import scale_samples

import xmorris as xm
from xmorris import Parameter

NORMAL = scipy.stats.norm(1, 2)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lower": 1, "upper": 1}, "must be below"),
        ({"lower": 2, "upper": 1}, "must be below"),
        ({"lower": 0, "upper": np.inf}, "finite"),
        ({"lower": np.nan, "upper": 1}, "finite"),
        ({"lower": "0", "upper": 1}, "finite numbers"),
        ({}, "two finite numbers"),
        ({"lower": 0.5, "upper": 3, "integer": True}, "whole bounds"),
        ({"lower": 0, "upper": 1, "levels": 1}, "`levels` is 1"),
        ({"distribution": NORMAL, "tail": 0}, "`tail` is 0"),
        ({"distribution": NORMAL, "lower": 0}, "contradicts"),
        ({"distribution": scipy.stats.norm(0, -1)}, "not a distribution"),
        ({"distribution": scipy.stats.norm([0, 1], 1)}, "not a distribution"),
        ({"distribution": scipy.stats.beta}, "not a distribution"),
        ({"distribution": "norm"}, "not a distribution"),
        ({"choices": ["one"]}, "two or more"),
        ({"choices": [1, 1.0]}, "different"),
        ({"choices": "ab"}, "two or more"),
        ({"choices": [print, len]}, "a file can hold"),
        ({"choices": [1, 2], "lower": 0}, "cannot go with bounds"),
    ],
)
def test_an_impossible_parameter_is_named(keywords, message):
    with pytest.raises(xm.ParameterError, match=f"'k'.*{message}"):
        Parameter("k", **keywords)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ([Parameter("a", 0, 1)] * 2, "Duplicate parameter names: 'a'"),
        ([Parameter("a", 0, 1), Parameter("b", 0, 1, group="a")], "'a' names both"),
        ({}, "at least one"),
        ("parameters.csv", "read_parameters"),
        ({"run": (0, 1)}, "cannot be named 'run'"),
        ({"a": (0, 1, 2)}, "choices="),
        ({"names": ["a", "b"], "bounds": [[0, 1]]}, "2 'names', but 1 for 'bounds'"),
        ({"names": ["a"], "bounds": [[0, 1]], "dists": ["odd"]}, "'a': 'odd'"),
    ],
)
def test_an_impossible_set_is_refused(parameters, message):
    with pytest.raises(xm.ParameterError, match=message):
        xm.trajectory_design(parameters)


@pytest.mark.parametrize(
    ("distribution", "low", "high"),
    [
        (NORMAL, 0.05, 0.95),
        (scipy.stats.lognorm(0.5), 0, 0.95),
        (scipy.stats.weibull_max(2), 0.05, 1),
        (scipy.stats.loguniform(1e-9, 1), 0, 1),
        (scipy.stats.Normal(mu=1, sigma=2), 0.05, 0.95),
        (scipy.stats.Normal(), 0.05, 0.95),
        (scipy.stats.Uniform(a=1, b=3), 0, 1),
    ],
)
def test_positions_are_probabilities_also_after_saving_and_extending(distribution, low, high):
    design = xm.trajectory_design([Parameter("a", distribution=distribution, tail=0.05)], rng=0)
    design.to_netcdf("design.nc")
    design = xm.extend_design(xr.load_dataset("design.nc"), 10, rng=0)
    expected = low + design.position * (high - low)
    assert_allclose(distribution.cdf(design.value.values), expected, atol=1e-12)


@pytest.mark.parametrize(
    "distribution",
    [
        scipy.stats.rv_histogram(([1, 3], [0, 1, 2])),
        scipy.stats.truncate(scipy.stats.Normal(), -1, 2),
        scipy.stats.Mixture([scipy.stats.Normal(), scipy.stats.Normal(mu=3, sigma=1)]),
    ],
)
def test_other_distributions_are_needed_again_to_extend(distribution):
    design = xm.trajectory_design({"a": distribution}, 2, rng=0)
    with pytest.raises(xm.DesignError, match="'a'.*`parameters=`"):
        xm.extend_design(design, 1)
    with pytest.raises(xm.DesignError, match="disagree about 'a'"):
        xm.extend_design(design, 1, parameters={"a": (0, 9)})
    assert xm.extend_design(design, 1, parameters={"a": distribution}).sizes["trajectory"] == 3


@pytest.mark.parametrize("distribution", [scipy.stats.poisson(3), scipy.stats.randint(2, 9)])
def test_discrete_distributions_give_whole_numbers_that_move(distribution):
    design = xm.oat_design({"n": distribution}, 30, rng=0)
    assert (distribution.pmf(design.value) > 0).all()
    assert (design.value.diff("step") != 0).all()


def test_a_salib_problem_means_what_it_does_in_salib():
    problem = {
        "num_vars": 6,
        "names": list("abcdef"),
        "groups": list("gghhij"),
        "dists": ["unif", "logunif", "triang", "truncnorm", "norm", "lognorm"],
        "bounds": [[1, 2], [0.1, 10], [1, 5, 0.25], [0, 3, 1, 2], [1, 2], [0.5, 0.3]],
    }
    design = xm.trajectory_design(problem, rng=0)
    low, high = np.array([0, 0, 0, 0, 0.01, 0]), np.array([1, 1, 1, 1, 0.99, 0.99])
    probability = low + design.position.values.reshape(-1, 6) * (high - low)
    assert_allclose(xm.to_frame(design), scale_samples(probability, problem), atol=1e-12)
    assert design.sizes["step"] == 5
