from itertools import pairwise

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm
from tests.helpers import small_design
from xmorris import Parameter
from xmorris.screening.judging import find, screen_runs
from xmorris.screening.refining import refine_design

SLOPES = np.array([1, 0.5, 0.01, -0.01, 0.02, 0, 0, 0.005])
EXPECTED = ["keep"] * 2 + ["fix"] * 6


def linear(x):
    return x @ SLOPES


def gated(x):
    """x8 has the share 0.5, but acts only in a quarter of the space."""
    return linear(x) + 2 * (x[:, 0] > 0.9) * (x[:, 7] - 0.5)


def flat(model):
    return lambda design: model(xm.to_frame(design).to_numpy(float))


def rounds(design, respond, **keywords):
    designs = [design]
    while not designs[-1].attrs.get("finished"):
        designs.append(refine_design(designs[-1], respond(designs[-1]), **keywords))
        assert len(designs) <= 7
    return designs


def verdicts(design):
    return design.parameter_verdict.values.tolist()


@pytest.fixture(scope="module")
def study():
    """A study that needed a follow-up, whose first trajectories missed the rare effect."""
    for seed in range(50):
        if not (small_design(8, 3, seed).position[..., 0] == 1).any():
            designs = rounds(small_design(8, 3, seed), flat(gated))
            if (designs[-1].step_purpose == 2).any():
                return designs
    raise AssertionError("No study had a follow-up.")


def test_old_runs_stay_and_new_ones_are_numbered_after_them(study):
    for old, new in pairwise(study):
        before, after = xm.to_frame(old), xm.to_frame(new)
        assert after.iloc[: len(before)].equals(before)
        assert_array_equal(after.index, np.arange(len(after)))
        assert new.finished == (len(after) == len(before))
        assert new.finished or f"has {len(after) - len(before)} runs" in new.statement
    assert verdicts(study[-1]) == [*EXPECTED[:-1], "keep"]


def test_a_follow_up_reuses_both_ends_and_stays_out_of_the_statistics(study):
    design = study[-1]
    for t in np.flatnonzero(design.trajectory_follows >= 0):
        pooled = design.run.sel(trajectory=design.trajectory_follows[t]).values.tolist()
        assert pooled.index(design.run[t, -1]) - pooled.index(design.run[t, 0]) == 1
    x, y = design.position.values, flat(gated)(design)
    step, change = np.diff(x, axis=1), np.diff(y[design.run.values], axis=1)
    alone = ((step != 0).sum(axis=2) == 1) & (design.trajectory_follows.values < 0)[:, None]
    own = [alone & (step[..., p] != 0) for p in range(8)]
    with pytest.warns(xm.MorrisWarning, match="different numbers of effects"):
        result = xm.analyze(design, y)
    assert_array_equal(result.n_effects, np.sum(own, axis=(1, 2)))
    assert_allclose(result.mu_star, [1.5 * abs(change[marks]).mean() for marks in own])


def test_one_verdict_everywhere_also_from_files(study):
    xm.save(study[-1], "design.nc")
    design = xr.load_dataset("design.nc")
    y = xr.Dataset({"flow": ("run", flat(gated)(design))})
    effects, expected = xm.elementary_effects(design, y), screen_runs(design, y)
    assert expected.verdict.values.tolist() == verdicts(design)
    assert expected.more_runs == 0 and (expected.lost_share == 0).all()
    plain = expected.reset_coords(drop=True)
    for given in (effects, effects.flow, xm.aggregate(effects), effects.chunk()):
        xr.testing.assert_allclose(xm.screen(given).reset_coords(drop=True), plain)
    assert xm.convergence(effects).converged == 1
    assert refine_design(design, y).equals(design)


def test_recorded_verdicts_are_not_given_for_other_effects(study):
    design = study[-1]
    other = xm.elementary_effects(design, xm.to_frame(design).x3)
    with pytest.warns(xm.MorrisWarning, match="refined for other outputs"):
        assert xm.screen(other).verdict[2] == "keep"
    with pytest.warns(xm.MorrisWarning, match="chosen for other outputs"):
        assert screen_runs(design, xm.to_frame(design).x3).verdict[2] == "keep"
    with pytest.warns(xm.MorrisWarning, match="another threshold"):
        xm.screen(xm.elementary_effects(design, flat(gated)(design)), threshold=0.7)
    with pytest.warns(xm.MorrisWarning, match="before its last round"):
        early = xm.screen(xm.elementary_effects(study[1], flat(gated)(study[1])))
    assert early.verdict.values.tolist() == verdicts(study[1])


def test_the_design_keeps_its_threshold():
    first = small_design(8, 3)
    design = rounds(refine_design(first, flat(linear)(first), threshold=0.9), flat(linear))[-1]
    screened = xm.screen(xm.elementary_effects(design, flat(linear)(design)))
    assert screened.threshold == 0.9 and verdicts(design) == ["keep"] + ["fix"] * 7


@pytest.mark.parametrize(
    "start",
    [
        small_design(8, 1),
        small_design(8, 12),
        small_design(8, 12).isel(trajectory=[7, 2, 5]),
        xm.trajectory_design(xm.tutorial.uniform_parameters(8), 3, unique=True, levels=2, rng=0),
        xm.oat_design(xm.tutorial.uniform_parameters(8), 3, rng=0),
        xm.design_from_samples(xm.to_frame(small_design(8, 2)), xm.tutorial.uniform_parameters(8)),
    ],
    ids=["one", "ordinary", "selected", "unique", "oat", "adopted"],
)
def test_any_start(start):
    design = rounds(start, flat(linear))[-1]
    assert verdicts(design) == EXPECTED
    assert len(xm.to_frame(design)) - len(xm.to_frame(start)) < 120
    assert "unique" not in start.attrs or not xm.to_frame(design).duplicated().any()
    larger = xm.extend_design(design, 2, rng=0)
    assert not larger.finished and screen_runs(larger, flat(linear)(larger)).more_runs == 0


def test_effects_that_cancel_in_a_pool_do_not_hide():
    """oat_design steps upward, where the effects of x7 and x8 would always cancel."""
    start = xm.oat_design(xm.tutorial.uniform_parameters(8), 3, rng=0)
    second = rounds(start, flat(linear))[-1]
    pooled = np.diff(second.position, axis=1)[second.step_purpose.values[:, 1:] == 1]
    assert set(np.sign(pooled[:, 6] * pooled[:, 7])) == {-1, 1}


def test_groups_choices_constraints_and_fixed_parameters():
    parameters = [
        Parameter("a", 0, 1, group="pair"),
        Parameter("scheme", choices=["u", "v", "w"]),
        Parameter("b", 0, 1, group="pair"),
        Parameter("low", 0, 1),
        Parameter("high", 0, 1),
        Parameter("count", 1, 3, integer=True),
        Parameter("rate", distribution=scipy.stats.norm()),
        Parameter("constant", 0, 1, default=0.5, fixed=True),
    ]

    def respond(design):
        p = xm.to_frame(design)
        assert (p.low <= p.high).all() and (p.low + p.a <= 1.5).all()
        return 2 * p.a + p.b + (p.scheme == "w") + 0.01 * p.high

    rules = ["low <= high", "low + a <= 1.5"]
    start = xm.trajectory_design(parameters, 3, constraints=rules, rng=0)
    design = rounds(start, respond)[-1]
    assert verdicts(design) == ["keep"] * 3 + ["fix"] * 4
    larger = xm.extend_design(design, 20, rng=0)
    respond(larger)
    assert larger.xmorris_parameters == start.xmorris_parameters


def test_fields_are_weighted_and_every_output_counts():
    def respond(design):
        x = [design.value.sel(parameter=f"x{i}", drop=True) for i in (1, 2, 3)]
        lat = xr.DataArray([0.0, 89.0], coords={"lat": [0.0, 89.0]})
        return xr.Dataset({"tas": x[0] * (lat < 1) + x[1] * (lat > 1), "ice": 1e-9 * x[2]}).chunk()

    assert verdicts(rounds(small_design(4, 3), respond)[-1]) == ["keep", "fix", "keep", "fix"]
    assert verdicts(rounds(small_design(4, 3), respond, weights=None)[-1])[1] == "keep"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("also", [1, 0.5], ids=["at one level", "in half of that level"])
def test_a_parameter_that_breaks_the_model_is_never_fixed(seed, also):
    def model(x):
        return np.where((x[:, 5] > 0.9) & (x[:, 0] <= also), np.nan, linear(x))

    design = rounds(small_design(8, 3, seed), flat(model))[-1]
    screened = screen_runs(design, flat(model)(design))
    assert screened.reason[5] == "its steps break the model"
    assert verdicts(design) == [*EXPECTED[:5], "undecided", *EXPECTED[6:]]


def test_noise_is_no_reason_to_keep():
    weather = np.random.default_rng(0).normal(0, 0.15, 1000)

    def respond(design):
        y = flat(linear)(design)
        return y + weather[: len(y)]

    start = small_design(8, 3)
    assert "keep" in verdicts(rounds(start, respond)[-1])[2:]
    found = verdicts(rounds(start, respond, floor=xm.noise_floor(start, 0.15))[-1])
    assert found == ["keep"] * 2 + ["undecided"] * 6


def test_a_budget_is_kept_and_can_be_raised():
    design = rounds(small_design(8, 3), flat(linear), max_runs=55)[-1]
    assert 50 < len(xm.to_frame(design)) <= 55 and "limit on runs" in design.statement
    more = refine_design(design, flat(linear)(design))
    assert verdicts(rounds(more, flat(linear))[-1]) == EXPECTED


def test_the_same_call_gives_the_same_runs():
    start = small_design(8, 3)
    one, two, other = (refine_design(start, flat(linear)(start), rng=r) for r in (None, None, 1))
    assert one.identical(two) and not one.equals(other)


def test_an_ordinary_design_gets_the_verdicts_of_screen_and_advice():
    design = small_design(8, 4)
    y = flat(linear)(design)
    screened = screen_runs(design, y, rng=0)
    xr.testing.assert_equal(screened, xm.screen(xm.elementary_effects(design, y), rng=0))
    needed = len(xm.to_frame(rounds(design, flat(linear))[-1])) - len(y)
    assert "'x3'" in screened.advice and needed / 2 < screened.more_runs < 2 * needed


def test_what_cannot_be_refined(study):
    radial = xm.radial_design(xm.tutorial.uniform_parameters(8), 3)
    with pytest.raises(xm.DesignError, match="radial design cannot be refined"):
        refine_design(radial, flat(linear)(radial))
    with pytest.raises(xm.ResponseError, match="nothing to judge"):
        refine_design(study[0], np.full(27, np.nan))
    with pytest.raises(xm.ResponseError, match="runs|entries"):
        refine_design(study[1], flat(linear)(study[0]))
    with pytest.raises(xm.DesignError, match="was refined"):
        xm.select_trajectories(study[1], 2)


def in_rounds(model, names="abcdef", **options):
    return xm.screen_model(model, dict.fromkeys(names, (0, 1)), progress=False, **options)


def test_a_budget_that_grows_in_small_steps_uses_up_no_rounds():
    for budget in (25, 30, 35, 40, 45, None):
        design, _ = in_rounds(lambda p: p["a"] + p["b"] / 2, rng=0, max_runs=budget, store="runs")
    assert design.parameter_verdict.values.tolist() == ["keep"] * 2 + ["fix"] * 4


def test_a_likely_cause_of_failures_is_not_fixed():
    def model(p):
        return np.nan if p["c"] > 0.9 and p["d"] > 0.8 else 1 + p["a"] + p["b"] / 2

    design, responses = in_rounds(model, "abcdefgh", rng=15, on_error="nan", levels=8, jump=3)
    assert "because of c and d" in xm.failures(design, responses).summary
    assert design.parameter_verdict.values.tolist()[2:5] == ["undecided", "undecided", "fix"]


def test_a_late_blow_up_breaks_the_model_too():
    def model(p):
        series = xr.DataArray(np.full(100, 1 + p["a"]), dims="time")
        return series.where((series.time < 90) | (p["c"] < 0.9))

    design, responses = in_rounds(model, "abc", rng=0)
    assert design.parameter_verdict.values.tolist() == ["keep", "fix", "undecided"]
    assert "lacks values that the others have" in find(design, responses)[0].about_failures(0)


def test_a_round_names_the_runs_that_look_crashed():
    design = small_design(3, 3)
    responses = 300 + design.value.sum("parameter").drop_attrs()
    assert "Take care" not in refine_design(design, responses).statement
    assert (
        "the verdicts use the zeros of run 5"
        in refine_design(design, responses * (design.run != 5)).statement
    )


def test_the_advice_says_that_the_rounds_asked_another_question():
    design, responses = in_rounds(lambda p: {"y": p["a"], "z": p["b"]}, reduce=lambda r: r.y, rng=0)
    with pytest.warns(xm.MorrisWarning, match="chosen for other outputs"):
        assert "chosen for other outputs" in screen_runs(design, responses).advice


def test_sorted_effects_keep_their_verdicts():
    effects = xm.elementary_effects(*in_rounds(lambda p: p["a"], "abc", rng=0))
    verdicts = xm.screen(effects.sortby("parameter", ascending=False)).verdict
    assert verdicts.values.tolist() == ["fix", "fix", "keep"]
