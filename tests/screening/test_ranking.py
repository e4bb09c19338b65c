import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm

nan = np.nan


def test_ranks_agree_with_scipy_on_ties_and_gaps(result_of):
    values = np.random.default_rng(0).choice([0, 1, 2, 3, nan], (6, 200))
    values[:, 0] = nan
    expected = scipy.stats.rankdata(-values, "min", axis=0, nan_policy="omit")
    assert_array_equal(xm.rank(result_of(values, "x")).ranking, expected)


def test_rank_by_another_statistic(effects_of):
    result = xm.summarize(effects_of([[-3, 9, 1], [-3, -9, 2]]))
    assert_array_equal(xm.rank(result, by="mu").ranking, [1, 3, 2])
    assert_array_equal(xm.rank(result, by="sigma").ranking, [3, 1, 2])
    with pytest.raises(xm.InputError, match="Did you mean 'mu_star'"):
        xm.rank(result, by="mustar")
    with pytest.raises(xm.InputError, match="no 'max_abs'"):
        xm.rank(result, by="max_abs")


def test_dominant_follows_the_zones(zones):
    leader = xm.dominant(xm.summarize(zones)).dominant
    assert_array_equal(leader.isel(lon=0), abs(zones.lat) > 40)
    assert leader.flag_meanings == "tropics poles idle"
    assert leader.flag_values.tolist() == [0, 1, 2] and leader.flag_values.dtype == leader.dtype


def test_dominant_is_missing_without_an_effect(result_of):
    result = result_of([[0, nan, nan, 2], [0, nan, 1, 2]], "x")
    assert_array_equal(xm.dominant(result).dominant, [nan, nan, 1, 0])


def test_flag_meanings_are_distinct_words(result_of):
    result = result_of([1, 2, 3]).assign_coords(parameter=["a b", "a$b", "$R_{ref}$"])
    assert xm.dominant(result).dominant.flag_meanings == "a_b_0 a_b_1 _R__ref___2"


@pytest.mark.parametrize("by", ["max", "sum"])
def test_one_number_divides_all_the_statistics_of_a_cell(mixed, by):
    result = xm.summarize(mixed, statistics="all", bootstrap=20, rng=0)
    shares = xm.normalize(result, by=by)
    whole = getattr(result.sst_mu_star, by)("parameter")
    for name in ("sst_mu", "sst_mu_star", "sst_sigma", "sst_mu_star_ci"):
        assert_allclose(shares[name], result[name] / whole, rtol=1e-6)
        assert shares[name].units == "1" and shares[name].dtype == np.float32
    for name in ("sst_n_effects", "sst_relative_sigma", "sst_relative_sigma_ci"):
        assert_array_equal(shares[name], result[name])


def test_normalize_with_no_effect_or_a_huge_one(effects_of):
    effects = effects_of([[[0, nan, 3e38], [0, nan, 3e38]]], "x").astype("f4")
    assert_array_equal(xm.normalize(xm.summarize(effects), by="sum").mu_star, [[0, nan, 0.5]] * 2)
    with pytest.raises(xm.InputError, match="'mean'"):
        xm.normalize(xm.summarize(effects), by="mean")
