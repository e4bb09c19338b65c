"""``xmorris prepare``, ``run`` and ``status``: have a program do the runs, and follow them."""

import sys
from functools import partial
from pathlib import Path

import click
import numpy as np
import xarray as xr

from ..base.checks import check_between, check_count
from ..base.errors import FileError, ResponseError, plural, spans, warn
from ..base.progress import progress_bar
from ..reading.saved import load_design
from ..responses.arranging import run_errors
from ..responses.causes import likely_cause
from ..running.inputs.files import DEFAULT_OUTPUT, write_inputs
from ..running.program import Invocation, Launcher
from ..running.store import Census, Store, is_store, open_store
from ..schema.designs import distinct_runs, last_round, run_table
from ..schema.moves import read_moves
from ..screening.refining import check_refinable, refine_design
from ..screening.verdicts import settle_threshold
from ..study import run_rounds
from ..writing.exports import run_lines
from . import common
from .common import Flags, argument, flag, switch
from .inputs import MOST_REASONS, Reading, drop_runs, note_later_runs
from .reducing import Reductions
from .screen import Rounds

#: If a round has this many runs and all fail, the cause is taken to be outside the model.
SUSPICIOUS_FAILURES = 20
TABLE = "runs.csv"


class Files(Flags):
    """Which input files to write, and for which runs."""

    edit: tuple[str, ...] = flag(
        "--edit",
        multiple=True,
        metavar="FILE",
        help="A parameter file: NetCDF, namelist, YAML, TOML or JSON. Each run gets a copy with "
        "its own values. May be repeated.",
    )
    templates: tuple[str, ...] = flag(
        "--template",
        multiple=True,
        metavar="FILE",
        help="A text file. Each run gets a copy in which {NAME} is replaced by that parameter's "
        "value. May be repeated.",
    )
    only: tuple[str, ...] = flag(
        "--only", multiple=True, metavar="RUNS", help="Only these runs, such as 17 or 0-99,120."
    )

    def runs(self, design: xr.Dataset) -> list[int]:
        """List the runs that are asked for."""
        runs = distinct_runs(design).tolist()
        return common.run_list(",".join(self.only), runs, "--only") if self.only else runs


@click.command("prepare", cls=common.Command)
@click.argument("design_file", metavar="DESIGN")
@click.option("-o", "--output", required=True, metavar="DIR", help="Where the runs' folders go.")
@click.option(
    "--overwrite", is_flag=True, help="Replace runs' folders that exist, with all that they hold."
)
def prepare_command(design_file: str, output: str, overwrite: bool, files: Files) -> None:
    """Write the input files of every run, for your own job scripts.

    Each run gets a folder such as DIR/run_17, and DIR/runs.csv lists the values of all runs.

    \b
    xmorris prepare design.nc --edit params.nc --template user_nl -o members
    """  # noqa: D301
    table = Path(output).expanduser() / TABLE
    common.refuse_overwriting([str(table)], [design_file, *files.edit, *files.templates])
    design = load_design(design_file)
    if table.is_file() and not overwrite:
        lines = table.read_text("utf-8", "replace").splitlines()
        if not set(lines) <= set("".join(run_lines(design)).splitlines()):
            raise FileError(
                f"{str(table)!r} lists the runs of another design. Choose another folder, or pass "
                "--overwrite to replace it, and the runs' folders with all that they hold."
            )
    runs = files.runs(design)
    write_inputs(
        design, output, edit=files.edit, templates=files.templates, runs=runs, overwrite=overwrite
    )
    common.write_table(run_lines(design), table)
    common.say(
        f"Wrote {plural(len(runs), 'run')} in {output!r}. {str(table)!r} lists their values."
    )


class Program(Flags):
    """The user's program, and how it is to be run."""

    words: tuple[str, ...] = argument(metavar="-- COMMAND...", nargs=-1, required=True)
    store: str = flag(
        "--store", required=True, metavar="DIR", help="The folder that keeps the runs."
    )
    jobs: int = flag("-j", "--jobs", default=1, help="How many runs go at once.")
    files: Files
    timeout: float | None = flag(
        "--timeout", type=float, metavar="SECONDS", help="End a run that takes longer, as failed."
    )
    output_name: tuple[str, ...] = flag(
        "--output-name",
        multiple=True,
        metavar="NAME",
        show_default=DEFAULT_OUTPUT,
        help="What the program writes in its working folder: a name, or a pattern such as "
        "'hist/*.nc'. It may hold {run}, and may be repeated. The first is {output}.",
    )

    def invocation(self, design: xr.Dataset, runs: list[int]) -> Invocation:
        """Check the command and the input files for some runs."""
        files = self.files
        return Invocation(self.words, design, runs, files.edit, files.templates, self.output_name)

    def run(self, design: xr.Dataset, runs: list[int], retry: bool) -> dict[int, str]:
        """Do those of some runs that are left, and list the new failures. Exit if interrupted."""
        invocation, store = self.invocation(design, runs), Store(self.store)
        store.prepare(design)
        todo, given_up = store.to_do(design, runs, retry)
        common.say(f"To do: {len(todo):,} of {plural(len(runs), 'run')}.")
        left, failed, ended = len(todo), {}, {}
        with (
            Launcher(invocation, store, self.timeout) as launcher,
            progress_bar(left, "Running", "run") as bar,
        ):
            for outcome in launcher.outcomes(todo, self.jobs):
                if outcome.signal:
                    ended[outcome.run] = outcome.signal
                    continue
                left -= 1
                if outcome.error:
                    failed[outcome.run] = outcome.error
                    bar.set_postfix(failed=len(failed), refresh=False)
                bar.update()
        done = len(runs) - left - len(failed) - len(given_up)
        common.say(f"Finished: {done:,} of {plural(len(runs), 'run')}, in {store.name!r}.")
        if failed:
            then = "The same command tries them again." if retry else "Failed runs give no effects."
            common.say(f"Failed: {plural(len(failed), 'run')}. {then}")
        for run, error in sorted(failed.items()):
            common.say(f"  run {run}: {error} (log: {store.shown(store.log(run))})")
        received = launcher.signals or list(ended.values())
        if ended and not launcher.signals:
            common.say(
                f"Ended from outside by signal {received[0]}, and pending: run {spans(ended)}. "
                "If the model ends like this when it fails, let a script start it and exit with 1."
            )
        if left:
            runs_left = plural(left, "run")
            common.say(f"Interrupted, with {runs_left} to do. The same command carries on.")
        if received:
            sys.exit(128 + received[0])
        return failed


class Deciding(Flags):
    """The flags that go with ``--until-decided``."""

    until_decided: bool | None = switch(
        "--until-decided",
        "Add rounds of runs until every parameter is decided. The flags below go with it.",
    )
    rules: Rounds
    reading: Reading
    drop_runs: bool | None = switch("--drop-runs", "Count as failed the runs that look crashed.")
    reductions: Reductions


def _until_decided(program: Program, design: xr.Dataset, deciding: Deciding) -> None:
    asked, rules, store = deciding.reductions, deciding.rules, Store(program.store)
    rules.keep_years(asked)
    asked.check()
    if asked.minus:
        raise click.UsageError(
            "--minus cannot go with --until-decided, because new rounds would have no control runs."
        )
    settle_threshold(rules.threshold, design)
    check_refinable(design, rules.max_runs)
    # Mistakes in the command or in a function are found before a store is made.
    program.invocation(design, distinct_runs(design).tolist())
    _ = asked.preprocess

    def run(design: xr.Dataset) -> xr.Dataset:
        runs = distinct_runs(design).tolist()
        failed, new = program.run(design, runs, retry=False), last_round(design)
        if set(new) <= set(failed) and len(new) >= min(len(runs), SUSPICIOUS_FAILURES):
            raise click.ClickException(
                "Every run of this round failed. Find the cause in the logs. The same command "
                "then tries them again."
            )
        opener = partial(open_store, store.name, design, missing="nan")
        responses = asked.open(opener, **deciding.reading.keywords())
        if deciding.drop_runs:
            responses = drop_runs(responses, design, "auto", 0, rules.zero_is_failure)
        return asked.apply(responses)

    def refine(design: xr.Dataset, responses: xr.Dataset) -> xr.Dataset:
        weights = asked.weights_for(responses)
        return refine_design(design, responses, weights=weights, **rules.keywords())

    run_rounds(design, store, run, refine, common.say)
    common.say(f"The design of the whole study is {store.shown(store.record)!r}.")


@click.command("run", cls=common.Command)
@click.argument("design_file", metavar="DESIGN")
def run_command(design_file: str, program: Program, deciding: Deciding) -> None:
    """Run a program at every point of a design.

    In COMMAND and in templates, {NAME} stands for a parameter's value, {run} for the run's number
    and {output} for the file that the program writes, as NetCDF or as a text table. No shell is
    involved. Each run starts in its own folder, which holds its copies of the --edit and --template
    files. Calling again does only the runs that are missing or failed.

    An argument that names an input file leads to the run's copy. One that names another file, or a
    folder with a slash such as ./data, is made absolute, also after --option=. A placeholder is
    never taken for a path. An array is its numbers with commas between them, row by row.

    A pattern in --output-name never takes the run's input files. Each name must match some file.
    Output behind a symbolic link, or on another disk than the store, is copied and not moved.

    To end a program, it and its children get SIGTERM, and then SIGKILL. On Linux they have two
    seconds in between, and children that have left the process group are ended too. What a program
    leaves in the background is ended. If that still has an output open, the run has failed.

    A run is pending, and has not failed, if SIGTERM, SIGINT or SIGHUP ends its program, or if this
    command gets a signal soon after the program has exited. It waits for that two seconds at most:
    five times the run's time after a failure, and a twentieth of it after a success.

    With --until-decided, DESIGN is the first round, and STORE/study/design.nc is the design of all
    rounds so far. Calling again continues the study, and does not repeat failed runs.

    \b
    xmorris run design.nc --store runs -j 2 -- ./model --albedo {albedo} --out {output}
    """  # noqa: D301
    check_count("--jobs", program.jobs)
    if program.timeout is not None:
        check_between("--timeout", program.timeout, 0, float("inf"))
    if deciding.until_decided and program.files.only:
        raise click.UsageError("--until-decided needs all the runs. Leave out --only.")
    if not deciding.until_decided and (given := deciding.typed()):
        raise click.UsageError(
            f"{given[0]} goes with --until-decided. If it is for your program, put it after --."
        )
    design = load_design(design_file)
    if deciding.until_decided:
        _until_decided(program, design, deciding)
    elif program.run(design, program.files.runs(design), retry=True):
        sys.exit(1)


def _short_runs(store: Store, design: xr.Dataset, census: Census) -> dict[int, str]:
    """Find the runs whose file holds less than the others' files, and say what each lacks."""
    try:
        errors = run_errors(store.responses(design, census.errors, True)) if census.finished else {}
    except (ResponseError, FileError) as error:
        warn(f"The finished runs cannot be analysed together. {error}")
        return {}
    return {run: errors[run] for run in census.finished if run in errors}


def _print_effects(design: xr.Dataset, finished: list[int]) -> None:
    moves, done = read_moves(design), np.isin(design["run"].values, finished)
    before, after = (np.take_along_axis(done, s, axis=1) for s in (moves.before, moves.after))
    counts = (before & after & moves.planned).sum(axis=0), moves.planned.sum(axis=0)
    effects = [f"{count} of {planned}" for count, planned in zip(*counts, strict=True)]
    click.echo("\n" + common.lined_up({"parameter": moves.factors.labels, "effects": effects}))


@click.command("status", cls=common.Command)
@click.argument("design_file", metavar="DESIGN")
@click.argument("store")
def status_command(design_file: str, store: str) -> None:
    """Show which runs are finished, and which failed and why.

    STORE is the folder that was given to `xmorris run --store`. Nothing in it is changed. A run
    that is under way counts as pending. A short run is one that wrote less than the others.
    """
    design, folder = load_design(design_file), Store(store)
    folder.check(design)
    if is_store(store):
        note_later_runs(folder, design)
    runs = distinct_runs(design)
    census = folder.census(runs.tolist())
    short = _short_runs(folder, design, census)
    finished = [run for run in census.finished if run not in short]
    states = {"finished": finished, "failed": [*census.failed], "pending": census.pending}
    states |= {k: [*v] for k, v in (("damaged", census.damaged), ("short", short)) if v}
    click.echo(f"{'state':<8}  {'count':>6}  runs")
    for state, members in states.items():
        click.echo(f"{state:<8}  {len(members):>6}  {spans(members)}".rstrip())
    _print_effects(design, finished)

    faults = census.failed | census.damaged | short
    if not faults:
        return
    click.echo()
    for run in sorted(faults)[:MOST_REASONS]:
        log = f" (log: {folder.shown(folder.log(run))})" if folder.log(run).exists() else ""
        click.echo(f"run {run}: {faults[run].splitlines()[0]}{log}")
    if len(faults) > MOST_REASONS:
        click.echo(f"... and {len(faults) - MOST_REASONS} more")
    ended = ~np.isin(runs, census.pending)
    cause = likely_cause(run_table(design)[ended], np.isin(runs[ended], [*faults]), design=design)
    click.echo(f"\n{cause.summary}")
    if short:
        click.echo("To have a short run done again, delete its output and repeat `xmorris run`.")
