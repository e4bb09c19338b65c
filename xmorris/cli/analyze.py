"""``xmorris analyze``: from a design and its runs to a saved result and a ranking."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click
import xarray as xr

from ..analysis.effects import elementary_effects
from ..analysis.options import Interval
from ..analysis.statistics import analyze
from ..base.files import check_writable
from ..blockwise.blocks import block_bytes
from ..reading.saved import open_saved
from ..schema.names import DEFAULT_STATISTICS, Method, Scale
from ..writing.blocks import computed
from ..writing.save import TEXT_SUFFIXES, save
from . import common, inputs
from .ranking import ranking_text


def _fractions(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[float]:
    return [click.FLOAT(text, option, ctx) for text in common.comma_list(ctx, option, texts) or ()]


def _save_and_rank(
    result: xr.Dataset,
    output: str | None,
    memory: str | None,
    rank: Callable[[xr.Dataset], str],
    **saving: Any,
) -> None:
    """Save the result and print its ranking. One that is too large to hold is read back."""
    small = result.nbytes <= block_bytes(memory)
    if small:
        result = computed(result, progress=saving["progress"] and output is not None)
    if output is not None:
        save(result, output, **saving)
    if small or output is None or Path(output).suffix.lower() in TEXT_SUFFIXES:
        click.echo(rank(result))
    else:
        with open_saved(output, "result") as saved:
            click.echo(rank(saved))
    common.say(f"Saved {output}." if output else "Nothing was saved. To keep it, add -o morris.nc.")


@click.command("analyze", cls=inputs.Command)
@click.option("-o", "--output", metavar="FILE", help="Save the result: .nc, .zarr, .csv or .json.")
@click.option("--bootstrap", default=0, help="Resamples for intervals. 1000 is usual.")
@click.option("--seed", "rng", type=int, help="The seed for resampling. By default a new one.")
@common.choice("--scale", Scale, "What a change in the output is divided by.")
@click.option(
    "--statistics",
    multiple=True,
    default=[",".join(DEFAULT_STATISTICS)],
    callback=common.comma_list,
    metavar="NAME,...",
    help="Also median_abs, min_abs, max_abs, relative_sigma, mu_star_se, or all.",
)
@click.option(
    "--quantiles",
    multiple=True,
    default=["0.025,0.975"],
    callback=_fractions,
    metavar="Q,...",
    help="The ends of the intervals.",
)
@common.choice("--interval", Interval, "percentile needs --bootstrap. moments needs no resamples.")
@common.choice("--method", Method, "How quantiles are interpolated.")
@click.option("--ddof", default=1, help="For sigma: 1 divides by n - 1, and 0 by n.")
@click.option("--skipna/--no-skipna", default=True, help="Whether to leave out missing effects.")
@click.option("--compress", is_flag=True, help="Compress the NetCDF result.")
@click.option("--progress/--no-progress", default=True, help="Whether to show a bar.")
@inputs.takes_responses
def command(output: str | None, compress: bool, progress: bool, **options: Any) -> None:
    """Compute Morris statistics for every cell, and print a ranking.

    DESIGN is a saved design, or another tool's table of samples. RESPONSES is a store, a template
    with {run}, a glob, a folder, or one NetCDF file, Zarr store or table that holds all the runs.

    \b
      xmorris analyze design.nc 'runs/run_{run}.nc' --bootstrap 1000 -o morris.nc
      xmorris analyze design.nc runs --missing nan --time mean --by season
      xmorris analyze samples.txt outputs.txt --parameters parameters.txt -o result.csv
    """  # noqa: D301
    if output is not None:
        check_writable(output, folder=output.lower().rstrip("/").endswith(".zarr"))
    with inputs.open_study(options, [output]) as study:
        result = analyze(study.design, study.responses, **options)
        effects = partial(elementary_effects, study.design, study.responses, scale=options["scale"])
        rank = partial(ranking_text, weights=study.weights, effects=effects)
        _save_and_rank(result, output, study.memory, rank, compress=compress, progress=progress)
