"""Keep a part of the runs: a period, a box or a level."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError, quoted, warn
from ..blockwise.computing import loaded
from ..description.dates import day_numbers, holds_dates, period_ends
from ..description.deciding import role_of_column
from ..description.labels import places_of
from ..description.roles import PLACES, in_degrees, role_of, with_role
from ..grid.means import run_dims
from .outputs import Runs, with_step
from .time import no_time, time_steps

#: Longitudes that differ by no more degrees than this are the same.
_ROUNDING = 1e-4


def as_indexer(places: np.ndarray) -> slice | np.ndarray:
    """Give places in a row as a slice, for which only that part of the files is read."""
    return slice(places[0], places[-1] + 1) if (np.diff(places) == 1).all() else places


def select_period(responses: Any, period: str | int | slice) -> Any:
    """Keep the time steps whose middle lies in a period, for example to drop a spin-up.

    Unlike ``responses.sel(time=...)``, this goes by the time bounds. It keeps December's mean in
    its year even if the model dates it 1 January.

    Parameters
    ----------
    responses : xarray.Dataset or xarray.DataArray
        The runs.
    period : str, int or slice
        Years, months or days, with both ends included: ``"2001:2010"``, ``"2001-03:2002-02"``,
        ``2005``. One end may be left out: ``"2003:"``.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same responses, with fewer time steps.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> months = xr.date_range("2001-01-01", periods=36, freq="MS")
    >>> rain = xr.DataArray([range(36)], {"run": [0], "time": months})
    >>> xm.select_period(rain, "2002-11:2003-02").values
    array([[22, 23, 24, 25]])
    """
    start, stop = period_ends(period)
    runs, chosen = Runs.of(responses, "select_period"), dict[Hashable, Any]()
    if not (axes := time_steps(runs)):
        raise InputError(no_time(runs))
    for dim, steps in axes.items():
        steps.need_dates("A period")
        days = day_numbers(steps.middles)
        inside = np.flatnonzero((start <= days) & (days < stop))
        covered = " to ".join(str(date)[:10] for date in (steps.spans.min(), steps.spans.max()))
        if not inside.size:
            raise InputError(
                f"The period {period!r} has no time step of the runs, which go from {covered}. "
                "Choose a period within these dates."
            )
        beyond = [days.min() - start, stop - days.max()]
        if any(steps.lengths.max() * 1.04 + 3 < days < np.inf for days in beyond):
            warn(f"The runs go from {covered}, so they cover only a part of the period {period!r}.")
        chosen[dim] = as_indexer(inside)
        first, last = (
            str(date)[: 10 if steps.lengths.max() < 27 else 7]
            for date in (steps.middles[inside].min(), steps.middles[inside].max())
        )
    selected = responses.isel(chosen)
    sentence = f"Only the time steps from {first} to {last} were used."
    return with_step(selected, sentence) if isinstance(selected, xr.Dataset) else selected


def _numbers(text: str) -> list[float]:
    """Read one number, or the two ends of a range, of which one may be left out."""
    pairs = zip(text.split(":"), ("-inf", "inf"), strict=False)
    try:
        return [float(end or default) for end, default in pairs]
    except ValueError:
        return []


def _inside(coord: xr.DataArray, text: str) -> xr.Variable:
    """Mark the cells whose coordinate is ``VALUE``, or lies in ``LOW:HIGH``."""
    cells = loaded((in_degrees(coord) if role_of(coord) in PLACES else coord).variable)
    values, ends, circular = cells.values.ravel(), _numbers(text), role_of(coord) == "longitude"
    if holds_dates(cells):
        raise InputError(f"{coord.name!r} holds dates. Choose those as a period.")
    if values.dtype.kind not in "iuf" or not ends:
        inside = places_of([text], values) == 0
    elif len(ends) == 1:
        labels, index = np.unique(values, return_inverse=True)
        inside = index == places_of(labels, ends, circular)[0]
    elif circular and np.isfinite(ends).all():  # From the first end eastward to the second.
        width = ends[1] - ends[0] + 360 * (ends[1] < ends[0])
        inside = (values - ends[0] + _ROUNDING) % 360 <= width + 2 * _ROUNDING
    else:
        inside = (min(ends) <= values) & (values <= max(ends))
    if not inside.any() or text.count(":") > 1:
        raise InputError(
            f"No cell has {coord.name}={text}. Give LOW:HIGH, or one of its values: "
            f"{quoted(np.unique(values), 40)}."
        )
    return xr.Variable(cells.dims, inside.reshape(cells.shape))


def _coordinates_called(responses: xr.Dataset, name: str) -> list[Hashable]:
    """Look up a coordinate. A usual name, such as ``lat``, stands for all that have its role."""
    known = [n for n in {**responses.sizes, **responses.coords} if responses[n].ndim]
    known = [n for n in known if not set(responses[n].dims) & set(run_dims(responses))]
    if name in known:
        return [name]
    usual = role_of_column(name, {})
    if usual and (names := with_role({n: responses[n] for n in known}, usual.role)):
        return names
    raise InputError(f"Cannot select by {name!r}. The coordinates are: {quoted(known, 30)}.")


def select_cells(responses: xr.Dataset, wanted: Mapping[str, str]) -> xr.Dataset:
    """Keep the cells whose coordinates have a value, or lie between two, such as ``"-30:30"``.

    On a grid whose latitudes and longitudes have two dimensions, the cells outside become missing.
    """
    for name, text in wanted.items():
        for found in _coordinates_called(responses, name):
            inside = _inside(responses[found], text)
            others = {dim: [d for d in inside.dims if d != dim] for dim in inside.dims}
            box: Any = {
                d: as_indexer(np.flatnonzero(inside.any(rest))) for d, rest in others.items()
            }
            if inside.dims == (found,) and ":" not in text and inside.sum() == 1:
                box = {found: box[found].start}
            responses, inside = responses.isel(box), inside.isel(box)
            if not inside.all():
                on_it = {n: v for n, v in responses.items() if set(inside.dims) <= set(v.dims)}
                responses = responses.assign(
                    {n: v.copy(data=v.variable.where(inside).data) for n, v in on_it.items()}
                )
    ranges = " and ".join(f"{name} {text.replace(':', ' to ')}" for name, text in wanted.items())
    return with_step(responses, f"Only the cells at {ranges} were used.")
