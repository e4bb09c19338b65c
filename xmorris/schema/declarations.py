"""The record of how a design's values reach the model: defaults, fixed parameters and targets."""

import json
from typing import Any

import xarray as xr

#: The attribute that holds the record, as JSON. A design that has nothing to record lacks it.
DECLARATIONS = "xmorris_parameters"
#: The attribute that lists a design's constraints, as JSON.
CONSTRAINTS = "constraints"
#: The format of a design that a release which knows only format 1 would run or extend wrongly.
DECLARED_FORMAT = 2


def read_declarations(design: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Read the record. Each of its three parts is keyed by the parameters' names.

    ``screened`` holds the fields that the design's coordinates lack. ``fixed`` holds all the fields
    of each fixed parameter, and its ``place`` in the list. ``left_out`` holds the ``default``,
    ``apply`` and ``target`` that a row of the table has, if it was switched off or not selected.
    """
    empty: dict[str, dict[str, Any]] = {"screened": {}, "fixed": {}, "left_out": {}}
    return empty | json.loads(design.attrs.get(DECLARATIONS, "{}"))


def _inputs(record: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Keep the fields that change what the model is given."""
    keys = {"screened": ("lower", "upper"), "fixed": ("default", "fixed")}
    return {
        name: {key: fields[key] for key in (*own, "apply", "target") if key in fields}
        for part, own in keys.items()
        for name, fields in record[part].items()
    }


def input_difference(design: xr.Dataset, earlier: xr.Dataset) -> str:
    """Say why two designs would give the model different inputs at the same point, if they do."""
    records = read_declarations(design), read_declarations(earlier)
    new, old = map(_inputs, records)
    for name in records[0]["left_out"].keys() & records[1]["left_out"].keys():
        defaults = [record["left_out"][name].get("default") for record in records]
        if None not in defaults:
            new[name], old[name] = ({"default": default} for default in defaults)
    for name in sorted(new.keys() | old.keys()):
        here, there = new.get(name, {}), old.get(name, {})
        for key in sorted(here.keys() | there.keys()):
            if here.get(key) != there.get(key):
                return (
                    f"{name!r} has {key} {there.get(key)!r:.60} there "
                    f"but {here.get(key)!r:.60} here"
                )
    return ""
