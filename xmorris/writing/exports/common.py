"""What every export does first: find the outputs, check their size, and compute them."""

from dataclasses import replace

import xarray as xr

from ...base.checks import MAX_TEXT_VALUES, check_limit
from ...blockwise.computing import compute_together
from ...schema.designs import restore_dims
from ...schema.results import Output, result_outputs


def outputs_of(result: xr.Dataset) -> list[Output]:
    """List a result's outputs, also after one parameter or quantile was selected."""
    return [
        replace(
            output,
            arrays={
                s: restore_dims(a, "parameter", *["quantile"] * s.endswith("_ci"))
                for s, a in output.arrays.items()
            },
        )
        for output in result_outputs(result)
    ]


def computed(outputs: list[Output]) -> list[Output]:
    """Compute all outputs together, so that their input is read once."""
    arrays = compute_together([output.arrays for output in outputs])
    return [replace(output, arrays=own) for output, own in zip(outputs, arrays, strict=True)]


def check_size(outputs: list[Output], form: str) -> None:
    """Refuse outputs that are too large for a text file, before they are computed."""
    size = sum(array.size for output in outputs for array in output.arrays.values())
    remedy = "Save it as NetCDF, or select or aggregate cells first."
    check_limit(f"The numbers in this {form} file", size, MAX_TEXT_VALUES, remedy)
