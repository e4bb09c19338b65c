"""The input files of each run: changed copies of parameter files, and filled templates."""

import os
import stat
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ...base.checks import check_limit
from ...base.errors import FileError, InputError, ParameterError, plural, quoted, warn
from ...base.files import PathLike
from .edits import Edits
from .placeholders import Placeholders
from .values import RunValues, as_given

DEFAULT_OUTPUT = "output.nc"
MAX_TEMPLATE_BYTES = 1_000_000_000

Paths = PathLike | Iterable[PathLike]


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


def _read_template(path: Path) -> str:
    remedy = "Check that it is the right file."
    check_limit(f"The size of {str(path)!r}", path.stat().st_size, MAX_TEMPLATE_BYTES, remedy)
    return path.read_bytes().decode("utf-8", "surrogateescape")


class InputFiles:
    """Parameter files and templates, checked against all the runs before any file is written.

    ``command`` has the words of a command that is filled in too. ``output`` is the name, within a
    run's folder, that ``{output}`` stands for.
    """

    def __init__(
        self,
        runs: RunValues,
        edit: Paths = (),
        templates: Paths = (),
        command: Sequence[str] = (),
        output: str = DEFAULT_OUTPUT,
    ) -> None:
        self.runs, self.rows, self.output = runs, runs.rows(), output
        edited, filled = _readable(edit, "parameter file"), _readable(templates, "template")
        self.paths = [*edited, *filled]
        self._check_names()
        self.templates = {path: _read_template(path) for path in filled}
        left_out = runs.parameters.left_out_defaults
        self._left_out = {name: as_given(x) for name, x in left_out.items() if x is not None}
        names = [*(p.name for p in runs.parameters), *left_out, "run", "output"]
        self.placeholders = Placeholders(names)
        texts = [*command, *self.templates.values()]
        written = self.placeholders.found_in(texts)
        self.used = set(written.values())
        self.edits = Edits(edited, runs, self.used)
        unused = [name for name in runs.table if name not in self.used | self.edits.names]
        valued = self.values(next(iter(self.rows)), Path())
        faults = [
            f"Nothing fills {{{name}}}: {name!r} is not screened, and has no default. Give it a "
            "default, or write its value in place of the placeholder."
            for name in names
            if name in self.used and name not in valued
        ]
        faults += [*self.placeholders.misspelt(texts, unused), *self.edits.faults]
        if faults:
            raise ParameterError(
                f"No file was written, because of {plural(len(faults), 'problem')}:\n  "
                + "\n  ".join(faults)
            )
        if formatted := " ".join(text for text, name in written.items() if text != f"{{{name}}}"):
            for run in self.rows:
                self.placeholders.fill(formatted, self.values(run, Path()))
        self._warn(unused, "Neither the command nor a template" if command else "No template")

    def _check_names(self) -> None:
        if any(p.name == "output" for p in self.runs.parameters):
            raise InputError(
                "A parameter is named 'output', but {output} stands for the file that the program "
                "writes. Rename the parameter."
            )
        if os.path.isabs(self.output) or ".." in Path(self.output).parts:
            raise InputError(
                f"The output's name is {self.output!r}, so all runs would write to one file. "
                "Give a name within the run's working folder."
            )
        names = [*(path.name for path in self.paths), os.path.normpath(self.output)]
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
        if idle := [name for name in self.edits.without_effect(self.runs) if name not in self.used]:
            warn(
                f"The files hold the same values in every run for {quoted(idle)}, so these will "
                "seem to have no effect. A factor does not change 0, and a packed variable holds "
                "only steps of its scale_factor. Check the ranges and the targets."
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

    def values(self, run: int, folder: Path) -> dict[str, Any]:
        """Give what each name stands for in a run whose folder is ``folder``."""
        own = {"run": run, "output": str(folder / self.output)}
        return self._left_out | self.runs.given(self.rows[run]) | own

    def write(self, run: int, folder: Path, final: Path | None = None) -> None:
        """Write a run's files into a folder, which may later be renamed to ``final``."""
        values = self.values(run, final or folder)
        self.edits.write(folder, values)
        for path, text in self.templates.items():
            filled = self.placeholders.fill(text, values)
            (folder / path.name).write_bytes(filled.encode("utf-8", "surrogateescape"))
        for path in self.paths:
            (folder / path.name).chmod(stat.S_IMODE(path.stat().st_mode) | stat.S_IWUSR)
