"""``xmorris report`` and ``plot``: a study as one HTML file, or as separate pictures."""

import click

from ..reading.saved import open_saved
from ..reporting.writing import check_name, write_report
from . import common, inputs
from .common import Flags, flag, listing
from .inputs import Inputs
from .screen import GOING_ON, Verdicts


@click.command("report", cls=inputs.Command, context_settings=GOING_ON)
@click.option("-o", "--output", default="report.html", metavar="FILE", help="The file to write.")
@click.option("--title", default="Morris screening", help="The heading of the page.")
def report_command(output: str, title: str, rules: Verdicts, given: Inputs) -> None:
    """Write the verdicts, pictures and methods to one HTML file.

    The file needs no network and no Python, so you can send it to a co-author. DESIGN and
    RESPONSES are as for `xmorris analyze`. The verdicts are those of `xmorris screen`.

    \b
      xmorris report design.nc 'runs/run_{run}.nc' -o report.html
      xmorris report design.nc runs --time mean --by season --title 'Soil parameters'
    """  # noqa: D301
    check_name(output)
    with rules.open(given, [output]) as study:
        options = rules.keywords()
        options |= {"weights": study.weights, "memory": given.computing.memory}
        write_report(study.design, study.responses, output, title, study.first_run, **options)
    common.say(f"Saved {output}. Open it in a web browser.")


class Pictures(Flags):
    """The keywords of `gallery`."""

    format: str = flag("--format", default="png", help="png, pdf, svg, jpg, tif or webp.")
    variables: list[str] | None = listing("--variables", "Draw only these outputs, such as tas,pr.")
    top: int | None = flag(
        "--top", type=int, help="Draw only this many parameters, the most influential first."
    )
    coastlines: bool = flag(
        "--coastlines", is_flag=True, help="Draw coastlines. This needs the maps extra."
    )
    dpi: int = flag("--dpi", default=200, help="Pixels per inch.")
    memory: str | None = flag(
        "--memory", metavar="SIZE", help="The memory to use, such as 2GB. Maps get coarser to fit."
    )


@click.command("plot", cls=common.Command)
@click.argument("result")
@click.option("-o", "--output", "folder", default="figures", help="The folder for the pictures.")
def plot_command(result: str, folder: str, pictures: Pictures) -> None:
    """Write pictures of RESULT as separate files.

    RESULT is a saved result, saved effects or a design. For one page with the verdicts and all
    the pictures, use `xmorris report`.
    """
    from ..plot import gallery

    keywords = pictures.keywords()
    with open_saved(result, "result") as saved:
        paths = gallery(saved, folder, output=keywords.pop("variables", None), **keywords)
    click.echo("\n".join(map(str, paths)))
    if len(paths) > 1:
        common.say(
            f"Wrote {len(paths)} pictures. For one page with the verdicts and the pictures, use "
            "xmorris report DESIGN RESPONSES -o report.html"
        )
