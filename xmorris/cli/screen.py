"""``xmorris screen``, ``refine`` and ``report``: what to keep or fix, and what to run next."""

import itertools
import os
import shlex
from contextlib import AbstractContextManager

import click
import numpy as np
import xarray as xr
from click.core import ParameterSource

from ..base.errors import spans
from ..reporting.writing import check_name, write_report
from ..responses.arranging import run_errors
from ..running.store import is_store
from ..schema.designs import distinct_runs, is_minmax, last_round, require_values
from ..schema.moves import read_moves
from ..schema.names import PENDING
from ..screening.judging import Findings, find
from ..screening.refining import kept_parameters, refine_design
from ..screening.verdicts import rule_of
from ..writing.exports import run_lines, write_parameters
from ..writing.save import TEXT_SUFFIXES, save
from . import common, inputs
from .common import Flags, flag, lined_up, number
from .inputs import Inputs
from .reducing import Reductions

#: Commands that explain failed runs go on without them, unless they are told to stop.
GOING_ON = {"default_map": {"missing": "nan"}}
_MOST_REASONS = 5


class Judging(Flags):
    """What decides a verdict, both in a screening and in the choice of the next round."""

    threshold: float | None = flag(
        "--threshold",
        type=float,
        help="The share of the largest mu* below which a parameter is fixed. By default 0.1, or "
        "the threshold that the design was refined with.",
    )
    zero_is_failure: bool = flag(
        "--zero-is-failure/--no-zero-is-failure",
        default=True,
        help="Whether a run of only zeros looks crashed. Only --drop-runs leaves it out.",
    )
    noise: str | None = flag(
        "--noise",
        metavar="year|member",
        help="For a chaotic model: take the noise of the weather from the spread along this "
        "dimension. With --time mean, the years are kept apart for it.",
    )

    def keep_years(self, asked: Reductions) -> None:
        """Let a mean over time keep the years, if they are to give the noise."""
        if self.noise == "year" and asked.time == "mean":
            asked.by = list(dict.fromkeys(["year", *(asked.by or ())]))

    def open(
        self, given: Inputs, output: str | None, table: str | None = None, verb: str = "Screening"
    ) -> AbstractContextManager[inputs.Study]:
        """Open a study that is to be judged."""
        self.keep_years(given.reductions)
        return given.open(output, table, verb, self.zero_is_failure)


class Verdicts(Judging):
    """The keywords of `screen_runs`."""

    confidence: float = flag("--confidence", default=0.95, help="How sure a verdict must be.")
    bootstrap: int = flag(
        "--bootstrap", default=1000, help="The number of resamples for the bounds."
    )
    rng: int = flag("--seed", default=0, help="The seed of the resamples.")


class Rounds(Judging):
    """The keywords of `refine_design`."""

    max_runs: int | None = flag(
        "--max-runs", type=int, help="The most runs that the whole study may have."
    )
    rng: int | None = flag(
        "--seed", type=int, help="The seed. By default it is derived from the design."
    )


def verdict_table(screened: xr.Dataset) -> str:
    """List what `screen` decided: the parameters to keep, then the undecided, then those to fix."""
    place = [("keep", "undecided", "fix").index(verdict) for verdict in screened["verdict"].values]
    rows = screened.isel(parameter=np.lexsort((-screened["share"].values, np.array(place))))

    def percent(name: str) -> list[str]:
        return [number(value, ".1%") for value in rows[name].values]

    ends = zip(percent("share_lower"), percent("share_upper"), strict=True)
    texts = {name: rows[name].values.astype(str).tolist() for name in ("parameter", "verdict")}
    notes = {name: rows[name].values.astype(str).tolist() for name in ("output", "reason")}
    figures, size = {"share": percent("share")}, "the swing" if is_minmax(screened) else "mu*"
    if not is_minmax(screened):
        figures["bounds"] = [" to ".join(pair) for pair in ends]
    title = [f"Share: {size} as a share of the largest. {rule_of(screened)}"]
    if screened.attrs.get("aggregation_weights"):
        figures["area"] = percent("area_share")
        title.append("Area: how much of a field has a local share above the threshold.")
    if "n_steps" in rows:
        figures["steps"] = rows["n_steps"].values.astype(str).tolist()
    return "\n".join([*title, "", lined_up(texts | figures | notes, numbers=figures)])


def _failure_lines(findings: Findings, first_run: int) -> list[str]:
    """Give the likely cause, and then the failed runs, sorted by their reason."""
    failures = findings.failures
    runs: dict[str, list[int]] = {}
    for run, reason in zip(failures["failed_run"].values, failures["reason"].values, strict=True):
        runs.setdefault(reason, []).append(run + first_run)
    common_first = sorted(runs.items(), key=lambda item: -len(item[1]))
    lines = [f"  run {spans(numbers, 12)}: {reason}" for reason, numbers in common_first]
    if len(lines) > _MOST_REASONS:
        lines[_MOST_REASONS:] = [f"  and {len(lines) - _MOST_REASONS} other reasons."]
    return [findings.about_failures(first_run), *lines]


def _repeated(ctx: click.Context, other: click.Command) -> list[str]:
    """Give the arguments of this call that another command takes too, as words."""
    words, shared = [], {param.name for param in other.params} - {"output", "rng"}
    for param in ctx.command.params:
        name = str(param.name)
        if name not in shared or ctx.get_parameter_source(name) != ParameterSource.COMMANDLINE:
            continue
        value = ctx.params[name]
        if isinstance(value, dict):
            value = [f"{key}={entry}" for key, entry in value.items()]
        values = [str(v) for v in value] if isinstance(value, list | tuple) else [str(value)]
        if isinstance(param, click.Argument):
            words += values
        elif isinstance(value, bool):
            words.append((param.opts if value else param.secondary_opts)[-1])
        else:
            words += [param.opts[-1], ",".join(values)]
    return words


def _next_step(ctx: click.Context, study: inputs.Study) -> str:
    """Say how to get the runs that are still needed."""
    errors, saved = run_errors(study.responses), shlex.quote(ctx.params["design"])
    if PENDING in errors.values():
        return "To make them, repeat your `xmorris run` command."
    if set(last_round(study.design)) <= set(errors):
        return "But no run of the last round is there. Make those runs, and then call this again."
    if read_moves(study.design).radial.any():
        extension = f"--extend {saved} -r {study.design.sizes['trajectory']}"
        return f"To add them:\n  xmorris design {extension} -o larger.nc --table runs.csv"
    words = _repeated(ctx, refine_command)
    if errors and "--missing" not in words:
        words += ["--missing", "nan"]
    names = itertools.chain(["next.nc"], (f"next{n}.nc" for n in itertools.count(2)))
    unused = next(name for name in names if not os.path.exists(name))
    lines = [
        "To add the next round:",
        f"  xmorris refine {shlex.join(words)} -o {unused} --table new_runs.csv",
    ]
    if is_store(ctx.params["responses"][0]):
        lines.insert(0, "`xmorris run --until-decided` adds and runs all the rounds.")
    return "\n".join(lines)


def show(findings: Findings, first_run: int) -> None:
    """Print the verdicts, the failed runs and the advice."""
    click.echo(f"{verdict_table(findings.screened)}\n")
    click.echo("\n".join(_failure_lines(findings, first_run)))
    click.echo(findings.screened.attrs["advice"])


@click.command("screen", cls=inputs.Command, context_settings=GOING_ON)
@click.option("-o", "--output", metavar="FILE", help="Save the verdicts as a table: .csv or .nc.")
@click.option(
    "--kept",
    metavar="FILE",
    help="Save the table of ranges for the next study, with the weak parameters marked as fixed.",
)
def screen_command(output: str | None, kept: str | None, rules: Verdicts, given: Inputs) -> None:
    """Say which parameters to keep and which to fix.

    It also says whether more runs are needed. DESIGN and RESPONSES are as for `xmorris analyze`.
    Failed runs are left out, and their likely cause is printed.

    \b
      xmorris screen design.nc 'runs/run_{run}.nc'
      xmorris screen design.nc runs --time mean --area mean -o verdicts.csv --kept kept.csv
    """  # noqa: D301
    with rules.open(given, output, kept) as study:
        if kept is not None:
            require_values(study.design, "--kept")
        findings, _ = find(study.design, study.responses, weights=study.weights, **rules.keywords())
    try:
        show(findings, study.first_run)
        if findings.screened.attrs["more_runs"]:
            click.echo(_next_step(click.get_current_context(), study))
    finally:  # A reader such as `head` may close the pipe before a long table ends.
        if output is not None:
            save(findings.screened, output)
        if kept is not None:
            write_parameters(kept_parameters(study.design, findings.screened), kept)
    if saved := list(filter(None, (output, kept))):
        common.say(f"Saved {' and '.join(saved)}.")


@click.command("refine", cls=inputs.Command)
@click.option("-o", "--output", required=True, metavar="FILE", help="Where to save the design.")
@click.option("--table", metavar="FILE", help="Write a CSV with a row for each new run.")
def refine_command(output: str, table: str | None, rules: Rounds, given: Inputs) -> None:
    """Add the runs that undecided parameters still need.

    Run the new runs, and call this again with the saved design and all the runs so far. Repeat
    until it says Finished. That takes at most six rounds.

    \b
      xmorris refine design.nc runs --time mean -o round2.nc --table new_runs.csv
    """  # noqa: D301
    if output.lower().endswith(tuple(TEXT_SUFFIXES)):
        raise click.UsageError("A table cannot hold the design. Use -o next.nc, and --table too.")
    with rules.open(given, output, table, "Judging") as study:
        refined = refine_design(
            study.design, study.responses, weights=study.weights, **rules.keywords()
        )
    save(refined, output, progress=False)
    common.say(refined.attrs["statement"])
    if table:
        heading, *rows = run_lines(refined)
        common.write_table([heading, *rows[len(distinct_runs(study.design)) :]], table)
    if study.first_run and not refined.attrs["finished"]:
        common.say(
            f"These numbers count from 0. Add {study.first_run} for the names of your files."
        )
    common.say(f"Saved {' and '.join(filter(None, [output, table]))}.")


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
    with rules.open(given, output) as study:
        options = rules.keywords()
        options |= {"weights": study.weights, "memory": given.computing.memory}
        write_report(study.design, study.responses, output, title, study.first_run, **options)
    common.say(f"Saved {output}. Open it in a web browser.")
