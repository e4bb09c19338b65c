import itertools

import numpy as np
import pytest

import xmorris as xm


def words(classified):
    category = classified.category
    meanings = dict(zip(category.flag_values, category.flag_meanings.split(), strict=True))
    return [meanings.get(code) for code in category.values]


def test_every_category_and_its_edges(result_of):
    cases = [
        (10, 0.99, "almost_linear"),
        (10, 1, "monotonic"),
        (10, 5, "almost_monotonic"),
        (10, 10, "non_linear_or_interacting"),
        (1, 0, "almost_linear"),
        (0.99, 0.99, "negligible"),
        (0.99, 1, "interactions_only"),
        (0, 0, "negligible"),
        (5, np.nan, "influential_without_sigma"),
        (0.5, np.nan, "negligible"),
        (np.nan, np.nan, None),
    ]
    mu_star, sigma, expected = zip(*cases, strict=True)
    result = result_of(mu_star, sigma=np.array(sigma))
    assert words(xm.classify(result)) == list(expected)
    assert words(xm.classify(result, threshold=0.2))[4:7] == ["negligible"] * 3
    assert xm.classify(result).category.dtype == np.float32


@pytest.mark.parametrize(
    ("mu_star", "small"),
    [
        ([10, 9, 8, 2, 1.5, 1.2], 3),
        ([10, 5, 2, 0.1, 1e-9, 0], 3),
        ([1, 0.05, 0.02, 1e-12], 3),
        ([10, 9, 8, 7], 0),
        ([3, 3, 3], 0),
        ([0, 0], 2),
        ([4], 0),
        ([10, 9, np.nan, 1], 1),
    ],
)
def test_clusters_in_typical_cases(result_of, mu_star, small):
    found = words(xm.classify(result_of(mu_star), threshold="cluster"))
    assert [word == "negligible" for word in found] == [
        i >= len(mu_star) - small for i in range(len(mu_star))
    ]


def test_clusters_are_the_best_of_all_partitions(result_of):
    values = 10 ** np.random.default_rng(0).uniform(-3, 0, (6, 40))
    small = xm.classify(result_of(values, "x"), threshold="cluster").category.values == 0
    masks = [np.array(m) for m in itertools.product([False, True], repeat=6)][1:-1]
    for cell, found in zip(values.T, small.T, strict=True):
        logs = np.log(np.maximum(cell / cell.max(), 0.01))
        best = min(masks, key=lambda m: logs[m].var() * m.sum() + logs[~m].var() * (~m).sum())
        assert found.tolist() == (best != best[cell.argmax()]).tolist()


def test_noise_comes_before_every_other_category(result_of):
    limit = 1 + 2.33 * 0.755 / np.sqrt(16)
    result = result_of([20, limit * 1.001, limit * 0.999, np.nan], n=16)
    expected = ["almost_linear", "negligible", "within_noise", None]
    assert words(xm.classify(result, floor=1.0)) == expected
    assert "noise" not in xm.classify(result).category.flag_meanings


@pytest.mark.parametrize("threshold", [0, 10, "clusters", None, np.nan])
def test_bad_threshold(result_of, threshold):
    with pytest.raises(xm.InputError, match=f"`threshold` is {threshold!r}"):
        xm.classify(result_of([1, 2]), threshold=threshold)
