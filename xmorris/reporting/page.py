"""Lay out what a study found as an HTML page."""

from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import plural, quoted
from ..plot.text import typeset
from ..responses.causes import as_text
from ..schema.designs import (
    distinct_runs,
    is_refined,
    parameter_choices,
    parameter_column,
    run_table,
)
from ..screening.judging import Findings
from ..screening.verdicts import rule_of
from .methods import size_of
from .pictures import Pictures

#: The most cells in the table of parameters by outputs, and the most failed runs that are listed.
MOST_SHARES, MOST_FAILED = 40_000, 500
_MEANINGS = {
    "keep": "They matter for at least one output.",
    "fix": "They have little effect on any output.",
    "undecided": "These runs cannot tell. Do not fix them yet.",
}


def _share(value: float) -> str:
    return f"{value:.1%}" if np.isfinite(value) else ""


def _ranges(design: xr.Dataset) -> dict[str, str]:
    """Say over which values each parameter was screened."""
    described = zip(parameter_choices(design), parameter_column(design, "units", ""), strict=True)
    return {
        str(name): quoted(choices or (), 4) or f"{low:.4g} to {high:.4g} {typeset(units)}"
        for name, low, high, (choices, units) in zip(
            design["parameter"].values,
            design["value"].values.min(axis=(0, 1)),
            design["value"].values.max(axis=(0, 1)),
            described,
            strict=True,
        )
    }


def ranking_of(findings: Findings) -> list[dict[str, Any]]:
    """Make a row for each parameter: those to keep first, and the largest share first."""
    screened, ranges = findings.screened, _ranges(findings.design)
    rows = [
        {key: screened.variables[key].values[place] for key in ("parameter", *screened.data_vars)}
        for place in np.argsort(-screened["share"].values, kind="stable")
    ]
    rows.sort(key=lambda row: ["keep", "undecided", "fix"].index(row["verdict"]))
    return [row | {"range": ranges.get(row["parameter"], "group")} for row in rows]


def _failed(findings: Findings, first_run: int) -> dict[str, Any]:
    """List the failed runs, with their values of the parameters that are suspected."""
    failures = findings.failures.isel(failed_run=slice(MOST_FAILED))
    suspects = failures["parameter"].values[failures["suspected"].values].tolist()
    table = run_table(findings.design)
    listed = zip(failures["failed_run"].values, failures["reason"].values, strict=True)
    rows = [
        (run + first_run, [as_text(table.at[run, name]) for name in suspects], str(reason))
        for run, reason in listed
    ]
    return {"suspects": suspects, "failed": rows}


def render(
    findings: Findings, pictures: Pictures, left_out: list[str], first_run: int, **texts: Any
) -> str:
    """Fill the template. Everything that is put into it is escaped, so names stay text."""
    import jinja2

    ranking, design = ranking_of(findings), findings.design
    names = [row["parameter"] for row in ranking]
    outputs = findings.varying[: max(MOST_SHARES // len(names), 1)]
    shares = findings.shares.sel(output=outputs, parameter=names).transpose("parameter", ...)
    left_out = list(left_out)
    if rest := findings.varying[len(outputs) :]:
        left_out.append(f"The shares in {plural(len(rest), 'output')}: {quoted(rest)}.")
    if (more := findings.failures.sizes["failed_run"] - MOST_FAILED) > 0:
        left_out.append(f"{plural(more, 'failed run')}. The command xmorris status lists them all.")
    sizes = [
        plural(design.sizes["parameter"], "parameter"),
        plural(findings.shares.sizes["output"], "output"),
        f"{plural(len(distinct_runs(design)), 'run')} in {size_of(design)}",
    ]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "template"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["share"] = _share
    return environment.get_template("report.html").render(
        subtitle=", ".join(sizes),
        meanings=_MEANINGS,
        threshold=findings.screened.attrs["threshold"],
        rule=rule_of(findings.screened),
        in_rounds=is_refined(design),
        fields=bool(findings.screened.attrs["aggregation_weights"]),
        advice=findings.screened.attrs["advice"],
        failure_summary=findings.about_failures(first_run),
        ranking=ranking,
        outputs=outputs,
        shares=zip(names, shares.values.tolist(), strict=True),
        pictures=pictures,
        left_out=left_out,
        **_failed(findings, first_run),
        **texts,
    )
