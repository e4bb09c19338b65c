"""The mu* that a chaotic model's weather gives even to a parameter that it ignores."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from ..analysis.preparation import effect_units, rule_for_responses
from ..base.checks import check_choice, is_number
from ..base.errors import InputError, quoted, warn
from ..blockwise.applying import chunked_like
from ..grid.aligning import not_negative, on_grid
from ..grid.means import STUDY_DIMS, template
from ..schema import cf
from ..schema.designs import tidy_design
from ..schema.moves import read_moves
from ..schema.names import EFFECT_DIMS, SCALE, STATISTIC
from ..schema.results import Output, result_outputs, stamp

Floor = float | xr.DataArray | xr.Dataset | None

#: The statistic that a floor is marked as.
FLOOR = "noise_floor"
#: The attribute of statistics that `normalize` has divided, and that no floor fits any more.
NORMALIZED = "normalized_by"

#: The scales whose divisor does not depend on the responses.
_SCALES = ("unit", "physical", "difference")
#: The standard deviation of a half-normal variable over its mean, and the normal 99% quantile.
_SPREAD, _Z = 0.755, 2.33


def within_noise(mu_star: Any, floor: Any, n: Any) -> Any:
    """Tell where a mu* of ``n`` effects is no more than noise gives about 99 times in 100.

    It takes numbers, arrays or xarray objects, and is False where there is no floor or no mu*.
    """
    return (floor > 0) & (mu_star <= floor * (1 + _Z * _SPREAD / np.sqrt(np.maximum(n, 1))))


def _floor(noise: xr.DataArray, gain: xr.DataArray, design: xr.Dataset, scale: str) -> xr.DataArray:
    if taken := [dim for dim in (*STUDY_DIMS, "step", "run") if dim in noise.dims]:
        raise InputError(
            f"`noise` has the dimension {quoted(taken)}, but must be one standard deviation for "
            "each cell of the output, such as control.std('year')."
        )
    attrs = {"long_name": "mu* that noise alone gives", STATISTIC: FLOOR, SCALE: scale}
    attrs |= effect_units(noise.attrs.get("units"), design, scale) | cf.links_of(noise)
    values = gain.variable * not_negative(noise.variable, "`noise`")
    coords = {n: c.variable for n, c in noise.coords.items() if n not in STUDY_DIMS}
    # Noise that was computed from a coordinate has kept its name, which is no output's.
    name = None if noise.name in noise.coords else noise.name
    floor = xr.DataArray(values, {**coords, "parameter": gain["parameter"]}, name=name)
    floor.attrs = attrs
    return floor


def noise_floor(
    design: xr.Dataset,
    noise: float | xr.DataArray | xr.Dataset,
    *,
    scale: Literal["unit", "physical", "difference"] = "unit",
) -> Any:
    """Compute the mu* that noise alone gives: 2s / (√π · step), averaged over the design's steps.

    A mu* of n effects cannot be told from noise if it is at most floor · (1 + 2.33 · 0.755 / √n),
    as pure Gaussian noise is in about 99 cells of 100. For a mean over cells that is cautious.
    Where the runs have years or replicates, ``noise=`` in `screen_runs` is the better way.

    Parameters
    ----------
    design : xarray.Dataset
        The design that was run.
    noise : float, xarray.DataArray or xarray.Dataset
        The standard deviation s of the output between runs with the same parameters, such as
        that of a control run. It must be of the same time mean as the output. A Dataset has a
        variable for each output, under the output's name.
    scale : {"unit", "physical", "difference"}
        The scale of the effects that the floor will be compared with.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The floor over ``(parameter, ...)``, lazy if ``noise`` was. Give it as ``floor=`` to
        `classify`, `screen` or `plot.scatter`. It serves the output of its name. Without a name it
        serves all outputs, if they have the same units. For an aggregated result, give `classify`
        ``aggregate(floor)``, with s missing wherever the output is.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 10)}, levels=4, rng=0)
    >>> xm.noise_floor(design, 0.5).values.round(3)
    array([0.846, 0.846])
    """
    check_choice("scale", scale, _SCALES)
    design = tidy_design(design)
    moves = read_moves(design)
    steps = abs(rule_for_responses(design, moves, scale).differences.divisor)
    labels = {"parameter": ("parameter", moves.factors.labels, {"long_name": "parameter"})}
    gain = 2 / np.sqrt(np.pi) * xr.DataArray(1 / steps, labels, EFFECT_DIMS).mean("trajectory")
    if not isinstance(noise, xr.Dataset):
        return _floor(_labelled(noise, "noise"), gain, design, scale)
    noise = cf.grid_as_coords(noise)
    floors = {name: _floor(s, gain, design, scale) for name, s in noise.data_vars.items()}
    return cf.mend_links(xr.Dataset(floors, noise.coords, stamp()))


def _labelled(given: Any, keyword: str) -> xr.DataArray:
    if isinstance(given, xr.DataArray):
        return given
    if not is_number(given) or not np.isfinite(given):
        got = repr(given) if np.isscalar(given) else f"a {type(given).__name__}"
        raise InputError(f"`{keyword}` is {got}, but must be a number, a DataArray or a Dataset.")
    return xr.DataArray(given)


def _by_name(floor: Floor, outputs: list[Output]) -> dict[Any, xr.DataArray]:
    names = [output.name for output in outputs]
    if isinstance(floor, xr.Dataset):
        given = dict(cf.grid_as_coords(floor).data_vars)
    else:
        array = _labelled(floor, "floor")
        given = {array.name: array}
    if matched := {name: given[name] for name in names if name in given}:
        without, unused = [n for n in names if n not in given], [n for n in given if n not in names]
        if without and unused:
            warn(
                f"`floor` has nothing for {quoted(without)}, while its {quoted(unused)} matches no "
                "output. If that is a misspelling, give the noise the output's name."
            )
        return matched
    alike = len({output.attrs.get("units") for output in outputs}) == 1
    nameless = names == ["y"] and not outputs[0].prefix
    if len(given) == 1 and (nameless or (None in given and alike)):
        return dict.fromkeys(names, *given.values())
    raise InputError(
        f"`floor` is for {quoted(filter(None, given)) or 'an unnamed output'}, but the outputs are "
        f"{quoted(names)}. Give noise_floor a DataArray or a Dataset with their names."
    )


def _fit(floor: xr.DataArray, output: Output) -> xr.Variable:
    array = template(output)
    scales = [attrs.get(SCALE, "unit") for attrs in (floor.attrs, output.attrs)]
    if NORMALIZED in output.attrs:
        raise InputError(
            f"`floor` is in the units of the effects, but {output.name!r} was normalized. "
            "Use the result from before normalize."
        )
    if scales[0] != scales[1]:
        remedy = f"Use noise_floor(design, noise, scale={scales[1]!r})"
        raise InputError(
            f"`floor` has the scale {scales[0]!r}, but {output.name!r} has {scales[1]!r}. "
            f"{remedy if scales[1] in _SCALES else 'Analyse again on the unit scale'}."
        )
    values = not_negative(on_grid(floor, array, "floor"), "`floor`")
    if extra := [dim for dim in values.dims if dim not in array.dims or dim == "trajectory"]:
        raise InputError(
            f"`floor` has the dimension {quoted(extra)}, but the statistics of {output.name!r} do "
            "not. If they were aggregated, give aggregate(floor) with the same keywords."
        )
    return values


def match_floors(floor: Floor, outputs: list[Output]) -> dict[str, xr.Variable]:
    """Check ``floor=``, and put it on the grid of each output that it is for."""
    given = {} if floor is None else _by_name(floor, outputs)
    return {o.name: _fit(given[o.name], o) for o in outputs if o.name in given}


def in_cells_of(floor: xr.Variable, mu_star: xr.Variable) -> xr.Variable:
    """Spread a matched floor over the cells that have a mu*, so that both average alike."""
    spread = chunked_like(floor, mu_star).where(mu_star.notnull())
    return spread.transpose(*mu_star.dims)


def with_floor(result: xr.Dataset, floor: Floor) -> xr.Dataset:
    """Add ``floor=`` to a result as the statistic ``noise_floor``, which `aggregate` averages."""
    outputs = result_outputs(result)
    floors = match_floors(floor, outputs)
    for output in (output for output in outputs if output.name in floors):
        values = in_cells_of(floors[output.name], output["mu_star"].variable)
        text = f"mu* that noise alone gives on {output.label}"
        result = result.assign(
            output.variable(FLOOR, values, text, units=output.attrs.get("units"))
        )
    return result
