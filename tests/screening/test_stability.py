import itertools

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

import xmorris as xm
from xmorris.schema.results import result_outputs


def test_rho_follows_the_paper(effects_of):
    rng = np.random.default_rng(0)
    values, indices = rng.normal(size=(8, 5)), rng.integers(0, 8, (40, 8))
    means = abs(values)[indices].mean(axis=1)
    rho = []
    for a, b in itertools.combinations(means / means.max(axis=1, keepdims=True), 2):
        moved = abs(scipy.stats.rankdata(a) - scipy.stats.rankdata(b))
        rho.append(np.average(moved, weights=np.maximum(a, b) ** 2))
    found = xm.convergence(effects_of(values), bootstrap=indices)
    assert_allclose(found.rho[-1], np.quantile(rho, 0.95))
    assert found.converged == 0 and found.statement.startswith("More trajectories are needed")


def test_each_size_is_a_study_of_the_first_trajectories(mixed):
    found, reduced = xm.convergence(mixed, bootstrap=20_000, rng=0), xm.aggregate(mixed)
    assert found.n_trajectories.values.tolist() == [2, 3, 4, 5, 6, 7]
    assert [output.name for output in result_outputs(found)] == ["sst", "flow", "ecs"]
    assert found.sst_mu_star.units == "K" and "cosine" in found.sst_mu_star.aggregation_weights
    for size, tolerance in ((5, 0.03), (7, 1e-4)):
        expected = xm.summarize(reduced.isel(trajectory=slice(size)), bootstrap=20_000, rng=0)
        at = found.sel(n_trajectories=size)
        assert_allclose(at.sst_mu_star, expected.sst_mu_star, rtol=1e-6)
        assert_allclose(at.sst_mu_star_ci, expected.sst_mu_star_ci, rtol=tolerance)


def test_a_ranking_settles_with_more_trajectories(effects_of):
    effects = effects_of(np.random.default_rng(0).normal(size=(300, 6)) * 0.8 ** np.arange(6))
    found = xm.convergence(effects, bootstrap=200, rng=0)
    assert found.rho[0] > 1 > found.rho[-1] and found.sizes["n_trajectories"] == 50
    assert found.converged == 1 and "converged with 300 trajectories" in found.statement


def test_rounding_errors_do_not_unsettle_equal_slopes():
    design = xm.oat_design(xm.tutorial.uniform_parameters(5), 10, rng=0)
    effects = xm.elementary_effects(design, 0.3 * design.value.sum("parameter"))
    assert np.ptp(effects.values) > 0
    assert (xm.convergence(effects, rng=0).rho == 0).all()


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([[1, 2]], "only 1 effect,"),
        ([[1, 2]] * 4 + [[1, np.nan]] * 4, "only 4 effects"),
        ([[0, 0]] * 8, "No output varies"),
        ([[np.nan, np.nan]] * 8, "No output varies"),
    ],
)
def test_no_claim_on_too_little(effects_of, values, words):
    found = xm.convergence(effects_of(values), rng=0)
    assert found.converged == 0 and words in found.statement


def test_the_statement_names_the_unsettled_output_and_skips_a_flat_one(effects_of):
    noisy = effects_of(np.random.default_rng(0).normal(size=(6, 5)))
    effects = xr.Dataset({"flat": 0 * noisy, "calm": effects_of([range(5)] * 6), "wild": noisy})
    assert "ranking for 'wild' has not" in xm.convergence(effects, rng=0).statement
    assert xm.convergence(effects[["flat", "calm"]], rng=0).converged == 1
    with pytest.raises(xm.InputError, match="1 resample"):
        xm.convergence(effects, bootstrap=1)
