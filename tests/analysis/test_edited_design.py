import numpy as np
import pytest

import xmorris as xm

BOUNDS = {"a": (1, 2), "b": (1, 2)}
DESIGNS = {
    "trajectory": xm.trajectory_design(BOUNDS, 10, rng=0),
    "radial": xm.radial_design(BOUNDS, 10),
}


def edited(kind, edit):
    design = DESIGNS[kind].copy(deep=True)
    a, b = np.moveaxis(design.value.values, -1, 0)
    b[...] = edit(a, b)
    return design, 2 * a + 3 * b


@pytest.mark.parametrize("kind", DESIGNS)
@pytest.mark.parametrize(
    "edit",
    [lambda a, b: a + b, lambda a, b: 1 / b, lambda a, b: np.minimum(b, 1.2)],
    ids=["tied to another", "reversed", "clipped"],
)
def test_values_that_do_not_follow_their_positions_are_refused(kind, edit):
    with pytest.raises(xm.DesignError, match="the value of 'b'.*design_from_samples"):
        xm.analyze(*edited(kind, edit))


@pytest.mark.parametrize("kind", DESIGNS)
def test_an_increasing_transform_of_the_values_is_analysed(kind):
    result = xm.analyze(*edited(kind, lambda a, b: 10**b), scale="physical")
    np.testing.assert_allclose(result.mu, [2, 3])
