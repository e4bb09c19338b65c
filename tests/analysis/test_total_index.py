import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmorris as xm
from tests.helpers import never_compute, random_responses
from xmorris.analysis.total import total_index

BOX = xm.tutorial.uniform_parameters(3, -np.pi, np.pi)
PROBLEM = {"num_vars": 3, "names": list(BOX), "bounds": [[-np.pi, np.pi]] * 3}


def salib(y):
    jansen = pytest.importorskip("SALib.analyze.sobol_jansen")
    return jansen.analyze(PROBLEM, np.ravel(y).astype(float), np.size(y) // 4, 2)["ST"]


def test_the_known_indices_of_ishigami():
    design = xm.radial_design(BOX, 2048, rng=0)
    found = total_index(design, xm.tutorial.ishigami(design)).total_index
    assert_allclose(found, [0.5576, 0.4424, 0.2437], atol=0.02)


@pytest.mark.parametrize(("dtype", "size"), [(float, 1), (np.float32, 1e30)])
def test_every_cell_has_salibs_numbers(dtype, size):
    design = xm.radial_design(BOX, 12, rng=1)
    y = (size * random_responses(design, {"cell": 5})).astype(dtype)
    y[..., 4] = 3
    with never_compute():
        result = total_index(design, y.chunk(cell=2).to_dataset(name="tas"))
    expected = [salib(y[..., cell]) for cell in range(4)]
    assert_allclose(result.tas_total_index.T, [*expected, [np.nan] * 3], rtol=1e-5)


def test_salibs_own_samples_with_their_steps_of_length_zero():
    samples = pytest.importorskip("SALib.sample.radial.radial_sobol").sample(PROBLEM, 40)
    blocks = samples.reshape(40, 4, 3)
    assert (blocks[:, 1:] == blocks[:, :1]).all(axis=-1).any()
    y = np.sin(samples[:, 0]) + samples[:, 1] * samples[:, 2]
    with pytest.warns(xm.MorrisWarning, match="corner"):
        result = total_index(xm.design_from_samples(samples, BOX), y)
    assert_allclose(result.total_index, salib(y))


def test_a_block_whose_first_run_failed_is_left_out():
    design = xm.radial_design(BOX, 12, rng=1)
    y = random_responses(design)
    y[0, 0] = np.nan
    result = total_index(design, y)
    assert_allclose(result.total_index, salib(y[1:]))
    assert (result.n_effects == 11).all()


@pytest.mark.parametrize("make", [xm.trajectory_design, xm.oat_design])
@pytest.mark.parametrize("adopted", [False, True])
def test_other_designs_are_refused(make, adopted):
    design = make(BOX, 5, rng=0)
    design = xm.design_from_samples(xm.to_frame(design), BOX) if adopted else design
    with pytest.raises(xm.DesignError, match="needs a radial design"):
        total_index(design, random_responses(design))


def test_a_parameter_with_few_values_gets_a_warning():
    design = xm.radial_design([xm.Parameter("a", 0, 1), xm.Parameter("b", choices=[1, 2])], rng=0)
    with pytest.warns(xm.MorrisWarning, match="'b' goes to another value"):
        total_index(design, random_responses(design))


def test_a_seed_repeats_a_scrambled_design_and_a_generator_moves_on():
    generator = np.random.default_rng(5)
    first, second = (xm.radial_design(BOX, 8, rng=generator) for _ in range(2))
    assert not first.value.equals(second.value)
    xr.testing.assert_equal(xm.radial_design(BOX, 8, rng=second.attrs["seed"]), second)
    eighths = np.sort((first.position[:, 0].values * 8).astype(int), axis=0)
    assert (np.arange(8) == eighths.T).all()
