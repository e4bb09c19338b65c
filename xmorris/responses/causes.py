"""Find the simplest conditions on the parameters under which runs fail, and put them in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import plural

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


def likely_cause(table: pd.DataFrame, failed: np.ndarray) -> Cause:
    """Explain which runs failed, given a table of the parameters of each run that has ended."""
    if not failed.any():
        return Cause("none", [], "No run failed.")
    count = f"{failed.sum():,} of {plural(len(failed), 'run')} failed"
    if failed.all():
        return Cause("all", [], f"{count}, so check the model and its inputs, not the ranges.")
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
