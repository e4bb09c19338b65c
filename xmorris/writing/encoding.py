"""Prepare a Dataset for a file that follows the CF conventions, and reads back the same."""

import json
import re
import unicodedata
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import warn
from ..base.formats import RENAMED
from ..description.packing import DEFAULT_FILLS, VALID_RANGE
from ..schema import cf
from ..schema.names import OUTPUT

LONGEST_NAME_BYTES = 200
#: The encoding that holds a valid range. After arithmetic it may be wrong, so it must be checked.
CLAIMED_RANGE = "claimed_range"
_ALIASES: dict[Any, str] = {"365_day": "noleap", "366_day": "all_leap", "gregorian": "standard"}
_PARAMETRIC = re.compile(r"(atmosphere|ocean)_\w*coordinate(_g\d)?")


def _legal(name: Hashable, spaces: bool = True) -> str:
    """Replace what NetCDF or Zarr does not allow in a name."""
    text = unicodedata.normalize("NFC", str(name))
    text = re.sub(r"[/\\\x00-\x1f\x7f]| $" if spaces else r"[/\\\x00-\x1f\x7f\s]", "_", text)
    text = text if re.match(r"\w|[^\x00-\x7f]", text) else f"_{text}"
    return text.encode()[:LONGEST_NAME_BYTES].decode(errors="ignore").rstrip(" ")


def _with_legal_names(dataset: xr.Dataset) -> xr.Dataset:
    """Rename what a file cannot hold. The attribute ``coordinates`` cannot hold a space either."""
    names = dict.fromkeys([*dataset.variables, *dataset.dims])
    auxiliary, renamed = set(dataset.coords) - set(dataset.dims), dict[Hashable, str]()
    for name in names:
        if (new := _legal(name, spaces=name not in auxiliary)) != name:
            while new in names or new in renamed.values():
                new += "_"
            renamed[name] = new
    if not renamed:
        return dataset
    changes = [f"{old!r} is {new!r}" for old, new in renamed.items()]
    more = f", and {len(changes) - 3} more" if len(changes) > 3 else ""
    warn(f"A file cannot hold some names. In it, {', '.join(changes[:3])}{more}.")
    with warnings.catch_warnings(action="ignore"):  # About indexes, which a file does not need.
        dataset = dataset.rename(renamed)
    for variable in dataset.variables.values():
        for key, link in cf.links_of(variable).items():
            variable.attrs[key] = " ".join(renamed.get(word, word) for word in link.split())
    return dataset.assign_attrs({RENAMED: json.dumps({v: str(k) for k, v in renamed.items()})})


def _storable(value: Any) -> Any:
    if isinstance(value, str | bytes):
        return value if isinstance(value, str) else value.decode(errors="replace")
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty((), object)
    if array.ndim > 1 or array.dtype.kind not in "biufU":
        return json.dumps(value, default=str)
    return array.astype(np.int8)[()] if array.dtype.kind == "b" else value


def _storable_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Write as numbers or as JSON what an attribute cannot hold: booleans, None, dicts."""
    return {
        key if isinstance(key, str) and key.isidentifier() else _legal(key): _storable(value)
        for key, value in attrs.items()
    }


def _attrs(variable: xr.Variable) -> dict[Any, Any]:
    """Leave out the attributes that would mislead a reader of the file."""
    attrs = {k: v for k, v in variable.attrs.items() if k not in ("coordinates", *VALID_RANGE)}
    if "formula_terms" not in attrs and _PARAMETRIC.fullmatch(str(attrs.get("standard_name"))):
        attrs.setdefault("long_name", attrs.pop("standard_name").replace("_", " "))
        attrs.pop("computed_standard_name", None)
    if _holds_dates(variable):  # They get their units and calendar from the encoding.
        attrs = {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
    return _storable_attrs(attrs)


def _holds_dates(variable: xr.Variable) -> bool:
    objects = variable.values.flat if variable.dtype == object else ()
    return variable.dtype.kind == "M" or hasattr(next(iter(objects), None), "calendar")


def _date_encoding(dates: list[xr.Variable]) -> dict[str, Any]:
    """Keep the units of a time axis and its bounds if they give back every date, or find others."""
    values, coder = np.concatenate([v.values.ravel() for v in dates]), xr.coders.CFDatetimeCoder()
    given = {k: v for k, v in dates[0].encoding.items() if k in ("units", "calendar")}
    if values.dtype == object:
        if _ALIASES.get(given.get("calendar")) != values[0].calendar:
            given["calendar"] = values[0].calendar
        coder = xr.coders.CFDatetimeCoder(use_cftime=True)
    gaps = pd.isnull(values)
    if gaps.all():
        return {"units": "days since 1970-01-01", "dtype": np.dtype(float)}
    with warnings.catch_warnings(action="ignore"):  # xarray says when it turns to floats.
        if re.match(r"(day|hour|minute|(milli|micro|nano)?second)s? since", given.get("units", "")):
            numbers = coder.encode(xr.Variable("n", values[~gaps], encoding=given))
            if (coder.decode(numbers).values == values[~gaps]).all():
                stored = np.dtype(dates[0].encoding.get("dtype"))
                whole = numbers.dtype.kind == "i" and stored.kind != "f"
                exact = np.abs(numbers.values).max() < 2**53
                return given | {"dtype": np.dtype(float if exact and not whole else numbers.dtype)}
        given.pop("units", None)
        numbers = coder.encode(xr.Variable("n", values[~gaps], encoding=given))
    return {**numbers.attrs, "dtype": numbers.dtype}


def _date_encodings(variables: Mapping[Hashable, xr.Variable]) -> dict[Hashable, dict[str, Any]]:
    """Choose how to store all dates. Bounds share the units of their axis."""
    dated = {name: variable for name, variable in variables.items() if _holds_dates(variable)}
    encodings: dict[Hashable, dict[str, Any]] = {}
    for name, variable in dated.items():
        bounds = cf.linked_as({name: variable}, "bounds", "climatology") & dated.keys()
        if bounds or name not in encodings:
            shared = _date_encoding([variable, *(dated[own] for own in bounds)])
            encodings |= {own: dict(shared) for own in (name, *bounds)}
    return encodings


def _settle_type(variable: xr.Variable) -> None:
    """Give a variable a type that both formats hold, and that no reader takes for missing."""
    if variable.dtype.kind not in "iuf" or not variable.size:
        variable.load()
    kind, lazy = variable.dtype.kind, variable.chunks is not None
    if kind == "f" and variable.dtype.itemsize == 2:
        variable.data = variable.data.astype(np.float32)
    elif kind in "iu" and variable.dtype.itemsize < 8 and "_FillValue" not in variable.attrs:
        fill = {"i1": -127, "u1": 255, **DEFAULT_FILLS}[variable.dtype.str[1:]]
        if not lazy and (variable.values == fill).any():
            variable.data = variable.values.astype(np.int64)
    elif kind == "O" and not _holds_dates(variable):
        texts = ["" if pd.isnull(entry) else entry for entry in variable.values.flat]
        if not all(isinstance(entry, int | float) for entry in variable.values.flat):
            texts = [t if isinstance(t, bytes) else str(t) for t in texts]
            variable.data = np.array(texts, object).reshape(variable.shape)


def lies_within(values: np.ndarray, claimed: Mapping[str, Any]) -> bool:
    """Tell whether the attributes of a valid range would hide none of some values."""
    ends = {key: np.ravel(value) for key, value in claimed.items()}
    if any(end.dtype.kind not in "iuf" or not end.size for end in ends.values()):
        return False
    return not any(
        (key != "valid_max" and (values < end[0]).any())
        or (key != "valid_min" and (values > end[-1]).any())
        for key, end in ends.items()
    )


def _without_indexes(dataset: xr.Dataset) -> xr.Dataset:
    """Turn every index into a plain variable that a file can hold, and whose data can be set."""
    stacked = [dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)]
    dataset = dataset.reset_index(stacked)
    labels = {name: dataset.variables[name].to_base_variable() for name in dataset.xindexes}
    for name, index in dataset.indexes.items():
        if isinstance(index, pd.IntervalIndex):  # As groupby_bins leaves them.
            labels[name] = xr.Variable(name, list(map(str, index)), labels[name].attrs)
        elif getattr(index, "tz", None) is not None:  # A file holds the same moments in UTC.
            labels[name] = xr.Variable(name, index.tz_convert(None), labels[name].attrs)
    return dataset.drop_vars(labels).assign_coords(xr.Coordinates(labels, indexes={}))


def _fill_encoding(
    variable: xr.Variable, is_coord: bool, encoding: dict[str, Any]
) -> dict[str, Any]:
    """Choose the fill value of a coordinate, or of times that ``encoding`` keeps as integers."""
    timed = variable.dtype.kind in "mM"
    gaps = (is_coord or timed) and (variable.chunks is not None or variable.isnull().any())
    if is_coord and not gaps and "_FillValue" not in variable.attrs:
        return {"_FillValue": None}  # CF allows none on an axis or its bounds.
    if timed and gaps and encoding.get("dtype", np.int64) == np.int64:
        return {"dtype": np.dtype(np.int64), "_FillValue": np.iinfo(np.int64).min}
    return {}


def _name_coordinates(dataset: xr.Dataset, outputs: list[str], beside: set[Hashable]) -> None:
    """Give each variable the ``coordinates`` of its output, except those ``beside`` them."""
    variables, measures = dataset.variables, cf.linked_as(dataset.variables, "cell_measures")
    auxiliary = {
        str(name): (set(variables[name].dims), set(cf.foreign_outputs(variables[name])))
        for name in dataset.coords
        if name not in dataset.dims and name not in beside
    }
    for output, (name, variable) in zip(outputs, variables.items(), strict=True):
        dims, located = set(variable.dims), name not in dataset.coords or name in measures
        named = [
            c for c, (own, others) in auxiliary.items() if own <= dims and output not in others
        ]
        variable.encoding["coordinates"] = " ".join(named) if named and located else None


def for_file(obj: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Settle names, attributes, encodings and links. Only plain numbers stay lazy.

    Numbers are stored as they are in memory. Packing them again could round them.
    """
    if isinstance(obj, xr.DataArray):
        obj = obj.to_dataset(name="y" if obj.name is None else obj.name)
    dataset = _without_indexes(cf.mend_links(cf.grid_as_coords(obj)))
    cf.mark_coordinates(dataset)
    outputs = [str(v.attrs.get(OUTPUT, name)) for name, v in dataset.variables.items()]
    dataset = _with_legal_names(dataset)
    dataset.attrs, dataset.encoding = _storable_attrs(dataset.attrs), {}
    variables, beside = dataset.variables, cf.beside_coordinates(dataset)
    tables = cf.linked_as(variables, *(k for k in cf.LINKS if k.endswith("_connectivity")))
    for variable in variables.values():
        _settle_type(variable)
    encodings = _date_encodings(variables)
    for name, variable in variables.items():
        encoding = encodings.get(name, {})
        if claimed := {key: variable.attrs[key] for key in VALID_RANGE if key in variable.attrs}:
            encoding[CLAIMED_RANGE] = claimed
        variable.attrs = _attrs(variable)
        encoding |= _fill_encoding(variable, name in dataset.coords, encoding)
        if name in tables and variable.dtype.kind == "f":  # UGRID wants whole numbers.
            encoding |= {"dtype": np.dtype(np.int32), "_FillValue": -1}
        variable.encoding = encoding
    _name_coordinates(dataset, outputs, beside)
    return dataset.reset_coords(beside)
