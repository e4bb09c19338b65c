"""``xmorris plot``: write the pictures that suit a saved result or design."""

import click

from ..reading.saved import open_saved
from . import common


@click.command("plot", cls=common.Command)
@click.argument("result")
@click.option("-o", "--output", "folder", default="figures", help="The folder for the pictures.")
@click.option("--format", default="png", help="png, pdf, svg, jpg, tif or webp.")
@click.option(
    "--variables",
    multiple=True,
    metavar="NAMES",
    callback=common.comma_list,
    help="Draw only these outputs, such as tas,pr.",
)
@click.option("--top", type=int, help="Draw only this many parameters, the most influential first.")
@click.option("--coastlines", is_flag=True, help="Draw coastlines. This needs the maps extra.")
@click.option("--dpi", default=200, help="Pixels per inch.")
def command(
    result: str,
    folder: str,
    format: str,
    variables: list[str] | None,
    top: int | None,
    coastlines: bool,
    dpi: int,
) -> None:
    """Write pictures of RESULT as separate files.

    RESULT is a saved result, saved effects or a design. For one page with the verdicts and all
    the pictures, use `xmorris report`.
    """
    from ..plot import gallery

    with open_saved(result, "result") as saved:
        paths = gallery(
            saved, folder, format=format, output=variables, top=top, coastlines=coastlines, dpi=dpi
        )
    click.echo("\n".join(map(str, paths)))
    if len(paths) > 1:
        common.say(
            f"Wrote {len(paths)} pictures. For one page with the verdicts and the pictures, use "
            "xmorris report DESIGN RESPONSES -o report.html"
        )
