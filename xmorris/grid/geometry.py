"""Complete the geometry and the time steps of responses."""

import xarray as xr

from ..description import derived
from ..description.deciding import described
from ..description.derived import reserved_areas
from .step_edges import with_step_edges

__all__ = ["complete_geometry", "reserved_areas"]


def complete_geometry(dataset: xr.Dataset) -> xr.Dataset:
    """State in attributes and coordinates what a model leaves unsaid."""
    coords = described(dataset).coords.variables
    marked = {name: coord for name, coord in coords.items() if name not in dataset.xindexes}
    return with_step_edges(derived.complete_geometry(dataset.assign_coords(marked)))
