"""``xmorris status``: how far a study has come."""

import click
import numpy as np
import xarray as xr

from ..base.errors import FileError, ResponseError, spans, warn
from ..reading.saved import load_design
from ..responses.arranging import run_errors
from ..responses.causes import likely_cause
from ..running.store import Census, Store, is_store
from ..schema.designs import distinct_runs, run_table
from ..schema.moves import read_moves
from . import common
from .inputs import note_later_runs

MOST_REASONS = 20


def _short_runs(store: Store, design: xr.Dataset, census: Census) -> dict[int, str]:
    """Find the runs whose file holds less than the others' files, and say what each lacks."""
    try:
        errors = run_errors(store.responses(design, census.errors, True)) if census.finished else {}
    except (ResponseError, FileError) as error:
        warn(f"The finished runs cannot be analysed together. {error}")
        return {}
    return {run: errors[run] for run in census.finished if run in errors}


def _print_effects(design: xr.Dataset, finished: list[int]) -> None:
    moves, done = read_moves(design), np.isin(design["run"].values, finished)
    before, after = (np.take_along_axis(done, s, axis=1) for s in (moves.before, moves.after))
    counts = (before & after & moves.planned).sum(axis=0), moves.planned.sum(axis=0)
    width = max(map(len, ["parameter", *moves.factors.labels]))
    click.echo(f"\n{'parameter':<{width}}  effects")
    for label, count, planned in zip(moves.factors.labels, *counts, strict=True):
        click.echo(f"{label:<{width}}  {count} of {planned}")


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
        note_later_runs(folder, design)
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
    click.echo(
        "\n"
        + likely_cause(
            run_table(design)[ended], np.isin(runs[ended], [*faults]), design=design
        ).summary
    )
    if short:
        click.echo("To have a short run done again, delete its output and repeat `xmorris run`.")
