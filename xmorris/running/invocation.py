"""Fill a run's values into a command, and lay out the input files that it reads."""

import os
import re
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

import xarray as xr

from ..base.errors import FileError, warn
from .inputs.files import DEFAULT_OUTPUT, InputFiles, Paths
from .inputs.values import RunValues

_OPTION = re.compile(r"(--?[\w-]+=)?(.*)", re.DOTALL)


class Invocation:
    """A command and its input files, checked against the runs of a tidy design beforehand."""

    def __init__(
        self,
        command: Sequence[str],
        design: xr.Dataset,
        runs: Iterable[int] | None = None,
        *,
        edit: Paths = (),
        templates: Paths = (),
        output: str | None = None,
    ) -> None:
        self.command, self.home = list(command), os.getcwd()
        self.output = output or DEFAULT_OUTPUT
        values = RunValues.of_design(design).only(runs)
        self.files = InputFiles(values, edit, templates, command, self.output)
        for program in {self._filled(run, Path(), 1)[0] for run in self.files.rows}:
            self._find_program(program, None)
        if "output" not in self.files.used and output is None:
            warn(
                "Neither the command nor a template has {output}, so the program must write "
                f"{self.output!r} in its working folder. Give another name with --output-name."
            )

    def _filled(self, run: int, folder: Path, count: int | None = None) -> list[str]:
        """Fill in the first ``count`` words of the command, or all."""
        values = self.files.values(run, folder)
        return [self.files.placeholders.fill(word, values) for word in self.command[:count]]

    def _input_named(self, word: str) -> Path | None:
        """Find the input file that a word names, by its own path or by that of its copy."""
        for path in self.files.paths:
            if os.path.normpath(word) == path.name or (
                os.path.isfile(word) and path.samefile(word)
            ):
                return path
        return None

    def _find_program(self, word: str, folder: Path | None) -> str:
        if template := self._input_named(word):
            found = str((folder or template.parent) / template.name)
        else:
            found = shutil.which(word) or word
        found = os.path.join(self.home, found)
        if not os.path.isfile(found):
            fault = "there is no such program, here or on the PATH. Check its name"
        elif not os.access(found, os.X_OK):
            fault = "it is not executable. Use chmod +x, or put its interpreter before it"
        else:
            return found
        raise FileError(f"Cannot start {word!r}: {fault}. No shell reads the command.")

    def _argument(self, given: str, filled: str, folder: Path) -> str:
        """Make a path, also one after ``--option=``, lead to the right file from ``folder``."""
        if filled != given and os.sep not in given:  # A parameter's value is never a path.
            return filled
        option, word = _OPTION.findall(filled)[0]
        if original := self._input_named(word):
            return f"{option}{folder / original.name}"
        own = os.path.normpath(word) in (os.curdir, os.path.normpath(self.output))
        exists = os.path.isfile(word) or (os.sep in word and os.path.isdir(word))
        return option + os.path.join(self.home, word) if exists and not own else filled

    def lay_out(self, run: int, folder: Path) -> list[str]:
        """Write a run's input files into its working folder, and give its command."""
        (folder / self.output).parent.mkdir(parents=True, exist_ok=True)
        self.files.write(run, folder)
        program, *words = self._filled(run, folder)
        pairs = zip(self.command[1:], words, strict=True)
        return [self._find_program(program, folder), *(self._argument(*p, folder) for p in pairs)]
