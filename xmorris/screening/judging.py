"""Verdicts from a design and its responses, and the one advice on what to do next."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.effects import effects_of
from ..analysis.preparation import prepare, rule_for_responses
from ..analysis.swing import swing_effects
from ..base.checks import Seed, check_between
from ..base.errors import InputError, plural, quoted, remedy, warn
from ..blockwise.computing import Plan, carry_out, together
from ..grid.means import WeightsLike, weights_as_coordinate
from ..responses.causes import cause_of, cautions, explain
from ..responses.status import Status, plan_status
from ..schema.designs import FOLLOWS, NEAR_DEFAULTS, ROUND, is_minmax, is_refined, tidy_design
from ..schema.moves import Moves, read_moves
from ..schema.names import Missing
from . import rounds
from .figures import Summary, plan_summary
from .noise import Floor
from .verdicts import (
    MOST_LOST,
    RULES,
    THRESHOLD,
    Evidence,
    by_bootstrap,
    by_rounds,
    by_swing,
    decide,
    read_record,
    settle_threshold,
)
from .weather import Weather, contrasted, likeness, plan_weather, weather_hint


@dataclass(frozen=True)
class Study:
    """A tidy design, what its responses show, and how its runs went."""

    design: xr.Dataset
    moves: Moves
    summary: Summary
    status: Status

    @property
    def pending(self) -> np.ndarray:
        """The numbers of the runs that have not been made yet."""
        return np.unique(self.design["run"].values[self.status.pending])

    @property
    def round(self) -> int:
        """The number of the last round so far. An ordinary design is the first."""
        return int(self.design[ROUND].max()) if is_refined(self.design) else 1

    @property
    def whole_rounds(self) -> int:
        """The rounds that count towards their limit: those that ``max_runs`` did not cut short."""
        return max(self.round - read_record(self.design).get("cut_short", 0), 1)

    @cached_property
    def steps(self) -> rounds.Steps:
        """The plain arrays by which rounds are judged and chosen."""
        design, moves, count = self.design, self.moves, self.status.count
        lost = count < (1 - MOST_LOST) * count.max(axis=(1, 2), keepdims=True)
        failed = (self.status.broken | lost.any(axis=0)) & ~self.status.pending
        follows = np.full(len(failed), -1)
        if is_refined(design):
            follows = design.indexes["trajectory"].get_indexer(design[FOLLOWS].values)
        fresh = follows < 0  # A follow-up starts or ends with a failure that is counted already.
        scatter = rounds.scatter(design["position"].values[fresh], failed[fresh])
        return rounds.Steps(
            turn=moves.after,
            purpose=moves.purpose,
            size=np.moveaxis(self.summary.sizes(), 0, -1),
            follows=follows,
            failed=failed,
            scatter=moves.factors.reduce(np.minimum, scatter),
            floor=self.summary.stack("floor").T,
        )

    @cached_property
    def blamed(self) -> np.ndarray:
        """The factors that are a likely cause of failures."""
        factors, cause = self.moves.factors, cause_of(self.design, self.status)
        return factors.reduce(np.logical_or, np.isin(factors.names, cause.parameters))

    @cached_property
    def judged(self) -> rounds.Judgement:
        """What the rounds make of the steps. A likely cause of failures is not fixed."""
        judged = rounds.judge(self.steps, self.summary.threshold)
        if isinstance(self.summary, Weather):
            judged = self.summary.reopen(judged)
        return replace(judged, fix=judged.fix & ~self.blamed, breaks=judged.breaks | self.blamed)

    def verdicts(self, evidence: Evidence) -> xr.Dataset:
        """Decide, and add the attributes that say what to do next."""
        table, rules = decide(self.summary, evidence)
        more, advice = _advice(self, table, rules, evidence.rule == "rounds")
        advice += f" {NEAR_DEFAULTS}" if is_minmax(self.design) else ""
        attrs = {"more_runs": more, "advice": advice}
        if hint := weather_hint(self.summary):
            attrs |= {"hint": hint, "advice": f"{advice} {hint}"}
        return table.assign_attrs(attrs)


def plan_study(
    design: xr.Dataset,
    responses: Any,
    threshold: float | None,
    *,
    weights: WeightsLike = "auto",
    floor: Floor = None,
    noise: str | None = None,
    dim: str = "run",
    missing: Missing = "raise",
) -> Plan[Study]:
    """Reduce every step of every output to one number, and find the runs that failed."""
    design = tidy_design(design)
    moves, threshold = read_moves(design), settle_threshold(threshold, design)
    if isinstance(responses, xr.Dataset):
        responses = weights_as_coordinate(responses, weights)
    if noise is not None:
        if floor is not None:
            raise InputError("`noise` takes the noise from the runs. Leave out `floor`.")
        reduced, contrasts, gauge = contrasted(design, moves, responses, noise, dim, missing)
        plans = plan_weather(contrasts, gauge, threshold, weights), plan_status(reduced)
        return Study(design, moves, *(yield from together(*plans)))
    if before := read_record(design).get("attrs", {}).get("noise"):
        keyword = remedy(f"noise={before!r}", f"--noise {before}")
        warn(
            f"The last round was chosen with {keyword}. Give that again. Without it, weather "
            "counts as effect, and idle parameters may be kept."
        )
    prepared, every_move = prepare(design, responses, "unit", dim, missing, None), None
    if (moves.moved != moves.planned).any():
        rule = rule_for_responses(design, moves.as_planned(), "unit")
        every_move = effects_of(replace(prepared, rule=rule))
    alike = partial(likeness, moves, prepared.rule.differences) if floor is None else None
    assert prepared.responses is not None
    effects = swing_effects(prepared) if is_minmax(design) else effects_of(prepared)
    summary, status = yield from together(
        plan_summary(effects, threshold, weights, floor, every_move, alike),
        plan_status(prepared.responses, analysed=True),
    )
    return Study(design, moves, summary, status)


def _longer(screened: xr.Dataset) -> str:
    """Give the range of the factors by which the runs must be longer."""
    if "times_longer" not in screened:
        return ""
    times = np.sort(screened["times_longer"].dropna("parameter"))
    return " to ".join(dict.fromkeys(f"{x:.0f}" for x in (*times[:1], *times[-1:])))


def _advice(study: Study, table: xr.Dataset, rules: np.ndarray, in_rounds: bool) -> tuple[int, str]:
    """Count the runs that would help, and say what to do about each undecided parameter."""
    names, undecided = table["parameter"].values, table["verdict"].values == "undecided"
    listed = f"{plural(undecided.sum(), 'parameter is', 'parameters are')} undecided"
    listed = f"{listed}: {quoted(names[undecided])}." if undecided.any() else ""
    if more := len(study.pending):
        return more, f"The design has {plural(more, 'run')} still to be made. {listed}".strip()
    if not listed:
        return 0, "Every parameter is decided. No more runs are needed."
    judged, threshold = study.judged, study.summary.threshold
    more = rounds.runs_to_finish(study.steps, judged, threshold, study.whole_rounds)
    if in_rounds:  # They go on for as long as they have steps to take.
        helped = undecided & (judged.unclear | judged.weak) & ~judged.breaks
    else:
        helped = undecided & [not RULES[rule].advice for rule in rules]
        more = more if helped.any() else 0
    helped &= bool(more)
    said, whom = [listed], "them" if 1 < helped.sum() == undecided.sum() else quoted(names[helped])
    if more and study.moves.radial.any():
        more = study.design["run"].size
        said.append(f"Doubling the design may decide {whom}. That takes {more:,} more runs.")
    elif helped.any():
        said.append(f"Deciding {whom} in rounds takes about {more:,} more runs.")
        if not in_rounds:
            said.append("The rounds check the other verdicts again.")
    elif more:
        said.append(f"The rounds take about {more:,} more runs to check their verdicts.")
    if (left := undecided & ~helped).any():
        for rule in dict.fromkeys(rules[left]):
            own = quoted(names[left & (rules == rule)])
            advice = RULES[rule].advice or "More runs are unlikely to decide {names}."
            said.append(advice.format(names=own, longer=_longer(table)))
        said.append("To be safe, leave undecided parameters free.")
    return more, " ".join(said)


def _compared_with_record(screened: xr.Dataset, study: Study) -> xr.Dataset:
    """Warn, also in the advice, if the last round was judged before with another outcome."""
    record = read_record(study.design)
    if record.get("round") != study.round:
        return screened
    if "noise" in record["attrs"] and "noise" not in screened.attrs:  # `plan_study` has warned.
        return screened
    if not (changed := screened["verdict"].values != record["columns"]["verdict"]).any():
        return screened
    caution = (
        "The rounds were chosen for other outputs, threshold or noise, or for runs that are now "
        f"left out. They gave other verdicts for {quoted(screened['parameter'].values[changed])}. "
        "To see those, use the same runs and reductions as the rounds did."
    )
    warn(caution)
    return screened.assign_attrs(advice=f"{screened.attrs['advice']} {caution}")


@dataclass(frozen=True)
class Findings:
    """A study, what `screen_runs` says of it, and each output's ``shares``."""

    study: Study
    screened: xr.Dataset
    shares: xr.DataArray
    zero_is_failure: bool

    @property
    def design(self) -> xr.Dataset:
        """The tidy design."""
        return self.study.design

    @cached_property
    def failures(self) -> xr.Dataset:
        """What `failures` says."""
        return explain(self.design, self.study.status, self.zero_is_failure)

    @property
    def varying(self) -> list[str]:
        """The outputs on which some parameter has an effect."""
        return self.study.summary.names[self.study.summary.varies].tolist()

    def about_failures(self, first_run: int) -> str:
        """Give the likely cause of failed runs, and what it means for the verdicts."""
        return f"{self.failures.attrs['summary']} {self.caution(first_run)}".strip()

    def caution(self, first_run: int = 0) -> str:
        """Say what failed and doubtful runs mean for the verdicts, if anything."""
        said = cautions(self.design, self.study.status, self.zero_is_failure, first_run)
        fixed = self.screened["verdict"].values == "fix"
        if len(both := self.screened["parameter"].values[fixed & self.study.blamed]):
            said += f" If you fix {quoted(both)}, choose values at which the model works."
        return said.strip()


def find(
    design: xr.Dataset,
    responses: Any,
    *others: Plan[Any],
    threshold: float | None = THRESHOLD,
    confidence: float = 0.95,
    bootstrap: int | np.ndarray = 1000,
    rng: Seed = None,
    zero_is_failure: bool = True,
    **reading: Any,
) -> tuple[Findings, list[Any]]:
    """Screen the runs. Also carry out ``others`` in the same pass, and give their answers.

    ``reading`` are the keywords of `plan_study`.
    """
    confidence = check_between("confidence", confidence, 0.5)
    study, *answers = carry_out(plan_study(design, responses, threshold, **reading), *others)
    if is_refined(study.design):
        evidence = by_rounds(study.judged)
    elif is_minmax(study.design):
        evidence = by_swing(study.summary, study.moves, study.status.broken | study.status.pending)
    else:
        evidence = by_bootstrap(study.summary, confidence, bootstrap, rng)
    screened = _compared_with_record(study.verdicts(evidence), study)
    labels = {"output": study.summary.names, "parameter": screened["parameter"].values}
    shares = xr.DataArray(evidence.figures["share"], labels, list(labels), "share")
    return Findings(study, screened, shares, zero_is_failure), answers


def screen_runs(
    design: xr.Dataset,
    responses: Any,
    *,
    threshold: float | None = THRESHOLD,
    confidence: float = 0.95,
    weights: WeightsLike = "auto",
    floor: Floor = None,
    noise: str | None = None,
    bootstrap: int | np.ndarray = 1000,
    rng: Seed = None,
    dim: str = "run",
    missing: Missing = "raise",
    zero_is_failure: bool = True,
) -> xr.Dataset:
    """Decide which parameters to keep and which to fix, and whether more runs are needed.

    For an ordinary design the verdicts are those of `screen`. For a refined design they are those
    that `refine_design` gives, which also use the steps that move several parameters at once.
    For a `minmax_design` the shares are those of the `swing`, and have no bounds.

    Parameters
    ----------
    design, responses, dim, missing
        As for `analyze`. Lazy responses are read once.
    threshold, weights, floor
        As for `screen`.
    noise : str, optional
        For a chaotic model: the dimension whose entries repeat one climate, such as ``"year"`` or
        ``"member"``. The mean over it is screened, and the spread along it gives the noise, which
        is taken out of the shares and widens their bounds. It takes 4 years, or 2 replicates.
    confidence, bootstrap, rng
        As for `screen`. A refined design does not use them.
    zero_is_failure : bool
        Whether a run that is all zero is doubtful, as for `failures`. The verdicts use it anyway.

    Returns
    -------
    xarray.Dataset
        As from `screen`. The attribute ``more_runs`` is a rough count of the runs that are still
        needed, and ``advice`` says in words for which parameters, or what would help instead.
        ``caution`` names any doubtful runs that the verdicts use, and ``hint`` says if the effects
        look like weather. With ``noise``, ``times_longer`` is about how many times as long the
        runs must be, where that helps more than further trajectories.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 0.01)}, rng=0)
    >>> screened = xm.screen_runs(design, design.value.sum("parameter"), rng=0)
    >>> screened.verdict.values.tolist(), screened.advice
    (['keep', 'fix'], 'Every parameter is decided. No more runs are needed.')
    """
    reading: dict[str, Any] = {"weights": weights, "floor": floor, "dim": dim, "missing": missing}
    reading |= {"noise": noise, "confidence": confidence, "bootstrap": bootstrap, "rng": rng}
    found, _ = find(
        design, responses, threshold=threshold, zero_is_failure=zero_is_failure, **reading
    )
    caution = found.caution()
    return found.screened.assign_attrs(caution=caution) if caution else found.screened
