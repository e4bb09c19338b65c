"""What the commands share: records of flags, how they fail, and checks of their outputs."""

import inspect
import math
import os
import re
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self, dataclass_transform, get_args

import click
from click.core import ParameterSource

from ..base.errors import InputError, MissingExtraError, MorrisWarning, in_shell, spans, warn
from ..base.files import PathLike, check_writable, replacing
from ..writing.exports import check_csv_name

#: A keyword in a message: `weights`, missing='nan' or `bootstrap=1000`, but none inside a call.
_KEYWORD = re.compile(
    r"(?<!\S)(?:`(\w+)=?`|(`?)(\w+)=(?:'([\w.-]+)'|(-?\w+(?:\.\d+)?))\2(?![^()]*\)))"
)


def flag(*names: str, **settings: Any) -> Any:
    """Declare a field of a record of `Flags`. The arguments are those of `click.option`."""
    return field(metadata={"declare": lambda name: click.Option([*names, name], **settings)})


def argument(**settings: Any) -> Any:
    """Declare a field that is given by its place on the command line."""
    return field(metadata={"declare": lambda name: click.Argument([name], **settings)})


def switch(name: str, help: str) -> Any:
    """Declare a flag without a value. Its field is None if it is not given."""
    return flag(name, is_flag=True, default=None, help=help)


def choice(name: str, allowed: Any, help: str, *, optional: bool = False) -> Any:
    """Declare a flag that takes one word of a `Literal`. The default is the first, or None."""
    words = get_args(allowed)
    return flag(name, type=click.Choice(words), default=None if optional else words[0], help=help)


def listing(name: str, help: str, metavar: str = "NAME,...", **settings: Any) -> Any:
    """Declare a flag that may be repeated, or may list several values with commas."""
    settings = {"callback": comma_list} | settings
    return flag(name, multiple=True, metavar=metavar, help=help, **settings)


def mapping(name: str, help: str, metavar: str) -> Any:
    """Declare a flag that takes pairs, such as ``a=1,b=2``. Its field is a dict, or None."""
    return listing(name, help, metavar, callback=lambda _, __, texts: pairs(texts, metavar) or None)


def comma_list(
    ctx: click.Context, option: click.Parameter, texts: Sequence[str]
) -> list[str] | None:
    """Read ``a,b``, which may also come as several flags."""
    return [name.strip() for text in texts for name in text.split(",")] or None


def pairs(texts: Sequence[str], form: str) -> dict[str, str]:
    """Read ``a=1,b=2``, which may also come as several flags."""
    parts = [part.partition("=") for text in texts for part in text.split(",")]
    if not all(name.strip() and equals for name, equals, _ in parts):
        raise click.BadParameter(f"{' '.join(texts)!r} is not of the form {form}.")
    return {name.strip(): value.strip() for name, _, value in parts}


@dataclass_transform(kw_only_default=True)
class Flags:
    """A group of flags, and the values that the user gave them.

    Each field is declared with `flag` or a relative of it, and is named like the Python keyword
    that it stands for. A field may also be another record. A `Command` gets the flags of every
    record among the arguments of its function.
    """

    def __init_subclass__(cls) -> None:
        dataclass(cls, kw_only=True)

    @classmethod
    def declared(cls) -> list[click.Parameter]:
        """List the flags for click."""
        found: list[click.Parameter] = []
        for f in _fields(cls):
            found += [f.metadata["declare"](f.name)] if f.metadata else f.type.declared()
        return found

    @classmethod
    def take(cls, values: dict[str, Any]) -> Self:
        """Make the record, and take its entries out of the values that click has parsed."""
        own = {
            f.name: values.pop(f.name) if f.metadata else f.type.take(values) for f in _fields(cls)
        }
        return cls(**own)

    def keywords(self) -> dict[str, Any]:
        """Give the record's own flags that have a value, as keywords for a function."""
        values = {f.name: getattr(self, f.name) for f in _fields(self) if f.metadata}
        return {name: value for name, value in values.items() if value is not None}

    def typed(self) -> list[str]:
        """List the flags of the record that are on the command line."""
        source = click.get_current_context().get_parameter_source
        names = [str(param.name) for param in self.declared()]
        return [flag_for(name) for name in names if source(name) == ParameterSource.COMMANDLINE]


def _fields(record: Any) -> tuple[Any, ...]:
    return fields(record)


def flag_for(keyword: str) -> str:
    """Give the flag that the running command has for a keyword."""
    params = click.get_current_context().command.params
    return next(max(p.opts, key=len) for p in params if p.name == keyword)


def _with_flags(message: str, command: click.Command) -> str:
    """Write the Python keywords in a message as the flags that this command has for them."""
    options = {p.name: p for p in command.params if isinstance(p, click.Option)}

    def as_flag(match: re.Match[str]) -> str:
        option, value = options.get(match[1] or match[3]), match[4] or match[5]
        if option is None:
            return match[0]
        flag = max(option.opts, key=len)
        if option.is_flag and value == "False":
            return next(iter(option.secondary_opts), f"no {flag}")
        return flag if option.is_flag or value is None else f"{flag} {value}"

    return _KEYWORD.sub(as_flag, message)


class Command(click.Command):
    """A command that answers a user's mistake with a short message, and no traceback."""

    def __init__(self, name: str, callback: Any, params: list[Any], **settings: Any) -> None:
        """Add the flags of the records that the function takes."""
        kinds = {
            key: kind
            for key, kind in inspect.get_annotations(callback).items()
            if isinstance(kind, type) and issubclass(kind, Flags)
        }

        def with_records(**values: Any) -> Any:
            records = {key: record.take(values) for key, record in kinds.items()}
            return callback(**values, **records)

        params = params + [p for record in kinds.values() for p in record.declared()]
        super().__init__(name, callback=with_records, params=params, **settings)

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command, and print each warning once, on standard error."""

        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            say(f"Warning: {_with_flags(str(message), self)}")

        try:
            with in_shell(), warnings.catch_warnings():
                warnings.simplefilter("default", MorrisWarning)
                warnings.showwarning = show
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (InputError, OSError, MissingExtraError) as error:
            raise click.ClickException(_with_flags(str(error), self)) from error
        except KeyboardInterrupt:
            say("\nInterrupted.")
            sys.exit(130)


def say(message: str) -> None:
    """Tell the user something, on standard error. Standard output is for tables."""
    click.echo(message, err=True)


def number(value: float, form: str = ".4g") -> str:
    """Write a number for a table, with a dash if it is missing."""
    return "-" if math.isnan(value) else format(value, form)


def lined_up(columns: Mapping[str, Sequence[str]], numbers: Collection[str] = ()) -> str:
    """Line up columns under their headings: those named in ``numbers`` right, and others left."""
    padded = []
    for heading, cells in columns.items():
        width = max(map(len, [heading, *cells]))
        pad = str.rjust if heading in numbers else str.ljust
        padded.append([pad(cell, width) for cell in (heading, *cells)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def write_table(lines: Iterable[str], path: PathLike) -> None:
    """Write the lines of a CSV file, all or none."""
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.writelines(lines)


def run_list(text: str, runs: Sequence[int], flag: str) -> list[int]:
    """Pick the runs that a text such as ``17`` or ``0-99,120`` names."""
    chosen: set[int] = set()
    for part in text.split(","):
        if not (match := re.fullmatch(r"\s*([0-9]{1,18})(?:-([0-9]{1,18}))?\s*", part)):
            raise InputError(
                f"{flag} has {part!r}, but takes run numbers and ranges, such as 17 or 0-99,120."
            )
        first, last = int(match[1]), int(match[2] or match[1])
        if not (named := [run for run in runs if first <= run <= last]):
            raise InputError(
                f"{flag} has {part!r}, which names none of the design's runs: {spans(runs)}."
            )
        if last > max(runs):
            warn(f"{flag} has {part!r}, but the design ends with run {max(runs)}.")
        chosen.update(named)
    return sorted(chosen)


def _overwritten(target: Path, sources: list[str]) -> Iterator[str]:
    """Yield the inputs that a target is, holds, or lies in. There may be thousands."""
    stores = [parent for parent in target.parents if parent.suffix == ".zarr"]
    for place in (path.stat() for path in (target, *stores) if path.exists()):
        yield from (name for name in sources if os.path.samestat(place, os.stat(name)))
    if target.is_dir():
        yield from (name for name in sources if target in Path(name).resolve().parents)


def refuse_overwriting(outputs: Iterable[str | None], inputs: Iterable[Any]) -> None:
    """Stop before a command writes over one of its own inputs, under any name, or into one."""
    targets = [Path(output).expanduser().resolve() for output in outputs if output]
    if len(set(targets)) < len(targets):
        raise InputError(f"Two outputs are both {targets[0].name!r}. Give each its own name.")
    sources = [os.fspath(name) for name in inputs if name and os.path.exists(name)]
    for target in targets:
        if source := next(_overwritten(target, sources), None):
            raise InputError(
                f"Writing {target.name!r} would overwrite the input "
                f"{Path(source).resolve().name!r}. Choose another name for the output."
            )


def check_outputs(output: str | None, table: str | None = None) -> None:
    """Find out before the work starts whether a result and a CSV table can be written."""
    if output:
        check_writable(output, folder=output.lower().rstrip("/").endswith(".zarr"))
    if table:
        check_csv_name(table)
        check_writable(table)
