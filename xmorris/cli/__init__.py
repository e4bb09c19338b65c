"""The ``xmorris`` command. Each subcommand has a module, and its flags mirror the keywords."""

import importlib
import importlib.util

import click

from ..schema.names import VERSION

COMMANDS = ("demo", "design", "run", "status", "analyze", "plot")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name in COMMANDS if importlib.util.find_spec(f".{name}", __name__)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f".{cmd_name}", __name__).command


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(VERSION, prog_name="xmorris")
def main() -> None:
    """Morris sensitivity screening for models whose output is a field."""
