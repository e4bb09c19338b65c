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
    metavar="NAME",
    help="Draw only this output. Repeat it for more.",
)
@click.option("--top", type=int, help="Draw only so many leading parameters.")
@click.option("--coastlines", is_flag=True, help="Draw coastlines. This needs the maps extra.")
@click.option("--dpi", default=200, help="Pixels per inch.")
def command(
    result: str,
    folder: str,
    format: str,
    variables: tuple[str, ...],
    top: int | None,
    coastlines: bool,
    dpi: int,
) -> None:
    """Write the pictures that suit RESULT, and list their files.

    RESULT is a saved result, saved effects or a design.
    """
    from ..plot import gallery

    with open_saved(result, "result") as saved:
        names = list(variables) or None
        paths = gallery(
            saved, folder, format=format, output=names, top=top, coastlines=coastlines, dpi=dpi
        )
    click.echo("\n".join(map(str, paths)))
