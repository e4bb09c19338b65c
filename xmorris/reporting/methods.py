"""Describe a study in a paragraph that is fit for a paper, and list its references."""

import json

import numpy as np
import xarray as xr

from ..base.errors import plural
from ..schema.designs import CONSTRAINTS, distinct_runs, is_refined, parameter_column
from ..schema.names import VERSION
from ..screening.judging import Findings

_MORRIS = (
    "Morris, M. D. (1991). Factorial sampling plans for preliminary computational experiments. "
    "Technometrics 33, 161–174."
)
_MU_STAR = (
    "Campolongo, F., Cariboni, J. and Saltelli, A. (2007). An effective screening design for "
    "sensitivity analysis of large models. Environmental Modelling & Software 22, 1509–1518."
)
_RADIAL = (
    "Campolongo, F., Saltelli, A. and Cariboni, J. (2011). From screening to quantitative "
    "sensitivity analysis. A unified approach. Computer Physics Communications 182, 978–988."
)
_RANKS = (
    "Sarrazin, F., Pianosi, F. and Wagener, T. (2016). Global sensitivity analysis of "
    "environmental models: convergence and validation. Environmental Modelling & Software 79, "
    "135–152."
)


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
    levels = sorted({int(n) for n in parameter_column(design, "levels", 0) if n > 1})
    grid = f" on a grid of {' or '.join(map(str, levels))} levels" if levels and not kind else ""
    seed = f" (random seed {attrs['seed']})" if "seed" in attrs else ""
    runs = plural(len(distinct_runs(design)), "model run")
    sentences = [f"The design had {size_of(design)}{kind}{grid}{seed}, and took {runs}."]
    if "candidates" in attrs:
        sentences.append(
            f"Trajectories were chosen for their spread among {attrs['candidates']:,} candidates."
        )
    if groups := set(parameter_column(design, "group", "")) - {""}:
        sentences.append(f"Some parameters moved together, in {plural(len(groups), 'group')}.")
    if CONSTRAINTS in attrs:
        sentences.append(f"Every run satisfied {'; '.join(json.loads(attrs[CONSTRAINTS]))}.")
    if is_refined(design):
        rounds = plural(int(design["trajectory_round"].max()), "round")
        sentences.append(
            f"Runs were made in {rounds}. Later rounds moved the parameters that were still in "
            "doubt one at a time, and the weak parameters several at a time."
        )
    return sentences


def _decision(design: xr.Dataset, screened: xr.Dataset) -> list[str]:
    attrs = screened.attrs
    share = "A parameter's share in an output was its μ* divided by the largest μ* for that output."
    if is_refined(design):
        return [
            share,
            f"A parameter was kept if its share was at least {attrs['threshold']:g} in any output, "
            "and fixed if it was below that in all outputs, in both cases with a margin for the "
            "standard error of the share.",
        ]
    seed = f", random seed {attrs['seed']}" if "seed" in attrs else ""
    return [
        share,
        f"A parameter was kept if the one-sided {100 * attrs['confidence']:g}% lower bound of its "
        f"share was above {attrs['threshold']:g} in any output, and fixed if the upper bound was "
        f"below that in all outputs ({attrs['bootstrap']:,} bootstrap resamples{seed}).",
    ]


def describe(findings: Findings, steps: list[str]) -> tuple[str, list[str]]:
    """Write the paragraph and its references. ``steps`` says what was done to the runs."""
    design, screened = findings.design, findings.screened
    outputs = findings.shares.sizes["output"]
    failed = int(findings.failures["left_out"].sum())
    counts = {v: np.sum(screened["verdict"].values == v) for v in ("keep", "fix", "undecided")}
    sentences = [
        f"We screened {plural(design.sizes['parameter'], 'parameter')} for their influence on "
        f"{plural(outputs, 'model output')} with the method of elementary effects (Morris, 1991), "
        f"using xmorris {VERSION}.",
        *_design(design),
        *[f"{plural(failed, 'run')} failed, and their effects were left out."] * bool(failed),
        *steps,
        "Influence was measured by μ*, the mean absolute elementary effect (Campolongo et al., "
        "2007), with each parameter scaled to run from 0 to 1.",
    ]
    if weights := screened.attrs.get("aggregation_weights"):
        sentences.append(
            f"For outputs with many values, the local μ* was averaged (weights: {weights})."
        )
    sentences += [
        *_decision(design, screened),
        "Convergence of the ranking was judged as by Sarrazin et al. (2016).",
        f"The outcome was {counts['keep']} to keep, {counts['fix']} to fix and "
        f"{counts['undecided']} undecided.",
    ]
    radial = [_RADIAL] * (design.attrs.get("kind") == "radial")
    return " ".join(sentences), [_MU_STAR, *radial, _MORRIS, _RANKS]
