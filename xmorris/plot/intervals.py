"""One number for each parameter, with an interval, from effects as well as from a result."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from ..analysis.statistics import summarize
from ..grid.means import plan_means
from ..schema.results import Output
from ..screening.noise import FLOOR, Floor, with_floor
from .views import View, choose_one, extended_dims, isolated, outputs_of, view_of

#: The statistics whose mean over a field has an interval.
_ADDITIVE = ("mu_star", "mu", "sigma")


def _contributions(effects: xr.Variable, local: Output, statistic: str) -> xr.Variable:
    """Give a number for each trajectory, such that the mean of these numbers is the statistic.

    For sigma this is the delta method: half of σ + (effect − μ)² n / (n − 1) / σ.
    """
    if statistic == "mu_star":
        return abs(effects)
    mu, sigma, n = (local[key].variable for key in ("mu", "sigma", "n_effects"))
    if statistic == "mu":
        return effects.where(mu.notnull())
    distance = (effects - mu) / sigma.where(sigma > 0, 1)
    return sigma * (1 + distance**2 * n / (n - 1).where(n > 1)) / 2


def summary(
    source: Any, output: Output, statistics: Sequence[str], weights: Any, floor: Floor = None
) -> View:
    """Reduce an output lazily to one value of each statistic for each parameter.

    Effects give intervals by the method of moments. A field's are those of the mean over its
    cells, because each trajectory is averaged over the cells first.
    """
    wanted = [*statistics, *(f"{name}_ci" for name in statistics)]
    result, field = source, "effects" in output and bool(extended_dims(output))
    if "effects" in output:
        source, weights = isolated(source, output, weights)
        asked = sorted({*statistics, "mu", "sigma"} - {"n_effects"})
        result = summarize(source, statistics=asked, interval="percentile" if field else "moments")
    if floor is not None:
        result, wanted = with_floor(result, floor), [*wanted, FLOOR, "n_effects"]
    local = output if result is source else choose_one(outputs_of(result), output.name)
    view = view_of(result, local, wanted, weights)
    for name in (name for name in statistics if field and name in _ADDITIVE):
        (mean,) = plan_means(source, [output], None, weights)
        each = mean(_contributions(output["effects"].variable, local, name))
        kind = "mu" if name == "mu" else "mu_star"
        found = summarize(xr.DataArray(each), statistics=kind, interval="moments")
        view.output.arrays[f"{name}_ci"] = found[f"{kind}_ci"]
    return view
