"""The input files of each run: changed copies of parameter files, and filled templates."""

import difflib
import math
import os
import re
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...base.checks import check_limit, is_number
from ...base.errors import FileError, InputError, ParameterError, plural, quoted, spans, warn
from ...base.files import PathLike, naming, replacing
from ...base.formats import is_netcdf
from ...base.progress import progress_bar
from ...parameters.parameter import Parameters
from ...reading.tables.parameters import read_parameters
from ...schema.designs import tidy_design
from .namelist import NamelistFile
from .netcdf_file import NetCDFFile
from .places import Edits, ParameterFile
from .text_files import MAX_NESTING, JSONFile, TextFile, TOMLFile, YAMLFile, with_point
from .values import RunValues, as_given

DEFAULT_OUTPUT = "output.nc"
MAX_TEMPLATE_BYTES = 1_000_000_000
#: In the order in which they are tried on a file whose name says nothing.
TEXT_FORMATS: tuple[type[TextFile], ...] = (JSONFile, NamelistFile, TOMLFile, YAMLFile)

Paths = PathLike | Iterable[PathLike]

#: Python's format specifications, less those that begin with a space: YAML has ``{run: 3}``.
_FORMAT = r"(?:[^{}\s]?[<>=^])?[-+]?#?[0-9]*[,_]?(?:\.[0-9]+)?[deEfFgGs%]?"
_ANY = re.compile(rf"(?<!\$)\{{([\w.-]+)(?::{_FORMAT})?\}}")
#: A YAML file's name, or a line with a key of YAML.
_YAML = re.compile(r"\.ya?ml\b|^[ \t-]*[\w.-]+:(?:\s|$)", re.IGNORECASE | re.MULTILINE)


class Placeholders:
    """The placeholders of some names. All other braces are ordinary text."""

    def __init__(self, names: Iterable[str]) -> None:
        known = "|".join(map(re.escape, names))
        self.pattern = re.compile(rf"(?<!\$)\{{({known})(?::({_FORMAT}))?\}}")

    def found_in(self, texts: Iterable[str]) -> dict[str, str]:
        """Map each placeholder in some texts, as it is written, to its name."""
        return {match[0]: match[1] for text in texts for match in self.pattern.finditer(text)}

    def unknown_in(self, texts: Iterable[str]) -> dict[str, str]:
        """Do as `found_in` for the words in braces that are no known name."""
        matches = (match for text in texts for match in _ANY.finditer(text))
        return {match[0]: match[1] for match in matches if not self.pattern.fullmatch(match[0])}

    def misspelt(self, texts: Iterable[str], unused: Iterable[str]) -> Iterator[str]:
        """Describe the words in braces that are close to the name of an unused parameter."""
        known = {name.casefold(): name for name in unused}
        for written, word in self.unknown_in(texts).items():
            for close in difflib.get_close_matches(word.casefold(), known, 1, 0.75):
                yield (
                    f"{written!r} names no parameter, and {known[close]!r} is used nowhere. "
                    f"Write {{{known[close]}}} where its value belongs."
                )

    def fill(self, text: str, values: Mapping[str, Any], yaml: bool = False) -> str:
        """Replace the placeholders. An array becomes its numbers, with commas between them.

        In ``yaml``, a number that is not part of a longer word is written so that it is no text.
        """

        def text_of(match: re.Match[str]) -> str:
            value = values[match[1]]
            items = value.ravel().tolist() if isinstance(value, np.ndarray) else [value]
            try:
                filled = ", ".join(format(item, match[2] or "") for item in items)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{match[0]!r} cannot show the value {value!r:.100} ({error}). Change the "
                    f"format, or write {{{match[1]}}}."
                ) from error
            start, end = match.span()
            alone = text[start - 1 : start] in " \t\n[," and text[end : end + 1] in " \t\r\n,]}"
            return with_point(filled) if yaml and alone and not isinstance(value, str) else filled

        return self.pattern.sub(text_of, text)


_RUN = Placeholders(["run"])


def _readable(paths: Paths, what: str) -> list[Path]:
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    found = [Path(path).expanduser() for path in listed]
    for path in found:
        try:
            path.open("rb").close()
        except OSError as error:
            raise FileError(
                f"The {what} {str(path)!r} cannot be read: {error.strerror}. Check the path."
            ) from error
    return found


def _read_parameter_file(path: Path) -> ParameterFile:
    """Read a file in the format that its name promises, or else in the first that fits.

    JSON may have any name.
    """
    if is_netcdf(path):
        return NetCDFFile(path)
    name, size = repr(str(path)), path.stat().st_size
    named = [kind for kind in TEXT_FORMATS if re.fullmatch(kind.NAMES, path.name.lower())]
    faults = []
    kinds: Sequence[type[TextFile]] = [*reversed(named), JSONFile] if named else TEXT_FORMATS
    for kind in kinds:
        check_limit(f"The size of {name}", size, kind.MAX_BYTES, "Keep large arrays in NetCDF.")
        try:
            file = kind(path, path.read_bytes().decode("utf-8", "surrogateescape"))
        except InputError:
            raise
        except RecursionError:
            faults.append(f"as {kind.KIND}: its nesting is past the limit of {MAX_NESTING}")
        except ValueError as error:
            faults.append(f"as {kind.KIND}: {error!s:.300}")
        else:
            if named or kind is JSONFile or any(file.names()):
                return file
    fault = faults[0] if named else "as a NetCDF, namelist, YAML, TOML or JSON file with values"
    raise FileError(
        f"{name} cannot be read {fault}. To fill values into any text file, give it to `templates`."
    )


def _read_template(path: Path) -> str:
    remedy = "Check that it is the right file."
    check_limit(f"The size of {str(path)!r}", path.stat().st_size, MAX_TEMPLATE_BYTES, remedy)
    return path.read_bytes().decode("utf-8", "surrogateescape")


class InputFiles:
    """Parameter files and templates, checked against all the runs before any file is written.

    ``runs`` are those that will be written, by default all. ``command`` has the words of a command
    that is filled in too. ``outputs`` are the names, within a run's folder, of what the program
    writes. ``{output}`` stands for the first.
    """

    def __init__(
        self,
        values: RunValues,
        runs: Iterable[int] | None,
        edit: Paths = (),
        templates: Paths = (),
        command: Sequence[str] = (),
        outputs: Sequence[str] = (DEFAULT_OUTPUT,),
    ) -> None:
        self.runs, self.outputs = values.only(runs), outputs
        self.rows = self.runs.rows()
        edited, filled = _readable(edit, "parameter file"), _readable(templates, "template")
        self.paths = [*edited, *filled]
        self._check_names()
        self.templates = {path: _read_template(path) for path in filled}
        self._yaml = {p for p, text in self.templates.items() if _YAML.search(f"{p.name}\n{text}")}
        left_out = values.parameters.left_out_defaults
        self._left_out = {name: as_given(x) for name, x in left_out.items() if x is not None}
        names = [*(p.name for p in values.parameters), *left_out, "run", "output"]
        self.placeholders = Placeholders(names)
        texts = [*command, *self.templates.values()]
        written = self.placeholders.found_in(texts)
        self.used = set(written.values())
        self.edits = Edits({p: _read_parameter_file(p) for p in edited}, self.runs, self.used)
        unused = [name for name in values.table if name not in self.used | self.edits.names]
        valued = self.values(next(iter(self.rows)), Path())
        faults = [
            f"Nothing fills {{{name}}}: {name!r} is not screened, and has no default. Give it a "
            "default, or write its value in place of the placeholder."
            for name in names
            if name in self.used and name not in valued
        ]
        faults += [*self.placeholders.misspelt(texts, unused), *self.edits.faults]
        faults += self._blurring(written, values.table, valued)
        if faults:
            raise ParameterError(
                f"No file was written, because of {plural(len(faults), 'problem')}:\n  "
                + "\n  ".join(faults)
            )
        self._warn(unused, "Neither the command nor a template" if command else "No template")

    def _blurring(
        self, written: Mapping[str, str], table: pd.DataFrame, example: Mapping[str, Any]
    ) -> Iterator[str]:
        """Describe the formats that write the same text for different values of a parameter.

        If the parameter also arrives with all its digits, the text may be a mere label.
        """
        parameters = {p.name: p for p in self.runs.parameters}
        for text, name in written.items():
            if text == f"{{{name}}}" or name not in example:
                continue
            self.placeholders.fill(text, example)  # A format of the wrong type raises.
            shown: dict[str, Any] = {}
            for value in table[name].unique().tolist() if name in table else ():
                filled = self.placeholders.fill(text, {name: parameters[name].model_value(value)})
                other = shown.setdefault(filled, value)
                numbers = is_number(other) and is_number(value)
                if math.isclose(other, value, rel_tol=1e-14) if numbers else other == value:
                    continue
                fault = (
                    f"{text} writes {filled!r:.40} for both {other!r} and {value!r}, so a change "
                    f"of {name!r} is lost there. Write {{{name}}}, or a format with more digits."
                )
                if name in self.edits.names or f"{{{name}}}" in written:
                    warn(fault)
                else:
                    yield fault
                break

    def _check_names(self) -> None:
        if any(p.name == "output" for p in self.runs.parameters):
            raise InputError(
                "A parameter is named 'output', but {output} stands for the file that the program "
                "writes. Rename the parameter."
            )
        for output in self.outputs:
            if os.path.isabs(output) or ".." in Path(output).parts:
                raise InputError(
                    f"The output's name is {output!r}, so all runs would write to one file. "
                    "Give a name within the run's working folder."
                )
        names = [*(path.name for path in self.paths), *set(map(os.path.normpath, self.outputs))]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(
                f"Two files in a run's working folder would be named {quoted(repeated)}. Give each "
                "parameter file, each template and the output its own name."
            )

    def _warn(self, unused: list[str], nothing: str) -> None:
        if unused:
            warn(
                f"{nothing} uses {quoted(unused)}. Unless the program looks its values up by run, "
                f"write {{{unused[0]}}} where the value belongs, or name a parameter file to edit."
            )
        if idle := [name for name in self.edits.without_effect() if name not in self.used]:
            warn(
                f"The files hold the same values in every run for {quoted(idle)}, so these will "
                "seem to have no effect. A factor does not change 0, and a packed variable holds "
                "only steps of its scale_factor. Check the ranges and the targets."
            )
        if fractional := self.edits.with_fractions():
            warn(
                f"{quoted(fractional)} would put fractions where a namelist has whole numbers, and "
                "Fortran cannot read those into an integer. If the variable is one, declare the "
                "parameter `integer`. If it is real, write it in the file with a point: 10.0."
            )
        relative = [p.name for p in self.runs.parameters if p.apply != "set"]
        if bare := [name for name in relative if name in self.used - self.edits.names]:
            warn(
                f"The placeholders of {quoted(bare)} get a factor or an offset, and not the "
                "parameter's own value. For bounds in percent, give a default in the table."
            )
        for path, text in self.templates.items():
            unknown = self.placeholders.unknown_in([text])
            if words := [written for written, word in unknown.items() if word[0].isalpha()]:
                warn(
                    f"In {path.name!r}, these name no parameter and stay as they are: "
                    f"{quoted(words)}. If one needs a value, add it to the table as a fixed row."
                )

    def outputs_of(self, run: int) -> list[str]:
        """Give the names of a run's outputs, with its number in place of ``{run}``."""
        return [_RUN.fill(name, {"run": run}) for name in self.outputs]

    def values(self, run: int, folder: Path) -> dict[str, Any]:
        """Give what each name stands for in a run whose folder is ``folder``."""
        own = {"run": run, "output": str(folder / self.outputs_of(run)[0])}
        return self._left_out | self.runs.given(self.rows[run]) | own

    def write(self, run: int, folder: Path, final: Path | None = None) -> None:
        """Write a run's files into a folder, which may later be renamed to ``final``."""
        values = self.values(run, final or folder)
        for path in self.paths:
            copy = folder / path.name
            with naming((final or folder) / path.name):
                if path in self.templates:
                    filled = self.placeholders.fill(
                        self.templates[path], values, path in self._yaml
                    )
                    copy.write_bytes(filled.encode("utf-8", "surrogateescape"))
                else:
                    self.edits.write(path, copy, values)
            copy.chmod(stat.S_IMODE(path.stat().st_mode) | stat.S_IWUSR)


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
        Parameter files: NetCDF, Fortran namelists, YAML, TOML or JSON. In each run's copy, only
        the parameters' targets change.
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

    Notes
    -----
    - The format of a parameter file comes from its name, or else from its content.
    - In a copy, the format, the attributes and all other variables stay as they are. A text file
      keeps all its other characters. A whole number stays one where it can, and a switch a switch.
    - Elements that hold a fill value, NaN or ``null`` stay so, unless the target holds nothing
      else. Packed variables are packed again, so they keep their own precision.
    - The error lists every target that is in no file, index out of range, array of the wrong
      length, fraction for an integer variable in NetCDF, and element that two parameters would both
      change. If a parameter's range leaves its targets the same in every run, a warning says so.
    - A run's folder gets its name only once it is whole, so a full disk leaves no half-written one.

    In a namelist, the last value of an element counts, and only that one is changed. A repeat count
    such as ``3*0.5`` is split only where the values come to differ. An element that the file leaves
    out keeps the model's own default, and a target with a range such as ``z(1:3)`` is then refused.
    The values of a derived type that are given in order are ``name[0]``, ``name[1]``, and so on. A
    group that comes twice is ``group[0]`` and ``group[1]``.

    The file does not show how an array is declared. So a list of values without subscripts is taken
    to have one dimension and to begin at 1, and a variable whose lines contradict that is refused.
    A fraction in the place of a whole number gets a warning, since the variable may be an integer.
    Values are counted as the standard says. gfortran 12 does not: within a list, it takes a comment
    after a comma, or a comma that begins a line, for an empty value.

    In YAML, a value with an anchor can be changed only together with all its aliases. The
    documents of one file are ``0.name``, ``1.name``, and so on.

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
    files = InputFiles(values, runs, edit, templates)
    root = Path(folder).expanduser()
    _check_folder(root, files, values.table.index, overwrite)
    root.mkdir(parents=True, exist_ok=True)
    members: list[Path] = []
    with progress_bar(len(files.rows), "Writing", "run", progress) as bar:
        for run in files.rows:
            member = root / f"run_{run}"
            try:
                with naming(member), replacing(member, folder=True) as temporary:
                    temporary.mkdir()
                    files.write(run, temporary, member.absolute())
            except FileError as error:
                raise FileError(
                    f"{error} Nothing of run {run} was kept. Finished before it: "
                    f"{plural(len(members), 'run')}."
                ) from error
            members.append(member)
            bar.update()
    return members
