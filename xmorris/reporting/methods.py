"""Describe a study for a paper: its parameters, a paragraph on the methods, and references."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.checks import is_number
from ..base.errors import plural, quoted
from ..parameters.distributions import CUSTOM
from ..plot.text import typeset
from ..schema import designs
from ..schema.names import VERSION
from ..screening.figures import FEWEST_EFFECTS
from ..screening.judging import Findings
from ..screening.verdicts import rules_applied

#: Each reference, by the words that cite it.
_REFERENCES = {
    "Benjamini and Hochberg": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57, 289–300.",
    "Campolongo et al., 2007": "Campolongo, F., Cariboni, J. and Saltelli, A. (2007). An effective "
    "screening design for sensitivity analysis of large models. Environmental Modelling & Software "
    "22, 1509–1518.",
    "Campolongo et al., 2011": "Campolongo, F., Saltelli, A. and Cariboni, J. (2011). From "
    "screening to quantitative sensitivity analysis. A unified approach. Computer Physics "
    "Communications 182, 978–988.",
    "Morris, 1991": "Morris, M. D. (1991). Factorial sampling plans for preliminary computational "
    "experiments. Technometrics 33, 161–174.",
    "Sarrazin et al.": "Sarrazin, F., Pianosi, F. and Wagener, T. (2016). Global sensitivity "
    "analysis of environmental models: convergence and validation. Environmental Modelling & "
    "Software 79, 135–152.",
}
_APPLIED = {"multiply": ["as a factor"], "add": ["as an offset"]}
_SCALES = {
    "": "linear",
    "uniform": "linear",
    "loguniform": "logarithmic",
    "reciprocal": "logarithmic",
}


def _number(value: float) -> str:
    """Write a number with the digits that it was declared with."""
    if float(f"{value:.12g}") != value and abs(value) < 1e38 and float(np.float32(value)) == value:
        value = float(str(np.float32(value)))  # It was declared in single precision.
    return f"{value:.12g}"


def _scale(described: str) -> str:
    """Say how a parameter's levels are spaced, from its distribution as a design saves it."""
    if described == CUSTOM:
        return "quantiles of its own distribution"
    numbers = json.loads(described or "{}")
    name = numbers.pop("name", "")
    arguments = ", ".join(f"{key} = {value}" for key, value in numbers.items())
    return _SCALES.get(name.lower(), f"quantiles of {name}({arguments})")


def parameter_table(design: xr.Dataset) -> pd.DataFrame:
    """List the parameters as they were declared, all as text. Fixed ones come last."""
    if not designs.has_values(design):
        return pd.DataFrame({"parameter": design["parameter"].values})
    values, record, rows = design["value"].values, designs.read_declarations(design), []
    defaults = {"lower": None, "upper": None, "units": "", "group": "", "distribution": ""}
    columns = {key: designs.parameter_column(design, key, value) for key, value in defaults.items()}
    columns |= {"integer": designs.parameter_column(design, "integer", 0)}
    for i, choices in enumerate(designs.parameter_choices(design)):
        name, own = str(design["parameter"].values[i]), {k: c[i] for k, c in columns.items()}
        own |= record["screened"].get(name, {})
        if own["lower"] is None:  # The design was made by hand.
            own |= {"lower": values[..., i].min(), "upper": values[..., i].max()}
        low, high, scale = np.min(own["lower"]), np.max(own["upper"]), _scale(own["distribution"])
        if scale not in _SCALES.values() and high > low:  # Its ends were worked out, not declared.
            low, high = np.round([low, high], 3 - int(np.log10(high - low) // 1))
        notes = [scale, "whole numbers"] if own["integer"] else [scale]
        if np.ndim(own["lower"]):
            notes.append(f"{np.size(own['lower'])} values moved together")
        notes += _APPLIED.get(own.get("apply", ""), [])
        ends = {"from": _number(low), "to": _number(high), "scale": ", ".join(notes)}
        if choices:
            ends = {"scale": f"one of {quoted(choices)}"}
        rows.append(own | {"parameter": name, **ends})
    for name, own in record["fixed"].items():
        rows.append(own | {"parameter": name, "group": "", "scale": "not screened"})
    for row in rows:
        default: Any = row.get("default")
        row["default"] = _number(default) if is_number(default) else str(default or "")[:60]
        row["units"] = typeset(row.get("units"))
    headings = ["parameter", "group", "from", "to", "default", "units", "scale"]
    table = pd.DataFrame([{key: row.get(key, "") for key in headings} for row in rows])
    return table.loc[:, (table != "").any()]


def size_of(design: xr.Dataset) -> str:
    """Count a design's trajectories, or its blocks if it is not made of trajectories."""
    if design.attrs.get("kind") in ("radial", "oat"):
        return plural(design.sizes["trajectory"], "block")
    return plural(design.sizes["trajectory"], "trajectory", "trajectories")


def _design(design: xr.Dataset) -> list[str]:
    attrs = design.attrs
    kind = {
        "radial": " of a radial design (Campolongo et al., 2011)",
        "oat": " of small steps around a starting point",
    }.get(attrs.get("kind", ""), "")
    levels = sorted({int(n) for n in designs.parameter_column(design, "levels", 0) if n > 1})
    grid = f" on a grid of {' or '.join(map(str, levels))} levels" if levels and not kind else ""
    seed = f" (random seed {attrs['seed']})" if "seed" in attrs else ""
    runs = plural(len(designs.distinct_runs(design)), "model run")
    if designs.is_minmax(design):
        return [f"With one run at the defaults, that took {runs}."]
    sentences = [f"The design had {size_of(design)}{kind}{grid}{seed}, and took {runs}."]
    if "candidates" in attrs:
        sentences.append(
            f"Trajectories were chosen for their spread among {attrs['candidates']:,} candidates."
        )
    if designs.CONSTRAINTS in attrs:
        sentences.append(
            f"Every run satisfied {'; '.join(json.loads(attrs[designs.CONSTRAINTS]))}."
        )
    if designs.is_refined(design):
        rounds = plural(int(design[designs.ROUND].max()), "round")
        sentences.append(
            f"Runs were made in {rounds}. Later rounds moved the parameters that were still in "
            "doubt one at a time, and the weak parameters several at a time."
        )
    return sentences


def _parameters(table: pd.DataFrame) -> list[str]:
    """Say which parameters were not varied evenly, and which were not varied alone."""
    sentences, names = [], table["parameter"]
    spacings = {"log": "on a logarithmic scale", "quantiles": "by equal steps of probability"}
    for start, how in spacings.items():
        if len(these := names[table["scale"].str.startswith(start)]):
            subject = f"The parameter {these.iloc[0]!r} was"
            subject = subject if len(these) == 1 else f"The parameters {quoted(these)} were"
            sentences.append(f"{subject} varied {how}.")
    if "group" in table:
        groups = names[table["group"] != ""].groupby(table["group"], sort=False)
        listed = "; ".join(f"{group!r} holds {quoted(members)}" for group, members in groups)
        sentences.append(f"The members of a group moved together, and got one verdict: {listed}.")
    return sentences


def _about_order(screened: xr.Dataset, converged: xr.Dataset) -> str:
    """Say what `convergence` found."""
    if screened["n_effects"].min() < FEWEST_EFFECTS:
        return "There were too few effects to judge whether the ranking had converged."
    had = "had" if converged.attrs["converged"] else "had not"
    ranking = "ranking by μ* with its noise" if "noise" in screened.attrs else "ranking"
    return f"By the rank statistic of Sarrazin et al. (2016), the {ranking} {had} converged."


def describe(
    findings: Findings, steps: list[str], converged: xr.Dataset | None, stippled: bool
) -> tuple[str, list[str]]:
    """Write the paragraph and its references. ``steps`` says what was done to the runs."""
    design, screened = findings.design, findings.screened
    failed = int(findings.failures["left_out"].sum())
    counts = {v: np.sum(screened["verdict"].values == v) for v in ("keep", "fix", "undecided")}
    size, method = "μ*", "with the method of elementary effects (Morris, 1991)"
    measure = (
        "μ*, the mean absolute elementary effect (Campolongo et al., 2007), with each parameter "
        "scaled to run from 0 to 1"
    )
    if designs.is_minmax(design):
        size, method = "swing", "by setting each in turn to its minimum and to its maximum"
        measure = "the swing: the largest of the default run and the two ends, minus the smallest"
    outputs = plural(findings.shares.sizes["output"], "model output")
    weights = screened.attrs.get("aggregation_weights", "")
    weighted = weights if "weights" in weights else f"weights: {weights}"
    averaged = f"For outputs with many values, the local {size} was averaged ({weighted})."
    sentences = [
        f"We screened {plural(design.sizes['parameter'], 'parameter')} for influence on "
        f"{outputs} {method}, using xmorris {VERSION}.",
        *_design(design),
        *(_parameters(parameter_table(design)) if designs.has_values(design) else ()),
        f"Because {plural(failed, 'run')} failed, some effects were left out." if failed else "",
        *steps,
        f"Influence was measured by {measure}.",
        averaged if weights else "",
        f"A parameter's share in an output was its {size} divided by the largest for that output.",
        *rules_applied(screened),
    ]
    if stippled:
        sentences.append(
            "Cells are stippled where the effect stood out from the noise, at a false discovery "
            "rate of 10% for each map (Benjamini and Hochberg, 1995)."
        )
    if converged is not None and findings.varying and not designs.is_refined(design):
        sentences.append(_about_order(screened, converged))
    sentences.append(
        f"The outcome was {counts['keep']} to keep, {counts['fix']} to fix and "
        f"{counts['undecided']} undecided."
    )
    paragraph = " ".join(filter(None, sentences))
    return paragraph, [source for cited, source in _REFERENCES.items() if cited in paragraph]
