"""Keep or fix? One table of figures, and the rules that make verdicts of it.

Each kind of study gives its `Evidence`: shares with bounds, and what these say. Anything else that
is known, such as failed runs or the weather, adds a `Doubt`. `decide` then gives the verdicts.
`RULES` has the words for all of them.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.checks import Seed, check_between
from ..base.errors import plural, quoted, warn
from ..blockwise.computing import carry_out
from ..grid.means import WeightsLike
from ..kernels.plain import quantiles_of
from ..schema.designs import NEAR_DEFAULTS, ROUND, is_minmax, refuse_minmax
from ..schema.moves import Moves
from ..schema.results import assemble, planned_effects
from .figures import (
    FEWEST_EFFECTS,
    Figures,
    Summary,
    draw,
    mean_of_finite,
    parameters_of,
    plan_summary,
    shares,
    warn_of_copies,
)
from .noise import Floor, within_noise
from .rounds import CONFIDENCE, STEPS_TO_FIX, ZONE, Judgement
from .weather import Weather

#: A parameter that lost more than this share of its effects is never fixed.
MOST_LOST = 0.25
_EITHER_SIDE = "its bounds lie either side of the threshold"

_LONG_NAMES = {
    "verdict": "keep, fix or undecided",
    "reason": "reason for the verdict",
    "output": "output that decides the verdict",
    "share": "aggregated mu* as a share of the largest",
    "share_lower": "one-sided lower confidence bound of the share",
    "share_upper": "one-sided upper confidence bound of the share",
    "within_noise": "whether the aggregated mu* cannot be told from noise",
    "area_share": "share of the area where the parameter is locally above the threshold",
    "n_effects": "smallest number of trajectories that gave an effect on an output",
    "n_steps": "smallest number of steps, alone or pooled, that gave an effect on an output",
    "times_longer": "about how many times as long the runs must be to decide it",
    "lost_share": "largest share of the effects on an output that were lost",
}


class Rule(NamedTuple):
    """A rule in words: for the methods of a paper, and for a parameter that it leaves undecided.

    ``method`` may use the attributes of the verdicts, and ``advice`` the ``{names}`` of the
    parameters. A rule without advice is met by more trajectories.
    """

    method: str
    advice: str = ""


RULES = {
    "bootstrap": Rule(
        "A parameter was kept if the one-sided {confidence:.4g}% lower bound of its share was "
        "above {threshold:g} in any output, and fixed if the upper bound was below that in all "
        "outputs ({bootstrap:,} bootstrap resamples{seed})."
    ),
    "rounds": Rule(
        "A parameter was kept if its share was at least {threshold:g} in any output, and fixed if "
        f"it was below that in all outputs after {STEPS_TO_FIX} steps, in both cases with a margin "
        "for the standard error of the share."
    ),
    "swing": Rule(
        "A parameter was kept if its swing was at least {threshold:g} of the largest in any "
        f"output, and fixed otherwise. {NEAR_DEFAULTS}"
    ),
    "failed_end": Rule(
        "A parameter was not fixed if the default run or one of its ends failed.",
        "A run that {names} needs has failed. Make it again, or narrow the range to where the "
        "model works.",
    ),
    "few_effects": Rule(f"A parameter with fewer than {FEWEST_EFFECTS} effects was not fixed."),
    "lost_effects": Rule(
        f"A parameter that lost over {MOST_LOST:.0%} of its effects on an output was not fixed.",
        "Failed runs took too many effects of {names}. Make those runs again, or narrow the "
        "ranges to where the model works.",
    ),
    "breaks": Rule(
        "A parameter whose steps broke the model more often than chance explains was not fixed.",
        "The steps of {names} break the model. Narrow the ranges before the next study.",
    ),
    "weather": Rule(
        "The mean over {noise} ({noise_count} values) was screened. Its noise was estimated from "
        "the variation along {noise} in the effects of the weaker half of the parameters, and "
        "taken out of μ*. No verdict was given if, allowing for that noise, the share could lie "
        f"more than a factor of {ZONE} on the other side of the threshold."
    ),
    "longer_runs": Rule(
        "",
        "For {names}, longer runs help more than further trajectories. They must be about "
        "{longer} times as long, or have that many times the replicates.",
    ),
    "only_noise": Rule(
        "",
        "For {names}, nothing stands out from the noise in an output. Only far longer runs would "
        "help, or leaving that output out.",
    ),
    "no_effects": Rule("", "No output varies. Check that the parameters reach the model."),
    "floor": Rule(
        "A μ* that could not be told from the given noise floor, at the 1% level, was no reason "
        "to keep a parameter.",
        "The effects of {names} cannot be told from noise. Longer runs, averaged over more time, "
        "would lower the noise.",
    ),
}


class Doubt(NamedTuple):
    """A rule that keeps some parameters from being fixed, and the reason to give for each."""

    rule: str
    applies: Any
    reason: str | Sequence[str]


@dataclass(frozen=True)
class Evidence:
    """What the runs show, by the ``rule`` for their kind of study.

    ``figures`` has ``share``, ``share_lower``, ``share_upper`` and ``within_noise``. These and
    ``keeps`` are over ``(output, parameter)``. ``below`` marks the parameters that are weak enough
    to fix. Of the ``doubts``, the first that applies explains an undecided parameter. ``columns``
    and ``attrs`` go into the verdicts as they are.
    """

    rule: str
    figures: Figures
    keeps: np.ndarray
    below: np.ndarray
    doubts: list[Doubt]
    attrs: dict[str, Any]
    columns: Figures = field(default_factory=dict)


def _listed(names: Sequence[str] | np.ndarray) -> str:
    return ", ".join(dict.fromkeys(names))


def _columns(summary: Summary, evidence: Evidence) -> Figures:
    """Reduce the figures over ``(output, parameter)`` to those that explain each verdict."""
    figures, keeps, varies = evidence.figures, evidence.keeps, summary.varies
    strength = np.where(keeps.any(axis=0), keeps * figures["share"], figures["share_upper"])
    best = np.where(varies[:, None], np.nan_to_num(strength, nan=-1), -2).argmax(axis=0)
    columns = {"output": np.where(varies, summary.names, "")[best]}
    columns |= {key: values[best, np.arange(len(best))] for key, values in figures.items()}
    fields = np.array([bool(mean.dims) for mean in summary.means]) & varies
    among = next((choice for choice in (fields, varies) if choice.any()), ...)
    columns["area_share"] = np.fmax.reduce(summary.stack("area_share")[among])
    return columns | {"n_effects": summary.n_effects, "lost_share": summary.lost_share}


def _with_weather(evidence: Evidence, weather: Weather) -> Evidence:
    """Take back the verdicts that noise could have given, and say what would decide them."""
    (least, most), varies = weather.bounds, weather.varies[:, None]
    keeps, below = weather.allowed(evidence.keeps, evidence.below)
    figures = evidence.figures | {
        "share_lower": np.minimum(evidence.figures["share_lower"], least),
        "share_upper": np.where(varies, np.maximum(evidence.figures["share_upper"], most), 0),
        "within_noise": (least == 0) & (most > 0) & varies,
    }
    undecided = ~keeps.any(axis=0) & ~below
    silent, times = undecided & weather.silent, np.where(undecided, weather.times_longer(), np.nan)
    where = f" in {quoted(weather.names[weather.drowned], 3)}" if weather.stands_out.any() else ""
    doubts = [
        *(doubt for doubt in evidence.doubts if doubt.rule != "rounds"),
        Doubt("only_noise", silent, f"nothing stands out from the noise{where}"),
        Doubt("longer_runs", times > 0, [f"needs runs about {x:.0f} times as long" for x in times]),
        *(doubt for doubt in evidence.doubts if doubt.rule == "rounds"),
        Doubt("weather", undecided, _EITHER_SIDE),
    ]
    repeats = weather.gauge.repeats
    attrs = evidence.attrs | {"noise": str(repeats.dim), "noise_count": repeats.count}
    columns = evidence.columns | {"times_longer": times}
    return Evidence(evidence.rule, figures, keeps, below, doubts, attrs, columns)


def decide(summary: Summary, evidence: Evidence) -> tuple[xr.Dataset, np.ndarray]:
    """Give the table of verdicts that `screen` gives, and the rule that decided each."""
    applied = [evidence.rule]
    if isinstance(summary, Weather):
        evidence, applied = _with_weather(evidence, summary), ["weather", evidence.rule]
    columns, threshold = _columns(summary, evidence), summary.threshold
    keep, varies = np.asarray(evidence.keeps.any(axis=0)), summary.varies
    warn_of_copies(summary, evidence.keeps)
    noisy = columns["within_noise"] & ~evidence.below & ("weather" not in applied)
    floor = Doubt("floor", noisy, "cannot be told from noise")
    doubts = [
        Doubt("no_effects", not varies.any() and summary.counts.any(), "no output varies"),
        floor._replace(applies=noisy & (columns["share"] > threshold)),  # Nothing else holds it.
        *evidence.doubts,
        floor,
        Doubt(evidence.rule, ~evidence.below, _EITHER_SIDE),
    ]
    cases = [keep, *(np.broadcast_to(doubt.applies, keep.shape) for doubt in doubts)]
    above = np.where(columns["share_lower"] <= threshold, "near or above", "above")
    below = np.where(columns["share_upper"] >= threshold, "near or below", "below")
    reasons = [np.char.add(above, " the threshold"), *(np.array(d.reason) for d in doubts)]
    columns = {
        "verdict": np.select(cases, ["keep", *["undecided"] * len(doubts)], "fix"),
        "reason": np.select(cases, reasons, np.char.add(below, " the threshold for every output")),
        **columns,
        **evidence.columns,
    }
    rules = np.select(cases, [evidence.rule, *(doubt.rule for doubt in doubts)], evidence.rule)
    size = "swing" if evidence.rule == "swing" else "mu*"
    long_names = {key: text.replace("mu*", size) for key, text in _LONG_NAMES.items()}
    variables = {
        key: xr.Variable("parameter", values, {"long_name": long_names[key]})
        for key, values in columns.items()
    }
    call = f"screen(threshold={threshold}, confidence={evidence.attrs.get('confidence')})"
    table = assemble([variables], parameters_of(summary.effects), call).assign_attrs(
        threshold=threshold,
        aggregation_weights=_listed([mean.source for mean in summary.means if mean.dims]),
        outputs_without_effects=_listed(summary.names[~varies]),
        rules=_listed([*applied, *rules]),
        **evidence.attrs,
    )
    return table, rules


def _only(counts: np.ndarray) -> list[str]:
    """Give the reason of each parameter that has too few effects."""
    return [f"only {plural(count, 'effect')}" for count in counts]


def by_bootstrap(
    summary: Summary, confidence: float, bootstrap: int | np.ndarray, rng: Seed
) -> Evidence:
    """Bound the shares by resamples of the trajectories."""
    counts, threshold, places = summary.counts, summary.threshold, range(len(summary.names))
    indices, record = draw(bootstrap, len(summary.outputs[0]["magnitudes"]), rng)
    levels = [1 - confidence, confidence]
    ends = [quantiles_of(shares(summary.mu_star(output, indices)), levels) for output in places]
    lower, upper = np.stack(ends, axis=1)
    noisy = within_noise(summary.estimates, summary.stack("floor"), counts)
    figures = {"share": summary.shares, "share_lower": lower, "share_upper": upper}
    # One effect gives the same share in every resample, which is no ground for confidence.
    keeps = (lower > threshold) & (counts > 1) & ~noisy
    below = np.fmax.reduce(upper[summary.varies], initial=0) < threshold
    few, lost = summary.n_effects < FEWEST_EFFECTS, summary.lost_share
    lost_text = [f"{x:.0%} of its effects were lost" for x in lost]
    why = np.where(few, _only(summary.n_effects), lost_text).tolist()
    enough = planned_effects(summary.effects).sum(axis=0) >= FEWEST_EFFECTS
    doubts = [
        Doubt("lost_effects", enough & (lost > MOST_LOST), why),
        Doubt("few_effects", few, why),
    ]
    attrs = {"confidence": confidence, **record}
    return Evidence("bootstrap", figures | {"within_noise": noisy}, keeps, below, doubts, attrs)


def by_rounds(judged: Judgement) -> Evidence:
    """Bound the shares by their standard errors, counting the pooled steps too."""
    figures = {"share": judged.share.T, "share_lower": judged.lower.T}
    figures |= {"share_upper": judged.upper.T, "within_noise": judged.noisy.T}
    weak = [f"weak so far, after {n} of the {STEPS_TO_FIX} steps to fix it" for n in judged.count]
    pooled = judged.unexplained.any(axis=0) & ~judged.fix
    doubts = [
        Doubt("breaks", judged.breaks, "its steps break the model"),
        Doubt("rounds", pooled, "it took part in a pooled step with a large effect"),
        Doubt("rounds", judged.weak & ~judged.fix, weak),
        Doubt("rounds", judged.count < FEWEST_EFFECTS, _only(judged.count)),
    ]
    attrs, columns = {"confidence": CONFIDENCE}, {"n_steps": judged.count.astype("i4")}
    return Evidence("rounds", figures, judged.keeps.T, judged.fix, doubts, attrs, columns)


def by_swing(summary: Summary, moves: Moves, absent: np.ndarray) -> Evidence:
    """Compare swings, which have no bounds. ``absent`` marks the runs that gave no result."""
    figures = dict.fromkeys(["share", "share_lower", "share_upper"], summary.shares)
    noisy = figures["within_noise"] = within_noise(summary.estimates, summary.stack("floor"), 1)
    above = summary.shares >= summary.threshold
    below = np.asarray(~above.any(axis=0))
    failed = (np.take_along_axis(absent, moves.after, axis=1) & moves.moved).any(axis=0)
    why = "the default run failed" if absent[0, 0] else "one of its ends failed"
    doubts = [Doubt("failed_end", failed | absent[0, 0] | (summary.lost_share > MOST_LOST), why)]
    unknown = dict.fromkeys(["share_lower", "share_upper"], np.full(len(failed), np.nan))
    return Evidence("swing", figures, above & ~noisy, below, doubts, {}, unknown)


def rules_applied(screened: xr.Dataset) -> list[str]:
    """State each rule that decided a verdict, in a sentence that is fit for a paper."""
    attrs = {str(key): value for key, value in screened.attrs.items()}
    attrs["confidence"] = 100 * attrs.get("confidence", np.nan)
    attrs["seed"] = f", random seed {attrs['seed']}" if "seed" in attrs else ""
    methods = (RULES[name].method for name in attrs["rules"].split(", "))
    return [method.format(**attrs) for method in methods if method]


def rule_of(screened: xr.Dataset) -> str:
    """State the threshold of some verdicts, and how sure they are."""
    percent = 100 * screened.attrs["threshold"]
    if is_minmax(screened):
        sure = "There are no bounds."
    elif "n_steps" in screened:
        sure = f"Between {percent / ZONE:.2g}% and {percent * ZONE:.3g}%, either verdict is right."
    else:
        sure = f"Each bound holds with {100 * screened.attrs['confidence']:g}% confidence."
    return f"The threshold is {percent:g}%. {sure}"


#: The attribute of the coordinate `ROUND` in which `refine_design` records its verdicts, as JSON.
#: Pooled steps are not among the effects, so these alone could not give the same verdicts.
RECORD = "xmorris_verdicts"
#: The columns of the verdicts that the elementary effects cannot give.
_RECORDED = (
    *("verdict", "reason", "output", "n_steps"),
    *("share", "share_lower", "share_upper", "within_noise"),
)
_RECORDED_ATTRS = ("confidence", "more_runs", "advice", "rules", "noise", "noise_count")
_REMEDY = "Use screen_runs(design, responses), which also sees the pooled steps."


class _Default(float):
    """A number that the caller did not give."""


#: The default threshold. A refined design has its own, which takes the place of this one.
THRESHOLD = _Default(0.1)


def read_record(study: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """Read the record from a refined design or its effects. It is empty for any other."""
    attrs = study.coords.variables[ROUND].attrs if ROUND in study.coords else {}
    return json.loads(attrs.get(RECORD, "{}"))


def settle_threshold(threshold: float | None, study: Any) -> float:
    """Check a threshold. If none was given, take the one that the study was refined with."""
    if threshold is not None and threshold is not THRESHOLD:
        return check_between("threshold", threshold)
    record = read_record(study) if isinstance(study, xr.Dataset | xr.DataArray) else {}
    return float(record.get("threshold", THRESHOLD))


def _fingerprint(magnitudes: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """Give each parameter's largest share, from each output's effects over its trajectories."""
    return np.nan_to_num([shares(mean_of_finite(values)) for values in magnitudes]).max(axis=0)


def write_record(summary: Summary, screened: xr.Dataset, number: int, cut_short: int) -> str:
    """Record the verdicts after round ``number``. ``cut_short`` counts the incomplete rounds."""
    record = {
        "threshold": summary.threshold,
        "round": number,
        "cut_short": cut_short,
        "parameters": screened["parameter"].values.tolist(),
        "fingerprint": _fingerprint(summary.stack("magnitudes")).tolist(),
        "columns": {name: screened[name].values.tolist() for name in _RECORDED},
        "attrs": {key: screened.attrs[key] for key in _RECORDED_ATTRS if key in screened.attrs},
    }
    return json.dumps(record)


def matching_record(
    effects: xr.Dataset | xr.DataArray,
    magnitudes: Sequence[np.ndarray] | np.ndarray,
    threshold: float | None = None,
) -> dict[str, Any]:
    """Give the record if it was made from these effects. Warn if it is out of date or another's."""
    if not (record := read_record(effects)):
        return {}
    names = np.atleast_1d(effects["parameter"].values).tolist()
    if sorted(names) == sorted(record.get("parameters", ())):  # The effects may have been sorted.
        order = [record["parameters"].index(name) for name in names]
        record["fingerprint"] = [record["fingerprint"][i] for i in order]
        record["columns"] = {key: [c[i] for i in order] for key, c in record["columns"].items()}
    judged = np.atleast_1d(effects[ROUND].values) <= record["round"]
    found, known = _fingerprint([values[judged] for values in magnitudes]), record["fingerprint"]
    same = len(found) == len(known) and np.allclose(found, known, 1e-3, 1e-6)
    if not same or threshold not in (None, record["threshold"]):
        what = "another threshold" if same else "other outputs, weights or runs"
        warn(
            f"The design was refined for {what}, so its verdicts do not apply here. Weak "
            f"parameters have few effects, and may stay undecided. {_REMEDY}"
        )
        return {}
    if not judged.all():
        warn(f"These are the design's verdicts from before its last round was run. {_REMEDY}")
    return record


def screen(
    effects: xr.Dataset | xr.DataArray,
    *,
    threshold: float | None = THRESHOLD,
    confidence: float = 0.95,
    weights: WeightsLike = "auto",
    floor: Floor = None,
    bootstrap: int | np.ndarray = 1000,
    rng: Seed = None,
) -> xr.Dataset:
    """Decide for each parameter, over all the outputs, whether to keep it or to fix it.

    A parameter's share is its aggregated mu* over the largest. The verdict is ``"keep"`` when the
    share is surely above the threshold for some output, ``"fix"`` when it is surely below for
    every output, and else ``"undecided"``. Outputs that never vary are ignored, and listed in the
    attribute ``outputs_without_effects``. A parameter
    with fewer than five effects, or with over a quarter of them lost, is never fixed.

    For the effects of a refined design, this gives the verdicts that `refine_design` reached.

    Parameters
    ----------
    effects : xarray.Dataset or xarray.DataArray
        From `elementary_effects`. Lazy effects are computed, in one pass.
    threshold : float
        The share above which a parameter is influential. By default 0.1, or a refined design's own.
    confidence : float
        How sure to be: the level of each one-sided bootstrap bound on the share.
    weights : "auto", None, str or xarray.DataArray
        As for `aggregate`.
    floor : xarray.DataArray or xarray.Dataset, optional
        From `noise_floor`. An effect that cannot be told from noise is no reason to keep.
    bootstrap, rng
        As for `summarize`. Without a seed it is 0, so the same runs give the same verdicts.

    Returns
    -------
    xarray.Dataset
        Over ``parameter``: the ``verdict`` and its ``reason``; the deciding ``output``, with its
        ``share``, ``share_lower``, ``share_upper`` and ``within_noise``; and the most cautious
        values among the outputs of ``area_share``, ``n_effects`` and ``lost_share``.
        The deciding output is the one with the largest share among those that keep the parameter,
        or else the one with the largest upper bound. ``area_share`` is the share of the area where
        the local mu* is above the threshold and any floor; time steps and levels count equally.
        ``lost_share`` is weighted by area. The attribute ``rules`` names the rules that decided.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 0.01)}, rng=0)
    >>> effects = xm.elementary_effects(design, design.value.sum("parameter"))
    >>> screened = xm.screen(effects, rng=0)
    >>> screened.verdict.values.tolist(), screened.share.values.round(9).tolist()
    (['keep', 'fix'], [1.0, 0.01])
    """
    refuse_minmax(effects, "screen")
    threshold = settle_threshold(threshold, effects)
    confidence = check_between("confidence", confidence, 0.5)
    (summary,) = carry_out(plan_summary(effects, threshold, weights, floor))
    screened, _ = decide(summary, by_bootstrap(summary, confidence, bootstrap, rng))
    if record := matching_record(effects, summary.stack("magnitudes"), threshold):
        if not set(record["columns"]["output"]) <= {"", *summary.names}:  # They were renamed.
            del record["columns"]["output"]
        for key, values in record["columns"].items():
            screened[key] = ("parameter", values, {"long_name": _LONG_NAMES[key]})
        screened.attrs |= record["attrs"]
    return screened
