"""``xmorris reduce``, ``analyze`` and ``plot``: compute something for every cell, and show it."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from ..analysis.effects import elementary_effects
from ..analysis.statistics import Interval, analyze, summarize
from ..base.errors import MorrisWarning, plural, quoted, warn
from ..blockwise.blocks import block_bytes
from ..blockwise.computing import compute_together
from ..blockwise.folding import fold_blocks
from ..grid.means import Mean, WeightsLike, plan_means
from ..reading.saved import open_saved
from ..schema.designs import NEAR_DEFAULTS, is_minmax
from ..schema.names import DEFAULT_STATISTICS, UNITS_TEXT, Method, Scale
from ..schema.results import Output, result_outputs, warn_if_physical
from ..screening.aggregation import aggregate
from ..screening.ranking import ranks
from ..writing.save import TEXT_SUFFIXES, computed, save
from . import common, inputs
from .common import Flags, choice, flag, lined_up, listing, number
from .inputs import Inputs

MOST_PARAMETERS = 15
MOST_OUTPUTS = 12

#: The statistics that a table may show. The first that a result has decides the order.
_HEADINGS = {
    "mu_star": "mu*",
    "mu": "mu",
    "sigma": "sigma",
    "median_abs": "median_abs",
    "max_abs": "max_abs",
    "min_abs": "min_abs",
    "mu_star_se": "mu*_se",
    "relative_sigma": "sigma/mu*",
}
_MOST_STATISTICS = 3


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
    with given.open(output, verb="Reducing") as study:
        save(study.responses, output, **saving.keywords())
    common.say(f"Saved {output}. Give it as RESPONSES, without the flags that reduced it.")


def _shown(output: Output, mean: Mean, interval: xr.DataArray | None) -> dict[str, xr.Variable]:
    """Pick what a table needs of an output, and reduce it lazily to numbers for each parameter."""
    names = [name for name in _HEADINGS if name in output][:_MOST_STATISTICS]
    shown = {name: mean(output[name].variable) for name in names}
    if names and not mean.dims:
        interval = output.arrays.get(f"{names[0]}_ci")
    if interval is not None and interval.sizes.get("quantile", 0) > 1:
        ends = interval.sortby("quantile").isel(quantile=[0, -1])
        shown["interval"] = ends.variable.transpose("parameter", "quantile")
        shown["quantiles"] = ends["quantile"].variable.to_base_variable()
    if "n_effects" in output:
        shown["n_effects"] = mean.fewest(output["n_effects"].variable)
    return shown


def _title(output: Output, mean: Mean) -> list[str]:
    units = output.attrs.get("units", output.attrs.get(UNITS_TEXT, "1"))
    title = output.name if output.label == output.name else f"{output.name}: {output.label}"
    lines = [title if units == "1" else f"{title} [{units}]"]
    if mean.dims:
        lines.append(f"Mean over {', '.join(map(str, mean.dims))}. Weights: {mean.source}.")
    return lines


def _ranked(labels: np.ndarray, numbers: dict[str, np.ndarray]) -> list[str]:
    names = [name for name in _HEADINGS if name in numbers]
    places = ranks(numbers[names[0]]) if names else np.full(len(labels), np.nan)
    order = np.argsort(places, kind="stable")[:MOST_PARAMETERS]
    columns: dict[str, Sequence[str]] = {
        "rank": [number(place, ".0f") for place in places[order]],
        "parameter": [str(label) for label in labels[order]],
    }
    for name in names:
        columns[_HEADINGS[name]] = [number(value) for value in numbers[name][order]]
        if name == names[0] and "interval" in numbers:
            low, high = numbers["quantiles"]
            heading = f"{100 * (high - low):g}% interval"
            columns[heading] = [" to ".join(map(number, e)) for e in numbers["interval"][order]]
    if "n_effects" in numbers:
        columns["effects"] = [str(n) for n in numbers["n_effects"][order]]
    table = lined_up(columns, numbers=columns.keys() - {"parameter"})
    more = len(labels) - len(order)
    return [table, f"and {more:,} more"] if more else [table]


def _intervals_of_means(
    result: xr.Dataset, effects: xr.Dataset, names: list[str], weights: WeightsLike
) -> dict[str, xr.DataArray]:
    """Find the interval of each field's mean mu*, in the way in which the result found its own.

    The mean of the cells' intervals is no interval, so the effects are averaged first.
    """
    record = result.attrs
    options = {key: record[key] for key in ("quantiles", "interval", "method") if key in record}
    options |= {"skipna": bool(record["skipna"]), "bootstrap": int(record.get("bootstrap", 0))}
    options |= {"rng": int(record["seed"])} if "seed" in record else {}
    with warnings.catch_warnings(action="ignore", category=MorrisWarning):  # All was said once.
        means = aggregate(effects.drop_vars(effects.data_vars.keys() - names), weights=weights)
        summary = summarize(means.compute(), statistics="mu_star", **options)
    return {output.name: output["mu_star_ci"] for output in result_outputs(summary)}


def ranking_table(
    result: xr.Dataset,
    outputs: list[Output],
    weights: WeightsLike = "auto",
    effects: Callable[[], xr.Dataset] | None = None,
) -> str:
    """Rank the parameters for some outputs of a result. A lazy result is read once.

    Fields are averaged. They get intervals too if the result has some and ``effects`` is given.
    """
    warn_if_physical(outputs, "The ranking")
    outputs, more = outputs[:MOST_OUTPUTS], len(outputs[MOST_OUTPUTS:])
    pairs = list(zip(outputs, plan_means(result, outputs, None, weights), strict=True))
    fields = [output.name for output, mean in pairs if mean.dims and "mu_star_ci" in output]
    ends = _intervals_of_means(result, effects(), fields, weights) if effects and fields else {}
    computed = compute_together([_shown(o, mean, ends.get(o.name)) for o, mean in pairs])
    labels = np.atleast_1d(result["parameter"].values)
    tables = [
        "\n".join(_title(*pair) + _ranked(labels, numbers))
        for pair, numbers in zip(pairs, computed, strict=True)
    ]
    return "\n\n".join(tables + ([f"and {more:,} more of the outputs"] if more else []))


def ranking_text(result: xr.Dataset, **options: Any) -> str:
    """Rank the outputs that vary, as `ranking_table` does, and count the others in one line."""
    outputs = result_outputs(result)
    constant, tables = never_varies(outputs), []
    if varying := [output for output in outputs if output.name not in constant]:
        tables.append(ranking_table(result, varying, **options))
    else:
        warn(
            f"The responses never vary in {quoted(constant)}: every effect is zero or missing. "
            "Usually that means that the parameters never reached the model."
        )
    if constant:
        count = f"{plural(len(constant), 'output')} {'is' if len(constant) == 1 else 'are'}"
        tables.append(f"{count} the same in all runs, or missing: {quoted(constant, 5)}.")
    if is_minmax(result):
        tables.append(NEAR_DEFAULTS)
    return "\n\n".join(tables)


def _any_nonzero(block: np.ndarray) -> np.ndarray:
    return np.asarray((np.abs(block) > 0).any())


def _show_effects(outputs: Sequence[Output], first_block: bool) -> list[bool]:
    """Tell for each output whether its statistics show an effect, or cannot rule one out."""
    proofs = (["mu_star"], ["max_abs"], ["mu", "sigma"], ["min_abs", "mu_star_se"])
    asked = []
    for output in outputs:
        proof = next((names for names in proofs if all(name in output for name in names)), None)
        if proof == ["mu", "sigma"] and "parameter_signed" in output["mu"].coords:
            proof = None  # Effects without a sign have neither.
        arrays = {name: output[name].variable for name in proof or {"n_effects"} & {*output.arrays}}
        for name, array in arrays.items():
            if first_block and array.chunks and array.data.npartitions > 1:
                array = array[tuple(slice(sizes[0]) for sizes in array.chunks)]
            arrays[name] = fold_blocks(_any_nonzero, [array], bool, array.dims, np.logical_or)
        asked.append(arrays)
    return [not found or any(found.values()) for found in compute_together(asked)]


def never_varies(outputs: list[Output]) -> list[str]:
    """Name the outputs whose effects are all zero or missing."""
    for first_block in (True, False):  # Most outputs show an effect at once.
        shown = _show_effects(outputs, first_block)
        outputs = [output for output, varies in zip(outputs, shown, strict=True) if not varies]
    return [output.name for output in outputs]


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
    with given.open(output) as study, ExitStack() as stack:
        result = analyze(study.design, study.responses, **asked.keywords())
        small = result.nbytes <= block_bytes(given.computing.memory)
        if small:
            result = computed(result, progress=saving.progress and output is not None)
        if output is not None:
            save(result, output, **saving.keywords())
            if not small and Path(output).suffix.lower() not in TEXT_SUFFIXES:
                # Reading it back is quicker than computing it again for the ranking.
                result = stack.enter_context(open_saved(output, "result"))
                stack.enter_context(given.computing.reading_back())
        effects = partial(elementary_effects, study.design, study.responses, scale=asked.scale)
        click.echo(ranking_text(result, weights=study.weights, effects=effects))
    common.say(f"Saved {output}." if output else "Nothing was saved. To keep it, add -o morris.nc.")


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
