"""Put a run's cells in the order of another run's. River models list theirs by processor."""

from dataclasses import replace

import numpy as np

from ...grid.comparing import cell_orders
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
        coords={name: c.isel(orders, missing_dims="ignore") for name, c in run.coords.items()},
    )
