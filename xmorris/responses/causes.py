"""Find the settings that break a model, and put them in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.checks import is_number
from ..base.errors import plural, quoted, remedy, spans
from ..blockwise.computing import carry_out
from ..schema.designs import (
    RUN_DIMS,
    distinct_runs,
    is_minmax,
    parameter_choices,
    parameter_column,
    run_places,
    run_table,
    tidy_design,
)
from ..schema.moves import Moves, read_moves
from ..schema.results import history, stamp
from .arranging import responses_to
from .run_numbers import DEFAULT, runs_by_label
from .status import Status, plan_status

#: Conditions are believed if failures at random would give as good ones about this rarely.
CHANCE = 0.01
#: How many parameters are tried as the first of a pair, and how many rules are looked for.
MOST_TRIED, MOST_RULES = 8, 3


@dataclass(frozen=True)
class Cause:
    """Why runs probably failed: the ``kind`` of cause, the ``parameters`` in it, and a sentence.

    The kinds are "none", "all", "parameter", "combination" and "unknown".
    """

    kind: str
    parameters: list[str]
    summary: str


@dataclass(frozen=True)
class _Rule:
    """A condition on one or two parameters, the runs that meet it, and how well it fits."""

    parameters: list[str]
    text: str
    runs: np.ndarray
    fit: float


def as_text(value: Any) -> str:
    """Write a parameter's value for people."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _likelihood(failures: Any, runs: Any) -> Any:
    """Give the log likelihood of so many failures among so many runs, at their own rate."""
    counts = np.array([failures, runs - failures])
    return (counts * np.log(np.maximum(counts, 1) / np.maximum(runs, 1))).sum(axis=0)


def _rules(table: pd.DataFrame, failed: np.ndarray, within: np.ndarray) -> Iterator[_Rule]:
    """Give each parameter's best condition, applied to the runs ``within`` another condition."""
    total, count = failed.sum(), len(failed)
    for name, column in table.items():
        ordered = column.dtype.kind in "iuf"
        levels, values = pd.factorize(column, sort=ordered, use_na_sentinel=False)
        tallies = np.array(
            [np.bincount(levels[runs], minlength=len(values)) for runs in (within & failed, within)]
        )
        tests = {"=": tallies}
        if ordered:
            tests |= {">=": tallies[:, ::-1].cumsum(axis=1)[:, ::-1], "<=": tallies.cumsum(axis=1)}
        bad, runs = np.stack(list(tests.values()), axis=1)
        fit = _likelihood(bad, runs) + _likelihood(total - bad, count - runs)
        fit = np.where(bad * count > total * runs, fit - _likelihood(total, count), 0)
        # Of conditions that fit equally, one that names a failed run's own value is the clearest.
        test, level = np.unravel_index((fit * (tallies[0] > 0)).argmax(), fit.shape)
        meets = (np.equal, np.greater_equal, np.less_equal)[test](levels, level)
        text = f"{name} {list(tests)[test]} {as_text(values.tolist()[level])}"
        yield _Rule([str(name)], text, within & meets, float(fit[test, level]))


def _evidence(rule: _Rule, failed: np.ndarray) -> float:
    """Discount a rule's fit where failures come in streaks, as when a machine was down.

    Runs in a row share most values, so a streak counts as one failure. Each end of a streak that
    the rule places exactly counts in its favour.
    """
    changes, flips = (np.diff(runs.astype(int), prepend=0) for runs in (failed, rule.runs))
    length = failed.sum() / np.count_nonzero(changes > 0)
    return rule.fit / length + np.count_nonzero(changes * flips > 0) * np.log(length)


def _best_rule(table: pd.DataFrame, failed: np.ndarray) -> _Rule | None:
    """Find the condition, or the pair of them, that fits best after a penalty for the search."""
    penalty = np.log(table.nunique().sum())
    singles = sorted(_rules(table, failed, np.ones(len(table), bool)), key=lambda rule: -rule.fit)
    rules = singles[:MOST_TRIED]
    for first in singles[:MOST_TRIED]:
        for second in _rules(table.drop(columns=first.parameters), failed, first.runs):
            names, text = first.parameters + second.parameters, f"{first.text} and {second.text}"
            rules.append(_Rule(names, text, second.runs, second.fit))
    scores = [_evidence(rule, failed) - penalty * len(rule.parameters) for rule in rules]
    return rules[np.argmax(scores)] if max(scores) > -np.log(CHANCE) else None


def _guess(table: pd.DataFrame, failed: np.ndarray) -> str:
    """Say what can be said where no rule is believed."""
    rules = _rules(table, failed, np.ones(len(table), bool))
    if exact := [rule.text for rule in rules if np.array_equal(rule.runs, failed)]:
        return (
            f"all those with {exact[0]} and no other, but they are too few to be sure of the cause"
        )
    return (
        "and no setting stands out: the failures are too few to tell, or their cause lies outside "
        "the parameters, such as a bad node"
    )


def _failed_ends(design: xr.Dataset, runs: pd.Index, count: str) -> Cause:
    """Name the ends that failed. Each run differs from the default run in one factor only."""
    labels = [label for label, run in runs_by_label(design).items() if run in runs]
    if DEFAULT in labels:
        return Cause("unknown", [], f"{count}, including the default run. Make that one again.")
    factors, moved = read_moves(design).factors, {name for name, _ in labels}
    names = [
        n for n, f in zip(factors.names, factors.index, strict=True) if factors.labels[f] in moved
    ]
    return Cause("parameter", names, f"{count}: {quoted(map(' '.join, labels))}.")


def likely_cause(
    table: pd.DataFrame, failed: np.ndarray, did: str = "failed", design: xr.Dataset | None = None
) -> Cause:
    """Explain which runs failed, or ``did`` some other thing, from each ended run's parameters."""
    if not failed.any():
        return Cause("none", [], "No run failed.")
    count = f"{failed.sum():,} of {plural(len(failed), 'run')} {did}"
    if failed.all():
        return Cause("all", [], f"{count}, so check the model and its inputs, not the ranges.")
    if design is not None and is_minmax(design):
        return _failed_ends(design, table.index[failed], count)
    names, parts, left, kind = list[str](), list[str](), np.ones(len(failed), bool), "parameter"
    while len(parts) < MOST_RULES and (rule := _best_rule(table[left], failed[left])):
        parts.append(
            f"{failed[left][rule.runs].sum():,} of the {rule.runs.sum():,} with {rule.text}"
        )
        names += rule.parameters
        kind = "combination" if len(rule.parameters) > 1 else kind
        left[left] = ~rule.runs
        if failed[left].all() or not failed[left].any():
            break
    if not parts:
        return Cause("unknown", [], f"{count}, {_guess(table, failed)}.")
    names = list(dict.fromkeys(names))
    rest = f"{failed[left].sum():,} of the {plural(left.sum(), 'other')}"
    summary = (
        f"{count}, probably because of {' and '.join(names)}: {', '.join(parts)}, and "
        f"{rest if failed[left].any() else 'no other'}."
    )
    return Cause(kind, names, summary)


#: A parameter that takes more values than a coarse grid has is cut into this many equal bins.
BINS = 4
MOST_LEVELS = 20

DESCRIPTIONS = {
    "suspicion": "how well the parameter accounts for the failures, from 0 to 1",
    "suspected": "whether the parameter is part of the likely cause of the failures",
    "n_breaks": "steps of the parameter between a working and a failing run",
    "failure_rate": "share of the runs at this level that failed",
    "n_failed": "failed runs at this level",
    "n_runs": "runs at this level",
    "setting": "values of the parameter at this level",
    "failed": "whether the run failed",
    "short": "whether the run lacks some values that the others have, as after a blow-up",
    "reason": "why the run counts as failed",
    "left_out": "whether the analysis leaves the run out; it takes zeros as numbers",
    "value": "value given to the model",
    "working_run": "run that worked",
    "failing_run": "run, one step away, that failed",
    "moved": "parameter or group in which the two runs differ",
    "change": "values in the working run, and then in the failing run",
    "all_missing": "whether the output has no finite value, though it has in other runs",
    "all_zero": "whether the output is all zero, though it is not in other runs",
    "coverage": "finite values, as a share of those in the fullest run",
}


def _levels(design: xr.Dataset) -> np.ndarray:
    """Find each run's level of each parameter, counting upward, over ``(parameter, run)``."""
    positions = design["position"].values.reshape(-1, design.sizes["parameter"])
    positions = positions[run_places(design)[0]].T.round(9)
    declared = zip(
        parameter_choices(design), parameter_column(design, "levels", np.inf), strict=True
    )
    few = min(max(design.sizes["trajectory"], BINS), MOST_LEVELS)
    levels = []
    for position, (choices, grid) in zip(positions, declared, strict=True):
        if not (choices or grid <= MOST_LEVELS or len(np.unique(position)) <= few):
            position = np.clip(np.floor(position * BINS), 0, BINS - 1)
        levels.append(np.unique(position, return_inverse=True)[1])
    return np.array(levels)


def _settings(columns: list[list[Any]], levels: np.ndarray) -> np.ndarray:
    """Describe each level by its value, or by the range of its values."""
    settings = np.full((len(levels), levels.max() + 1), "", object)
    for row, column, own in zip(settings, columns, levels, strict=True):
        for level in range(own.max() + 1):
            values = [column[i] for i in np.flatnonzero(own == level)]
            ends = (min(values), max(values)) if is_number(values[0]) else values[:1]
            row[level] = " to ".join(dict.fromkeys(map(as_text, ends)))
    return settings


def _count(levels: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Count the marked runs over ``(parameter, level)``."""
    size = levels.max() + 1
    return np.array([np.bincount(own[runs], minlength=size) for own in levels])


def _steps(design: xr.Dataset, moves: Moves) -> np.ndarray:
    """List each distinct step that moves one factor alone: the factor, and its two runs' places."""
    among = run_places(design)[1]
    ends = [np.take_along_axis(among, s, axis=1)[moves.alone] for s in (moves.after, moves.before)]
    after, before, factor = np.unique([*ends, np.nonzero(moves.alone)[1]], axis=1)
    return np.array([factor, before, after])


def _breaks(steps: np.ndarray, failed: np.ndarray, working: np.ndarray) -> np.ndarray:
    """Keep the steps between a working and a failing run, with the working run first."""
    factor, before, after = steps
    onward = working[before] & failed[after]
    found = onward | (failed[before] & working[after])
    breaks = np.where(onward, steps, [factor, after, before])[:, found]
    return breaks[:, np.sort(np.unique(breaks, axis=1, return_index=True)[1])]


def _suspicion(
    moves: Moves, steps: np.ndarray, levels: np.ndarray, failed: np.ndarray, ran: np.ndarray
) -> np.ndarray:
    """Average two shares: of the breaking steps, and of the variance that the levels explain."""
    working = ran & ~failed
    if not (failed.any() and working.any()):
        return np.zeros(len(levels))
    runs, rate = _count(levels, ran), failed.sum() / ran.sum()
    between = (_count(levels, failed) - rate * runs) ** 2 / np.maximum(runs, 1)
    explained = between.sum(axis=1) / (ran.sum() * rate * (1 - rate))
    factors = _breaks(steps, failed, working)[0]
    share = np.bincount(factors, minlength=len(moves.factors.labels)) / max(len(factors), 1)
    return (explained + share[moves.factors.index]) / 2


def _changes(moves: Moves, columns: list[list[Any]], breaks: np.ndarray) -> np.ndarray:
    texts = [
        ", ".join(
            f"{moves.factors.names[p]}: {as_text(columns[p][good])} -> {as_text(columns[p][bad])}"
            for p in np.flatnonzero(moves.factors.index == factor)
        )
        for factor, good, bad in zip(*breaks, strict=True)
    ]
    return np.array(texts, str)


def failures(
    design: xr.Dataset, responses: Any, *, zero_is_failure: bool = True, dim: str = "run"
) -> xr.Dataset:
    """List the runs that failed, and find the settings that they have in common.

    A run has failed if it has an error, or if an output that other runs have is all missing there,
    or holds a marker such as -9999. Cells that are always missing, such as land in an ocean field,
    do not count. A run that lacks only some values is ``short``: it is not listed as failed, but
    counts in the search for the cause. Reduced responses are judged by their raw runs.

    Parameters
    ----------
    design : xarray.Dataset
        The design that was run.
    responses : Dataset, DataArray, DataFrame or array
        As for `analyze`. Lazy responses are read once.
    zero_is_failure : bool
        Whether to list a run that is all zero, while others are not. Drivers often record a crash
        that way, but zero may be a true result. ``all_zero`` flags such runs in either case.
    dim : str
        The run dimension of flat responses.

    Returns
    -------
    xarray.Dataset
        The attribute ``summary`` gives the likely cause in a sentence. ``cause`` is "none", "all",
        "parameter", "combination" or "unknown". `to_pandas` makes a table of the failed runs.
        The likeliest culprit comes first along ``parameter``. The variables are:

        - ``suspected``, ``n_breaks`` and ``suspicion`` over ``parameter``. The last is the mean of
          two shares: of the breaking steps that are this parameter's, and of the variance of
          failure that its levels explain;
        - ``failure_rate``, ``n_failed``, ``n_runs`` and ``setting`` over ``(parameter, level)``,
          lowest level first. A design without a grid is cut into four equal bins;
        - ``reason``, ``left_out`` and ``value`` over ``failed_run``, labelled by run number;
        - ``working_run``, ``failing_run``, ``moved`` and ``change`` over ``transition``, for each
          step that has a working run at one end and a failing run at the other;
        - ``failed``, ``short`` and ``coverage`` over ``(trajectory, step)``, and ``all_missing``
          and ``all_zero`` over these and ``output``. The last three describe the responses as
          they are given, also after a reduction.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (1, 4), "b": (1, 4)}, trajectories=8, rng=0)
    >>> responses = xm.evaluate(lambda p: p["a"] / (4 - p["b"]), design, on_error="nan")
    >>> report = xm.failures(design, responses)
    >>> report.summary
    '8 of 24 runs failed, probably because of b: 8 of the 8 with b = 4, and no other.'
    >>> report.failure_rate.sel(parameter="b").values
    array([0., 0., 0., 1.])
    """
    design = tidy_design(design)
    return explain(design, _status_of(design, responses, dim), zero_is_failure)


def _status_of(design: xr.Dataset, responses: Any, dim: str = "run") -> Status:
    return carry_out(plan_status(responses_to(design, responses, dim, "nan")[0]))[0]


def suspect_runs(
    design: xr.Dataset, responses: Any, zero_is_failure: bool = True
) -> dict[int, str]:
    """Map each run that `failures` lists to its reason."""
    design = tidy_design(design)
    status = _status_of(design, responses)
    failed = status.failed(zero_is_failure)
    return dict(zip(design["run"].values[failed].tolist(), status.reasons[failed], strict=True))


def cause_of(design: xr.Dataset, status: Status, zero_is_failure: bool = False) -> Cause:
    """Find the likely cause of the runs that broke, and apart from it that of the zeros."""
    ended = run_places(design)[0]
    ran = ~status.pending.ravel()[ended]
    table, ended = run_table(design)[ran], ended[ran]
    did = ["failed"] * bool(status.crashed.any()) + ["lacked values"] * bool(status.short.any())
    broken = likely_cause(table, status.broken.ravel()[ended], " or ".join(did), design)
    if not (zero_is_failure and status.zeroed.any()):
        return broken
    zeros = likely_cause(table, status.zeroed.ravel()[ended], "gave only zeros", design)
    summary = f"{zeros.summary} Zero may be a true result, or the mark of a crash."
    if broken.kind == "none":
        return Cause(zeros.kind, zeros.parameters, summary)
    return Cause(broken.kind, broken.parameters + zeros.parameters, f"{broken.summary} {summary}")


def cautions(design: xr.Dataset, status: Status, zero_is_failure: bool, first_run: int = 0) -> str:
    """Name the doubtful runs whose values count in the verdicts."""
    runs, said = design["run"].values + first_run, []
    if (zeroed := status.zeroed & ~status.left_out).any() and zero_is_failure:
        leave_out = remedy(
            "use responses.where(~failures(design, responses).failed)", "add --drop-runs"
        )
        said.append(
            f"Take care: the verdicts use the zeros of run {spans(runs[zeroed])}. If they are true "
            f"results, {remedy('pass zero_is_failure=False', 'add --no-zero-is-failure')}. If not, "
            f"{leave_out}."
        )
    if status.short.any():
        short = spans(runs[status.short])
        said.append(f"Run {short} lacks values that the others have, as after a blow-up.")
    return " ".join(said)


def explain(design: xr.Dataset, status: Status, zero_is_failure: bool) -> xr.Dataset:
    """Make the Dataset that `failures` gives, for a tidy design."""
    moves, levels = read_moves(design), _levels(design)
    table, steps, runs = run_table(design), _steps(design, moves), distinct_runs(design)
    columns = [column.tolist() for _, column in table.items()]
    first, among = run_places(design)
    broken, ran = status.broken.ravel()[first], ~status.pending.ravel()[first]
    failed = status.failed(zero_is_failure).ravel()[first]
    failing, total = failed | broken, status.count.sum(axis=0)
    # Zeros that are true results must not hide the cause of outright crashes.
    for_crashes = _suspicion(moves, steps, levels, broken, ran)
    suspicion = np.maximum(for_crashes, _suspicion(moves, steps, levels, failing, ran))
    factors, good, bad = breaks = _breaks(steps, failing, ran & ~failing)
    cause = cause_of(design, status, zero_is_failure)
    n_breaks = np.bincount(factors, minlength=len(moves.factors.labels))[moves.factors.index]
    n_failed, n_runs = _count(levels, failing), _count(levels, ran)
    by_level, by_output = ("parameter", "level"), ("output", *RUN_DIMS)
    variables = {
        "suspicion": ("parameter", suspicion),
        "suspected": ("parameter", np.isin(moves.factors.names, cause.parameters)),
        "n_breaks": ("parameter", n_breaks),
        "failure_rate": (by_level, n_failed / np.where(n_runs, n_runs, np.nan)),
        "n_failed": (by_level, n_failed),
        "n_runs": (by_level, n_runs),
        "setting": (by_level, _settings(columns, levels).astype(str)),
        "reason": ("failed_run", status.reasons.ravel()[first[failed]].astype(str)),
        "value": (
            ("failed_run", "parameter"),
            design["value"].values.reshape(among.size, -1)[first[failed]],
        ),
        "left_out": ("failed_run", (status.crashed | status.left_out).ravel()[first[failed]]),
        "working_run": ("transition", runs[good]),
        "failing_run": ("transition", runs[bad]),
        "moved": ("transition", np.array(moves.factors.labels)[factors]),
        "change": ("transition", _changes(moves, columns, breaks)),
        "failed": (RUN_DIMS, failed[among]),
        "short": (RUN_DIMS, status.short),
        "coverage": (RUN_DIMS, total / max(total.max(), 1)),
        "all_missing": (by_output, status.all_missing),
        "all_zero": (by_output, status.all_zero),
    }
    coords: dict[str, Any] = {name: design[name].variable for name in (*RUN_DIMS, "run")}
    coords |= {"parameter": moves.factors.names, "level": np.arange(levels.max() + 1)}
    coords |= {"failed_run": runs[failed], "output": status.outputs}
    coords |= {
        n: design[n].variable for n in ("parameter_choices", "parameter_integer") if n in design
    }
    report = xr.Dataset(
        {name: (*parts, {"long_name": DESCRIPTIONS[name]}) for name, parts in variables.items()},
        coords,
        stamp() | {"history": history(design.attrs, "failures()")},
    ).assign_attrs(cause=cause.kind, summary=cause.summary)
    return report.isel(parameter=np.lexsort((-for_crashes.round(9), -suspicion.round(9))))
