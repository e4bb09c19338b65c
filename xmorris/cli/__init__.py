"""The ``xmorris`` command. Each subcommand has a module, and its flags mirror the keywords."""

import click

from ..schema.names import VERSION
from . import analyze, demo, design, plot, prepare, reduce, refine, report, run, screen, status

_MODULES = (demo, design, prepare, run, status, reduce, screen, refine, report, analyze, plot)


class _InOrderOfUse(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrderOfUse,
    commands=[module.command for module in _MODULES],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(VERSION, prog_name="xmorris")
def main() -> None:
    """Morris sensitivity screening for models whose output is a field."""
