"""``xmorris reduce`` and ``analyze``: compute something for every cell, and save it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import xarray as xr

from ..analysis.effects import elementary_effects
from ..analysis.statistics import Interval, analyze
from ..blockwise.blocks import block_bytes
from ..reading.saved import open_saved
from ..schema.names import DEFAULT_STATISTICS, Method, Scale
from ..writing.save import TEXT_SUFFIXES, computed, save
from . import common, inputs
from .cluster import Computing
from .common import Flags, choice, flag, listing
from .inputs import Inputs
from .ranking import ranking_text


def _fractions(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[float]:
    return [click.FLOAT(text, option, ctx) for text in common.comma_list(ctx, option, texts) or ()]


class Statistics(Flags):
    """What `analyze` computes."""

    bootstrap: int = flag("--bootstrap", default=0, help="Resamples for intervals. 1000 is usual.")
    rng: int | None = flag(
        "--seed", type=int, help="The seed for resampling. By default a new one."
    )
    scale: Scale = choice("--scale", Scale, "What a change in the output is divided by.")
    statistics: list[str] = listing(
        "--statistics",
        "Also median_abs, min_abs, max_abs, relative_sigma, mu_star_se, or all.",
        default=[",".join(DEFAULT_STATISTICS)],
    )
    quantiles: list[float] = listing(
        "--quantiles",
        "The ends of the intervals.",
        "Q,...",
        default=["0.025,0.975"],
        callback=_fractions,
    )
    interval: Interval = choice(
        "--interval", Interval, "percentile needs --bootstrap. moments needs no resamples."
    )
    method: Method = choice("--method", Method, "How quantiles are interpolated.")
    ddof: int = flag("--ddof", default=1, help="For sigma: 1 divides by n - 1, and 0 by n.")
    skipna: bool = flag(
        "--skipna/--no-skipna", default=True, help="Whether to leave out missing effects."
    )


class Saving(Flags):
    """How `save` writes."""

    compress: bool = flag("--compress", is_flag=True, help="Compress the NetCDF file.")
    progress: bool = flag("--progress/--no-progress", default=True, help="Whether to show a bar.")


@click.command("reduce", cls=inputs.Command)
@click.option("-o", "--output", required=True, metavar="FILE", help="Where to save: .nc or .zarr.")
def reduce_command(output: str, saving: Saving, given: Inputs) -> None:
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
    common.check_outputs(output)
    with given.open([output], "Reducing") as study:
        save(study.responses, output, **saving.keywords())
    common.say(f"Saved {output}. Give it as RESPONSES, without the flags that reduced it.")


def _save_and_rank(
    result: xr.Dataset,
    output: str | None,
    computing: Computing,
    rank: Callable[[xr.Dataset], str],
    saving: Saving,
) -> None:
    """Save the result and print its ranking. One that is too large to hold is read back."""
    small = result.nbytes <= block_bytes(computing.memory)
    if small:
        result = computed(result, progress=saving.progress and output is not None)
    if output is not None:
        save(result, output, **saving.keywords())
    if small or output is None or Path(output).suffix.lower() in TEXT_SUFFIXES:
        click.echo(rank(result))
    else:
        with open_saved(output, "result") as saved, computing.reading_back():
            click.echo(rank(saved))
    common.say(f"Saved {output}." if output else "Nothing was saved. To keep it, add -o morris.nc.")


@click.command("analyze", cls=inputs.Command)
@click.option("-o", "--output", metavar="FILE", help="Save the result: .nc, .zarr, .csv or .json.")
def analyze_command(output: str | None, asked: Statistics, saving: Saving, given: Inputs) -> None:
    """Compute Morris statistics for every cell, and print a ranking.

    DESIGN is a saved design, or another tool's table of samples. RESPONSES is a store, a template
    with {run}, a glob, a folder, or one NetCDF file, Zarr store or table that holds all the runs.

    \b
      xmorris analyze design.nc 'runs/run_{run}.nc' --bootstrap 1000 -o morris.nc
      xmorris analyze design.nc runs --missing nan --time mean --by season
      xmorris analyze samples.txt outputs.txt --parameters parameters.txt -o result.csv
    """  # noqa: D301
    common.check_outputs(output)
    with given.open([output]) as study:
        result = analyze(study.design, study.responses, **asked.keywords())
        effects = partial(elementary_effects, study.design, study.responses, scale=asked.scale)
        rank = partial(ranking_text, weights=study.weights, effects=effects)
        _save_and_rank(result, output, given.computing, rank, saving)
