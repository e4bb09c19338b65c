"""Write a folder of input files for each run, for those who start the runs themselves."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import xarray as xr

from ...base.errors import FileError, InputError, plural, spans, warn
from ...base.files import PathLike, replacing
from ...base.progress import progress_bar
from ...parameters.parameter import Parameters
from ...reading.tables.parameters import read_parameters
from ...schema.designs import tidy_design
from .files import InputFiles, Paths
from .values import RunValues


def _check_folder(root: Path, files: InputFiles, known: pd.Index, overwrite: bool) -> None:
    """Refuse to replace members unless asked to, and never one that holds an original."""
    if root.exists() and not root.is_dir():
        raise FileError(f"{str(root)!r} is a file, not a folder. Choose another name.")
    names = os.listdir(root) if root.exists() else []
    present = {int(name[4:]) for name in names if re.fullmatch("run_[0-9]+", name)}
    taken = present & files.rows.keys()
    foreign = present - set(known)
    if (taken or foreign) and not overwrite:
        raise FileError(
            f"{str(root)!r} already has folders for the runs {spans(taken | foreign)}. Choose "
            "another folder, or write only the other runs, or pass overwrite=True to replace "
            "these folders with all that they hold."
        )
    members = {root.resolve() / f"run_{run}" for run in taken}
    for path in files.paths:
        if members & {*path.resolve().parents, *path.parent.resolve().joinpath("_").parents}:
            raise FileError(f"{str(path)!r} is in a folder that would be replaced. Move it out.")
    if foreign:
        warn(f"{str(root)!r} still has the runs {spans(foreign)} of another design. Remove them.")


def write_inputs(
    design: xr.Dataset | pd.DataFrame,
    folder: PathLike,
    *,
    edit: Paths = (),
    templates: Paths = (),
    parameters: Parameters | PathLike | None = None,
    runs: Iterable[int] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> list[Path]:
    """Write the input files of each run into a folder of its own, such as ``folder/run_17``.

    Everything is checked first, and one error lists all the problems. The originals are only read.

    Parameters
    ----------
    design : xarray.Dataset or pandas.DataFrame
        Any design. Or a table of values, with a row per run and a column per parameter that is not
        fixed. Its index, or its column ``run``, numbers the runs.
    folder : path
        Where the runs' folders go. It is made if need be.
    edit : path or list of paths
        NetCDF or JSON parameter files. In each run's copy, only the parameters' targets change.
    templates : path or list of paths
        Text files in which ``{name}`` stands for a parameter's value and ``{run}`` for the run.
    parameters : list of Parameter, mapping or path, optional
        With a table of values: their targets and array bounds, and the fixed parameters.
    runs : iterable of int, optional
        Write only these runs, such as those that a further round added.
    overwrite : bool
        Replace the folders of runs that exist already, with all that they hold.
    progress : bool
        Show a progress bar in a terminal or a notebook.

    Returns
    -------
    list of pathlib.Path
        The folder of each run.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import xmorris as xm
    >>> root = xm.Parameter("root", 0.5, 1.5, apply="multiply", target="crop.depth")
    >>> with tempfile.TemporaryDirectory() as name:
    ...     file = pathlib.Path(name, "params.json")
    ...     _ = file.write_text('{"crop": {"depth": [2.0, 4.0]}}')
    ...     folders = xm.write_inputs(xm.radial_design([root], 1), name, edit=file)
    ...     (folders[0] / "params.json").read_text()
    '{"crop": {"depth": [1.0, 2.0]}}'
    """
    if isinstance(parameters, str | os.PathLike):
        parameters = read_parameters(parameters)
    if isinstance(design, pd.DataFrame):
        values = RunValues.of_frame(design, parameters)
    elif parameters is None:
        values = RunValues.of_design(tidy_design(design))
    else:
        raise InputError(
            "A design holds its own parameters, so `parameters` goes only with a DataFrame. To "
            "use other targets or fixed values, pass to_frame(design) with them."
        )
    if not (edit or templates):
        raise InputError("There is nothing to write. Name a parameter file to edit, or a template.")
    files = InputFiles(values.only(runs), edit, templates)
    root = Path(folder).expanduser()
    _check_folder(root, files, values.table.index, overwrite)
    root.mkdir(parents=True, exist_ok=True)
    members: list[Path] = []
    with progress_bar(len(files.rows), "Writing", "run", progress) as bar:
        for run in files.rows:
            member = root / f"run_{run}"
            try:
                with replacing(member, folder=True) as temporary:
                    temporary.mkdir()
                    files.write(run, temporary, member.absolute())
            except OSError as error:
                raise FileError(
                    f"Cannot write {str(member)!r}: {str(error.strerror or error).rstrip('.')}. "
                    f"Nothing of it was kept. Finished before it: {plural(len(members), 'run')}."
                ) from error
            members.append(member)
            bar.update()
    return members
