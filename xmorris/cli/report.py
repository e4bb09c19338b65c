"""``xmorris report``: a study as one HTML file."""

from typing import Any

import click

from ..reporting.writing import check_name, write_report
from . import common, inputs
from .screen import GOING_ON, takes_verdict_flags


@click.command("report", cls=inputs.Command, context_settings=GOING_ON)
@click.option("-o", "--output", default="report.html", metavar="FILE", help="The file to write.")
@click.option("--title", default="Morris screening", help="The heading of the page.")
@takes_verdict_flags
@inputs.takes_responses
def command(output: str, title: str, **options: Any) -> None:
    """Write the verdicts, pictures and methods to one HTML file.

    The file needs no network and no Python, so you can send it to a co-author. DESIGN and
    RESPONSES are as for `xmorris analyze`. The verdicts are those of `xmorris screen`.

    \b
      xmorris report design.nc 'runs/run_{run}.nc' -o report.html
      xmorris report design.nc runs --time mean --by season --title 'Soil parameters'
    """  # noqa: D301
    check_name(output)
    with inputs.open_study(options, [output], "Screening") as study:
        options["weights"] = study.weights
        write_report(study.design, study.responses, output, title, study.first_run, **options)
    common.say(f"Saved {output}. Open it in a web browser.")
