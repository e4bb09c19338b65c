from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from SALib.analyze import morris as salib_analysis
from SALib.sample import morris as salib_sampling

import xmorris as xm
from xmorris import Parameter

BOUNDS = {"Kh": (2, 5), "rch": (-1, 1), "ss": (1e-6, 1e-4)}
DESIGN = xm.trajectory_design(BOUNDS, 6, rng=0)
FRAME = xm.to_frame(DESIGN)
DAKOTA = FRAME.assign(f=FRAME.sum(axis=1), g=FRAME.prod(axis=1)).rename(lambda run: run + 1)
DAKOTA.insert(0, "interface", "NO_ID")
DAKOTA = DAKOTA.to_csv(sep=" ", index_label="%eval_id")

FILES = {
    "ours, shuffled": FRAME[["ss", "Kh", "rch"]].sample(frac=1, random_state=0).to_csv(),
    "SALib": FRAME.to_csv(sep=" ", header=False, index=False, float_format="%.8e"),
    "under a comment": "# SALib Morris samples\n" + FRAME.to_csv(header=False, index=False),
    "NumPy's header": "# " + FRAME[["ss", "Kh", "rch"]].to_csv(sep=" ", index=False),
    "MOOSE": FRAME.to_csv(header=["morris_0", "morris_1", "morris_2"], index=False),
    "R": FRAME.rename(lambda run: run + 1).to_csv(
        header=["X1", "X2", "X3"], index_label="", float_format="%.7g", quoting=2
    ),
    "R in Europe": FRAME.to_csv(sep=";", decimal=",", index=False, float_format="%.7g"),
    "Dakota": DAKOTA,
    "PEST++": FRAME.rename(columns=str.lower).assign(fixed=1).to_csv(index_label="run_id"),
}


def adopt(text, parameters=BOUNDS, **keywords):
    Path("samples.txt").write_text(text)
    return xm.design_from_samples("samples.txt", parameters, **keywords)


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_each_tools_file(text):
    design = adopt(text)
    assert_allclose(design.position, DESIGN.position, atol=1e-6)
    assert_array_equal(design.run, DESIGN.run)
    assert design.parameter_levels.values.tolist() == [4, 4, 4]


def test_counted_columns_are_ordered_by_number_and_not_as_text():
    parameters = xm.tutorial.uniform_parameters(12)
    design = xm.trajectory_design(parameters, 2, rng=0)
    frame = xm.to_frame(design).set_axis([f"s_{i}" for i in range(12)], axis=1)
    assert_array_equal(adopt(frame.sort_index(axis=1).to_csv(), parameters).value, design.value)


def test_salibs_study_from_its_three_files():
    Path("problem.txt").write_text("a 0 2\nb 1 5\nc -1 1\n")
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[0, 2], [1, 5], [-1, 1]]}
    x = salib_sampling.sample(problem, 8, num_levels=6, seed=1)
    y = x[:, 0] * x[:, 1] ** 2 + np.sin(x[:, 2])
    np.savetxt("x.txt", x, "%.8e")
    np.savetxt("y.txt", y, "%.8e")
    result = xm.analyze(xm.design_from_samples("x.txt", "problem.txt"), xm.read_outputs("y.txt"))
    expected = salib_analysis.analyze(problem, x, y, num_levels=6, seed=1)
    for name in ("mu", "mu_star", "sigma"):
        assert_allclose(result[f"y_{name}"], expected[name], rtol=1e-5)


def test_the_unit_cube_of_gsa_module():
    text = pd.DataFrame(DESIGN.position.values.reshape(-1, 3)).to_csv(
        header=False, index=False, float_format="%1.6e"
    )
    assert_allclose(adopt(text, unit_cube=True).value, DESIGN.value, rtol=1e-5)
    with pytest.warns(xm.MorrisWarning, match="were taken as positions"):
        assert_allclose(adopt(text).value, DESIGN.value, rtol=1e-5)
    with pytest.warns(xm.MorrisWarning, match="were taken as the parameters' values"):
        assert adopt(text, xm.tutorial.uniform_parameters(3, -3, 3)).value.max() == 1
    with pytest.raises(xm.DesignError, match="outside its bounds"):
        adopt(text, unit_cube=False)
    with pytest.raises(xm.DesignError, match="outside the unit cube"):
        adopt(FILES["SALib"], unit_cube=True)


@pytest.mark.parametrize("name", ["ours, shuffled", "SALib", "Dakota", "PEST++"])
def test_without_parameters_the_samples_give_the_bounds(name):
    with pytest.warns(xm.MorrisWarning, match="bounds were taken from"):
        design = adopt(FILES[name], None)
    assert_allclose(sorted(design.parameter_upper.values), [1e-4, 1, 5])


@pytest.mark.parametrize("kind", [xm.trajectory_design, xm.oat_design])
def test_our_own_table_comes_back_whole(kind):
    parameters = [
        Parameter("=cmd|' /C calc'!A0", 0, 1),
        Parameter("n #2", -3, 9, integer=True),
        Parameter("id", choices=[0.1, 10, 1]),
        Parameter("time", choices=["-a", "b, c", 'd"', "NA", "'=e", "#f", "'g'", None, True]),
        Parameter("降水", distribution=scipy.stats.loguniform(1e-30, 1)),
    ]
    design = kind(parameters, 40, rng=0).isel(trajectory=[1, *range(3, 40)])
    xm.save(design, "runs.csv")
    for samples in ("runs.csv", xm.to_frame(design)):
        again = xm.design_from_samples(samples, parameters)
        assert_array_equal(again.value, design.value)
        assert_array_equal(again.run, design.run)


@pytest.mark.parametrize("noise", [1e-15, 3e-7])
def test_noise_in_values_that_do_not_move(noise):
    jitter = 1 + noise * np.random.default_rng(0).uniform(-1, 1, FRAME.shape)
    design = xm.design_from_samples(FRAME * jitter, BOUNDS)
    assert_allclose(design.position, DESIGN.position, atol=1e-5)


def test_tiny_steps_are_not_taken_for_noise():
    design = xm.oat_design(BOUNDS, delta=1e-8, rng=0)
    assert_array_equal(xm.design_from_samples(xm.to_frame(design), BOUNDS).value, design.value)


def test_radial_blocks_and_trajectories_may_be_mixed():
    samples = np.vstack([FRAME, xm.to_frame(xm.radial_design(BOUNDS, 2))])
    design = xm.design_from_samples(samples, BOUNDS)
    effects = xm.elementary_effects(design, samples @ [1, 2, 3], scale="physical")
    assert_allclose(effects, [[1, 2, 3]] * 8)
    with pytest.raises(xm.DesignError, match="your own sampler"):
        xm.extend_design(design, 1)


def test_extending_rounded_radial_samples_continues_their_sequence():
    bounds = xm.tutorial.uniform_parameters(3, -np.pi, np.pi)
    design = adopt(xm.to_frame(xm.radial_design(bounds, 6)).to_csv(float_format="%.7g"), bounds)
    assert_allclose(xm.extend_design(design, 3).value, xm.radial_design(bounds, 9).value, 1e-6)


def test_samples_may_reach_into_the_tails_but_not_infinity():
    parameters = {"a": scipy.stats.norm()}
    position = xm.design_from_samples([[-3.0], [0.0]], parameters).position
    assert_allclose(position.values.ravel(), [(scipy.stats.norm.cdf(-3) - 0.01) / 0.98, 0.5])
    with pytest.raises(xm.DesignError, match="'a' is -inf in runs 0.*SALib"):
        xm.design_from_samples([[-np.inf], [0]], parameters)


@pytest.mark.parametrize("rows", [3, 24, 25])
@pytest.mark.parametrize("declared", [True, False])
def test_a_latin_hypercube_is_refused(rows, declared):
    samples = pd.DataFrame(scipy.stats.qmc.LatinHypercube(3, rng=0).random(rows), columns=[*"abc"])
    with pytest.raises(xm.DesignError, match="Runs 0 and 1 differ in 'a', 'b', 'c'"):
        xm.design_from_samples(samples, dict.fromkeys("abc", (0, 1)) if declared else None)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (FRAME.iloc[:-1], "23 rows, which is not a multiple of the 4"),
        (FRAME.iloc[:1], "never move"),
        (FRAME.values[[0, 1, 1, 3]], "Runs 1 and 2 are the same"),
        (FRAME.iloc[[0, 1, 1, 3]], "runs 1 appear twice"),
        (FRAME.rename(columns={"ss": "sy"}), "no column for 'ss'"),
        (FRAME.set_axis([*"abc"], axis=1), "no column for 'Kh', 'rch', 'ss'"),
        (FRAME.values[:, :2], "2 columns without names"),
        (FRAME.values[:, 0], "2-D array"),
        (FRAME.assign(Kh=FRAME.Kh + 1), "'Kh' is 6.0 .*outside its bounds, 2 to 5"),
        (FRAME.assign(Kh=FRAME.Kh.mask(FRAME.index == 7)), "'Kh' is nan in runs 7"),
    ],
)
def test_faulty_samples(samples, message):
    with pytest.raises(xm.DesignError, match=message):
        xm.design_from_samples(samples, BOUNDS)


def test_a_header_that_does_not_fit_is_not_taken_for_a_title():
    with pytest.raises(ValueError, match="line 1: this header"):
        adopt("ss,rch,Kh\n" + FILES["SALib"])


@pytest.mark.parametrize(
    "keywords",
    [{"choices": [0, 2]}, {"lower": 0, "upper": 2, "integer": True}, {"choices": ["u", "v"]}],
)
def test_values_that_a_discrete_parameter_lacks(keywords):
    with pytest.raises(xm.DesignError, match="1.5 .*cannot take"):
        xm.design_from_samples([[0], [1.5]], [Parameter("n", **keywords)])
