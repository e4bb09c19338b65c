"""Open the design and the responses that a command is given. ``xmorris describe`` shows them."""

import os
import re
from collections.abc import Iterator, Sequence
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
from ..responses.causes import suspect_runs
from ..responses.describing import describe
from ..responses.failed import mask_listed
from ..running.store import Store, is_store, open_store
from ..schema.designs import distinct_runs
from ..schema.names import MISSING_RUNS, RECORD, SKIPPED, Extra, Missing
from . import common
from .cluster import Computing
from .common import Flags, argument, choice, flag, listing, mapping, switch
from .reducing import Reductions

#: For how many failed runs a command prints the reason.
MOST_REASONS = 20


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
    weights: str | None


def is_saved(path: str) -> bool:
    """Tell a design that xmorris saved from a table of samples."""
    return is_netcdf(path) or is_zarr(path)


def _share_sheet(sheet: str | None, *paths: str | None) -> list[str | None]:
    """Give ``--sheet`` to the first of some files that is a workbook, or else to the first."""
    books = [str(path).lower().endswith((".xlsx", ".xlsm")) for path in paths]
    return [sheet if place == np.argmax(books) else None for place in range(len(paths))]


def note_later_runs(store: Store, design: xr.Dataset) -> None:
    """Warn if the store has recorded more runs than a design has, as it does after rounds."""
    given, recorded = (len(distinct_runs(d)) for d in (design, store.design()))
    if given < recorded:
        warn(
            f"This design has only {given:,} of the {recorded:,} runs in the store. For the whole "
            f"study, give {store.shown(store.record)!r} as the design."
        )


def drop_runs(
    responses: xr.Dataset, design: xr.Dataset, which: str, first_run: int, zero_is_failure: bool
) -> xr.Dataset:
    """Count as failed the runs that are listed, or with ``"auto"`` those that look crashed."""
    runs = design["run"].values
    if which == "auto":
        reasons = suspect_runs(design, responses, zero_is_failure)
    else:
        listed = common.run_list(which, (runs + first_run).ravel().tolist(), "--drop-runs")
        reasons = {run - first_run: "left out by --drop-runs" for run in listed}
    if len(reasons) == len(distinct_runs(design)):
        raise InputError("--drop-runs would leave no run at all. Check the responses.")
    numbers = spans(run + first_run for run in reasons)
    count = plural(len(reasons), "run")
    common.say(f"Leaving out {count}: {numbers}." if reasons else f"Leaving out {count}.")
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


class Reading(Flags):
    """How each run is read: keywords of both `open_ensemble` and `open_store`."""

    variables: list[str] | None = listing("--variables", "Use only these outputs.")
    roles: dict[str, str] | None = mapping(
        "--role", "Say what a variable is, as in footprint=area. See xmorris describe.", "NAME=ROLE"
    )


class Matching(Flags):
    """How files are matched to the runs of the design: more keywords of the same two."""

    first_run: int = flag(
        "--first-run", default=0, help="The number of the first run in the file names, if not 0."
    )
    missing: Missing = choice(
        "--missing", Missing, "If runs are absent or crashed: stop, or count them as failed."
    )
    extra: Extra = choice(
        "--extra", Extra, "If runs are not in the design: stop, or leave them out."
    )
    dim: str | None = flag(
        "--dim",
        metavar="NAME",
        help="The dimension that counts the runs, if one file has them all.",
    )


class Inputs(Flags):
    """The arguments DESIGN and RESPONSES, and all that says how to open and reduce them."""

    design: str = argument()
    responses: tuple[str, ...] = argument(nargs=-1)
    reading: Reading
    matching: Matching
    drop_runs: str | None = flag(
        "--drop-runs",
        metavar="[3,7-9]",
        help="Count these runs as failed. Without numbers: the runs that look crashed.",
    )
    parameters: str | None = flag(
        "--parameters", metavar="FILE", help="The parameters, if DESIGN is a sample table."
    )
    unit_cube: bool | None = switch(
        "--unit-cube/--no-unit-cube",
        "Whether the samples are positions from 0 to 1, and not values.",
    )
    sheet: str | None = flag(
        "--sheet",
        metavar="NAME",
        help="The sheet to read, if responses, observations or samples are in a workbook.",
    )
    computing: Computing
    reductions: Reductions

    @contextmanager
    def open(
        self,
        output: str | None,
        table: str | None = None,
        verb: str | None = "Analysing",
        zero_is_failure: bool = True,
    ) -> Iterator[Study]:
        """Open the study. Compute inside the block, where any cluster is connected.

        The command will write ``output`` and the CSV ``table``. ``verb`` starts the lines that say
        what was opened, and None prints none. ``zero_is_failure`` is for ``--drop-runs``.
        """
        common.check_outputs(output, table)
        given, asked, outputs = self.responses, self.reductions, [output, table]
        if not given:
            raise click.UsageError("Missing argument 'RESPONSES', such as 'runs/run_{run}.nc'.")
        asked.check()
        read = [self.design, self.parameters, *filter(is_saved, given), *asked.files]
        common.refuse_overwriting(outputs, read)
        sheets = _share_sheet(self.sheet, given[0], asked.observations, self.design)
        design = self._open_design(sheets[2])
        with self.computing.cluster():
            responses, files = self._open_responses(given, design, sheets[0])
            control = None
            if asked.minus:
                control, more = self._open_responses([asked.minus], design, sheets[0])
                files += more
            common.refuse_overwriting(outputs, files)
            first_run = self.matching.first_run or int(responses.attrs.get("first_run", 0))
            if self.drop_runs is not None:
                responses = drop_runs(responses, design, self.drop_runs, first_run, zero_is_failure)
            responses = asked.apply(responses, control, sheet=sheets[1])
            if verb is not None:
                _announce(responses, first_run, verb)
            yield Study(design, responses, first_run, asked.weights_for(responses))

    def _open_design(self, sheet: str | None) -> xr.Dataset:
        """Read a saved design, or adopt another tool's samples."""
        path = self.design
        if not is_saved(path):
            return design_from_samples(path, self.parameters, unit_cube=self.unit_cube, sheet=sheet)
        if self.parameters is not None or self.unit_cube is not None:
            raise click.UsageError(
                f"--parameters and --unit-cube go with a table of samples, but {path!r} is a saved "
                "design."
            )
        return load_design(path)

    def _open_responses(
        self, given: Sequence[str], design: xr.Dataset, sheet: str | None
    ) -> tuple[xr.Dataset, list[Any]]:
        """Open a store or any other ensemble. Also list the files that it is made of."""
        asked = self.reductions
        keywords = self.reading.keywords() | self.matching.keywords()
        keywords |= {
            "sheet": sheet,
            "memory": self.computing.memory,
            "scratch": self.computing.scratch,
        }
        if len(given) == 1 and is_store(given[0]):
            responses = asked.open(partial(open_store, given[0], design), **keywords)
            note_later_runs(Store(given[0]), design)
            return responses, [
                Path(given[0], RECORD),
                *Path(given[0]).glob("run_*/**/*"),
                *Path(given[0]).glob("run_*.nc"),
            ]
        if len(given) > 1 and (
            odd := [n for n in given if not os.path.exists(n) and not set(n) & set("{*?")]
        ):
            raise InputError(
                f"There is no file {odd[0]!r}. Values of a flag go together, as in tas,pr."
            )
        # Several names are most likely a glob that the shell has sorted: their order says nothing.
        files = given[0] if len(given) == 1 else set(given)
        responses = asked.open(partial(open_ensemble, files, design, gaps=asked.gaps), **keywords)
        runs = distinct_runs(design) + self.matching.first_run
        found = find_files(files, runs, joint=self.matching.dim is not None)
        groups = [found] if isinstance(found, list) else found.values()
        return responses, [path for group in groups for path in group if os.path.exists(path)]


@click.command("describe", cls=Command)
def describe_command(given: Inputs) -> None:
    """Show what each variable is taken for, and which runs were found. No field is read.

    RESPONSES is as for `xmorris analyze`. If a role is wrong, give the right one with --role, here
    and in the other commands.
    """
    given.matching.missing = "nan"
    with given.open(None, verb=None) as study:
        table = describe(study.responses).reset_index().astype(str)
    columns = {str(name): [*cells] for name, cells in table.items() if any(cells)}
    click.echo(common.lined_up(columns))
    errors = {run + study.first_run: why for run, why in run_errors(study.responses).items()}
    runs = (distinct_runs(study.design) + study.first_run).tolist()
    found = [run for run in runs if run not in errors]
    click.echo(
        f"\nFound {len(found):,} of the design's {plural(len(runs), 'run')}: {spans(found)}."
    )
    if errors:
        click.echo(f"Failed or absent: {spans(errors)}.")
    for run in sorted(errors)[:MOST_REASONS]:
        click.echo(f"  run {run}: {errors[run].splitlines()[0]}")
