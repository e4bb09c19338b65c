"""``xmorris status``: how far a study has come."""

import click
import numpy as np

from ..base.errors import spans
from ..reading.saved import load_design
from ..running.store import Store
from ..schema.moves import read_moves
from . import common

MOST_REASONS = 20


@click.command("status", cls=common.Command)
@click.argument("design_file", metavar="DESIGN")
@click.argument("store")
def command(design_file: str, store: str) -> None:
    """List the finished, failed and pending runs in a store, and each parameter's effects so far.

    A run that is under way counts as pending. The store is only read.
    """
    design, folder = load_design(design_file), Store(store)
    folder.check(design)
    runs = design["run"].values
    census = folder.census(runs.ravel().tolist())
    states = {"finished": census.finished, "failed": [*census.failed], "pending": census.pending}
    states |= {"damaged": [*census.damaged]} if census.damaged else {}
    click.echo(f"{'state':<8}  {'count':>6}  runs")
    for state, members in states.items():
        click.echo(f"{state:<8}  {len(members):>6}  {spans(members)}".rstrip())

    moves, finished = read_moves(design), np.isin(runs, census.finished)
    before, after = (np.take_along_axis(finished, s, axis=1) for s in (moves.before, moves.after))
    width = max(map(len, ["parameter", *moves.factors.labels]))
    click.echo(f"\n{'parameter':<{width}}  effects")
    for label, count in zip(moves.factors.labels, (before & after).sum(axis=0), strict=True):
        click.echo(f"{label:<{width}}  {count} of {len(runs)}")

    if faults := sorted((census.failed | census.damaged).items()):
        click.echo()
    for run, reason in faults[:MOST_REASONS]:
        log = f" (log: {folder.shown(folder.log(run))})" if run in census.failed else ""
        click.echo(f"run {run}: {reason.splitlines()[0]}{log}")
    if len(faults) > MOST_REASONS:
        click.echo(f"... and {len(faults) - MOST_REASONS} more")
