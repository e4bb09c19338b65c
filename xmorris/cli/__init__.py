"""The ``xmorris`` command. Each subcommand has a module, and its flags mirror the keywords."""

import click

from ..schema.names import VERSION


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(VERSION, prog_name="xmorris")
def main() -> None:
    """Morris sensitivity screening for models whose output is a field."""
