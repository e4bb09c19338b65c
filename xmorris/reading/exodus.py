"""Exodus II numbers its outputs, as in ``vals_nod_var1``, and keeps their names in lists."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import xarray as xr

_NUMBERED = re.compile(r"vals_(nod|elem|nset|sset|glo)_var(\d*)(\w*)")
#: The attribute of a global output that holds its place among all of them, until it is picked.
_COLUMN = "xmorris_column"


def name_outputs(entries: dict[str, Any], wanted: Collection[str] | None) -> dict[str, Any]:
    """Give each output its name as ``long_name``, and as its own name too if it is ``wanted`` so.

    An output over several blocks of elements has a name for each, such as ``stress_eb2``.
    """
    numbered = {key: match.groups() for key in entries if (match := _NUMBERED.fullmatch(key))}
    numbered = {key: parts for key, parts in numbered.items() if f"name_{parts[0]}_var" in entries}
    lists = {kind: entries[f"name_{kind}_var"].load().values for kind, *_ in numbered.values()}
    named = dict(entries)
    for key, (kind, number, block) in numbered.items():
        entry, texts = entries[key], lists[kind].astype(str).ravel().tolist()
        names = [text.partition("\0")[0].strip() for text in texts]
        if not number:  # All the outputs of this kind are in one array.
            for place, name in enumerate(names):
                if name and len(entry.dims) > 1:
                    named.setdefault(name, replace(entry, attrs=entry.attrs | {_COLUMN: place}))
        elif 0 < int(number) <= len(names):
            blocks = sum(parts[:2] == (kind, number) for parts in numbered.values())
            name = names[int(number) - 1] + (f"_{block}" if blocks > 1 else "")
            named[key] = replace(entry, attrs={"long_name": name} | entry.attrs)
            if name in (wanted or ()):
                named.setdefault(name, named[key])
    return named


def pick_columns(outputs: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Cut each output that `name_outputs` found in a shared array out of that array."""
    picked = dict(outputs)
    for name, variable in outputs.items():
        if _COLUMN in variable.attrs:
            dim = next(dim for dim in variable.dims if str(dim).endswith("_var"))
            picked[name] = variable.isel({dim: variable.attrs[_COLUMN]})
            picked[name].attrs = {k: v for k, v in variable.attrs.items() if k != _COLUMN}
    return picked
