import itertools
from collections import Counter

import numpy as np
import pytest
import scipy.stats

import xmorris as xm
from tests.helpers import command
from xmorris import Parameter
from xmorris.design.dataset import constraints_of

UNIT = dict.fromkeys("abc", (0, 1))


def test_every_run_obeys_constraints_on_any_kind_of_parameter():
    parameters = [
        Parameter("soil.sand", 0, 1, group="g"),
        Parameter("free", choices=["u", "v"]),
        Parameter("lambda", distribution=scipy.stats.loguniform(0.01, 1)),
        Parameter("e", 1, 9, integer=True),
        Parameter("other", 0, 1, group="g"),
        Parameter("top", default=1.0, fixed=True),
    ]
    rules = ["soil.sand + lambda <= top", "1e-1 < max(e, 2)^2 / 50 - lambda and other >= 0.2"]
    design = xm.trajectory_design(parameters, 9, constraints=rules, same_direction=True, rng=0)
    runs = xm.to_frame(design)
    assert (runs["soil.sand"] + runs["lambda"] <= 1).all() and (runs.other >= 0.2).all()
    assert (np.maximum(runs.e, 2) ** 2 / 50 - runs["lambda"] > 0.1).all()
    assert xm.analyze(design, design.value.sel(parameter="other")).mu.sel(parameter="g") > 0
    assert constraints_of(design).hold(
        np.array([[0, 0, 0.1, 9, 1], [1, 0, 0.1, 9, 1]])
    ).tolist() == [True, False]


def test_all_allowed_trajectories_are_equally_likely():
    design = xm.trajectory_design({"a": (0, 3), "b": (0, 3)}, 4000, constraints="a + b <= 4", rng=0)
    allowed = set()
    for a, b in itertools.product(range(4), repeat=2):
        for middle in (((a + 2) % 4, b), (a, (b + 2) % 4)):
            path = ((a, b), middle, ((a + 2) % 4, (b + 2) % 4))
            allowed |= {path} if max(map(sum, path)) <= 4 else set()
    counts = Counter(tuple(map(tuple, path)) for path in design.value.values.round().tolist())
    assert set(counts) == allowed
    assert scipy.stats.chisquare(list(counts.values())).pvalue > 0.01


def test_many_separate_constraints():
    bounds = {f"{side}{i}": (0, 1) for i in range(30) for side in "ab"}
    design = xm.trajectory_design(bounds, 5, constraints=[f"a{i} < b{i}" for i in range(30)], rng=0)
    assert (design.value[..., ::2].values < design.value[..., 1::2].values).all()


def test_a_region_too_small_for_blind_draws_is_searched():
    bounds = {f"f{i}": (0, 1) for i in range(12)}
    rule = " + ".join(bounds) + " <= 1.5"
    design = xm.trajectory_design(bounds, 8, levels=11, jump=1, constraints=[rule], rng=0)
    assert design.value.sum("parameter").max() <= 1.5 + 1e-12
    assert len(np.unique(design.value[:, 0], axis=0)) == 8


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (["a < b", "b < a", "c < 0.9"], "satisfies 'a < b', 'b < a' at"),
        (["a < 0.1"], "satisfies 'a < 0.1'.*smaller steps"),
        (["2 < 1"], "broken by"),
        (["a < d"], "names 'd'"),
        (["a + b == 1"], "cannot stay equal"),
        (["a + b"], "not a comparison"),
        (["a <"], "cannot be read"),
        (["a < open('x', 'w')"], "not allowed"),
        (["a < " + "-" * 1900 + "b"], "cannot be read"),
        (["a < b" + " " * 2000], "limit"),
        ([len], "is text"),
    ],
)
def test_constraints_that_cannot_be_met_or_read(rules, message):
    with pytest.raises(xm.InputError, match=message):
        xm.trajectory_design(UNIT, constraints=rules, rng=0)


def test_flags_for_constraints_and_shared_runs():
    with open("p.csv", "w") as file:
        file.write("name,min,max\na,0,1\nb,0,1\n")
    outcome = command("design", "p.csv", "--constraint", "a < b", "--unique", "--seed", 0)
    rows = np.loadtxt(outcome.stdout.splitlines()[1:], delimiter=",")
    assert "'a', 'b' took the same step" in outcome.stderr
    assert len(rows) == 3 and (rows[:, 1] < rows[:, 2]).all()
