"""Verdicts from a design and its responses, and whether more runs are needed."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.effects import effects_of
from ..analysis.preparation import prepare
from ..analysis.scales import rule_for_responses
from ..base.checks import Seed, check_between
from ..base.errors import plural, quoted, warn
from ..blockwise.folding import weighted_mean
from ..blockwise.plans import Plan, carry_out
from ..grid.means import Mean, WeightsLike, weights_as_coordinate
from ..responses.arranging import match_responses
from ..responses.causes import likely_cause
from ..responses.suspects import short_runs
from ..schema.designs import (
    FOLLOWS,
    ORDINARY,
    ROUND,
    RUN_DIMS,
    distinct_runs,
    is_refined,
    run_places,
    run_table,
    tidy_design,
)
from ..schema.moves import Moves, read_moves
from ..schema.names import PENDING, RUN_ERROR
from ..schema.results import effect_outputs
from . import rules
from .noise import Floor
from .record import THRESHOLD, read_record, settle_threshold
from .resamples import FEWEST_EFFECTS
from .verdicts import MOST_LOST, Figures, Screened, Summary, plan_summary


@dataclass(frozen=True)
class Study:
    """A tidy design, and what its responses show. ``pending`` lists the runs not yet made."""

    design: xr.Dataset
    moves: Moves
    summary: Summary
    steps: rules.Steps
    pending: np.ndarray

    @property
    def rounds(self) -> int:
        """The number of rounds so far. An ordinary design is the first."""
        return int(self.design[ROUND].max()) if is_refined(self.design) else 1

    @property
    def whole_rounds(self) -> int:
        """The rounds that count towards their limit: those that ``max_runs`` did not cut short."""
        return max(self.rounds - read_record(self.design).get("cut_short", 0), 1)

    def judge(self, threshold: float) -> rules.Judgement:
        """Apply the rules. A parameter that `failures` names as a likely cause is not fixed."""
        judged = rules.judge(self.steps, threshold)
        if not self.steps.failed.any():
            return judged
        first = run_places(self.design)[0]
        ran = ~np.isin(distinct_runs(self.design), self.pending)
        cause = likely_cause(run_table(self.design)[ran], self.steps.failed.ravel()[first][ran])
        factors = self.moves.factors
        blamed = factors.reduce(np.maximum, np.isin(factors.names, cause.parameters)) > 0
        return replace(judged, fix=judged.fix & ~blamed, breaks=judged.breaks | blamed)


def plan_study(
    design: xr.Dataset,
    responses: Any,
    threshold: float,
    weights: WeightsLike,
    floor: Floor,
    dim: str,
) -> Plan[Study]:
    """Reduce every step of every output to one number, and find the runs that failed."""
    design = tidy_design(design)
    moves = read_moves(design)
    if isinstance(responses, xr.Dataset):
        responses = weights_as_coordinate(responses, weights)
    matched, lone = match_responses(responses, design, dim=dim)
    prepared = prepare(design, next(iter(matched.values())) if lone else matched, "unit", dim, None)
    every_move = []
    if (moves.moved != moves.planned).any():
        as_planned = replace(moves, purpose=np.full_like(moves.purpose, ORDINARY))
        rule = rule_for_responses(design, as_planned, "unit")
        every_move = effect_outputs(effects_of(replace(prepared, rule=rule)))

    def extra(place: int, mean: Mean) -> dict[str, xr.Variable]:
        average = partial(weighted_mean, weights=mean.weights, dims=mean.dims)
        asked = {"coverage": average(prepared.sources[place], of=np.isfinite)}
        if every_move:
            asked["size"] = average(every_move[place]["effects"].variable, of=np.abs)
        return asked

    summary = yield from plan_summary(effects_of(prepared), threshold, weights, floor, extra)
    pending = np.zeros(design["run"].shape, bool)
    if RUN_ERROR in matched.coords:
        pending = matched[RUN_ERROR].transpose(*RUN_DIMS).values == PENDING
    each = summary.outputs
    coverage = np.nan_to_num([numbers["coverage"] for numbers in each])
    short = coverage < (1 - MOST_LOST) * coverage.max(axis=(1, 2), keepdims=True)
    failed = (short | short_runs(coverage)).any(axis=0) & ~pending
    follows = np.full(len(pending), -1)
    if is_refined(design):
        follows = design.indexes["trajectory"].get_indexer(design[FOLLOWS].values)
    fresh = follows < 0  # A follow-up starts or ends with a failure that is counted already.
    scatter = rules.scatter(design["position"].values[fresh], failed[fresh])
    steps = rules.Steps(
        turn=moves.after,
        purpose=moves.purpose,
        size=np.stack([numbers.get("size", numbers["magnitudes"]) for numbers in each], axis=-1),
        follows=follows,
        failed=failed,
        scatter=moves.factors.reduce(np.minimum, scatter),
        floor=np.stack([numbers["floor"] for numbers in each], axis=-1),
    )
    return Study(design, moves, summary, steps, np.unique(design["run"].values[pending]))


def _verdict(judged: rules.Judgement, f: int, row: dict[str, Any], limit: float) -> tuple[str, str]:
    if judged.keep[f]:
        return "keep", f"{'above' if row['share_lower'] > limit else 'near or above'} the threshold"
    if judged.fix[f]:
        where = "below" if row["share_upper"] < limit else "near or below"
        return "fix", f"{where} the threshold for every output"
    steps = judged.count[f]
    for applies, reason in (
        (judged.breaks[f], "its steps break the model"),
        (not row["output"], "no output varies"),
        (judged.unexplained[:, f].any(), "it took part in a pooled step with a large effect"),
        (judged.weak[f], f"weak so far, after {steps} of the {rules.STEPS_TO_FIX} steps to fix it"),
        (steps < FEWEST_EFFECTS, f"only {plural(steps, 'effect')}"),
        (row["within_noise"], "cannot be told from noise"),
    ):
        if applies:
            return "undecided", reason
    return "undecided", "its bounds lie either side of the threshold"


def verdicts_of_rounds(study: Study, judged: rules.Judgement, threshold: float) -> Screened:
    """Tabulate a judgement as `screen` does its own."""
    figures = {
        "share": judged.share.T,
        "share_lower": judged.lower.T,
        "share_upper": judged.upper.T,
        "within_noise": judged.noisy.T,
    }
    columns = study.summary.deciding(figures, judged.keeps.T)
    rows = [{key: column[f] for key, column in columns.items()} for f in range(len(judged.keep))]
    said = np.array([_verdict(judged, f, row, threshold) for f, row in enumerate(rows)])
    table: Figures = {"verdict": said[:, 0], "reason": said[:, 1], **columns}
    table["n_steps"] = judged.count.astype(np.int32)
    return study.summary.screened(table, figures["share"], rules.CONFIDENCE)


def rule_of(screened: xr.Dataset) -> str:
    """State the threshold of some verdicts, and how sure they are."""
    percent = 100 * screened.attrs["threshold"]
    if "n_steps" in screened:
        low, high = percent / rules.ZONE, percent * rules.ZONE
        sure = f"Between {low:.2g}% and {high:.3g}%, either verdict is right."
    else:
        sure = f"Each bound holds with {100 * screened.attrs['confidence']:g}% confidence."
    return f"The threshold is {percent:g}%. {sure}"


def with_advice(screened: xr.Dataset, study: Study, judged: rules.Judgement) -> xr.Dataset:
    """Add the attributes that say whether more runs are needed."""
    undecided = screened["parameter"].values[screened["verdict"].values == "undecided"]
    listed = f"{plural(len(undecided), 'parameter is', 'parameters are')} undecided"
    listed += f": {quoted(undecided)}."
    more = rules.runs_to_finish(
        study.steps, judged, screened.attrs["threshold"], study.whole_rounds
    )
    if len(study.pending):
        more, advice = len(study.pending), f"{plural(len(study.pending), 'run')} still to be made."
        advice = f"The design has {advice} {listed if len(undecided) else ''}".strip()
    elif not len(undecided):
        more, advice = 0, "Every parameter is decided. No more runs are needed."
    elif not more:
        advice = f"{listed} More runs are unlikely to change that. To be safe, leave "
        advice += "it free." if len(undecided) == 1 else "them free."
        if judged.breaks.any():
            advice += " Narrow the ranges that break the model before the next study."
    elif study.moves.radial.any():
        more = study.design["run"].size
        advice = f"{listed} Doubling the design may decide them. That takes {more:,} more runs."
    else:
        advice = f"{listed} Deciding them in rounds takes about {more:,} more runs."
        advice += "" if is_refined(study.design) else " The rounds check the other verdicts again."
    return screened.assign_attrs(more_runs=more, advice=advice)


def _compared_with_record(screened: xr.Dataset, study: Study) -> xr.Dataset:
    """Warn, also in the advice, if the last round was judged before with another outcome."""
    record = read_record(study.design)
    if record.get("round") != study.rounds:
        return screened
    if not (changed := screened["verdict"].values != record["columns"]["verdict"]).any():
        return screened
    caution = (
        "The rounds were chosen for other outputs, another threshold, or runs that are now left "
        f"out. They gave other verdicts for {quoted(screened['parameter'].values[changed])}. To "
        "see those, use the same runs and reductions as the rounds did."
    )
    warn(caution)
    return screened.assign_attrs(advice=f"{screened.attrs['advice']} {caution}")


def plan_screen_runs(
    design: xr.Dataset,
    responses: Any,
    *,
    threshold: float | None = THRESHOLD,
    confidence: float = 0.95,
    weights: WeightsLike = "auto",
    floor: Floor = None,
    bootstrap: int | np.ndarray = 1000,
    rng: Seed = None,
    dim: str = "run",
) -> Plan[Screened]:
    """Plan `screen_runs`. The answer also has the shares over ``(output, parameter)``."""
    threshold = settle_threshold(threshold, design)
    confidence = check_between("confidence", confidence, 0.5)
    study = yield from plan_study(design, responses, threshold, weights, floor, dim)
    judged = study.judge(threshold)
    if is_refined(study.design):
        screened, shares = verdicts_of_rounds(study, judged, threshold)
    else:
        screened, shares = study.summary.by_bootstrap(confidence, bootstrap, rng)
    return _compared_with_record(with_advice(screened, study, judged), study), shares


def screen_runs(
    design: xr.Dataset,
    responses: Any,
    *,
    threshold: float | None = THRESHOLD,
    confidence: float = 0.95,
    weights: WeightsLike = "auto",
    floor: Floor = None,
    bootstrap: int | np.ndarray = 1000,
    rng: Seed = None,
    dim: str = "run",
) -> xr.Dataset:
    """Decide which parameters to keep and which to fix, and whether more runs are needed.

    For an ordinary design the verdicts are those of `screen`. For a refined design they are those
    that `refine_design` gives, which also use the steps that move several parameters at once.

    Parameters
    ----------
    design, responses, dim
        As for `analyze`. Lazy responses are read once.
    threshold, weights, floor
        As for `screen`.
    confidence, bootstrap, rng
        As for `screen`. A refined design does not use them.

    Returns
    -------
    xarray.Dataset
        As from `screen`. The attribute ``more_runs`` is a rough count of the runs that are still
        needed, and ``advice`` says in words for which parameters.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 0.01)}, rng=0)
    >>> screened = xm.screen_runs(design, design.value.sum("parameter"), rng=0)
    >>> screened.verdict.values.tolist(), screened.advice
    (['keep', 'fix'], 'Every parameter is decided. No more runs are needed.')
    """
    drawing: dict[str, Any] = {"confidence": confidence, "bootstrap": bootstrap, "rng": rng}
    plan = plan_screen_runs(
        design, responses, threshold=threshold, weights=weights, floor=floor, dim=dim, **drawing
    )
    return carry_out(plan)[0][0]
