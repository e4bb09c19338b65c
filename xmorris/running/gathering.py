"""Collect the outputs of runs in memory, and check that they fit together."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from ..base.errors import ResponseError, quoted
from ..blockwise.blocks import float_type
from ..grid.comparing import cell_orders, same_values, units_of
from ..responses.arranging import label_runs
from ..responses.outputs import free_reserved_names, keep_outputs, roles_in_runs
from ..schema import cf
from ..schema.designs import RUN_DIMS, distinct_runs, run_places
from .model_output import BATCH


def _sizes(variable: xr.Variable) -> dict[Hashable, int]:
    return {dim: size for dim, size in variable.sizes.items() if dim != BATCH}


def _difference(output: xr.Dataset, first: xr.Dataset) -> str:
    """Say how one run's output fails to fit another's, if it does."""
    for kind, own, other in (
        ("variables", output.data_vars, first.data_vars),
        ("coordinates", output.coords, first.coords),
    ):
        if set(own) != set(other):
            return f"the {kind} {quoted(own) or 'none'} against {quoted(other) or 'none'}"
    for name, a in output.variables.items():
        b = first.variables[name]
        if _sizes(a) != _sizes(b):
            return f"{name!r} with the sizes {_sizes(a)} against {_sizes(b)}"
        if name in output.data_vars and units_of(a.attrs) != units_of(b.attrs):
            return f"{name!r} in {a.attrs.get('units')!r} against {b.attrs.get('units')!r}"
    for name in output.coords:
        a, b = output.variables[name], first.variables[name]
        if not same_values(a, b, name):
            return f"different values of the coordinate {name!r}"
    return ""


class Gathering:
    """The responses to a tidy design, filled in as its runs end."""

    def __init__(self, design: xr.Dataset) -> None:
        self.design = design
        self.rows = {run: row for row, run in enumerate(distinct_runs(design).tolist())}
        self.filled = np.zeros(len(self.rows), bool)
        self.arrays: dict[Hashable, np.ndarray] = {}
        self.first: tuple[int, xr.Dataset] | None = None
        self.roles: dict[Hashable, str] = {}

    def extend(self, design: xr.Dataset) -> None:
        """Make room for the runs of a tidy design that extends the present one."""
        self.design = design
        self.rows = {run: row for row, run in enumerate(distinct_runs(design).tolist())}
        more = len(self.rows) - len(self.filled)
        self.filled = np.pad(self.filled, (0, more))
        for name, values in self.arrays.items():
            self.arrays[name] = np.pad(values, [(0, more)] + [(0, 0)] * (values.ndim - 1))

    def _labels(self, output: xr.Dataset) -> dict[Hashable, xr.Variable]:
        """Give the coordinates of one run, and its variables that may be the ids of its cells."""
        labels = dict(output.coords.variables)
        if output.sizes[BATCH] == 1:
            ids = [name for name in output.data_vars if self.roles.get(name) == "label"]
            labels |= {name: output.variables[name].squeeze(BATCH) for name in ids}
        return labels

    def add(self, runs: Sequence[int], output: xr.Dataset) -> None:
        """Take in the output of some runs, unless it differs in kind from the first one."""
        if self.first is None:
            found = roles_in_runs(output.variables, [BATCH])
            self.roles = {name: found[name].role for name in found.keys() & output.data_vars}
        output = keep_outputs(output, [BATCH]) if self.roles else output
        self.first = self.first or (runs[0], output)
        first_run, first = self.first
        if orders := cell_orders(*map(self._labels, (output, first))):
            output = output.isel(orders)
        if difference := _difference(output, first):
            raise ResponseError(
                f"It does not fit run {first_run}, having {difference}. Every run must return the "
                "same variables on the same grid. For a run that fails, raise or return None."
            )
        rows = [self.rows[run] for run in runs]
        for name in output.data_vars:
            variable, dims = output.variables[name], first.variables[name].dims
            values = (variable if variable.dims == dims else variable.transpose(*dims)).values
            if name not in self.arrays:
                self.arrays[name] = np.zeros((len(self.rows), *values.shape[1:]), values.dtype)
            common = np.promote_types(self.arrays[name].dtype, values.dtype)
            self.arrays[name] = self.arrays[name].astype(common, copy=False)
            self.arrays[name][rows] = values
        self.filled[rows] = True

    def responses(self, errors: Mapping[int, str]) -> xr.Dataset | None:
        """Lay the runs out over ``(trajectory, step, ...)``, if there are any."""
        if self.first is None:
            return None
        first, outputs = self.first[1], {}
        for name, values in self.arrays.items():
            if not self.filled.all():
                values = values.astype(float_type(values.dtype), copy=False)
                values[~self.filled] = np.nan
            outputs[name] = (first[name].dims, values, first[name].attrs)
        flat = xr.Dataset(outputs, first.coords, first.attrs)
        flat = cf.mend_links(keep_outputs(flat, [BATCH])) if self.roles else flat
        flat = free_reserved_names(flat, ())
        among = run_places(self.design)[1]

        def spread(values: np.ndarray) -> np.ndarray:
            shared = len(values) < among.size
            return values[among] if shared else values.reshape(among.shape + values.shape[1:])

        stacked = {
            name: ((*RUN_DIMS, *a.dims[1:]), spread(a.values), a.attrs)
            for name, a in flat.data_vars.items()
        }
        return label_runs(xr.Dataset(stacked, flat.coords, flat.attrs), self.design, errors)
