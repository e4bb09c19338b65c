"""Put a run's cells in the order of another run's. River models list theirs by processor."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ...base.errors import quoted, warn
from ...description.comparing import cell_orders, counts_in_both, tell_apart
from ...description.profiles import RANKS
from ..inventory import Field, Inventory
from ..stored.scratch import Scratch
from ..stored.sources import Source
from ..stored.strided import Box


class Reordered:
    """A source with the cells along one axis in another order."""

    def __init__(self, source: Source, axis: int, order: np.ndarray) -> None:
        self.source, self.axis, self.order = source, axis, order
        self.shape, self.dtype, self.fills = source.shape, source.dtype, source.fills
        self.unit = source.unit

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Read the stretch that holds the wanted cells, and fill ``out`` from it."""
        places = self.order[np.asarray(box[self.axis], np.intp)]
        if places.size:
            stretch = range(places.min(), places.max() + 1)
            wide = (*box[: self.axis], stretch, *box[self.axis + 1 :])
            held = np.empty([len(axis) for axis in wide], out.dtype)
            self.source.read(wide, held, scratch)
            out[...] = held.take(places - stretch.start, self.axis)


def _is_shuffled(name: str, runs: Collection[Inventory]) -> bool:
    """Tell whether the runs that have a whole list hold the same ids in it, in several orders."""
    lists = {id(ids): ids.values for run in runs if (ids := run.possible_ids.get(name)) is not None}
    longest = max(map(len, lists.values()))
    first, *others = (values for values in lists.values() if len(values) == longest)
    if first.dtype.kind == "f" and not (first % 1 == 0).all():
        return False
    differing = [values for values in others if not np.array_equal(values, first)]
    return bool(differing) and all(np.array_equal(np.sort(v), np.sort(first)) for v in differing)


def with_found_ids(runs: Mapping[int, Inventory], outputs: Collection[str]) -> dict[int, Inventory]:
    """Make labels of the lists that name the cells, as their changing order shows.

    ``outputs`` are the variables that the user named, which stay outputs.
    """
    first = max(runs.values(), key=lambda run: sum(ids.size for ids in run.possible_ids.values()))
    shuffled = {
        name: ids
        for name, ids in first.possible_ids.items()
        if name not in outputs and not re.search(RANKS, name.lower())
        if _is_shuffled(name, runs.values())
    }
    names = [n for n, ids in shuffled.items() if tell_apart(first.coords | shuffled, ids.dims[0])]
    if not names:
        return dict(runs)
    warn(
        f"The runs hold the same values of {quoted(names)} in different orders. These are taken "
        "for the ids of the cells, and all outputs are put in one order by them. If they are "
        "outputs themselves, name them in `variables`."
    )

    def labelled(run: Inventory) -> Inventory:
        ids = {name: run.possible_ids[name] for name in names if name in run.possible_ids}
        return replace(
            run,
            outputs={name: field for name, field in run.outputs.items() if name not in ids},
            skipped={name: values for name, values in run.skipped.items() if name not in ids},
            coords=run.coords
            | {n: v.astype(int) if v.dtype.kind == "f" else v for n, v in ids.items()},
        )

    return {number: labelled(run) for number, run in runs.items()}


def in_order_of(standard: Inventory, run: Inventory) -> Inventory:
    """Reorder a run's outputs and coordinates, if it has the standard's cells in another order."""
    shared = all(coord is standard.coords.get(name) for name, coord in run.coords.items())
    if shared or not (orders := cell_orders(run.coords, standard.coords)):
        return run

    def reordered(field: Field) -> Field:
        source = field.source
        for axis, dim in enumerate(field.dims):
            source = Reordered(source, axis, orders[dim]) if dim in orders else source
        return replace(field, source=source)

    return replace(
        run,
        outputs={name: reordered(field) for name, field in run.outputs.items()},
        coords={
            name: c
            if counts_in_both(name, run.coords, standard.coords)
            else c.isel(orders, missing_dims="ignore")
            for name, c in run.coords.items()
        },
    )
