"""What follows the verdicts: the next round of runs, or the parameters of the next study."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..base.checks import Seed, check_count
from ..base.errors import (
    DesignError,
    InputError,
    ResponseError,
    plural,
    quoted,
    remedy,
    spans,
    warn,
)
from ..blockwise.computing import carry_out
from ..design.dataset import parameters_of
from ..design.extension import add_round, as_refined
from ..grid.means import WeightsLike
from ..parameters.parameter import Parameter, ParameterList, Parameters, as_parameters
from ..responses.causes import cautions
from ..schema.designs import (
    CONSTRAINTS,
    ROUND,
    VERDICT,
    distinct_runs,
    is_refined,
    refuse_minmax,
    restore_dims,
    tidy_design,
)
from ..schema.moves import read_moves
from ..schema.names import Missing
from . import rounds
from .judging import Study, plan_study
from .noise import Floor
from .verdicts import RECORD, THRESHOLD, by_bootstrap, by_rounds, decide, write_record


def check_refinable(design: xr.Dataset, max_runs: int | None) -> None:
    """Refuse a tidy design, or a budget, that cannot be used in rounds."""
    if max_runs is not None:
        check_count("max_runs", max_runs)
    refuse_minmax(design, "A study in rounds")
    moves = read_moves(design)
    if moves.radial.any():
        raise DesignError(
            "A radial design cannot be refined. Add blocks to it with extend_design, or start "
            "from trajectory_design."
        )
    if design.sizes["step"] != len(moves.factors.labels) + 1:
        raise DesignError("Some parameters were left out of this design. Refine the whole design.")


def _beside_screen(study: Study, screened: xr.Dataset) -> list[str]:
    """Say why the screening of an ordinary design gives other verdicts than its first round."""
    if is_refined(study.design):
        return []
    plain, _ = decide(study.summary, by_bootstrap(study.summary, rounds.CONFIDENCE, 1000, None))
    if not (differ := plain["verdict"].values != screened["verdict"].values).any():
        return []
    return [
        f"{remedy('screen_runs', '`xmorris screen`')} gives other verdicts for "
        f"{quoted(screened['parameter'].values[differ], 8)}, because rounds have their own rules. "
        f"They fix a parameter only after {rounds.STEPS_TO_FIX} steps, so that rare effects show."
    ]


def _statement(study: Study, screened: xr.Dataset, new: np.ndarray) -> str:
    lines = [f"After round {study.round}, with {plural(len(distinct_runs(study.design)), 'run')}:"]
    for verdict in ("keep", "fix", "undecided"):
        names = screened["parameter"].values[screened["verdict"].values == verdict]
        lines += [f"  {verdict} ({len(names)}): {quoted(names, 8)}"] if len(names) else []
    if beside := _beside_screen(study, screened):
        lines += beside
    elif study.round == 1 and len(new):
        lines.append(f"In rounds, a parameter is fixed only after {rounds.STEPS_TO_FIX} steps.")
    if len(new):
        lines += [screened.attrs["hint"]] if "hint" in screened.attrs else []
        lines.append(f"Round {study.round + 1} has {plural(len(new), 'run')}: {spans(new)}.")
    elif screened.attrs["more_runs"]:
        more = screened.attrs["more_runs"]
        lines.append(f"Stopped by the limit on runs. About {more:,} more would decide the rest.")
    else:
        lines.append(f"Finished. {screened.attrs['advice']}")
    return "\n".join(lines)


def refine_design(
    design: xr.Dataset,
    responses: Any,
    *,
    threshold: float | None = THRESHOLD,
    max_runs: int | None = None,
    weights: WeightsLike = "auto",
    floor: Floor = None,
    noise: str | None = None,
    rng: Seed = None,
    parameters: Parameters | None = None,
    dim: str = "run",
    missing: Missing = "raise",
    zero_is_failure: bool = True,
) -> xr.Dataset:
    """Judge the runs so far, and add the runs that are needed to decide the other parameters.

    Parameters that are clearly influential are not stepped again, and weak ones share their steps.
    Run the new runs and call this again, until the attribute ``finished`` is 1. That takes at most
    six rounds. Either verdict is right for a share within a factor of 1.5 of the threshold.

    Parameters
    ----------
    design : xarray.Dataset
        Any design made of trajectories. Three trajectories are a good start.
    responses : Dataset, DataArray, DataFrame or array
        For all the design's runs, as for `analyze`. Lazy responses are read once.
    threshold, weights, floor
        As for `screen`. A design that was refined before keeps its threshold, unless you give one.
    noise : str, optional
        As for `screen_runs`. The rounds then stop where only longer runs would help.
    max_runs : int, optional
        The most runs that the whole study may have.
    rng : int or numpy.random.Generator, optional
        The seed. Without one it is derived from the design, so the same call gives the same runs.
    parameters : list of Parameter, mapping or SALib problem, optional
        The design's parameters. Needed only for distributions that are not SciPy's own.
    dim, missing, zero_is_failure
        As for `screen_runs`.

    Returns
    -------
    xarray.Dataset
        The design with the new runs after the old, which keep their numbers. The coordinate
        ``parameter_verdict`` is ``"keep"``, ``"fix"`` or ``"undecided"``. The attribute
        ``finished`` is 1 if nothing was added, and ``statement`` says in words where things stand.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 0.01), "c": (0, 0.01)}, 3, rng=0)
    >>> while not design.attrs.get("finished"):
    ...     design = xm.refine_design(design, design.value.sum("parameter"))
    >>> design.parameter_verdict.values.tolist()
    ['keep', 'fix', 'fix']
    """
    design = tidy_design(design)
    check_refinable(design, max_runs)
    reading: dict[str, Any] = {"weights": weights, "floor": floor, "dim": dim, "missing": missing}
    (study,) = carry_out(plan_study(design, responses, threshold, noise=noise, **reading))
    if len(study.pending):
        raise ResponseError(
            f"These runs have not been made yet: {spans(study.pending)}. Finish the round before "
            "you refine the design."
        )
    if np.isnan(study.steps.size).all():
        raise ResponseError(
            "No step has two runs that worked, so there is nothing to judge. Find the cause with "
            "failures(design, responses)."
        )
    screened, threshold = study.verdicts(by_rounds(study.judged)), study.summary.threshold
    old, cut_short = distinct_runs(design), False

    def choose(generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nonlocal cut_short
        planned = rounds.plan_round(
            study.steps, study.judged, threshold, study.whole_rounds, generator
        )
        fits = planned.within(np.inf if max_runs is None else max_runs - len(old))
        cut_short = bool(fits.any() and not fits.all())
        return planned.turn[fits], planned.purpose[fits], planned.follows[fits]

    call = f"refine_design(threshold={threshold}, max_runs={max_runs}"
    refined = add_round(as_refined(design), study.moves, choose, parameters, rng, call)
    incomplete = study.round - study.whole_rounds + cut_short
    record = write_record(study.summary, screened, study.round, incomplete)
    verdicts = screened["verdict"].values[study.moves.factors.index]
    coords = {
        ROUND: refined[ROUND].assign_attrs({RECORD: record}).variable,
        VERDICT: ("parameter", verdicts, {"long_name": "keep, fix or undecided"}),
    }
    statement = _statement(study, screened, distinct_runs(refined)[len(old) :])
    return refined.assign_coords(coords).assign_attrs(
        threshold=threshold,
        finished=int(refined.sizes["trajectory"] == design.sizes["trajectory"]),
        statement=f"{statement}\n{cautions(design, study.status, zero_is_failure)}".strip(),
    )


def kept_parameters(
    design: xr.Dataset,
    screened: xr.Dataset,
    *,
    defaults: Mapping[str, Any] | None = None,
    parameters: Parameters | None = None,
) -> list[Parameter]:
    """List a design's parameters, with those that the screening says to fix marked ``fixed``.

    Undecided parameters stay free. The members of a group share its verdict.

    Parameters
    ----------
    design : xarray.Dataset
        The design that was screened.
    screened : xarray.Dataset
        The verdicts, from `screen`.
    defaults : mapping, optional
        Values to fix parameters at, in place of their own defaults.
    parameters : list of Parameter, mapping or SALib problem, optional
        The design's parameters. Needed only for distributions that are not SciPy's own.

    Returns
    -------
    list of Parameter
        Ready for another design, `write_inputs`, `write_parameters` or `to_salib_problem`.

    Examples
    --------
    >>> import xmorris as xm
    >>> parameters = [xm.Parameter("a", 0, 1), xm.Parameter("b", 0, 0.01, default=0.002)]
    >>> design = xm.trajectory_design(parameters, rng=0)
    >>> screened = xm.screen(xm.elementary_effects(design, design.value.sum("parameter")), rng=0)
    >>> xm.kept_parameters(design, screened)
    [Parameter('a', 0.0, 1.0), Parameter('b', 0.0, 0.01, default=0.002, fixed=True)]
    """
    design, defaults = tidy_design(design), defaults or {}
    if not isinstance(screened, xr.Dataset) or "verdict" not in screened:
        raise InputError("`screened` has no verdicts. Pass the Dataset that screen returned.")
    verdict = restore_dims(screened, "parameter")["verdict"]
    verdicts = dict(zip(map(str, verdict["parameter"].values), verdict.values, strict=True))
    listed = parameters_of(design) if parameters is None else as_parameters(parameters)
    if odd := sorted(verdicts.keys() ^ {p.group or p.name for p in listed}):
        raise InputError(
            f"Only one of the design and the verdicts has {quoted(odd)}. Pass the design that was "
            "screened, and all its verdicts."
        )
    everything = listed.with_fixed()
    if unknown := sorted(defaults.keys() - {p.name for p in everything}):
        raise InputError(f"`defaults` names {quoted(unknown)}, which the design does not have.")
    kept = [
        replace(
            p,
            default=defaults.get(p.name, p.default),
            fixed=p.fixed or verdicts[p.group or p.name] == "fix",
        )
        for p in everything
    ]
    if bare := [p.name for p in kept if p.fixed and p.default is None]:
        warn(
            f"These are now fixed, but have no default: {quoted(bare, 50)}. Parameter files keep "
            "their own values for them, and a Python model gets the middle of the range. A "
            "template needs a default."
        )
    if CONSTRAINTS in design.attrs:
        warn(
            "A list of parameters holds no constraints. Give them to the next study again: "
            f"{quoted(json.loads(design.attrs[CONSTRAINTS]))}."
        )
    return ParameterList(kept, left_out=listed.left_out, notes=listed.notes)
