"""The rules that every drawn design keeps."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import xmorris as xm
from xmorris import Parameter
from xmorris.tutorial import uniform_parameters

TWO = uniform_parameters(2)
KINDS = {
    "trajectory": xm.trajectory_design,
    "radial": lambda *args, rng=None, **keywords: xm.radial_design(*args, **keywords),
    "oat": xm.oat_design,
}
ANY_PARAMETER = st.one_of(
    st.builds(
        lambda low, width: {"lower": low, "upper": low + width},
        st.floats(-100, 100),
        st.floats(0.01, 100),
    ),
    st.builds(
        lambda low, width: {"lower": low, "upper": low + width, "integer": True},
        st.integers(-5, 5),
        st.integers(1, 40),
    ),
    st.fixed_dictionaries({"choices": st.lists(st.integers(-9, 9), min_size=2, unique=True)}),
    st.just({"distribution": scipy.stats.norm(1, 2)}),
)


@given(st.lists(ANY_PARAMETER, min_size=1, max_size=5), st.sampled_from(list(KINDS)), st.data())
def test_a_linear_models_slopes_come_back(declared, kind, data):
    parameters = [Parameter(f"p{i}", **keywords) for i, keywords in enumerate(declared)]
    options = {"levels": data.draw(st.integers(2, 9))} if kind == "trajectory" else {}
    design = KINDS[kind](parameters, data.draw(st.integers(1, 6)), rng=1, **options)
    design = xm.extend_design(design, data.draw(st.integers(1, 3)), rng=1)
    frame, slopes = xm.to_frame(design), np.arange(len(parameters)) - 1.5
    for p in parameters:
        assert frame[p.name].between(*p.bounds).all()
        assert not p.choices or frame[p.name].isin(p.choices).all()
        assert not p.integer or (design.value.sel(parameter=p.name) % 1 == 0).all()
    for each in (design, xm.design_from_samples(frame, parameters)):
        effects = xm.elementary_effects(each, frame.values @ slopes, scale="physical")
        assert_allclose(effects, np.broadcast_to(slopes, effects.shape), rtol=1e-6)
        assert_allclose(each.position, design.position, atol=1e-9)


@given(st.integers(1, 6), st.integers(2, 12), st.data())
def test_trajectories_lie_on_their_grid(size, levels, data):
    jump = data.draw(st.none() | st.integers(1, levels - 1))
    design = xm.trajectory_design(uniform_parameters(size), 5, levels=levels, jump=jump, rng=size)
    assert np.isin(design.position, np.arange(levels) / (levels - 1)).all()
    steps = np.abs(np.diff(design.position, axis=1))
    assert ((steps > 0).sum(axis=1) == 1).all() and ((steps > 0).sum(axis=2) == 1).all()
    usual = 0.5 if levels % 2 else levels / (2 * (levels - 1))
    assert_allclose(steps.sum(axis=1), usual if jump is None else jump / (levels - 1))


def test_levels_directions_and_orders_are_equally_likely():
    position = xm.trajectory_design(TWO, 3000, levels=6, rng=0).position.values
    steps = np.diff(position[..., 0], axis=1)
    for drawn, count in ((position[:, 0, 1], 6), (steps.sum(axis=1) > 0, 2), (steps[:, 0] == 0, 2)):
        counts = np.unique(drawn, return_counts=True)[1]
        assert len(counts) == count and scipy.stats.chisquare(counts).pvalue > 1e-3


def test_levels_and_jumps_for_each_parameter():
    parameters = [Parameter("a", 0, 1, levels=3), Parameter("b", 0, 1), Parameter("c", 0, 1)]
    design = xm.trajectory_design(parameters, 60, levels={"b": 6}, jump={"c": 1}, rng=0)
    assert xm.to_frame(design).nunique().tolist() == [3, 6, 4]
    assert_allclose(
        abs(design.position.diff("step")).max(["trajectory", "step"]), [0.5, 0.6, 1 / 3]
    )


def test_an_integers_divisor_is_the_step_it_took():
    parameters = [Parameter("n", 1, 6, integer=True), Parameter("flag", 0, 1, integer=True)]
    design = xm.trajectory_design(parameters, 20, jump=3, rng=0)
    assert design.parameter_levels.values.tolist() == [4, 2]
    for each in (design, xm.oat_design(parameters, 20, rng=0)):
        assert_allclose(xm.elementary_effects(each, each.value.sum("parameter")), [[5, 1]] * 20)


@pytest.mark.parametrize("kind", KINDS)
def test_choices_without_an_order(kind):
    design = KINDS[kind]([Parameter("s", choices=["u", "v", "w"])], 600, rng=0)
    chosen = xm.to_frame(design)["s"].to_numpy(str).reshape(-1, 2)
    assert_array_equal(chosen, np.array(["u", "v", "w"])[design.value.values[..., 0].astype(int)])
    pairs, counts = np.unique(chosen, axis=0, return_counts=True)
    assert list(map(tuple, pairs)) == list(itertools.permutations("uvw", 2))
    assert scipy.stats.chisquare(counts).pvalue > 1e-3
    result = xm.analyze(design, (chosen == "w") * 3.0)
    assert_allclose(result.mu_star, 3 * (chosen == "w").any(axis=1).mean())
    assert result.mu.isnull().all() and result.sigma.isnull().all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_group_has_a_sign_only_if_it_moves_one_way(kind):
    parameters = [*(Parameter(n, 0, 1, group="g") for n in "ab"), Parameter("c", 0, 1)]
    for together, mu in ((True, 2), (False, np.nan)):
        design = KINDS[kind](parameters, 40, same_direction=together, rng=0)
        design = xm.extend_design(design, 20, rng=0)
        result = xm.analyze(design, design.value.sum("parameter"))
        assert result.parameter.values.tolist() == ["g", "c"]
        assert_allclose(result.mu, [mu, 1])


@pytest.mark.parametrize("kind", ["trajectory", "oat"])
@pytest.mark.parametrize("rng", [None, 3, 2**100, np.random.default_rng(1)])
def test_the_recorded_seed_gives_the_same_design(kind, rng):
    state = np.random.get_state()[1:3]  # noqa: NPY002
    KINDS[kind](TWO, rng=rng).to_netcdf("design.nc")
    design = xr.load_dataset("design.nc")
    assert KINDS[kind](TWO, rng=design.attrs["seed"]).equals(design)
    assert not KINDS[kind](TWO, rng=4).equals(design)
    np.testing.assert_equal(np.random.get_state()[1:3], state)  # noqa: NPY002


@pytest.mark.parametrize("kind", KINDS)
def test_a_budget_sets_the_size(kind):
    assert KINDS[kind](TWO, max_runs=23).run.size == 21


@pytest.mark.parametrize("start", ["lhs", "sobol", "halton"])
def test_starts_are_stratified(start):
    design = xm.oat_design(TWO, 8, start=start, rng=0)
    assert sorted((design.position.values[:, 0, 0] * 8).astype(int)) == list(range(8))


def test_own_starts_are_kept_and_matched_by_name():
    parameters = [Parameter("a", 0.1, 0.7), Parameter("s", choices=["u", "v"])]
    points = pd.DataFrame({"s": ["v", "u"], "a": [0.3, 0.7]})
    points.to_csv("starts.csv", index=False)
    for start in (points, "starts.csv", [[0.3, "v"], [0.7, "u"]]):
        frame = xm.to_frame(xm.oat_design(parameters, start=start))
        assert frame.iloc[::3].values.tolist() == [[0.3, "v"], [0.7, "u"]]
        assert_allclose(frame["a"].iloc[1::3], [0.33, 0.67])
    assert xm.oat_design(TWO, start=[0.5, 0.5]).sizes["trajectory"] == 1


def spread(position):
    pairs = itertools.combinations(position, 2)
    return np.sqrt(sum(cdist(a, b).sum() ** 2 for a, b in pairs))


@pytest.mark.parametrize("kind", KINDS)
def test_selection_finds_the_best_spread_of_a_small_set(kind):
    design = KINDS[kind](uniform_parameters(4), 11, rng=2)
    kept = xm.select_trajectories(design, 4)
    best = max(map(spread, itertools.combinations(design.position.values, 4)))
    assert spread(kept.position.values) == pytest.approx(best)
    assert kept.run.values.ravel().tolist() == list(range(20))


def test_candidates_are_drawn_and_then_selected():
    many = xm.trajectory_design(TWO, 30, rng=0)
    assert xm.trajectory_design(TWO, 4, candidates=30, rng=0).equals(
        xm.select_trajectories(many, 4)
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("adopted", [False, True])
def test_extending_keeps_the_old_runs_and_draws_new_ones(kind, adopted):
    parameters = uniform_parameters(5)
    old = KINDS[kind](parameters, 4, rng=0)
    old = xm.design_from_samples(xm.to_frame(old), parameters) if adopted else old
    old.to_netcdf("design.nc")
    new = xm.extend_design(xm.extend_design(xr.load_dataset("design.nc"), 4, rng=0), 2, rng=0)
    assert new.isel(trajectory=slice(4)).equals(old)
    assert new.run.values.ravel().tolist() == list(range(60))
    assert len(np.unique(new.position, axis=0)) == 10
    if kind == "radial":
        assert_array_equal(new.value, xm.radial_design(parameters, 10).value)
    else:
        step = {"trajectory": 2 / 3, "oat": 0.05}[kind]
        assert_allclose(abs(new.position.diff("step")).sum("step"), step)


@pytest.mark.parametrize(
    ("kind", "keywords", "message"),
    [
        ("trajectory", {"jump": 4}, "`jump` is 4.*from 1 to 3"),
        ("trajectory", {"jump": 0.5}, "`jump` is 0.5"),
        ("trajectory", {"levels": 1}, "`levels` is 1"),
        ("trajectory", {"levels": {"z": 4}}, "`levels` names 'z'"),
        ("trajectory", {"candidates": 9}, "`candidates` is 9.*10 trajectories"),
        ("trajectory", {"candidates": 10**9}, "`candidates`.*10,000"),
        ("trajectory", {"max_runs": 2}, "`max_runs` is 2.*3 runs"),
        ("trajectory", {"trajectories": 0}, "`trajectories` is 0"),
        ("trajectory", {"rng": -1}, "`rng` is -1"),
        *((kind, {"trajectories": 10**9}, "past the limit") for kind in KINDS),
        ("radial", {"shift": 0}, "`shift` is 0"),
        ("oat", {"delta": 0.7}, "`delta` is 0.7"),
        ("oat", {"start": "sobel"}, "Did you mean 'sobol'"),
        ("oat", {"start": [[0, 2]]}, "`start`, 'x2' is 2 .*outside"),
        ("oat", {"start": [[0, 1, 1]]}, "3 columns .*`start`, but 2 parameters"),
    ],
)
def test_an_impossible_request_names_its_keyword(kind, keywords, message):
    with pytest.raises(ValueError, match=message):
        KINDS[kind](TWO, **keywords)


def test_a_result_gives_its_design_back():
    parameters = [
        Parameter("a", distribution=scipy.stats.norm()),
        Parameter("s", choices=["u", "v"]),
    ]
    design = xm.trajectory_design(parameters, rng=0)
    xm.analyze(design, np.arange(30.0)).to_netcdf("result.nc")
    result = xr.load_dataset("result.nc")
    xr.testing.assert_identical(xm.design_of(result), design)
    assert xm.extend_design(xm.design_of(result), 1, rng=0).equals(
        xm.extend_design(design, 1, rng=0)
    )
    with pytest.raises(xm.DesignError, match="no whole record"):
        xm.design_of(result.mu)
