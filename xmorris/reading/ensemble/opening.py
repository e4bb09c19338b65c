"""`open_ensemble`."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...base.atomic import PathLike
from ...base.errors import BadFileError, FileError, InputError, ResponseError, plural, spans
from ...base.formats import is_netcdf, is_zarr
from ...blockwise.blocks import Memory, block_bytes
from ...responses.arranging import label_runs, match_responses
from ...responses.outputs import free_reserved_names, note_skipped
from ...responses.provenance import check_runs, record_runs
from ...responses.run_numbers import check_matching, match_runs
from ...schema import cf
from ...schema.designs import RUN_DIMS, distinct_runs, tidy_design
from ...schema.names import RECORD, Extra, Missing
from ..inventory import Inventory
from ..saved import load_design
from ..stored.scratch import Scratch
from ..stored.stack import lazy_stack
from .agreement import Standard, find_standard, shortfall
from .listing import Listing, find_files
from .members import member_dim
from .reader import Preprocess, Reader
from .table import open_table

MOST_LINES = 200


class CrashedRunsError(FileError, ResponseError):
    """Some runs left no usable files."""


def _crashed(
    errors: Mapping[int, str], total: int, first_run: int, remedy: str
) -> CrashedRunsError:
    numbers = [run + first_run for run in sorted(errors)]
    lines = [f"  run {n}: {errors[n - first_run]}" for n in numbers[:MOST_LINES]]
    heading = (
        f"{len(errors):,} of {plural(total, 'run')} cannot be used: {spans(numbers, len(numbers))}."
    )
    return CrashedRunsError("\n".join([heading, *lines, remedy]))


def _absent(files: Any, number: int) -> str:
    try:
        named = os.fspath(files).format(run=number)
    except (TypeError, KeyError, IndexError, ValueError):
        named = None
    return "its file is absent." if named in (None, str(files)) else f"{named!r} is absent."


def _standard(
    runs: Mapping[int, Inventory], paths: Sequence[str], reader: Reader, design: xr.Dataset
) -> Standard:
    """Find what a complete run holds. If a variable is nowhere, the error lists all there are."""
    held = {name for run in runs.values() for name in run.outputs}
    if not held >= set(reader.variables or ()):
        find_standard([replace(reader, variables=None).read_run(paths)], reader.variables)
    return find_standard(runs.values(), reader.variables, design["parameter"].values.tolist())


def _grid(run: Inventory, reader: Reader) -> dict[str, xr.Variable]:
    """Give the coordinates, bounds and cell measures, in memory unless they are very large."""
    coords = {name: coord.copy(deep=False) for name, coord in run.coords.items()}
    for name, field in run.cells.items():
        large = math.prod(field.source.shape) * field.source.dtype.itemsize > reader.limit
        coords[name] = field.lazy(reader.scratch, reader.limit) if large else field.load()
    return coords


def _stack(
    runs: Mapping[int, Inventory], numbers: np.ndarray, standard: Standard, reader: Reader
) -> xr.Dataset:
    complete = standard.complete
    skipped = [name for run in runs.values() for name in (*run.skipped, *run.outputs)]
    complete.keep(standard.outputs)
    outputs = {}
    for name in standard.outputs:
        field, sources = complete.outputs[name], np.full(numbers.size, None)
        for i, number in enumerate(numbers.flat):
            if number in runs:
                sources[i] = runs[number].outputs[name].over(field.dims)
        data = lazy_stack(sources.reshape(numbers.shape), reader.scratch, reader.limit)
        outputs[name] = xr.Variable(
            (*(f" {dim}" for dim in RUN_DIMS), *field.dims), data, field.attrs
        )
    dataset = xr.Dataset(outputs, _grid(complete, reader), dict(complete.attrs))
    dataset = dataset.squeeze([name for name in standard.labels if name in dataset.dims])
    note_skipped(dataset.attrs, [name for name in dict.fromkeys(skipped) if name not in outputs])
    note_skipped(dataset.attrs, standard.labels)
    # The run dimensions get their names only once no output dimension has them.
    dataset = free_reserved_names(dataset.drop_vars(standard.labels), ())
    return dataset.rename({f" {dim}": dim for dim in RUN_DIMS})


def _check_store(path: str, design: xr.Dataset) -> None:
    """If a file lies in a store, hold the design to the one that the store remembers."""
    folder = os.path.dirname(path)
    if os.path.isfile(record := os.path.join(folder, RECORD)):
        known = load_design(record)
        check_runs(record_runs(known), design, f"The runs in the store {folder or '.'!r}")


def _open_runs(
    files: Any, listing: Listing, design: xr.Dataset, reader: Reader, **matching: Any
) -> xr.Dataset:
    numbers, first_run = distinct_runs(design), matching["first_run"]
    found = np.array(list(listing), np.int64)
    match_runs(
        found, numbers, "the files", first_run=first_run, missing="nan", extra=matching["extra"]
    )
    _check_store(listing[min(listing)][0], design)
    runs, errors, cause = {}, {}, None
    for run in numbers.tolist():
        try:
            if run + first_run in listing:
                runs[run] = reader.read_run(listing[run + first_run])
            else:
                errors[run] = _absent(files, run + first_run)
        except BadFileError as error:
            errors[run], cause = str(error), cause or error
    if not runs:
        raise _crashed(
            errors, numbers.size, first_run, "Check that these are the model's outputs."
        ) from cause
    standard = _standard(runs, listing[next(iter(runs)) + first_run], reader, design)
    short = {run: fault for run, held in runs.items() if (fault := shortfall(held, standard))}
    errors |= short
    complete = {run: held for run, held in runs.items() if run not in short}
    if not complete:
        raise _crashed(errors, numbers.size, first_run, "Check what the model writes.")
    if len(complete) == 1 < len(short):
        remedy = (
            f"Only {standard.complete.name!r} is this long. If it is the odd one, move it away."
        )
        raise _crashed(errors, numbers.size, first_run, remedy)
    if errors and matching["missing"] == "raise":
        remedy = "Run them again, or pass missing='nan' to count them as failed."
        if min(listing) == 1 and numbers.min() == first_run == 0:
            remedy += " But if the files count from 1, pass first_run=1."
        raise _crashed(errors, numbers.size, first_run, remedy)
    return label_runs(_stack(complete, design["run"].values, standard, reader), design, errors)


def _open_joint(
    paths: list[str], design: xr.Dataset, reader: Reader, dim: str | None, **matching: Any
) -> xr.Dataset:
    try:
        if len(paths) == 1 and not (is_netcdf(paths[0]) or is_zarr(paths[0])):
            return open_table(paths[0], design, reader, **matching)
        inventory = reader.read_run(paths)
        _standard({0: inventory}, paths, reader, design)
        dim = dim or member_dim(inventory, len(distinct_runs(design)))
        outputs = {
            n: f.lazy(reader.scratch, reader.limit, dim) for n, f in inventory.outputs.items()
        }
        dataset = xr.Dataset(outputs, _grid(inventory, reader), dict(inventory.attrs))
        note_skipped(dataset.attrs, inventory.skipped)
        return match_responses(dataset, design, dim=dim, **matching)[0]
    except ResponseError as error:
        if repr(paths[0]) in str(error):
            raise
        along = f", along {dim!r}" if dim else ""
        raise ResponseError(f"In {paths[0]!r}{along}: {error}") from None


def open_ensemble(
    files: Any,
    design: xr.Dataset,
    *,
    variables: str | Sequence[str] | None = None,
    preprocess: Preprocess | None = None,
    first_run: int = 0,
    missing: Missing = "raise",
    extra: Extra = "raise",
    dim: str | None = None,
    memory: Memory = None,
    scratch: PathLike | None = None,
) -> xr.Dataset:
    """Open the outputs of a design's runs as lazy responses, in chunks that suit the analysis.

    Headers, coordinates and file sizes are checked at once. The data are read when computed.

    Parameters
    ----------
    files : str, path, list or mapping
        A template such as ``"runs/run_{run}.nc"`` or ``"m{run:03d}/*.nc"``, a glob, a folder, a
        list, or a mapping from run to files. Or one file that holds all the runs. Files may be
        NetCDF, Zarr or text tables, and a run may be split by time and by variable.
    design : xarray.Dataset
        The design that was run.
    variables : str or list of str, optional
        The outputs to take. By default all that are numbers and do not describe the grid.
    preprocess : callable, optional
        Given each file as a lazy Dataset, it returns what to use of it.
    first_run : int
        The number that the files give to the design's run 0.
    missing : {"raise", "nan"}
        What to do about runs that are absent, unreadable or incomplete. ``"nan"`` counts them as
        failed: ``missing_runs`` lists them, and the coordinate ``run_error`` says why.
    extra : {"raise", "ignore"}
        What to do about runs that are not in the design, such as a control run.
    dim : str, optional
        The member dimension of files that hold many runs. In a lone file it is usually found.
    memory : str or int, optional
        A budget for the process, such as ``"2GB"``, which caps the size of the blocks.
    scratch : str or path, optional
        Where to stage compressed chunks that are too large for a block. By default the
        system's temporary folder.

    Returns
    -------
    xarray.Dataset
        Over ``(trajectory, step, ...)``. ``skipped_variables`` lists what was passed over.

    Examples
    --------
    >>> import tempfile
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1)}, trajectories=2, rng=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for run, a in xm.to_frame(design)["a"].items():
    ...         xr.Dataset({"tas": ("x", [a, 2 * a])}).to_netcdf(f"{folder}/run_{run}.nc")
    ...     responses = xm.open_ensemble(folder + "/run_{run}.nc", design)
    ...     xm.analyze(design, responses).tas_mu.values.round(9)
    array([[1., 2.]])
    """
    design = tidy_design(design)
    check_matching(first_run, missing, extra)
    if preprocess is not None and not callable(preprocess):
        raise InputError(f"`preprocess` is {preprocess!r}, but must be a function of a Dataset.")
    names = [variables] if isinstance(variables, str) else list(dict.fromkeys(variables or ()))
    reader = Reader(names or None, preprocess, Scratch(scratch), block_bytes(memory))
    found = find_files(files, distinct_runs(design) + first_run, joint=dim is not None)
    matching = {"first_run": first_run, "missing": missing, "extra": extra}
    if isinstance(found, list):
        return cf.mend_links(_open_joint(found, design, reader, dim, **matching))
    return cf.mend_links(_open_runs(files, found, design, reader, **matching))
