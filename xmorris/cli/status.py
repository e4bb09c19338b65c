"""``xmorris status`` and ``describe``: which runs there are, and what they hold."""

from dataclasses import replace

import click
import numpy as np
import xarray as xr

from ..base.errors import FileError, ResponseError, plural, spans, warn
from ..reading.saved import load_design
from ..responses.arranging import run_errors
from ..responses.causes import likely_cause
from ..responses.describing import describe
from ..running.store import Census, Store, is_store
from ..schema.designs import distinct_runs, run_table
from ..schema.moves import read_moves
from . import common, inputs

MOST_REASONS = 20


def _short_runs(store: Store, design: xr.Dataset, census: Census) -> dict[int, str]:
    """Find the runs whose file holds less than the others' files, and say what each lacks."""
    try:
        errors = run_errors(store.responses(design, census.errors, True)) if census.finished else {}
    except (ResponseError, FileError) as error:
        warn(f"The finished runs cannot be analysed together. {error}")
        return {}
    return {run: errors[run] for run in census.finished if run in errors}


def _print_table(columns: dict[str, list[str]]) -> None:
    click.echo("\n".join(common.lined_up(columns, texts=columns)))


def _print_effects(design: xr.Dataset, finished: list[int]) -> None:
    moves, done = read_moves(design), np.isin(design["run"].values, finished)
    before, after = (np.take_along_axis(done, s, axis=1) for s in (moves.before, moves.after))
    counts = (before & after & moves.planned).sum(axis=0), moves.planned.sum(axis=0)
    effects = [f"{count} of {planned}" for count, planned in zip(*counts, strict=True)]
    click.echo()
    _print_table({"parameter": [*moves.factors.labels], "effects": effects})


@click.command("status", cls=common.Command)
@click.argument("design_file", metavar="DESIGN")
@click.argument("store")
def status_command(design_file: str, store: str) -> None:
    """Show which runs are finished, and which failed and why.

    STORE is the folder that was given to `xmorris run --store`. Nothing in it is changed. A run
    that is under way counts as pending. A short run is one that wrote less than the others.
    """
    design, folder = load_design(design_file), Store(store)
    folder.check(design)
    if is_store(store):
        inputs.note_later_runs(folder, design)
    runs = distinct_runs(design)
    census = folder.census(runs.tolist())
    short = _short_runs(folder, design, census)
    finished = [run for run in census.finished if run not in short]
    states = {"finished": finished, "failed": [*census.failed], "pending": census.pending}
    states |= {k: [*v] for k, v in (("damaged", census.damaged), ("short", short)) if v}
    click.echo(f"{'state':<8}  {'count':>6}  runs")
    for state, members in states.items():
        click.echo(f"{state:<8}  {len(members):>6}  {spans(members)}".rstrip())
    _print_effects(design, finished)

    faults = census.failed | census.damaged | short
    if not faults:
        return
    click.echo()
    for run in sorted(faults)[:MOST_REASONS]:
        log = f" (log: {folder.shown(folder.log(run))})" if folder.log(run).exists() else ""
        click.echo(f"run {run}: {faults[run].splitlines()[0]}{log}")
    if len(faults) > MOST_REASONS:
        click.echo(f"... and {len(faults) - MOST_REASONS} more")
    ended = ~np.isin(runs, census.pending)
    cause = likely_cause(run_table(design)[ended], np.isin(runs[ended], [*faults]), design=design)
    click.echo(f"\n{cause.summary}")
    if short:
        click.echo("To have a short run done again, delete its output and repeat `xmorris run`.")


@click.command("describe", cls=inputs.Command)
def describe_command(given: inputs.Inputs) -> None:
    """Show what each variable is taken for, and which runs were found. No field is read.

    RESPONSES is as for `xmorris analyze`. If a role is wrong, give the right one with --role, here
    and in the other commands.
    """
    given = replace(given, matching=replace(given.matching, missing="nan"))
    with given.open([], verb=None) as study:
        table = describe(study.responses).reset_index().astype(str)
    _print_table({str(name): [*cells] for name, cells in table.items() if any(cells)})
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
