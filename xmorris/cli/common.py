"""What the commands share: how they fail, and how they find their design."""

import os
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, get_args

import click

from ..base.errors import InputError, MissingExtraError, MorrisWarning, spans, warn

#: A keyword in a message: `weights`, missing='nan' or `bootstrap=1000`, but none inside a call.
_KEYWORD = re.compile(
    r"(?<!\S)(?:`(\w+)=?`|(`?)(\w+)=(?:'([\w.-]+)'|(-?\w+(?:\.\d+)?))\2(?![^()]*\)))"
)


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

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command, and print each warning once, on standard error."""
        shown: set[str] = set()

        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            if str(message) not in shown:
                shown.add(str(message))
                say(f"Warning: {_with_flags(str(message), self)}")

        try:
            with warnings.catch_warnings():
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


def comma_list(
    ctx: click.Context, option: click.Parameter, texts: Sequence[str]
) -> list[str] | None:
    """Read a flag that may be repeated, or may list several values with commas."""
    return [name.strip() for text in texts for name in text.split(",")] or None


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


def refuse_overwriting(outputs: Iterable[str | None], inputs: Iterable[Any]) -> None:
    """Stop before a command writes over one of its own inputs, under any name, or into one."""
    targets = [Path(output).expanduser().resolve() for output in outputs if output]
    if len(set(targets)) < len(targets):
        raise InputError(f"Two outputs are both {targets[0].name!r}. Give each its own name.")
    for source in (Path(name).resolve() for name in inputs if name and os.path.exists(name)):
        for target in targets:
            nested = target in source.parents or (
                source.suffix == ".zarr" and source in target.parents
            )
            if nested or (target.exists() and target.samefile(source)):
                raise InputError(
                    f"Writing {target.name!r} would overwrite the input {source.name!r}. "
                    "Choose another name for the output."
                )


def choice(flag: str, allowed: Any, text: str) -> Any:
    """Declare a flag that takes one word of a `Literal`, by default the first."""
    words = get_args(allowed)
    return click.option(flag, type=click.Choice(words), default=words[0], help=text)
