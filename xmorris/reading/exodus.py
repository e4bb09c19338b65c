"""Exodus II numbers its outputs, as in ``vals_nod_var1``, and keeps their names in lists."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

from .stored.sources import Picked, Source

_NUMBERED = re.compile(r"vals_(nod|elem|nset|sset|glo)_var(\d*)(\w*)")


def _picked(source: Callable[[], Source], axis: int, index: int) -> Source:
    return Picked(source(), axis, index)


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
            axis = next((i for i, dim in enumerate(entry.dims) if dim.endswith("_var")), None)
            for place, name in enumerate(names):
                if name and axis is not None and len(entry.dims) > 1:
                    dims = (*entry.dims[:axis], *entry.dims[axis + 1 :])
                    source = partial(_picked, entry.source, axis, place)
                    named.setdefault(name, replace(entry, dims=dims, source=source))
        elif 0 < int(number) <= len(names):
            blocks = sum(parts[:2] == (kind, number) for parts in numbered.values())
            name = names[int(number) - 1] + (f"_{block}" if blocks > 1 else "")
            named[key] = replace(entry, attrs={"long_name": name} | entry.attrs)
            if name in (wanted or ()):
                named.setdefault(name, named[key])
    return named
