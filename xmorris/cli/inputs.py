"""Open the design and the responses that a command is given, whatever their form."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import xarray as xr

from ..base.errors import InputError, plural, quoted, spans, warn
from ..base.formats import is_netcdf, is_zarr
from ..design.adopt import design_from_samples
from ..reading.ensemble import open_ensemble
from ..reading.ensemble.listing import find_files
from ..reading.saved import load_design
from ..reductions.outputs import steps_of
from ..responses.arranging import label_runs, run_errors
from ..responses.failed import mask_listed
from ..responses.suspects import suspect_runs
from ..running.store import Store, is_store, open_store
from ..schema.designs import distinct_runs
from ..schema.names import MISSING_RUNS, RECORD, SKIPPED, Extra, Missing
from . import common
from .cluster import cluster
from .reducing import Reductions, takes_reductions

OPENING = ("variables", "first_run", "missing", "extra", "dim", "scratch", "memory")
_FLAGS = [
    click.argument("design"),
    click.argument("responses", nargs=-1),
    click.option(
        "--variables",
        multiple=True,
        callback=common.comma_list,
        metavar="NAME,...",
        help="Use only these outputs.",
    ),
    click.option(
        "--first-run", default=0, help="The number of the first run in the file names, if not 0."
    ),
    common.choice(
        "--missing", Missing, "If runs are absent or crashed: stop, or count them as failed."
    ),
    common.choice("--extra", Extra, "If runs are not in the design: stop, or leave them out."),
    click.option(
        "--drop-runs",
        metavar="[3,7-9]",
        help="Count these runs as failed. Without numbers: the runs that look crashed.",
    ),
    click.option(
        "--dim",
        metavar="NAME",
        help="The dimension that counts the runs, if one file has them all.",
    ),
    click.option(
        "--parameters", metavar="FILE", help="The parameters, if DESIGN is a sample table."
    ),
    click.option(
        "--unit-cube/--no-unit-cube",
        default=None,
        help="Whether the samples are positions from 0 to 1, and not values.",
    ),
    click.option(
        "--sheet",
        metavar="NAME",
        help="The sheet to read, if responses, observations or samples are in a workbook.",
    ),
    click.option(
        "--memory", metavar="SIZE", help="The memory that each process may use, such as 2GB."
    ),
    click.option(
        "--scratch", metavar="FOLDER", help="A folder for temporary copies of compressed data."
    ),
    click.option(
        "--workers", type=click.IntRange(min=1), help="Start this many local dask processes."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Compute on this dask cluster."),
]


class Command(common.Command):
    """Lets numbers follow two flags with spaces between them, and ``--drop-runs`` stand alone."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Join such a flag to its numbers, and then parse as usual."""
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


class Study(NamedTuple):
    """A design with its responses, reduced as the flags ask.

    ``first_run`` is the number that the files give to run 0. ``weights`` is for `aggregate` and
    `screen`.
    """

    design: xr.Dataset
    responses: xr.Dataset
    first_run: int
    memory: str | None
    weights: str | None


def takes_responses(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the arguments DESIGN and RESPONSES, and the flags that `open_study` reads."""
    command = takes_reductions(command)
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


def is_saved(path: str) -> bool:
    """Tell a design that xmorris saved from a table of samples."""
    return is_netcdf(path) or is_zarr(path)


def _share_sheet(sheet: str | None, *paths: str | None) -> list[str | None]:
    """Give ``--sheet`` to the first of some files that is a workbook, or else to the first."""
    books = [str(path).lower().endswith((".xlsx", ".xlsm")) for path in paths]
    return [sheet if place == np.argmax(books) else None for place in range(len(paths))]


def open_design(
    path: str, parameters: str | None, unit_cube: bool | None, sheet: str | None = None
) -> xr.Dataset:
    """Read a saved design, or adopt another tool's samples."""
    if not is_saved(path):
        return design_from_samples(path, parameters, unit_cube=unit_cube, sheet=sheet)
    if parameters is not None or unit_cube is not None:
        raise click.UsageError(
            f"--parameters and --unit-cube go with a table of samples, but {path!r} is a saved "
            "design."
        )
    return load_design(path)


def note_later_runs(store: Store, design: xr.Dataset) -> None:
    """Warn if the store has recorded more runs than a design has, as it does after rounds."""
    given, recorded = (len(distinct_runs(d)) for d in (design, store.design()))
    if given < recorded:
        warn(
            f"This design has only {given:,} of the {recorded:,} runs in the store. For the whole "
            f"study, give {store.shown(store.root / RECORD)!r} as the design."
        )


def open_responses(
    given: Sequence[str], design: xr.Dataset, asked: Reductions, **keywords: Any
) -> tuple[xr.Dataset, list[Any]]:
    """Open a store or any other ensemble. Also list the files that it is made of."""
    variables = keywords.pop("variables")
    if len(given) == 1 and is_store(given[0]):
        responses = asked.open(partial(open_store, given[0], design, **keywords), variables)
        note_later_runs(Store(given[0]), design)
        return responses, [Path(given[0], RECORD), *Path(given[0]).glob("run_*.nc")]
    if len(given) > 1 and (
        odd := [n for n in given if not os.path.exists(n) and not set(n) & set("{*?")]
    ):
        raise InputError(
            f"There is no file {odd[0]!r}. Values of a flag go together, as in tas,pr."
        )
    # Several names are most likely a glob that the shell has sorted, so their order says nothing.
    files = given[0] if len(given) == 1 else set(given)
    responses = asked.open(partial(open_ensemble, files, design, **keywords), variables)
    runs = distinct_runs(design) + keywords["first_run"]
    found = find_files(files, runs, joint=keywords["dim"] is not None)
    groups = [found] if isinstance(found, list) else found.values()
    return responses, [path for group in groups for path in group if os.path.exists(path)]


def drop_runs(responses: xr.Dataset, design: xr.Dataset, which: str, first_run: int) -> xr.Dataset:
    """Count as failed the runs that are listed, or with ``"auto"`` those that look crashed."""
    runs = design["run"].values
    if which == "auto":
        reasons = suspect_runs(design, responses)
    else:
        listed = common.run_list(which, (runs + first_run).ravel().tolist(), "--drop-runs")
        reasons = {run - first_run: "left out by --drop-runs" for run in listed}
    if len(reasons) == len(distinct_runs(design)):
        raise InputError("--drop-runs would leave no run at all. Check the responses.")
    numbers = spans(run + first_run for run in reasons)
    common.say(f"Leaving out {plural(len(reasons), 'run')}{': ' * bool(reasons)}{numbers}.")
    return mask_listed(label_runs(responses, design, reasons | run_errors(responses)))


def _announce(responses: xr.Dataset, first_run: int, verb: str) -> None:
    runs = plural(len(distinct_runs(responses)), "run")
    common.say(f"{verb} {quoted(responses.data_vars)} over {runs}.")
    for sentence in steps_of(responses):
        common.say(sentence)
    if SKIPPED in responses.attrs:
        common.say(f"Passed over: {responses.attrs[SKIPPED]}.")
    if MISSING_RUNS in responses.attrs:
        failed = np.atleast_1d(responses.attrs[MISSING_RUNS]) + first_run
        common.say(f"Counted as failed: run {spans(failed)}.")


@contextmanager
def open_study(
    options: dict[str, Any], outputs: Sequence[str | None], verb: str | None = "Analysing"
) -> Iterator[Study]:
    """Open what `takes_responses` asked for, and take those entries out of ``options``.

    ``outputs`` are the files that the command will write. ``verb`` starts the lines that say what
    was opened, and None prints none. Compute inside the block, where any cluster is connected.
    """
    path, given, parameters = (options.pop(key) for key in ("design", "responses", "parameters"))
    if not given:
        raise click.UsageError("Missing argument 'RESPONSES', such as 'runs/run_{run}.nc'.")
    asked = Reductions.from_options(options)
    common.refuse_overwriting(outputs, [path, parameters, *filter(is_saved, given), *asked.files])
    opening = {key: options.pop(key) for key in OPENING}
    sheets = _share_sheet(options.pop("sheet"), given[0], asked.observations, path)
    opening["sheet"], observed_sheet, samples_sheet = sheets
    design = open_design(path, parameters, options.pop("unit_cube"), samples_sheet)
    with cluster(options.pop("scheduler"), options.pop("workers"), opening["memory"]):
        responses, files = open_responses(given, design, asked, **opening)
        common.refuse_overwriting(outputs, files)
        first_run = opening["first_run"] or int(responses.attrs.get("first_run", 0))
        if (dropped := options.pop("drop_runs")) is not None:
            responses = drop_runs(responses, design, dropped, first_run)
        responses = asked.apply(responses, observed_sheet)
        if verb is not None:
            _announce(responses, first_run, verb)
        yield Study(design, responses, first_run, opening["memory"], asked.weights_for(responses))
