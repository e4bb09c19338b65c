"""The ``xmorris`` command. Flags mirror the keywords, and come in records: see `common.Flags`."""

import atexit
import gc
from typing import Any

import click

from ..schema.names import VERSION
from . import analyze, demo, design, inputs, run, screen

_COMMANDS = (
    demo.demo_command,
    design.design_command,
    run.prepare_command,
    run.run_command,
    run.status_command,
    inputs.describe_command,
    analyze.reduce_command,
    screen.screen_command,
    screen.refine_command,
    screen.report_command,
    analyze.analyze_command,
    analyze.plot_command,
)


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
    commands=_COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(VERSION, prog_name="xmorris")
def main() -> None:
    """Morris sensitivity screening for models whose output is a field."""
