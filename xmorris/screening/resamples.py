"""What the decisions from effects share: one pass over the effects, and resamples of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.options import resample
from ..base.checks import Seed
from ..base.errors import InputError, plural
from ..blockwise.folding import weighted_mean
from ..grid.means import Mean
from ..schema.designs import restore_dims
from ..schema.results import STUDY_ATTRS
from .cells import largest

#: With fewer effects than this, resamples say too little to fix a parameter or trust a ranking.
FEWEST_EFFECTS = 5


def draw(
    bootstrap: Any, trajectories: int, rng: Seed, least: int = 1
) -> tuple[np.ndarray, dict[str, Any]]:
    """Draw the same resamples as `summarize` does, but insist on having some."""
    indices, record = resample(bootstrap, trajectories, rng)
    if len(indices) < least:
        raise InputError(
            f"`bootstrap` gives {plural(len(indices), 'resample')}, but this needs at least "
            f"{least}. Use bootstrap=1000."
        )
    return indices, record


def magnitudes_of(effects: xr.Variable, mean: Mean) -> xr.Variable:
    """Reduce effects lazily to their mean magnitudes, over ``(trajectory, parameter)``."""
    return weighted_mean(effects, mean.weights, mean.dims, np.abs).transpose(
        "trajectory", "parameter"
    )


def parameters_of(effects: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Keep of effects only the record of their study, and what describes the parameters."""
    coords = restore_dims(effects, "parameter").coords
    own = {name: c.variable for name, c in coords.items() if c.dims == ("parameter",)}
    record = {key: effects.attrs[key] for key in STUDY_ATTRS if key in effects.attrs}
    return xr.Dataset(coords=own, attrs=record)


def mean_of_finite(magnitudes: np.ndarray) -> np.ndarray:
    """Average the finite ``magnitudes[trajectory, parameter]`` over the trajectories."""
    finite = np.isfinite(magnitudes)
    sizes = finite.sum(axis=0)
    return magnitudes.sum(axis=0, where=finite, dtype=float) / np.where(sizes > 0, sizes, np.nan)


def resampled(magnitudes: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Give mu* over ``(resample, parameter)``: NaN where a resample has no finite effect."""
    from ..kernels.leaders import resampled_mu_star

    return resampled_mu_star(magnitudes, indices)


def shares(mu_star: np.ndarray) -> np.ndarray:
    """Divide by the largest along the last axis. Where all are 0, so are the shares."""
    top = largest(mu_star)
    return mu_star / np.where(top > 0, top, 1)


def bounds(samples: np.ndarray, quantiles: Sequence[float]) -> np.ndarray:
    """Take quantiles along the first axis, leaving out NaN. All NaN gives NaN, silently."""
    ordered, last = np.sort(samples, axis=0), np.maximum((~np.isnan(samples)).sum(axis=0) - 1, 0)
    places = np.multiply.outer(quantiles, last)
    low, high = (np.take_along_axis(ordered, f(places).astype(int), 0) for f in (np.floor, np.ceil))
    return low + (high - low) * (places % 1)
