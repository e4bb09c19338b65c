"""Compare a design with the one that a store remembers."""

from pathlib import Path

import xarray as xr

from ..base.errors import DesignError, FileError, quoted, spans
from ..base.netcdf_lock import through_xarray
from ..schema.designs import run_table, tidy_design
from ..schema.names import RECORD


def _load(path: Path) -> xr.Dataset:
    try:
        with through_xarray():
            design = xr.load_dataset(path, engine="netcdf4")
    except (OSError, ValueError) as error:
        raise FileError(
            f"The store's record of its design, {str(path)!r}, cannot be read ({error}). "
            "Copy the design that the runs were made from to that name."
        ) from error
    return tidy_design(design)


def adds_runs(design: xr.Dataset, record: Path, store: str) -> bool:
    """Tell an extension of the recorded design from that design or a part. Refuse any other."""

    def refusal(difference: str) -> DesignError:
        return DesignError(
            f"The store {store!r} belongs to another design: {difference}. Use a new store, or "
            f"the design that it remembers ({str(Path(store, RECORD))!r}) or an extension of that."
        )

    given, known = run_table(design), run_table(_load(record))
    if set(given.columns) != set(known.columns):
        odd = sorted(set(given.columns) ^ set(known.columns))
        raise refusal(f"only one of the two has {quoted(odd)}")
    shared = given.index.intersection(known.index)
    for name in given.columns:
        columns = (table.loc[shared, name].tolist() for table in (given, known))
        for run, new, old in zip(shared, *columns, strict=True):
            if new != old:
                raise refusal(f"in run {run}, {name!r} is {old!r} there but {new!r} here")
    if len(shared) < min(len(given), len(known)):
        raise refusal(
            f"it has the runs {spans(known.index)} and this design has {spans(given.index)}, so "
            "neither extends the other"
        )
    return len(given) > len(known)
