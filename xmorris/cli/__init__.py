"""The ``xmorris`` command. Each subcommand has a module, and its flags mirror the keywords."""

import atexit
import gc
from typing import Any

import click

from ..schema.names import VERSION
from . import analyze, demo, design, plot, prepare, reduce, refine, report, run, screen, status

_MODULES = (demo, design, prepare, run, status, reduce, screen, refine, report, analyze, plot)


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        """List the commands in the order of a study."""
        return list(self.commands)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        """Run as a process. The garbage collector would spend a second on the libraries."""
        gc.freeze()
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        return super().__call__(*args, **keywords)


@click.group(
    cls=_Program,
    commands=[module.command for module in _MODULES],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(VERSION, prog_name="xmorris")
def main() -> None:
    """Morris sensitivity screening for models whose output is a field."""
