"""A default run and each parameter's two ends, from the design to the verdicts."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm
from tests.helpers import command, never_compute

PARAMETERS = [
    xm.Parameter("slope", 0, 4, default=1),
    xm.Parameter("bowl", -1, 2, default=0),
    xm.Parameter("weak", 0, 1, default=0.5),
    xm.Parameter("edge", 5, 9, default=5),
]
DESIGN = xm.minmax_design(PARAMETERS)
CAUTION = "only near the defaults, has no intervals, and cannot see interactions"


def model(p):
    return 10 - 2 * p["slope"] + p["bowl"] ** 2 + 0.01 * p["weak"] + p["edge"] / 2


Y = model(xm.to_frame(DESIGN)).to_numpy()


def verdicts(screened):
    return dict(zip(screened.parameter.values, screened.verdict.values, strict=True))


def ensemble(count=12):
    """Make a file like CLM5's: labels in any order, some lone ends, and no values."""
    rng = np.random.default_rng(0)
    ends = [(f"p{i}", end) for i in range(count) for end in ("min", "max")]
    ends = [label for label in ends if label not in (("p1", "min"), ("p2", "max"))]
    param, minmax = np.array([("default", "default"), *rng.permutation(ends)]).T
    size = np.array([0.5 ** int(name[1:]) if name != "default" else 0 for name in param])
    gpp = 100 + size * rng.choice([-1, 1], (3, len(size))) * rng.uniform(0.9, 1, (3, len(size)))
    variables = {"param": ("ens", param), "minmax": ("ens", minmax), "GPP": (("biome", "ens"), gpp)}
    return xr.Dataset(variables, {"biome": ["a", "b", "c"]})


def swings_of(runs):
    table = pd.DataFrame(runs.GPP.values.T - runs.GPP.values[:, 0], runs.param.values)[1:]
    groups = table.groupby(level=0, sort=False)
    return groups.max().clip(lower=0) - groups.min().clip(upper=0)


def test_the_runs_are_the_defaults_and_each_end_that_differs():
    table = xm.to_frame(DESIGN)
    assert table.index.tolist() == list(range(8))
    assert table.loc[0].tolist() == [1, 0, 0.5, 5]
    moved = table.where(table != table.loc[0]).stack().dropna()
    assert moved.tolist() == [0, 4, -1, 2, 0, 1, 9]
    assert DESIGN.attrs["xmorris_format"] == 1


def test_every_kind_of_parameter_reaches_the_model_exactly():
    parameters = [
        xm.Parameter("log", distribution=scipy.stats.loguniform(0.001, 10), default=0.3),
        xm.Parameter("whole", 2, 9, integer=True, default=3),
        xm.Parameter("switch", choices=[False, True], default=True),
        xm.Parameter("factor", 0.8, 1.5, apply="multiply"),
        xm.Parameter("array", [0, 10], [1, 20], default=[0.1, 19]),
        xm.Parameter("u", 0, 2, default=0, group="g"),
        xm.Parameter("v", 0, 2, default=1, group="g"),
        xm.Parameter("gravity", default=9.8, fixed=True),
    ]
    seen = []
    xm.evaluate(lambda p: seen.append(p) or 1.0, xm.minmax_design(parameters))
    default, *others = ({k: np.asarray(v).tolist() for k, v in p.items()} for p in seen)
    assert list(default.values()) == [0.3, 3, True, 1, [0.1, 19], 0, 1, 9.8]
    assert [{k: v for k, v in p.items() if v != default[k]} for p in others] == [
        *({"log": 0.001}, {"log": 10}, {"whole": 2}, {"whole": 9}, {"switch": False}),
        *({"factor": 0.8}, {"factor": 1.5}, {"array": [0, 10]}, {"array": [1, 20]}),
        *({"v": 0}, {"u": 2, "v": 2}),
    ]


@pytest.mark.parametrize(
    ("parameter", "words"),
    [
        (xm.Parameter("a", 0, 1), "these have none: 'a'"),
        (xm.Parameter("a", 0, 1, default=2), "default 2 is not one of the values"),
        (xm.Parameter("a", 0, 4, default=1.5, integer=True), "not one of the values"),
        (xm.Parameter("a", choices=[1, 2, 4], default=3), "not one of the values"),
        (xm.Parameter("a", [0, 0], [1, 1], default=[0, 2]), "not one of the values"),
        (xm.Parameter("a", choices=["x", "y", "z"], default="x"), "no two ends"),
    ],
)
def test_parameters_without_a_usable_default(parameter, words):
    with pytest.raises(xm.ParameterError, match=words):
        xm.minmax_design([parameter])


def test_swing(either_kernel):
    result = xm.swing(DESIGN, Y)
    assert_allclose(result.low, [2, 1, -0.005, 0], atol=1e-12)
    assert_allclose(result.high, [-6, 4, 0.005, 2])
    assert_allclose(result.swing, [8, 4, 0.01, 2])
    assert CAUTION in result.comment


def test_swing_of_fields_is_lazy_keeps_units_and_marks_a_failed_end():
    tas = xr.DataArray(np.outer(Y, [1, -2]), dims=("run", "x"), attrs={"units": "K"})
    tas[3] = np.nan
    with never_compute():
        result = xm.swing(DESIGN, xr.Dataset({"tas": tas}).chunk(x=1))
    assert list(result) == ["tas_low", "tas_high", "tas_swing"] and result.tas_swing.units == "K"
    assert_allclose(result.tas_swing[:, 1], [16, np.nan, 0.02, 4])
    assert_allclose(result.tas_high[1], [4, -8])


def test_a_switch_keeps_the_sign_of_its_change():
    design = xm.minmax_design([xm.Parameter("on", choices=["no", "yes"], default="no")])
    assert xm.swing(design, [5.0, 2.0]).high.item() == -3


@pytest.mark.parametrize("form", ["Dataset", "DataFrame", "bytes", "runs.nc", "labels.csv"])
def test_labels_in_any_form_and_order(form):
    runs = ensemble()
    table = runs[["param", "minmax"]].to_dataframe()
    runs.to_netcdf("runs.nc")
    table.to_csv("labels.csv", index=False)
    forms = {"Dataset": runs, "DataFrame": table, "bytes": runs[["param", "minmax"]].astype("S")}
    design = xm.design_from_labels(forms.get(form, form))
    expected = swings_of(runs)
    assert design.parameter.values.tolist() == expected.index.tolist()
    assert_allclose(xm.swing(design, runs).GPP_swing, expected)
    assert_allclose(xm.swing(design, runs.GPP.values.T).swing, expected)
    assert_allclose(xm.swing(design, xm.open_ensemble("runs.nc", design)).GPP_swing, expected)


def test_runs_that_carry_labels_are_matched_by_them():
    runs = ensemble()
    design, shuffled = xm.design_from_labels(runs), runs.isel(ens=slice(None, None, -1))
    shuffled.to_netcdf("runs.nc")
    indexed = shuffled.set_index(ens=["param", "minmax"])
    for responses in (shuffled, indexed, xm.open_ensemble("runs.nc", design)):
        assert_allclose(xm.swing(design, responses).GPP_swing, swings_of(runs))


@pytest.mark.parametrize("spelling", [{}, {"min": "Minimum", "max": "Maximum"}])
def test_rows_that_carry_labels_are_matched_by_them(spelling):
    runs = ensemble()
    design = xm.design_from_labels(runs)
    table = runs.sel(biome="a", drop=True).to_dataframe().replace(spelling)[::-1]
    table.to_csv("runs.csv", index=False)
    indexed = table.set_index(["param", "minmax"])
    for responses in (table.reset_index(drop=True), indexed, xm.open_ensemble("runs.csv", design)):
        assert_allclose(xm.swing(design, responses).GPP_swing, swings_of(runs)[0])


@pytest.mark.parametrize("form", [pd.DataFrame.copy, pd.DataFrame.to_xarray])
def test_sorted_labels_get_a_warning_whose_remedy_works(form):
    table = pd.DataFrame({"param": ["default", "a"], "minmax": ["default", "max"], "y": [1.0, 3]})
    table = table.sort_values("param")
    with pytest.warns(xm.MorrisWarning, match="'index' is in another order"):
        xm.design_from_labels(form(table))
    numbered = form(table.rename_axis("run"))
    assert xm.swing(xm.design_from_labels(numbered), numbered["y"]).high.item() == 2


def test_a_column_of_run_numbers_counts_and_other_orders_get_a_warning():
    table = pd.DataFrame({"param": ["a", "default"], "minmax": ["max", "default"], "run": [1, 0]})
    assert xm.swing(xm.design_from_labels(table), [1.0, 3.0]).high.item() == 2
    with pytest.warns(xm.MorrisWarning, match="'member' is in another order"):
        design = xm.design_from_labels(table.rename(columns={"run": "member"}))
    assert xm.swing(design, [1.0, 3.0]).high.item() == -2


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("default default,a min,a MIN", "'a min' is repeated, in the entries 1 and 2"),
        ("default default,a min,a default", "'default' is repeated"),
        ("a min,a max", "No run is labelled 'default'"),
        ("default default,a mid", "Entry 1 .* 'mid'"),
        ("default default", "only the default run"),
    ],
)
def test_bad_labels(rows, words):
    table = pd.DataFrame([row.split() for row in rows.split(",")], columns=["param", "minmax"])
    with pytest.raises(xm.DesignError, match=words):
        xm.design_from_labels(table)
    with pytest.raises(xm.DesignError, match="need two"):
        xm.design_from_labels(table[["param"]])


def test_two_spellings_of_a_name_get_a_warning():
    table = pd.DataFrame({"param": ["", "kmax", "KMAX"], "minmax": ["default", "min", "max"]})
    with pytest.warns(xm.MorrisWarning, match="'kmax', 'KMAX' count as different"):
        xm.design_from_labels(table)


def test_labels_need_parameters_to_be_run():
    table = pd.DataFrame({"param": ["default", "edge"], "minmax": ["default", "max"]})
    with pytest.raises(xm.DesignError, match="from labels alone"):
        xm.evaluate(model, xm.design_from_labels(table))
    with pytest.raises(xm.DesignError, match="from labels alone"):
        xm.analyze(xm.design_from_labels(table), [1.0, 2.0], scale="physical")
    assert xm.to_frame(xm.design_from_labels(table, PARAMETERS[3:])).edge.tolist() == [5, 9]
    with pytest.raises(xm.DesignError, match="Only one of .* 'weak'"):
        xm.design_from_labels(table, PARAMETERS[2:])
    with pytest.raises(xm.DesignError, match="that end is the default"):
        xm.design_from_labels(table.replace("max", "min"), PARAMETERS[3:])


@pytest.mark.parametrize("order", [range(8), [7, 2, 0, 5, 1, 3, 6, 4], [*range(8), 0]])
def test_samples_are_recognised(order):
    samples = xm.to_frame(DESIGN).iloc[list(order)].reset_index(drop=True)
    design = xm.design_from_samples(samples, {p.name: p.bounds for p in PARAMETERS})
    assert_array_equal(xm.to_frame(design), samples)
    y = model(samples).to_numpy()
    assert_allclose(xm.swing(design, y).swing, [8, 4, 0.01, 2])
    assert xm.kept_parameters(design, xm.screen_runs(design, y))[2].default == 0.5
    with pytest.warns(xm.MorrisWarning, match="not taken as parameters: 'y'"):
        assert xm.design_from_samples(samples.assign(y=y)).attrs["kind"] == "minmax"


def test_samples_with_two_runs_on_one_side_are_refused():
    with pytest.raises(xm.DesignError):
        xm.design_from_samples([[0, 0], [1, 0], [2, 0], [0, 1]], {"a": (0, 2), "b": (0, 2)})


def test_swings_can_be_ranked_and_compared():
    result = xm.swing(DESIGN, Y)
    assert xm.rank(result).ranking.values.tolist() == [1, 2, 4, 3]
    assert xm.rank(result, by="low").ranking.values.tolist() == [1, 2, 3, 4]
    assert xm.dominant(result).dominant.item() == 0
    assert_allclose(xm.normalize(result).high, [-0.75, 0.5, 0.000625, 0.25])


def test_failures_names_the_ends():
    report = xm.failures(DESIGN, np.where(np.isin(range(8), [3, 6]), np.nan, Y))
    assert report.summary == "2 of 8 runs failed: 'bowl min', 'weak max'."
    assert set(report.parameter[report.suspected].values) == {"bowl", "weak"}


def test_analyze_takes_the_two_slopes():
    result = xm.analyze(DESIGN, Y, scale="physical")
    assert_allclose(result.mu_star, [2, 1.5, 0.01, 0.5])
    assert result.n_effects.values.tolist() == [2, 2, 2, 1] and CAUTION in result.comment


def test_verdicts_are_shares_of_the_swing():
    screened = xm.screen_runs(DESIGN, Y)
    assert_allclose(screened.share, [1, 0.5, 0.00125, 0.25])
    assert screened.verdict.values.tolist() == ["keep", "keep", "fix", "keep"]
    assert screened.share_upper.isnull().all() and screened.more_runs == 0
    assert CAUTION in screened.advice


@pytest.mark.parametrize(
    ("run", "expected"),
    [
        (5, ["keep", "keep", "undecided", "keep"]),
        (3, ["keep", "keep", "fix", "keep"]),
        (7, ["keep", "keep", "fix", "undecided"]),
        (0, ["undecided"] * 4),
    ],
)
def test_a_parameter_with_a_failed_end_is_never_fixed(run, expected):
    y = np.where(np.arange(8) == run, np.nan, Y)
    assert xm.screen_runs(DESIGN, {"y": y, "whole": Y}).verdict[2] == expected[2]
    screened = xm.screen_runs(DESIGN, y)
    assert screened.verdict.values.tolist() == expected
    assert all("failed" in why for why in screened.reason[screened.verdict == "undecided"].values)


@pytest.mark.parametrize(
    "call",
    [
        lambda effects: xm.analyze(DESIGN, Y, bootstrap=10),
        lambda effects: xm.summarize(effects, interval="moments"),
        lambda effects: xm.total_index(DESIGN, Y),
        lambda effects: xm.extend_design(DESIGN, 1),
        lambda effects: xm.select_trajectories(DESIGN, 1),
        lambda effects: xm.refine_design(DESIGN, Y),
        lambda effects: xm.screen_model(model, DESIGN),
        xm.screen,
        xm.convergence,
        xm.top_probability,
    ],
)
def test_what_needs_trajectories_is_refused(call):
    with pytest.raises(xm.DesignError, match="needs trajectories .* screen_runs"):
        call(xm.elementary_effects(DESIGN, Y))


def test_swing_refuses_other_designs():
    for design in (xm.radial_design(PARAMETERS, 2), DESIGN.isel(trajectory=[1])):
        with pytest.raises(xm.DesignError, match="swing needs"):
            xm.swing(design, design.value.sum("parameter"))


def test_a_study_from_the_table_to_the_trajectories_that_follow():
    xm.write_parameters(PARAMETERS, "ranges.csv")
    assert command("design", "ranges.csv", "--kind", "minmax", "-o", "design.nc").exit_code == 0
    Path("p.json").write_text(json.dumps({p.name: 0.25 for p in PARAMETERS}))
    assert command("prepare", "design.nc", "--edit", "p.json", "-o", "members").exit_code == 0
    assert json.loads(Path("members/run_7/p.json").read_text())["edge"] == 9
    xm.evaluate(model, xr.load_dataset("design.nc"), store="runs")
    assert len(list(Path("runs").glob("run_*.nc"))) == 8
    done = command("screen", "design.nc", "runs", "--kept", "kept.csv")
    assert done.exit_code == 0 and CAUTION in done.stdout and "Warning" not in done.stderr
    following = xm.trajectory_design(xm.read_parameters("kept.csv"))
    assert following.parameter.values.tolist() == ["slope", "bowl", "edge"]


@pytest.mark.parametrize("joint", [True, False])
def test_runs_that_exist_go_from_their_labels_to_verdicts(joint):
    runs = ensemble()
    runs.to_netcdf("all.nc")
    runs[["param", "minmax"]].to_dataframe().to_csv("labels.csv", index=False)
    Path("runs").mkdir()
    for run in range(0 if joint else runs.sizes["ens"]):
        runs[["GPP"]].isel(ens=run).to_netcdf(f"runs/run_{run}.nc")
    labels, files = ("all.nc", "all.nc") if joint else ("labels.csv", "runs")
    assert command("design", "--labels", labels, "-o", "design.nc").exit_code == 0
    assert command("screen", "design.nc", files, "-o", "verdicts.nc").exit_code == 0
    screened, means = xr.load_dataset("verdicts.nc"), swings_of(runs).mean(axis=1)
    assert_allclose(screened.share, means / means.max())
    assert verdicts(screened) == dict(
        zip(means.index, np.where(means > 0.1 * means.max(), "keep", "fix"), strict=True)
    )


def test_kept_is_refused_at_once_without_values_and_saved_if_the_pipe_closes(monkeypatch):
    def closed(*_):
        raise BrokenPipeError

    monkeypatch.setattr("xmorris.cli.screen.show", closed)
    table = pd.DataFrame({"param": ["default", "edge"], "minmax": ["default", "max"], "y": [1, 2]})
    table.to_csv("runs.csv", index=False)
    xm.write_parameters(PARAMETERS[3:], "ranges.csv")
    screen = ("screen", "design.nc", "runs.csv", "--kept", "kept.csv")
    command("design", "--labels", "runs.csv", "-o", "design.nc")
    assert "`xmorris design ranges.csv --labels FILE" in command(*screen).stderr
    command("design", "ranges.csv", "--labels", "runs.csv", "-o", "design.nc")
    with pytest.raises(BrokenPipeError):
        command(*screen)
    assert [p.name for p in xm.read_parameters("kept.csv")] == ["edge"]
