"""The test functions, against their definitions and their known answers."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from SALib.test_functions import Ishigami, Sobol_G
from scipy.stats import qmc

import xmorris as xm
from xmorris.tutorial import ishigami, morris_function, sobol_g, uniform_parameters


def test_ishigami_has_its_known_mean_and_variance():
    x = (qmc.Sobol(3, rng=0).random(2**14) * 2 - 1) * np.pi
    y = ishigami(x)
    assert_allclose(y, Ishigami.evaluate(x))
    variance = 7**2 / 8 + 0.1 * np.pi**4 / 5 + 0.1**2 * np.pi**8 / 18 + 1 / 2
    assert_allclose([y.mean(), y.var()], [3.5, variance], rtol=2e-3)


def test_ishigamis_second_effect_on_four_levels_is_always_the_same_size():
    design = xm.trajectory_design(uniform_parameters(3, -np.pi, np.pi), 20, rng=0)
    effects = xm.elementary_effects(design, ishigami(design))
    assert_allclose(abs(effects.sel(parameter="x2")), 7 * 0.75 / (2 / 3))


def test_sobol_g_has_its_known_variance_and_order():
    a = np.array([0, 1, 4.5, 9, 99])
    x = qmc.Sobol(5, rng=0).random(2**13)
    assert_allclose(sobol_g(x, a), Sobol_G.evaluate(x, a))
    assert_allclose(sobol_g(x, a).var(), np.prod(1 + 1 / (3 * (1 + a) ** 2)) - 1, rtol=5e-3)
    design = xm.trajectory_design(uniform_parameters(5), 100, rng=0)
    assert (np.diff(xm.analyze(design, sobol_g(design, a)).mu_star) < 0).all()


def test_morris_function_is_the_sum_of_its_terms():
    def term_by_term(x):
        w = {i: 2 * (v - 0.5) for i, v in enumerate(x, 1)}
        w |= {i: 2 * (1.1 * x[i - 1] / (x[i - 1] + 0.1) - 0.5) for i in (3, 5, 7)}
        y = sum((20 if i <= 10 else (-1) ** i) * w[i] for i in w)
        y += sum((-15 if j <= 6 else (-1) ** (i + j)) * w[i] * w[j] for i, j in combinations(w, 2))
        y += sum(-10 * w[i] * w[j] * w[k] for i, j, k in combinations(range(1, 6), 3))
        return y + 5 * w[1] * w[2] * w[3] * w[4]

    points = np.random.default_rng(0).random((5, 20))
    assert_allclose(morris_function(points), [term_by_term(x) for x in points])


def test_morris_function_falls_into_its_three_classes():
    design = xm.trajectory_design(uniform_parameters(20), 100, rng=0)
    result = xm.analyze(design, morris_function(design))
    assert result.mu_star[:10].min() > 3 * result.mu_star[10:].max()
    assert result.sigma[:7].min() > 2 * result.sigma[7:].max()
    assert_allclose(result.mu[7:10], 40, rtol=0.1)


def test_a_dict_is_a_point_and_a_wrong_size_is_refused():
    assert ishigami({"p": np.pi / 2, "q": 0, "r": 1}) == pytest.approx(1.1)
    with pytest.raises(ValueError, match="takes 20 parameters"):
        morris_function([0.5] * 3)
