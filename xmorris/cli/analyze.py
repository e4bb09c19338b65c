"""``xmorris analyze``: from a design and its runs to a saved result and a ranking."""

import re
from pathlib import Path
from typing import Any, get_args

import click
import numpy as np
import xarray as xr

from ..analysis.statistics import analyze
from ..base.atomic import check_writable
from ..base.errors import plural, quoted, spans, warn
from ..blockwise.blocks import block_bytes
from ..reading.saved import open_saved
from ..schema.names import DEFAULT_STATISTICS, MISSING_RUNS, SKIPPED, Extra, Method, Missing, Scale
from ..writing.save import TEXT_SUFFIXES, save
from . import common, inputs
from .cluster import cluster
from .ranking import never_varies, ranking_table

OPENING = ("variables", "first_run", "missing", "extra", "dim", "scratch")


class _Command(common.Command):
    """Lets numbers follow two flags with spaces between them, and ``--drop-runs`` stand alone."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        joined, rest = [], list(args)
        while rest:
            word, numbers = rest.pop(0), []
            if word in ("--quantiles", "--drop-runs"):
                while rest and re.fullmatch(r"[\d.][\d.,e-]*|auto", rest[0]) and rest[0].strip("."):
                    numbers.append(rest.pop(0))
                if numbers or word == "--drop-runs":
                    word += "=" + (",".join(numbers) or "auto")
            joined.append(word)
        return super().parse_args(ctx, joined)


def _fractions(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[float]:
    return [click.FLOAT(text, option, ctx) for text in common.comma_list(ctx, option, texts) or ()]


def _announce(responses: xr.Dataset, first_run: int) -> None:
    runs = plural(responses["run"].size, "run")
    common.say(f"Analysing {quoted(responses.data_vars)} over {runs}.")
    if SKIPPED in responses.attrs:
        common.say(f"Passed over: {responses.attrs[SKIPPED]}.")
    if MISSING_RUNS in responses.attrs:
        failed = np.atleast_1d(responses.attrs[MISSING_RUNS]) + first_run
        common.say(f"Counted as failed: run {spans(failed)}.")


def _report(result: xr.Dataset) -> None:
    if quiet := never_varies(result):
        warn(
            f"The responses never vary in {quoted(quiet)}: every effect is zero or missing. "
            "Usually that means that the parameters never reached the model."
        )
    click.echo(ranking_table(result))


def _finish(result: xr.Dataset, output: str | None, memory: str | None, **saving: Any) -> None:
    """Save and report, without computing twice unless the result is too large to hold."""
    if output is None or Path(output).suffix.lower() in TEXT_SUFFIXES:
        result = result.compute() if result.nbytes <= block_bytes(memory) else result
        if output is not None:
            save(result, output, **saving)
        _report(result)
    else:
        save(result, output, **saving)
        with open_saved(output, "result") as saved:
            _report(saved)
    common.say(f"Saved {output}." if output else "Nothing was saved. To keep it, add -o morris.nc.")


def _choice(flag: str, allowed: Any, text: str) -> Any:
    words = get_args(allowed)
    return click.option(flag, type=click.Choice(words), default=words[0], help=text)


@click.command("analyze", cls=_Command)
@click.argument("design")
@click.argument("responses", nargs=-1)
@click.option("-o", "--output", metavar="FILE", help="Save the result: .nc, .zarr, .csv or .json.")
@click.option("--bootstrap", default=0, help="Resamples for intervals. 1000 is usual.")
@click.option("--seed", "rng", type=int, help="Without one, a seed is drawn and recorded.")
@_choice("--scale", Scale, "What divides a change in the output.")
@click.option(
    "--statistics",
    multiple=True,
    default=[",".join(DEFAULT_STATISTICS)],
    callback=common.comma_list,
    metavar="NAME,...",
    help="Also min_abs, max_abs, relative_sigma, mu_star_se, or all.",
)
@click.option(
    "--quantiles",
    multiple=True,
    default=["0.025,0.975"],
    callback=_fractions,
    metavar="Q,...",
    help="What the intervals hold.",
)
@_choice("--method", Method, "How a quantile is taken.")
@click.option("--ddof", default=1, help="sigma divides by the number of effects less this.")
@click.option("--skipna/--no-skipna", default=True, help="Whether to use the finite effects only.")
@click.option(
    "--variables",
    multiple=True,
    callback=common.comma_list,
    metavar="NAME,...",
    help="Analyse only these outputs.",
)
@click.option("--first-run", default=0, help="The number that the files give to run 0.")
@_choice("--missing", Missing, "For absent or crashed runs: stop, or count them as failed.")
@_choice("--extra", Extra, "For runs that are not in the design: stop, or leave them out.")
@click.option(
    "--drop-runs",
    metavar="[3,7-9]",
    help="Leave out the runs that are all zero or all missing, or those listed.",
)
@click.option("--dim", metavar="NAME", help="The member dimension, where a file holds many runs.")
@click.option("--parameters", metavar="FILE", help="The parameters, if DESIGN is a sample table.")
@click.option(
    "--unit-cube/--no-unit-cube",
    default=None,
    help="Whether the samples are positions from 0 to 1, and not values.",
)
@click.option("--compress", is_flag=True, help="Compress the NetCDF result.")
@click.option("--memory", metavar="SIZE", help="A budget for each process, such as 2GB.")
@click.option("--scratch", metavar="FOLDER", help="Where to stage large compressed chunks.")
@click.option("--workers", type=click.IntRange(min=1), help="Start so many local dask processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Compute on this dask cluster.")
@click.option("--progress/--no-progress", default=True, help="Whether to show a bar.")
def command(
    design: str,
    responses: tuple[str, ...],
    output: str | None,
    drop_runs: str | None,
    parameters: str | None,
    unit_cube: bool | None,
    compress: bool,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
    **options: Any,
) -> None:
    """Compute Morris statistics for every cell, and print a ranking.

    DESIGN is a saved design, or another tool's table of samples. RESPONSES is a store, a template
    with {run}, a glob, a folder, or one NetCDF file, Zarr store or table that holds all the runs.

    \b
      xmorris analyze design.nc 'runs/run_{run}.nc' --bootstrap 1000 -o morris.nc
      xmorris analyze design.nc runs --missing nan
      xmorris analyze samples.txt outputs.txt --parameters parameters.txt -o result.csv
    """  # noqa: D301
    if not responses:
        raise click.UsageError("Missing argument 'RESPONSES', such as 'runs/run_{run}.nc'.")
    common.refuse_overwriting([output], [design, parameters, *filter(inputs.is_saved, responses)])
    if output is not None:
        check_writable(output, folder=output.lower().rstrip("/").endswith(".zarr"))
    opening, memory = {key: options.pop(key) for key in OPENING}, options.pop("memory")
    planned = inputs.open_design(design, parameters, unit_cube)
    with cluster(scheduler, workers, memory):
        opened, files = inputs.open_responses(responses, planned, memory=memory, **opening)
        common.refuse_overwriting([output], files)
        first_run = opening["first_run"] or int(opened.attrs.get("first_run", 0))
        if drop_runs is not None:
            opened = inputs.drop_runs(opened, planned, drop_runs, first_run)
        result = analyze(planned, opened, **options)
        _announce(opened, first_run)
        _finish(result, output, memory, compress=compress, progress=progress)
