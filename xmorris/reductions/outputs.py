"""What every reduction does: find the outputs, and describe what was made of them."""

import xarray as xr

#: The attribute of responses that says what was done to the runs, one sentence to a line.
STEPS = "xmorris_reductions"


def steps_of(responses: xr.Dataset | xr.DataArray) -> list[str]:
    """List what was done to the runs, in order, as sentences."""
    return str(responses.attrs.get(STEPS, "")).splitlines()


def with_step(responses: xr.Dataset, sentence: str) -> xr.Dataset:
    """Add a sentence to the record of what was done to the runs."""
    return responses.assign_attrs({STEPS: "\n".join([*steps_of(responses), sentence])})
