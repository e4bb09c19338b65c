"""What the decisions from effects share: one pass over the effects, and resamples of them."""

from typing import Any

import numpy as np
import xarray as xr

from ..analysis.statistics import resample
from ..base.checks import Seed
from ..base.errors import InputError, plural
from ..blockwise.folding import weighted_mean
from ..grid.means import Mean
from ..schema.designs import restore_dims
from ..schema.results import STUDY_ATTRS

#: With fewer effects than this, resamples say too little to fix a parameter or trust a ranking.
FEWEST_EFFECTS = 5


def draw(
    bootstrap: Any, trajectories: int, rng: Seed, least: int = 1
) -> tuple[np.ndarray, dict[str, Any]]:
    """Draw the same resamples as `summarize` does, but insist on having some.

    Without a seed it is 0, so that the same runs always give the same answer.
    """
    indices, record = resample(bootstrap, trajectories, 0 if rng is None else rng)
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
    present = np.isfinite(magnitudes)
    sizes = np.where(present, abs(magnitudes), 0).astype(float) / len(magnitudes)
    totals = np.zeros((len(indices), magnitudes.shape[1]))
    counts = np.zeros(totals.shape, int)
    for drawn in indices.T:  # A matrix product could round equal columns differently.
        totals += sizes[drawn]
        counts += present[drawn]
    return totals / np.where(counts > 0, counts, np.nan) * len(magnitudes)


def largest(values: np.ndarray) -> np.ndarray:
    """Find the largest value along the last axis, which is kept. All NaN gives NaN, silently."""
    return np.fmax.reduce(values, axis=-1, keepdims=True)


def shares(mu_star: np.ndarray) -> np.ndarray:
    """Divide by the largest along the last axis. Where all are 0, so are the shares."""
    top = largest(mu_star)
    return mu_star / np.where(top > 0, top, 1)
