"""``xmorris prepare``: write the input files of every run."""

from pathlib import Path

import click

from ..base.errors import FileError, plural
from ..base.files import replacing
from ..reading.saved import load_design
from ..running.inputs.members import write_inputs
from ..schema.designs import distinct_runs
from ..writing.exports import run_lines, write_runs
from . import common

TABLE = "runs.csv"

edit_option = click.option(
    "--edit",
    multiple=True,
    metavar="FILE",
    help="A NetCDF or JSON parameter file. Each run gets a copy with its own values. "
    "May be repeated.",
)
template_option = click.option(
    "--template",
    "templates",
    multiple=True,
    metavar="FILE",
    help="A text file. Each run gets a copy in which {NAME} is replaced by that parameter's value. "
    "May be repeated.",
)


@click.command("prepare", cls=common.Command)
@click.argument("design_file", metavar="DESIGN")
@click.option("-o", "--output", required=True, metavar="DIR", help="Where the runs' folders go.")
@edit_option
@template_option
@click.option("--only", multiple=True, metavar="RUNS", help="Only these runs, such as 0-99,120.")
@click.option(
    "--overwrite", is_flag=True, help="Replace runs' folders that exist, with all that they hold."
)
def command(
    design_file: str,
    output: str,
    edit: tuple[str, ...],
    templates: tuple[str, ...],
    only: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Write the input files of every run, for your own job scripts.

    Each run gets a folder such as DIR/run_17, and DIR/runs.csv lists the values of all runs.

    \b
    xmorris prepare design.nc --edit params.nc --template user_nl -o members
    """  # noqa: D301
    table = Path(output).expanduser() / TABLE
    common.refuse_overwriting([str(table)], [design_file, *edit, *templates])
    design = load_design(design_file)
    if table.is_file() and not overwrite:
        lines = table.read_text("utf-8", "replace").splitlines()
        if not set(lines) <= set("".join(run_lines(design)).splitlines()):
            raise FileError(
                f"{str(table)!r} lists the runs of another design. Choose another folder, or pass "
                "--overwrite to replace it, and the runs' folders with all that they hold."
            )
    runs = distinct_runs(design).tolist()
    runs = common.run_list(",".join(only), runs, "--only") if only else runs
    write_inputs(design, output, edit=edit, templates=templates, runs=runs, overwrite=overwrite)
    with replacing(table) as temporary:
        write_runs(design, temporary)
    common.say(
        f"Wrote {plural(len(runs), 'run')} in {output!r}. {str(table)!r} lists their values."
    )
