"""``xmorris reduce``: save the reduced runs, so that other commands read only those."""

from pathlib import Path
from typing import Any

import click

from ..base.files import check_writable
from ..writing.save import TEXT_SUFFIXES, save
from . import common, inputs


@click.command("reduce", cls=inputs.Command)
@click.option("-o", "--output", required=True, metavar="FILE", help="Where to save: .nc or .zarr.")
@click.option("--compress", is_flag=True, help="Compress the NetCDF file.")
@click.option("--progress/--no-progress", default=True, help="Whether to show a bar.")
@inputs.takes_responses
def command(output: str, compress: bool, progress: bool, **options: Any) -> None:
    """Save means, totals or scores of the runs in one file.

    Every command that takes RESPONSES takes that file. It remembers which runs failed, and why.

    \b
      xmorris reduce design.nc runs --period 2001:2010 --time mean --by season -o reduced.nc
      xmorris reduce design.nc runs --area integral --regions biomes.nc -o biomes_total.nc
      xmorris reduce design.nc runs --observations gauge.csv --scores kge,rmse -o skill.nc
    """  # noqa: D301
    suffix = Path(output).suffix.lower()
    if suffix in TEXT_SUFFIXES:
        raise click.UsageError(f"The reduced runs cannot be saved as {suffix}. Use .nc or .zarr.")
    check_writable(output, folder=suffix == ".zarr")
    with inputs.open_study(options, [output], "Reducing") as study:
        save(study.responses, output, compress=compress, progress=progress)
    common.say(f"Saved {output}. Give it as RESPONSES, without the flags that reduced it.")
