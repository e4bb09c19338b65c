"""A result as the dict that SALib returns."""

from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from ...base.checks import check_choice
from ...base.errors import InputError, quoted
from ...schema.results import Output
from .common import computed, outputs_of


def _standard_error(output: Output, ddof: int) -> np.ndarray:
    """Find the standard error of mu*: as it was computed, from the moments, or from an interval."""
    if "mu_star_se" in output:
        return output["mu_star_se"].values
    error = np.full(output["mu_star"].shape, np.nan)
    if all(name in output for name in ("mu", "sigma", "n_effects")):
        names = ("mu", "mu_star", "sigma", "n_effects")
        mu, mu_star, sigma, n = (output[name].values.astype(float) for name in names)
        n = np.where(n > 0, n, np.nan)
        error = np.sqrt((sigma**2 * (n - ddof) / n + (mu**2 - mu_star**2)).clip(0) / n)
    if "mu_star_ci" in output:
        interval = output["mu_star_ci"]
        inner = sorted(level for level in interval["quantile"].values if 0 < level < 1)
        if len(inner) > 1:
            width = interval.sel(quantile=inner[-1]).values - interval.sel(quantile=inner[0]).values
            normal = NormalDist().inv_cdf(inner[-1]) - NormalDist().inv_cdf(inner[0])
            error = np.where(np.isnan(error), width / normal, error)
    return error


def to_salib(result: xr.Dataset, output: str | None = None) -> dict[str, Any]:
    """Make the dict that SALib's Morris plots take, for one output that is one number per run.

    Parameters
    ----------
    result : xarray.Dataset
        From `analyze` or `summarize`. Of a field, select one cell or `aggregate` first.
    output : str, optional
        Which output, if there are several.

    Returns
    -------
    dict
        ``names``, ``mu``, ``mu_star``, ``sigma``, and ``mu_star_conf``, which is 1.96 standard
        errors of ``mu_star``. For groups that needs ``mu_star_se`` or a bootstrap, and else is NaN.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, levels=3, rng=0)
    >>> indices = xm.to_salib(xm.analyze(design, -2 * design.value.sel(parameter="a")))
    >>> indices["names"], indices["mu_star"]
    (['a', 'b'], array([2., 0.]))
    """
    outputs = {each.name: each for each in outputs_of(result)}
    output = next(iter(outputs)) if output is None and len(outputs) == 1 else output
    check_choice("output", output, outputs)
    chosen = outputs[str(output)]
    sizes = chosen["mu_star"].sizes
    others = [dim for dim in sizes if dim != "parameter"]
    if wide := [dim for dim in others if sizes[dim] != 1]:
        raise InputError(
            f"SALib takes one number for each parameter, but {output!r} also varies over "
            f"{quoted(wide)}. Select one cell with .sel, or use aggregate."
        )
    arrays = {name: array.squeeze(others) for name, array in chosen.arrays.items()}
    (chosen,) = computed([replace(chosen, arrays=arrays)])
    absent = np.full(sizes["parameter"], np.nan)
    error = _standard_error(chosen, int(result.attrs.get("ddof", 1)))
    return {
        "names": chosen["mu_star"]["parameter"].values.tolist(),
        **{
            s: chosen[s].values.astype(float) if s in chosen else absent
            for s in ("mu", "mu_star", "sigma")
        },
        "mu_star_conf": NormalDist().inv_cdf(0.975) * error,
    }
