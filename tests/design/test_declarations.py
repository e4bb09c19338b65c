import numpy as np
import pytest
import scipy.stats
import xarray as xr

import xmorris as xm
from xmorris import Parameter
from xmorris.design.dataset import parameters_of
from xmorris.schema.designs import input_difference

DECLARED = [
    Parameter("g", default=9.81, fixed=True),
    Parameter("a", 0.0, 1.0, default=0.5, target=["x[1]", "y"]),
    Parameter("k", distribution=scipy.stats.loguniform(1, 9), default=2, fixed=True),
    Parameter("root", 0.8, 1.2, apply="multiply"),
    Parameter("sla", [0, 1], [0, 3], default=[0, 2]),
    Parameter("scheme", choices=["u", "v"], default="v", fixed=True),
]


@pytest.mark.parametrize("make", [xm.trajectory_design, xm.radial_design, xm.oat_design])
def test_a_saved_design_keeps_every_declaration(make):
    xm.save(make(DECLARED, 2), "design.nc")
    design = xr.load_dataset("design.nc")
    assert design.parameter.values.tolist() == ["a", "root", "sla"]
    assert design.attrs["xmorris_format"] == 2
    assert repr(parameters_of(design).with_fixed()) == repr(DECLARED)
    np.testing.assert_allclose(design.value[..., 2], design.position[..., 2])


def test_designs_that_need_no_more_stay_in_format_1():
    assert "xmorris_parameters" not in xm.trajectory_design({"a": (0, 1)}).attrs
    design = xm.trajectory_design([Parameter("a", 0, 1, default=0.5)], rng=0)
    assert design.attrs["xmorris_format"] == 1
    assert design.equals(xm.trajectory_design({"a": (0, 1)}, rng=0))


def test_another_fixed_value_makes_another_study():
    one, two = (
        xm.radial_design([Parameter("a", 0, 1, default=g), Parameter("g", default=g, fixed=True)])
        for g in (1, 2)
    )
    assert input_difference(one, two) == "'g' has default 2 there but 1 here"
    assert not input_difference(one, one)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": [0, 2], "upper": [1, 1]}, "above `upper` at the index 1"),
        ({"lower": [0, 0], "upper": [1, 1, 1]}, "shape"),
        ({"lower": [0, np.nan], "upper": 1}, "finite"),
        ({"lower": [1, 1], "upper": 1}, "everywhere"),
        ({"lower": [0, 0], "upper": 5, "integer": True}, "evenly"),
        ({"fixed": True}, "needs only a `default`"),
        ({"fixed": 0.3}, "fixed=True"),
        ({"lower": 0, "upper": 1, "default": "high"}, "must be a number"),
        ({"lower": 0, "upper": 1, "apply": "times"}, "'multiply'"),
        ({"lower": 0, "upper": 1, "target": "x[1"}, "cannot be read"),
        ({"lower": 0, "upper": 1, "target": "x[len(y)]"}, "cannot be read"),
        ({"default": 1, "fixed": True}, "Every parameter is fixed"),
    ],
)
def test_wrong_declarations(arguments, message):
    with pytest.raises(xm.ParameterError, match=message):
        xm.trajectory_design([Parameter("a", **arguments)])
