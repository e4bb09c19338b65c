"""Notice outputs that only repeat a parameter. Each would keep its parameter, whatever it does."""

from contextlib import suppress

import numpy as np
import xarray as xr

from ..analysis.effects import elementary_effects
from ..base.errors import InputError, quoted, warn
from ..description.doubts import giving
from ..description.roles import BECAUSE, GIVEN
from ..design.dataset import design_of
from ..schema.names import SCALE
from ..schema.results import Output, effect_outputs
from .figures import Summary


def _is_copy(summary: Summary, output: Output, factor: str, magnitudes: np.ndarray) -> bool:
    """Tell whether an output has a parameter's name, or the effects that its values would have."""
    if output.name.lower() == factor.lower():
        return True
    with suppress(InputError, KeyError):  # The effects may have lost their design.
        design = design_of(summary.effects)
        values = design["value"].sel(parameter=factor, drop=True)
        own = elementary_effects(design, xr.DataArray(values.variable), scale=output.attrs[SCALE])
        sizes = abs(own.sel(parameter=factor, trajectory=summary.effects["trajectory"].values))
        known = np.isfinite(magnitudes)
        return bool(np.allclose(magnitudes[known], sizes.values[known], rtol=1e-3, atol=0))
    return False


def warn_of_copies(summary: Summary, keeps: np.ndarray) -> None:
    """Name the copies that alone keep a parameter. ``keeps`` is over ``(output, parameter)``."""
    magnitudes, factors = (
        summary.stack("magnitudes"),
        np.atleast_1d(summary.effects["parameter"].values),
    )
    moved = np.asarray((magnitudes > 0).any(axis=1))
    single = moved.sum(axis=1) == 1
    alone = keeps & single[:, None] & ~keeps[~single].any(axis=0)
    if moved.any(axis=1).sum() < 2 or not alone.any():
        return
    outputs = effect_outputs(summary.effects)
    copies = {
        o: p
        for o, p in zip(*np.nonzero(alone), strict=True)
        if outputs[o].attrs.get(BECAUSE) != GIVEN
        if _is_copy(summary, outputs[o], str(factors[p]), magnitudes[o, :, p])
    }
    results = np.delete(np.arange(len(outputs)), list(copies))
    copies = {o: p for o, p in copies.items() if not keeps[results, p].any()}
    if copies and moved[results].any():
        names, kept = summary.names[list(copies)].tolist(), factors[list(copies.values())]
        warn(
            f"{quoted(kept)} would not be kept without {quoted(names)}, which only repeats its "
            f"values. If that is no result, say so: {giving(names[0], 'bookkeeping')}. If it is "
            "one, give it the role 'output'."
        )
