"""Open the runs of a design, from a set of files for each run or from files that hold them all."""

import math
import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import (
    BadFileError,
    FileError,
    InputError,
    ResponseError,
    begin_study,
    plural,
    quoted,
    spans,
)
from ...base.files import PathLike
from ...base.formats import is_netcdf, is_zarr
from ...blockwise.blocks import Memory, block_bytes
from ...description.deciding import check_roles
from ...description.doubts import warn_of_totals
from ...description.outputs import keep_outputs, mark_outputs, note_skipped
from ...description.roles import SIZES
from ...description.times import is_time_name
from ...responses.arranging import free_reserved_names, label_runs, match_responses
from ...responses.run_numbers import (
    check_copies,
    check_matching,
    check_runs,
    label_names,
    match_runs,
    names_members,
    numbers_in,
    record_runs,
)
from ...schema import cf
from ...schema.designs import RUN_DIMS, distinct_runs, is_minmax, tidy_design
from ...schema.names import PENDING, RECORD, Extra, Missing
from ..inventory import Inventory
from ..saved import FILE_LIST, load_design, recorded_failure
from ..stored.scratch import Scratch
from ..stored.stack import lazy_stack
from ..tables.columns import Gaps, check_gaps
from ..tables.outputs import HEADINGS, read_runs
from ..tables.reading import Sheet
from .agreement import (
    Standard,
    compare_runs,
    find_standard,
    is_place_or_date,
    repeated_dates,
    settle_guesses,
    with_found_ids,
)
from .listing import Listing, find_files
from .reader import Preprocess, Reader, apply_preprocess, blame_preprocess


def _check_parameters(copies: xr.Dataset, design: xr.Dataset, **matching: Any) -> None:
    """Hold the columns that repeat the parameters to the design, as far as they can be read."""
    try:
        with warnings.catch_warnings(action="ignore"):
            copies = match_responses(copies, design, **matching)[0]
    except InputError:
        return
    check_copies(copies.data_vars, design)


def open_table(path: str, design: xr.Dataset, reader: Reader, **matching: Any) -> xr.Dataset:
    """Match the outputs in a table to a tidy design. Dakota's count from 1 without being told."""
    parameters = [str(name) for name in design["parameter"].values]
    table, copies = read_runs(path, parameters, reader.sheet, reader.roles, reader.gaps)
    names = [*table.encoding[HEADINGS], *table.variables]
    matching["first_run"] = matching["first_run"] or int(table.attrs.get("first_run", 0))
    if reader.preprocess is not None:
        table = apply_preprocess(reader.preprocess, table, path).assign_attrs(table.attrs)
    if unknown := [name for name in reader.variables or () if name not in table.data_vars]:
        raise ResponseError(
            f"{path!r} has no numbers under {quoted(unknown)}, only "
            f"{quoted(table.data_vars, 50)}. Check `variables`."
        )
    roles = check_roles(reader.roles, dict.fromkeys([*names, *table.variables]))
    mark_outputs(table, reader.variables or (), ["run"])
    roles = {
        name: role for name, role in roles.items() if name in table.variables and role != "run"
    }
    try:
        matched = match_responses(table, design, roles=roles, **matching)[0]
    except ResponseError as error:
        if "run" in table.indexes and table.indexes["run"].is_unique:
            raise
        raise ResponseError(
            f"{error} If each run has several rows, give the role 'run' to the column that numbers "
            "the runs, and 'time' or 'label' to those that tell a run's rows apart. It has "
            f"{quoted(filter(None, dict.fromkeys(names)))}."
        ) from None
    _check_parameters(copies, design, **matching)
    matched.attrs["first_run"] = matching["first_run"]
    return matched[list(reader.variables)] if reader.variables else matched


def member_dim(inventory: Inventory, runs: int) -> str:
    """Go by the name, then by labels such as ``LHC0001``, and then by the length."""
    sizes = {dim: n for field in inventory.outputs.values() for dim, n in field.sizes.items()}
    if {"trajectory", "step"} <= sizes.keys() and "run" not in sizes:
        return "run"  # They are laid out like a design already.
    coords = inventory.coords
    free = [dim for dim in sizes if dim not in coords or not is_place_or_date(coords[dim])]
    named = [dim for dim in free if names_members(dim, coords[dim].attrs if dim in coords else {})]
    free = [dim for dim in free if not is_time_name(dim)]
    texts = [dim for dim in free if dim in coords and coords[dim].dtype.kind in "OSU"]
    numbered = [
        dim for dim in texts if numbers_in(coords[dim].values.astype(str).tolist()) is not None
    ]
    pool = named or free
    for likely in (
        named if len(named) == 1 else [],
        [dim for dim in pool if dim in numbered and sizes[dim] > runs / 2],
        [dim for dim in pool if sizes[dim] == runs],
        [dim for dim in pool if dim in numbered],
        [dim for dim in pool if runs / 2 < sizes[dim] <= runs + 1 and dim in coords],
        [dim for dim in pool if sizes[dim] == runs + 1],
    ):
        if len(likely) == 1:
            return likely[0]
        if likely:
            raise ResponseError(
                f"In {inventory.name!r} any of the dimensions {quoted(likely)} could count the "
                f"design's {runs:,} runs. Name the right one with dim=."
            )
    raise ResponseError(
        f"{inventory.name!r} has the dimensions {sizes}, and none seems to count the design's "
        f"{runs:,} runs. Name it with dim=. If each run has its own file, give a template such as "
        "'runs/run_{run}.nc'."
    )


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


def _check_variables(runs: Collection[Inventory], paths: Sequence[str], reader: Reader) -> None:
    """If a variable is in no run, raise an error that lists all there are."""
    if any(all(name not in run.outputs for run in runs) for name in reader.variables or ()):
        find_standard([replace(reader, variables=None).read_run(paths)], reader.variables)


def _with_grid(outputs: dict[str, xr.Variable], run: Inventory, reader: Reader) -> xr.Dataset:
    """Put outputs on the grid of a run, which is in memory unless it is very large."""
    coords = {name: coord.copy(deep=False) for name, coord in run.coords.items()}
    dims = {dim for variable in outputs.values() for dim in variable.dims}
    linked, unused = cf.grid_variables(outputs | run.coords | run.cells), []
    for name, field in run.cells.items():
        large = math.prod(field.source.shape) * field.source.dtype.itemsize > reader.limit
        sizes = name in run.roles and run.roles[name].role in SIZES
        if not (name in linked or sizes or dims >= set(field.dims)):
            unused.append(name)  # Such as the tables that connect the cells of a mesh.
        elif name not in coords:
            marked = run.marked(name)
            coords[name] = marked.lazy(reader.scratch, reader.limit) if large else marked.load()
    attrs = {key: value for key, value in run.attrs.items() if key != "coordinates"}
    note_skipped(attrs, [name for name in unused if name not in coords], run.roles)
    dataset = xr.Dataset(outputs, coords, attrs)
    cf.mark_coordinates(dataset)
    return dataset


def _of_axes(dataset: xr.Dataset, reader: Reader) -> dict[str, str]:
    """Pick the user's roles for dimensions, which may have no variable to hold them yet."""
    return {name: role for name, role in reader.roles.items() if name in dataset.dims}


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
    dataset = _with_grid(outputs, complete, reader)
    dataset = dataset.squeeze([name for name in standard.labels if name in dataset.dims])
    note_skipped(
        dataset.attrs,
        [name for name in dict.fromkeys(skipped) if name not in outputs],
        complete.roles,
    )
    note_skipped(dataset.attrs, standard.labels)
    dataset = dataset.drop_vars(standard.labels)
    dataset = keep_outputs(dataset, [f" {dim}" for dim in RUN_DIMS], _of_axes(dataset, reader))
    # The run dimensions get their names only once no output dimension has them.
    dataset = free_reserved_names(dataset, ())
    return dataset.rename({f" {dim}": dim for dim in RUN_DIMS})


def _store_of(path: str, design: xr.Dataset) -> str | None:
    """Find the store that a file lies in, and hold the design to the one that it remembers."""
    many = next((f for f in Path(path).parents if (f / FILE_LIST).exists()), path)
    folder = os.path.dirname(many) or "."
    if not os.path.isfile(record := os.path.join(folder, RECORD)):
        return None
    check_runs(record_runs(load_design(record)), design, f"The runs in the store {folder!r}")
    return folder


def _open_runs(
    files: Any, listing: Listing, design: xr.Dataset, reader: Reader, **matching: Any
) -> xr.Dataset:
    numbers, first_run = distinct_runs(design), matching["first_run"]
    found = np.array(list(listing), np.int64)
    match_runs(
        found, numbers, "the files", first_run=first_run, missing="nan", extra=matching["extra"]
    )
    store = _store_of(listing[min(listing)][0], design)
    runs, errors, causes = {}, {}, []
    for run in numbers.tolist():
        try:
            if run + first_run in listing:
                runs[run] = reader.read_run(listing[run + first_run])
            elif store is not None:
                errors[run] = recorded_failure(store, run) or PENDING
            else:
                errors[run] = _absent(files, run + first_run)
        except BadFileError as error:
            errors[run] = str(error)
            causes.append(error)
    blame_preprocess(causes, reader.preprocessed)
    if not runs:
        raise _crashed(
            errors, numbers.size, first_run, "Check that these are the model's outputs."
        ) from next(iter(causes), None)
    check_roles(reader.roles, reader.names)
    _check_variables(runs.values(), listing[next(iter(runs)) + first_run], reader)
    errors |= repeated_dates(runs)
    runs = {run: held for run, held in runs.items() if run not in errors}
    runs = settle_guesses(runs, reader.variables is not None, reader.limit)
    runs = with_found_ids(runs, reader.variables or ())
    parameters = design["parameter"].values.tolist()
    standard, complete, short = compare_runs(runs, reader.variables, parameters)
    errors |= short
    if not complete:
        raise _crashed(errors, numbers.size, first_run, "Check what the model writes.")
    if len(complete) == 1 < len(short):
        raise CrashedRunsError(
            f"Only {standard.complete.name!r} is this long: the other {len(short):,} runs hold "
            f"less. For example, {next(iter(short.values()))} If it is the odd one, move it away "
            "and pass missing='nan'. If not, make the others again."
        )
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
        check_roles(reader.roles, reader.names)
        _check_variables([inventory], paths, reader)
        guesses = [name for name, found in inventory.roles.items() if found.guess]
        possible = inventory.with_outputs(() if reader.variables else guesses)
        find_standard([possible], reader.variables)
        dim = dim or next((name for name, role in reader.roles.items() if role == "run"), None)
        dim = dim or member_dim(possible, len(distinct_runs(design)))
        run_dims = [dim] if any(dim in f.dims for f in possible.outputs.values()) else RUN_DIMS
        fields = [(name, field) for name, field in possible.outputs.items() if name in guesses]
        inventory = inventory.with_outputs([n for n, f in fields if run_dims[0] in f.dims])
        outputs = {
            n: f.lazy(reader.scratch, reader.limit, dim) for n, f in inventory.outputs.items()
        }
        dataset = _with_grid(outputs, inventory, reader)
        if is_minmax(design):
            dataset.coords.update(
                {n: inventory.possible_ids[n] for n in label_names(inventory.possible_ids)}
            )
        note_skipped(dataset.attrs, inventory.skipped, inventory.roles)
        roles = {name: role for name, role in _of_axes(dataset, reader).items() if role != "run"}
        return match_responses(dataset, design, dim=dim, roles=roles, **matching)[0]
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
    roles: Mapping[str, str] | None = None,
    preprocess: Preprocess | None = None,
    first_run: int = 0,
    missing: Missing = "raise",
    extra: Extra = "raise",
    dim: str | None = None,
    memory: Memory = None,
    scratch: PathLike | None = None,
    sheet: Sheet = None,
    gaps: Gaps | None = None,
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
        The outputs to take. By default all numbers but the geometry, clocks and counters.
        The geometry becomes coordinates, whichever outputs are taken.
    roles : dict, optional
        What some variables are, such as ``{"footprint": "area"}``. `describe` lists the roles,
        and shows what xmorris makes of the files without them.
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
    sheet : str or int, optional
        The sheet to read, if the outputs are in a workbook.
    gaps : number, str or list, optional
        What tables have in place of a missing value, such as ``-99``. Not used for NetCDF.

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
    begin_study()
    design = tidy_design(design)
    check_matching(first_run, missing, extra)
    if preprocess is not None and not callable(preprocess):
        raise InputError(f"`preprocess` is {preprocess!r}, but must be a function of a Dataset.")
    names = [variables] if isinstance(variables, str) else list(dict.fromkeys(variables or ()))
    reader = Reader(
        names or None,
        preprocess,
        Scratch(scratch),
        block_bytes(memory),
        sheet,
        check_roles(roles),
        check_gaps(gaps),
    )
    found = find_files(files, distinct_runs(design) + first_run, joint=dim is not None)
    matching = {"first_run": first_run, "missing": missing, "extra": extra}
    if isinstance(found, list):
        responses = _open_joint(found, design, reader, dim, **matching)
    else:
        responses = _open_runs(files, found, design, reader, **matching)
    warn_of_totals(responses, RUN_DIMS, read=True)
    return cf.mend_links(responses)
