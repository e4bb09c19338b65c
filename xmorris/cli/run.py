"""``xmorris run``: run a program at every point of a design."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from ..base.checks import check_between, check_count
from ..base.errors import plural
from ..base.progress import progress_bar
from ..reading.saved import load_design
from ..running.inputs.files import DEFAULT_OUTPUT
from ..running.invocation import Invocation
from ..running.program import Launcher
from ..running.store import Store
from ..schema.designs import distinct_runs
from . import common
from .prepare import edit_option, template_option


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


def _report(store: Store, asked: int, left: int, failed: dict[int, str]) -> None:
    finished = f"{asked - left - len(failed):,} of {plural(asked, 'run')}"
    common.say(f"Finished: {finished}, in {store.name!r}.")
    if failed:
        common.say(f"Failed: {plural(len(failed), 'run')}. The same command tries them again.")
    for run, error in sorted(failed.items()):
        common.say(f"  run {run}: {error} (log: {store.shown(store.log(run))})")
    if left:
        common.say(f"Interrupted, with {plural(left, 'run')} to do. The same command carries on.")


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
) -> None:
    """Run a program at every point of a design, and keep each run as it ends.

    In COMMAND and in templates, {NAME} stands for a parameter's value, {run} for the run's number
    and {output} for the file that the program writes, as NetCDF or as a text table. No shell is
    involved. Each run starts in its own folder, which holds its copies of the --edit and --template
    files. Calling again does only the runs that are missing or failed.

    \b
    xmorris run design.nc --store runs -j 2 -- ./model --albedo {albedo} --out {output}
    """  # noqa: D301
    check_count("--jobs", jobs)
    if timeout is not None:
        check_between("--timeout", timeout, 0, float("inf"))
    design = load_design(design_file)
    runs = distinct_runs(design).tolist()
    if only:
        runs = common.run_list(",".join(only), runs, "--only")
    invocation = Invocation(words, design, runs, edit=edit, templates=templates, output=output_name)
    folder = Store(store)
    folder.prepare(design)
    todo = folder.unfinished(runs)
    common.say(f"To do: {len(todo):,} of {plural(len(runs), 'run')}.")
    left, failed = len(todo), {}
    with (
        Launcher(invocation, folder, timeout) as launcher,
        _on_signals(launcher.stop) as received,
        progress_bar(left, "Running", "run") as bar,
    ):
        for outcome in launcher.outcomes(todo, jobs):
            left -= 1
            if outcome.error:
                failed[outcome.run] = outcome.error
                bar.set_postfix(failed=len(failed), refresh=False)
            bar.update()
    _report(folder, len(runs), left, failed)
    if received or failed:
        sys.exit(128 + received[0] if received else 1)
