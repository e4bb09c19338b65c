"""``xmorris design``: draw, adopt or extend a design."""

import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import xarray as xr

from ..base.errors import InputError, plural, warn
from ..design.adopt import design_from_samples
from ..design.extension import extend_design
from ..design.minmax import design_from_labels, minmax_design
from ..design.scattered import oat_design, radial_design
from ..design.trajectory import trajectory_design
from ..reading.saved import load_design
from ..reading.tables.parameters import read_parameters
from ..schema.designs import disagreement, distinct_runs, is_minmax, read_declarations
from ..writing.exports import run_lines
from ..writing.save import save
from . import common
from .common import Flags, flag, listing, switch

KINDS: dict[str, Callable[..., xr.Dataset]] = {
    "trajectory": trajectory_design,
    "radial": radial_design,
    "oat": oat_design,
    "minmax": minmax_design,
}


def _counts(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    if len(texts) == 1 and "=" not in texts[0]:
        return click.INT(texts[0], option, ctx)
    pairs = common.pairs(texts, "N, or NAME=N,NAME=N")
    return {name: click.INT(text, option, ctx) for name, text in pairs.items()} or None


def _columns(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    return {role: name or None for role, name in common.pairs(texts, "ROLE=COLUMN").items()} or None


class Drawing(Flags):
    """The keywords of the functions that make a design. Each function takes only some."""

    trajectories: int | None = flag(
        "-r", "--trajectories", type=int, help="How many.  [default: 10, and 5 for oat]"
    )
    max_runs: int | None = flag("--max-runs", type=int, help="A budget of runs, in place of -r.")
    rng: int | None = flag("--seed", type=int, help="Without one, a seed is drawn and recorded.")
    levels: Any = listing(
        "--levels", "trajectory: grid levels.  [default: 4]", "N|NAME=N,...", callback=_counts
    )
    jump: Any = listing(
        "--jump",
        "trajectory: the step, in levels.  [default: half of them]",
        "N|NAME=N,...",
        callback=_counts,
    )
    candidates: int | None = flag(
        "--candidates", type=int, help="trajectory: draw this many, keep the best spread."
    )
    shift: int | None = flag(
        "--shift", type=int, help="radial: the shift in the Sobol sequence.  [default: 4]"
    )
    delta: float | None = flag(
        "--delta", type=float, help="oat: the step, as a share of the range.  [default: 0.05]"
    )
    start: str | None = flag(
        "--start",
        metavar="NAME|FILE",
        help="oat: lhs, sobol, halton, random, or a table of points.  [default: lhs]",
    )
    same_direction: bool | None = switch(
        "--same-direction", "Move the members of a group the same way."
    )
    constraints: list[str] | None = flag(
        "--constraint",
        "--constraints",
        multiple=True,
        callback=lambda ctx, option, texts: list(texts) or None,
        metavar="TEXT",
        help="trajectory: a rule that every run obeys, such as 'sand + clay <= 1'. "
        "May be repeated.",
    )
    unique: bool | None = switch("--unique", "Run the model only once at points that repeat.")
    samples: str | None = flag(
        "--samples", metavar="FILE", help="Adopt another tool's samples as the design."
    )
    labels: str | None = flag(
        "--labels",
        metavar="FILE",
        help="Make a minmax design for runs that exist, from their 'param' and 'minmax'.",
    )
    unit_cube: bool | None = switch(
        "--unit-cube/--no-unit-cube",
        "Whether --samples holds positions from 0 to 1, and not values.",
    )


class Ranges(Flags):
    """The keywords of `read_parameters`."""

    select: list[str] | None = listing("--select", "Screen only these parameters.")
    columns: dict[str, str | None] | None = listing(
        "--columns",
        "Name columns of PARAMETERS, as in lower=Low.",
        "ROLE=COLUMN,...",
        callback=_columns,
    )
    fix_others: bool | None = switch(
        "--fix-others", "Write the defaults of rows that are not screened into parameter files too."
    )
    sheet: str | None = flag(
        "--sheet",
        metavar="NAME",
        help="The sheet of PARAMETERS, or of --samples or --labels if given.",
    )


def _check_flags(function: Callable[..., Any], given: dict[str, Any], doing: str) -> None:
    """Refuse the flags that a function has no keyword for, or that contradict each other."""
    keywords = inspect.signature(function).parameters
    if unused := [common.flag_for(key) for key in given if key not in keywords]:
        raise click.UsageError(f"{', '.join(unused)} cannot be used with {doing}.")
    if "trajectories" in given and "max_runs" in given:
        raise click.UsageError("--trajectories and --max-runs both set the size. Give one.")


def _warn_if_orphaning(design: xr.Dataset, path: str) -> None:
    """Warn if a file holds a design whose runs are not all runs of the new one."""
    try:
        old = load_design(path)
    except (InputError, OSError):
        return
    if disagreement(design, old) or len(distinct_runs(design)) < len(distinct_runs(old)):
        warn(
            f"{path!r} held a different design, which is replaced. Runs made from that one do not "
            "fit this one: keep them apart from the new runs."
        )


def _make(
    path: str | None, kind: str | None, extend: str | None, drawing: Drawing, ranges: Ranges
) -> xr.Dataset:
    given, reading = drawing.keywords(), ranges.keywords()
    function, doing = KINDS[kind or "trajectory"], f"--kind {kind or 'trajectory'}"
    if extend:
        function, doing = extend_design, "--extend"
    elif drawing.samples:
        function, doing = design_from_samples, "--samples"
    elif drawing.labels:
        function, doing = design_from_labels, "--labels"
    if kind and function is not KINDS[kind] and (kind, doing) != ("minmax", "--labels"):
        given["kind"] = kind  # It is refused below.
    if (drawing.samples or drawing.labels) and ranges.sheet:
        given["sheet"] = reading.pop("sheet")
    if path is None and (reading or function in KINDS.values()):
        raise click.UsageError("Missing argument 'PARAMETERS', the table of parameters.")
    _check_flags(function, given, doing)
    if extend:
        if "trajectories" not in given:
            raise click.UsageError("--extend needs -r, the number of trajectories to add.")
        given["design"] = load_design(extend)
    return function(parameters=None if path is None else read_parameters(path, **reading), **given)


@click.command("design", cls=common.Command)
@click.argument("parameters", required=False)
@click.option("-o", "--output", metavar="FILE", help="Save the design, as design.nc.")
@click.option("--table", metavar="FILE", help="Write a CSV with a row per run. '-' prints it.")
@click.option("--kind", type=click.Choice(list(KINDS)), help="[default: trajectory]")
@click.option("--extend", metavar="DESIGN", help="Add -r trajectories to a saved design.")
def design_command(
    parameters: str | None,
    output: str | None,
    table: str | None,
    kind: str | None,
    extend: str | None,
    drawing: Drawing,
    ranges: Ranges,
) -> None:
    """Choose where to run the model, from a table of PARAMETERS.

    The table has a row for each parameter, with its name, min and max, and perhaps a default.
    A bound such as 20% counts from the default. Without -o or --table, the runs are printed.

    \b
      xmorris design parameters.csv -r 20 --seed 0 -o design.nc --table runs.csv
      xmorris design --extend design.nc -r 10 -o larger.nc
      xmorris design parameters.txt --samples salib_samples.txt -o design.nc
      xmorris design --labels ensemble.nc -o design.nc
    """  # noqa: D301
    printed = "-" in (output, table) or not (output or table)
    output, table = (None if name == "-" else name for name in (output, table))
    common.refuse_overwriting(
        [output, table], [parameters, extend, drawing.samples, drawing.labels, drawing.start]
    )
    common.check_outputs(None, table)
    design = _make(parameters, kind, extend, drawing, ranges)
    if output:
        if Path(output).exists():
            _warn_if_orphaning(design, output)
        save(design, output, progress=False)
    if table:
        common.write_table(run_lines(design), table)
    if printed:
        sys.stdout.writelines(run_lines(design))
    sizes = design.sizes
    seed = f", seed {design.attrs['seed']}" if "seed" in design.attrs and not extend else ""
    fixed = read_declarations(design)["fixed"]
    held = f" and {len(fixed):,} fixed" if fixed else ""
    layout = plural(sizes["trajectory"], "trajectory", "trajectories") + ","
    layout = "the default, and the ends of" if is_minmax(design) else layout
    common.say(
        f"{plural(len(distinct_runs(design)), 'run')}: {layout} "
        f"{plural(sizes['parameter'], 'parameter')}{held}{seed}."
    )
