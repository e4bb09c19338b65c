"""``xmorris run``: run a program at every point of a design."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import click
import xarray as xr

from ..base.checks import check_between, check_count
from ..base.errors import plural
from ..base.progress import progress_bar
from ..reading.saved import load_design
from ..running.inputs.files import DEFAULT_OUTPUT
from ..running.invocation import Invocation
from ..running.program import Launcher
from ..running.store import Store, open_store
from ..schema.designs import distinct_runs, last_round
from ..schema.names import RECORD
from ..screening.record import settle_threshold
from ..screening.refining import check_refinable, refine_design
from ..study import run_rounds
from . import common
from .inputs import drop_runs
from .prepare import edit_option, template_option
from .reducing import Reductions, takes_reductions
from .refine import takes_rules

#: If a round has this many runs and all fail, the cause is taken to be outside the model.
SUSPICIOUS_FAILURES = 20


@contextmanager
def _on_signals(stop: Callable[[], None]) -> Iterator[list[int]]:
    """Answer Ctrl-C and SIGTERM by calling ``stop``, and list the signals that came."""
    received: list[int] = []

    def handle(number: int, _: object) -> None:
        received.append(number)
        stop()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@dataclass(frozen=True)
class _Program:
    """The user's program, and how it is to be run."""

    invocation: Callable[[xr.Dataset, list[int]], Invocation]
    store: Store
    jobs: int
    timeout: float | None

    def run(self, design: xr.Dataset, runs: list[int], retry: bool) -> dict[int, str]:
        """Do those of some runs that are left, and list the new failures. Exit if interrupted."""
        invocation, store = self.invocation(design, runs), self.store
        store.prepare(design)
        todo = store.unfinished(runs)
        given_up = {} if retry else store.given_up(design)
        todo = [run for run in todo if run not in given_up]
        common.say(f"To do: {len(todo):,} of {plural(len(runs), 'run')}.")
        left, failed = len(todo), {}
        with (
            Launcher(invocation, store, self.timeout) as launcher,
            _on_signals(launcher.stop) as received,
            progress_bar(left, "Running", "run") as bar,
        ):
            for outcome in launcher.outcomes(todo, self.jobs):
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
        if left:
            runs_left = plural(left, "run")
            common.say(f"Interrupted, with {runs_left} to do. The same command carries on.")
        if received:
            sys.exit(128 + received[0])
        return failed


def _until_decided(program: _Program, design: xr.Dataset, options: dict[str, Any]) -> None:
    asked, store = Reductions.from_options(options), program.store
    variables, dropping = options.pop("variables"), options.pop("drop_runs")
    settle_threshold(options["threshold"], design)
    check_refinable(design, options["max_runs"])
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
        responses = asked.open(partial(open_store, store.name, design, missing="nan"), variables)
        return asked.apply(drop_runs(responses, design, "auto", 0) if dropping else responses)

    def refine(design: xr.Dataset, responses: xr.Dataset) -> xr.Dataset:
        return refine_design(design, responses, weights=asked.weights_for(responses), **options)

    run_rounds(design, store, run, refine, common.say)
    common.say(f"The design of the whole study is {store.shown(store.root / RECORD)!r}.")


@click.command("run", cls=common.Command)
@click.argument("design_file", metavar="DESIGN")
@click.argument("words", metavar="-- COMMAND...", nargs=-1, required=True)
@click.option("--store", required=True, metavar="DIR", help="The folder that keeps the runs.")
@click.option("-j", "--jobs", default=1, help="How many runs go at once.")
@edit_option
@template_option
@click.option(
    "--timeout", type=float, metavar="SECONDS", help="End a run that takes longer, as failed."
)
@click.option(
    "--only", multiple=True, metavar="RUNS", help="Do only these runs, such as 17 or 0-99,120."
)
@click.option(
    "--output-name",
    metavar="NAME",
    show_default=DEFAULT_OUTPUT,
    help="The name of {output} in the working folder, for a program that chooses it itself.",
)
@click.option(
    "--until-decided",
    is_flag=True,
    help="Add rounds of runs until every parameter is decided. The flags below go with it.",
)
@takes_rules
@click.option(
    "--variables",
    multiple=True,
    callback=common.comma_list,
    metavar="NAME,...",
    help="Judge by only these outputs.",
)
@click.option(
    "--drop-runs", is_flag=True, default=None, help="Count as failed the runs that look crashed."
)
@takes_reductions
def command(
    design_file: str,
    words: tuple[str, ...],
    store: str,
    jobs: int,
    edit: tuple[str, ...],
    templates: tuple[str, ...],
    timeout: float | None,
    only: tuple[str, ...],
    output_name: str | None,
    until_decided: bool,
    **options: Any,
) -> None:
    """Run a program at every point of a design.

    In COMMAND and in templates, {NAME} stands for a parameter's value, {run} for the run's number
    and {output} for the file that the program writes, as NetCDF or as a text table. No shell is
    involved. Each run starts in its own folder, which holds its copies of the --edit and --template
    files. Calling again does only the runs that are missing or failed.

    With --until-decided, DESIGN is the first round, and STORE/study/design.nc is the design of all
    rounds so far. Calling again continues the study, and does not repeat failed runs.

    \b
    xmorris run design.nc --store runs -j 2 -- ./model --albedo {albedo} --out {output}
    """  # noqa: D301
    check_count("--jobs", jobs)
    if timeout is not None:
        check_between("--timeout", timeout, 0, float("inf"))
    if until_decided and only:
        raise click.UsageError("--until-decided needs all the runs. Leave out --only.")
    flags = {p.name: p.opts[0] for p in click.get_current_context().command.params}
    if not until_decided and (given := [flags[k] for k, v in options.items() if v is not None]):
        raise click.UsageError(
            f"{given[0]} goes with --until-decided. If it is for your program, put it after --."
        )
    design = load_design(design_file)
    invocation = partial(Invocation, words, edit=edit, templates=templates, output=output_name)
    program = _Program(invocation, Store(store), jobs, timeout)
    if until_decided:
        return _until_decided(program, design, options)
    runs = distinct_runs(design).tolist()
    if only:
        runs = common.run_list(",".join(only), runs, "--only")
    if program.run(design, runs, retry=True):
        sys.exit(1)
