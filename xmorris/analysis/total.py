"""Jansen's estimate of the total-order Sobol index, from the runs of a radial design."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import DesignError, quoted, warn
from ..blockwise.blocks import Memory
from ..kernels.layout import Cells, Differences
from ..schema.designs import parameter_choices, parameter_column, refuse_minmax, tidy_design
from ..schema.moves import Moves, read_moves
from ..schema.names import SCALE, Missing
from ..schema.results import assemble
from .effects import changes_in
from .engine import Fill, Product
from .preparation import output_spread, prepare

#: Where a parameter has at most this many values, always moving it makes its index 10% too large.
FEW_VALUES = 10


def _write_index(
    write_effects: Fill, cells: Cells, pairs: Differences, out: np.ndarray, counts: np.ndarray
) -> None:
    first_runs = cells.values[pairs.before[:, 0]].astype(np.float64)
    spread = output_spread(first_runs[None], False, pairs.period, flat=np.nan)
    # A step of length zero is a draw like any other here.
    changes = changes_in(write_effects, cells, pairs)
    finite = ~np.isnan(changes)
    counts[:, cells.place] = finite.sum(axis=0)
    with np.errstate(invalid="ignore"):
        squares = np.square(changes / spread).sum(axis=0, where=finite)
        out[:, cells.place] = squares / (2 * counts[:, cells.place])


def _check(design: xr.Dataset, moves: Moves) -> None:
    """Refuse a design whose steps are no independent draws, and warn of one that biases."""
    position, names = design["position"].values, moves.factors.names
    pairs = zip(parameter_choices(design), parameter_column(design, "integer", 0), strict=True)
    spans = np.ptp(design["value"].values, axis=(0, 1))
    values = [
        len(c) if c else s + 1 if whole else np.inf
        for (c, whole), s in zip(pairs, spans, strict=True)
    ]
    sizes = np.abs(moves.steps(position))[:, np.isinf(values)]
    one_size = sizes.size > 1 and np.nanmax(sizes) - np.nanmin(sizes) < 1e-5
    kind = design.attrs.get("kind", "radial")
    if kind in ("trajectory", "oat") or moves.before.any() or one_size:
        raise DesignError(
            "total_index needs a radial design, in which each step draws a new value for its "
            "parameter. This design has steps of a fixed size, or steps that follow each other, "
            "which would give a wrong index. Use radial_design(parameters, rng=0)."
        )
    if not position[0, 0].any():
        warn(
            "The first block of this design starts in a corner of the parameter space, which can "
            "make total_index several times too small. Use radial_design(parameters, rng=0), or "
            "leave that block out."
        )
    if design.attrs.get("same_direction") and len(moves.factors.labels) < len(names):
        warn(
            "With same_direction=True the members of a group are not drawn independently, so "
            "total_index is biased. Use a design without it."
        )
    always = np.take(moves.moved.all(axis=0), moves.factors.index)
    if few := [n for n, v, a in zip(names, values, always, strict=True) if a and v <= FEW_VALUES]:
        warn(
            f"Every step of {quoted(few)} goes to another value, though a new draw could give the "
            "same one. With m values, total_index is up to m / (m − 1) times too large."
        )


def total_index(
    design: xr.Dataset,
    responses: Any,
    *,
    dim: str = "run",
    missing: Missing = "raise",
    memory: Memory = None,
) -> xr.Dataset:
    """Estimate the share of each output's variance that involves a parameter, in every cell.

    This is the total-order Sobol index by the formula of Jansen (1999): the mean of Δy² over the
    blocks, divided by twice the variance of their first runs. SALib's ``sobol_jansen`` gives the
    same numbers. It takes hundreds of blocks to settle, where a ranking by mu* takes tens.

    Parameters
    ----------
    design : xarray.Dataset
        A radial design, best from ``radial_design(..., rng=...)``.
    responses, dim, missing, memory
        As for `elementary_effects`.

    Returns
    -------
    xarray.Dataset
        ``total_index`` and ``n_effects``, or ``tas_total_index`` and so on, over
        ``(parameter, ...)``. Failed runs are left out. It is NaN where the first runs do not vary,
        and lazy if the responses were.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.radial_design({"a": (0, 1), "b": (0, 2)}, trajectories=512, rng=0)
    >>> xm.total_index(design, design.value.sum("parameter")).total_index.values.round(2)
    array([0.2, 0.8])
    """
    design = tidy_design(design)
    refuse_minmax(design, "total_index")
    _check(design, read_moves(design))
    study = prepare(design, responses, "difference", dim, missing, memory)
    sizes = {"parameter": study.frame.sizes["parameter"]}
    kernel = partial(_write_index, study.kernel("write_effects"))
    computed = study.apply(kernel, [Product(sizes), Product(sizes, np.int32)])
    parts = []
    for output, (index, counts) in zip(study.outputs, computed, strict=True):
        del output.described[SCALE]
        text = f"total-order Sobol index for {output.label}"
        parts.append(output.variable("total_index", index, text, units="1"))
        text = f"number of finite differences of {output.label}"
        parts.append(output.variable("n_effects", counts, text, units="1"))
    return assemble(parts, study.frame, "total_index()", without=("trajectory",))
