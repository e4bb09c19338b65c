"""How far each parameter's two ends move an output from the default run."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import DesignError
from ..base.statistics import SWINGS
from ..blockwise.blocks import Memory
from ..kernels.layout import Cells, Differences
from ..schema.designs import is_minmax, tidy_design
from ..schema.names import SIGNED, Missing
from ..schema.results import assemble
from .effects import changes_in, effects_of
from .engine import Fill, Product
from .preparation import Study, prepare


def _check(design: xr.Dataset | xr.DataArray) -> None:
    if not is_minmax(design) or design["trajectory"].values.tolist() != [0, 1]:
        raise DesignError(
            "A swing needs a default run and both ends of the parameters: a whole design from "
            "minmax_design or design_from_labels. For trajectories, use analyze."
        )


def _span(changes: np.ndarray) -> np.ndarray:
    """Give the range of the default run, which is 0, and of the ends that worked."""
    return np.fmax.reduce(changes, initial=0) - np.fmin.reduce(changes, initial=0)


def _write_swings(write_effects: Fill, cells: Cells, pairs: Differences, out: np.ndarray) -> None:
    changes = changes_in(write_effects, cells, pairs)
    out[..., cells.place] = *changes, np.where(np.isnan(changes).any(0), np.nan, _span(changes))


def _write_effects(write_effects: Fill, cells: Cells, pairs: Differences, out: np.ndarray) -> None:
    changes = changes_in(write_effects, cells, pairs)
    absent = np.isnan(pairs.divisor)[..., None] | np.isnan(changes)
    out[..., cells.place] = np.where(absent, np.nan, _span(changes))


def swing_effects(study: Study) -> xr.Dataset | xr.DataArray:
    """Give swings in the form of effects, so that they can be screened in the same way.

    Each end that worked holds its parameter's swing. If the other end failed, that is the least
    that the swing can be.
    """
    _check(study.frame)
    return effects_of(study, partial(_write_effects, study.kernel("write_effects")))


def swing(
    design: xr.Dataset,
    responses: Any,
    *,
    dim: str = "run",
    missing: Missing = "raise",
    memory: Memory = None,
) -> xr.Dataset:
    """Find how far each parameter's minimum and maximum move every cell from the default run.

    The answer holds only near the defaults, has no intervals, and cannot show interactions.

    Parameters
    ----------
    design : xarray.Dataset
        From `minmax_design` or `design_from_labels`.
    responses, dim, missing, memory
        As for `elementary_effects`.

    Returns
    -------
    xarray.Dataset
        ``low`` and ``high``, each end minus the default run, and ``swing``, the largest of the
        three runs minus the smallest; or ``tas_low`` and so on. They are over ``(parameter, ...)``,
        and lazy if the responses were. For an end without a run, the default run stands in. An end
        that failed is NaN, and so is its parameter's swing.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.minmax_design([xm.Parameter("a", -1, 3, default=0)])
    >>> result = xm.swing(design, xm.to_frame(design)["a"] ** 2)
    >>> result.low.item(), result.high.item(), result.swing.item()
    (1.0, 9.0, 9.0)
    """
    design = tidy_design(design)
    _check(design)
    study = prepare(design, responses, "difference", dim, missing, memory)
    product = Product({"parameter": study.frame.sizes["parameter"]}, count=len(SWINGS))
    computed = study.apply(partial(_write_swings, study.kernel("write_effects")), [product])
    parts = []
    for output, variables in zip(study.outputs, computed, strict=True):
        units = {key: output.attrs.get(key) for key in ("units", "units_metadata")}
        for (name, text), variable in zip(SWINGS.items(), variables, strict=True):
            parts.append(output.variable(name, variable, f"{text}, in {output.label}", **units))
    frame = study.frame.drop_vars(SIGNED, errors="ignore")
    return assemble(parts, frame, "swing()", without=("trajectory",))
