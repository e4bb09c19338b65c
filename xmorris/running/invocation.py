"""Fill a run's values into a command and its templates."""

import difflib
import os
import re
import shutil
import stat
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..base.errors import FileError, InputError, quoted, warn

DEFAULT_OUTPUT = "output.nc"
#: Python's format specifications, less those that begin with a space: YAML has ``{run: 3}``.
_FORMAT = r"(?:[^{}\s]?[<>=^])?[-+]?#?[0-9]*[,_]?(?:\.[0-9]+)?[deEfFgGs%]?"
_ANY_FIELD = re.compile(rf"(?<!\$)\{{([\w.-]+)(?::{_FORMAT})?\}}")
_OPTION = re.compile(r"(--?[\w-]+=)?(.*)", re.DOTALL)


def _read_template(path: Path) -> str:
    try:
        return path.read_bytes().decode("utf-8", "surrogateescape")
    except OSError as error:
        raise FileError(
            f"The template {str(path)!r} cannot be read: {error.strerror}. Check the path."
        ) from error


class Invocation:
    """A command and its templates, checked against the runs of a design before any is started."""

    def __init__(
        self,
        command: Sequence[str],
        table: pd.DataFrame,
        templates: Sequence[str] = (),
        output: str | None = None,
    ) -> None:
        self.command, self.home = list(command), os.getcwd()
        self.output = output or DEFAULT_OUTPUT
        self.values = dict(zip(table.index, table.to_dict("records"), strict=True))
        self.templates = {Path(path): _read_template(Path(path)) for path in templates}
        fields = "|".join(map(re.escape, [*table.columns, "run", "output"]))
        self.field = re.compile(rf"(?<!\$)\{{({fields})(?::({_FORMAT}))?\}}")
        self._check_names(list(table.columns))
        texts = [*self.command, *self.templates.values()]
        used = {match[0]: match for text in texts for match in self.field.finditer(text)}
        for run in self.values:
            self._fill(" ".join(text for text, match in used.items() if match[2]), run, Path())
        for program in {self._fill(self.command[0], run, Path()) for run in self.values}:
            self._find_program(program, None)
        names = {match[1] for match in used.values()}
        if unused := [name for name in table.columns if name not in names]:
            self._check_spelling(texts, unused)
            warn(
                f"Neither the command nor a template uses {quoted(unused)}. Unless the program "
                f"looks its values up by run, write {{{unused[0]}}} where the value belongs."
            )
        if "output" not in names and output is None:
            warn(
                "Neither the command nor a template has {output}, so the program must write "
                f"{self.output!r} in its working folder. Give another name with --output-name."
            )

    def _check_spelling(self, texts: list[str], unused: list[str]) -> None:
        """Refuse what is no field, but looks like that of a parameter which is used nowhere."""
        known = {name.casefold(): name for name in unused}
        for match in (match for text in texts for match in _ANY_FIELD.finditer(text)):
            close = difflib.get_close_matches(match[1].casefold(), known, 1, 0.75)
            if close and not self.field.fullmatch(match[0]):
                raise InputError(
                    f"{match[0]!r} names no parameter, and {known[close[0]]!r} is used nowhere. "
                    f"Write {{{known[close[0]]}}} where its value belongs."
                )

    def _check_names(self, parameters: list[str]) -> None:
        if "output" in parameters:
            raise InputError(
                "A parameter is named 'output', but {output} stands for the file that the program "
                "writes. Rename the parameter."
            )
        if os.path.isabs(self.output) or ".." in Path(self.output).parts:
            raise InputError(
                f"The output's name is {self.output!r}, so all runs would write to one file. "
                "Give a name within the run's working folder."
            )
        names = [*(path.name for path in self.templates), os.path.normpath(self.output)]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(
                f"Two files in a run's working folder would be named {quoted(repeated)}. Give each "
                "template, and the output, its own name."
            )

    def _fill(self, text: str, run: int, folder: Path) -> str:
        values: dict[Any, Any] = self.values[run] | {
            "run": run,
            "output": str(folder / self.output),
        }

        def value_of(match: re.Match[str]) -> str:
            try:
                return format(values[match[1]], match[2] or "")
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{match[0]!r} cannot show the value {values[match[1]]!r} ({error}). Change "
                    f"the format, or write {{{match[1]}}}."
                ) from error

        return self.field.sub(value_of, text)

    def _template_named(self, word: str) -> Path | None:
        """Find the template that a word names, by its own path or by that of its copy."""
        for path in self.templates:
            if os.path.normpath(word) == path.name or (
                os.path.isfile(word) and path.samefile(word)
            ):
                return path
        return None

    def _find_program(self, word: str, folder: Path | None) -> str:
        if template := self._template_named(word):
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

    def _argument(self, given: str, run: int, folder: Path) -> str:
        """Fill in an argument. A path, also after ``--option=``, is made to hold in ``folder``."""
        filled = self._fill(given, run, folder)
        if filled != given and os.sep not in given:  # A value is no path, whatever files exist.
            return filled
        option, word = _OPTION.findall(filled)[0]
        if template := self._template_named(word):
            return f"{option}{folder / template.name}"
        own = os.path.normpath(word) in (os.curdir, os.path.normpath(self.output))
        exists = os.path.isfile(word) or (os.sep in word and os.path.isdir(word))
        return option + os.path.join(self.home, word) if exists and not own else filled

    def lay_out(self, run: int, folder: Path) -> list[str]:
        """Write a run's copies of the templates into its working folder, and give its command."""
        (folder / self.output).parent.mkdir(parents=True, exist_ok=True)
        for path, text in self.templates.items():
            copy = folder / path.name
            copy.write_bytes(self._fill(text, run, folder).encode("utf-8", "surrogateescape"))
            copy.chmod(stat.S_IMODE(path.stat().st_mode) | stat.S_IWUSR)
        program = self._find_program(self._fill(self.command[0], run, folder), folder)
        return [program, *(self._argument(word, run, folder) for word in self.command[1:])]
