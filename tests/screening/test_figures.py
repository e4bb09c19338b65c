import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xmorris.grid.means import plan_means
from xmorris.schema.results import effect_outputs
from xmorris.screening.figures import cell_figures, split_figures


@pytest.mark.parametrize("chunks", [None, {"lat": 1, "lon": 2, "trajectory": 3}])
def test_the_figures_are_weighted_means_of_local_ones(mixed, chunks):
    effects, weights = mixed.sst, xr.DataArray([1.0, 2, 4], {"lat": mixed.lat})
    (mean,) = plan_means(effects, effect_outputs(effects), None, weights)
    given = (effects.chunk(chunks) if chunks else effects).variable.transpose("lon", ...)
    floor = xr.Variable("parameter", [9.0, 0, 0, 0])
    found = split_figures(cell_figures(given, mean, floor, 0.3).values)
    mu_star, n = abs(effects).mean("trajectory"), effects.count("trajectory")
    above = (mu_star > 0.3 * mu_star.max("parameter")) & (floor == 0)
    expected = {"magnitudes": abs(effects), "area_share": above.where(n > 0)}
    for name, local in (expected | {"mean_count": n.where(n > 0)}).items():
        assert_allclose(found[name], local.weighted(weights).mean(["lat", "lon"]), rtol=1e-6)
    assert_allclose(found["floor"], floor)
    assert found["alive"]
    assert not split_figures(cell_figures(given * np.nan, mean, None, 0.3).values)["alive"]
