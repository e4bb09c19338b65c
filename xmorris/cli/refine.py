"""``xmorris refine``: judge the runs so far, and choose the next round."""

from collections.abc import Callable
from typing import Any

import click

from ..base.files import check_writable, replacing
from ..schema.designs import distinct_runs
from ..screening.refining import refine_design
from ..writing.exports.csv_files import run_lines
from ..writing.exports.parameter_table import check_csv_name
from ..writing.save import TEXT_SUFFIXES, save
from . import common, inputs

_FLAGS = [
    click.option(
        "--threshold",
        type=float,
        help="Keep parameters above this share of the largest mu*.  "
        "[default: as in the round before, or 0.1]",
    ),
    click.option("--max-runs", type=int, help="The most runs that the whole study may have."),
    click.option(
        "--seed", "rng", type=int, help="The seed. By default it is derived from the design."
    ),
]


def takes_rules(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags for `refine_design`."""
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


@click.command("refine", cls=inputs.Command)
@click.option("-o", "--output", required=True, metavar="FILE", help="Where to save the design.")
@click.option("--table", metavar="FILE", help="Write a CSV with a row for each new run.")
@takes_rules
@inputs.takes_responses
def command(output: str, table: str | None, **options: Any) -> None:
    """Add the runs that undecided parameters still need.

    Run the new runs, and call this again with the saved design and all the runs so far. Repeat
    until it says Finished. That takes at most six rounds.

    \b
      xmorris refine design.nc runs --time mean -o round2.nc --table new_runs.csv
    """  # noqa: D301
    rules = {key: options.pop(key) for key in ("threshold", "max_runs", "rng")}
    if output.lower().endswith(tuple(TEXT_SUFFIXES)):
        raise click.UsageError("A table cannot hold the design. Use -o next.nc, and --table too.")
    check_writable(output, folder=output.lower().endswith(".zarr"))
    if table:
        check_csv_name(table)
        check_writable(table)
    with inputs.open_study(options, [output, table], "Judging") as study:
        refined = refine_design(study.design, study.responses, weights=study.weights, **rules)
    save(refined, output, progress=False)
    common.say(refined.attrs["statement"])
    if table:
        heading, *rows = run_lines(refined)
        with replacing(table) as temporary:
            new = rows[len(distinct_runs(study.design)) :]
            temporary.write_text("".join([heading, *new]), "utf-8", newline="")
    if study.first_run and not refined.attrs["finished"]:
        common.say(
            f"These numbers count from 0. Add {study.first_run} for the names of your files."
        )
    common.say(f"Saved {' and '.join(filter(None, [output, table]))}.")
