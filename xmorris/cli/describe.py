"""``xmorris describe``: what each variable is taken for, and which runs were found."""

from dataclasses import replace

import click
import pandas as pd

from ..base.errors import plural, spans
from ..responses.arranging import run_errors
from ..responses.describing import describe
from ..schema.designs import distinct_runs
from . import inputs
from .status import MOST_REASONS


def _as_text(table: pd.DataFrame) -> str:
    """Lay the table out in columns, leaving out those that are empty."""
    rows = table.loc[:, (table != "").any()].reset_index().astype(str)
    lines = [list(rows.columns), *rows.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


@click.command("describe", cls=inputs.Command)
def describe_command(given: inputs.Inputs) -> None:
    """Show what each variable is taken for, and which runs were found. No field is read.

    RESPONSES is as for `xmorris analyze`. If a role is wrong, give the right one with --role, here
    and in the other commands.
    """
    given = replace(given, matching=replace(given.matching, missing="nan"))
    with given.open([], verb=None) as study:
        click.echo(_as_text(describe(study.responses)))
    errors = {run + study.first_run: why for run, why in run_errors(study.responses).items()}
    runs = (distinct_runs(study.design) + study.first_run).tolist()
    found = [run for run in runs if run not in errors]
    click.echo(
        f"\nFound {len(found):,} of the design's {plural(len(runs), 'run')}: {spans(found)}."
    )
    if errors:
        click.echo(f"Failed or absent: {spans(errors)}.")
    for run in sorted(errors)[:MOST_REASONS]:
        click.echo(f"  run {run}: {errors[run].splitlines()[0]}")
