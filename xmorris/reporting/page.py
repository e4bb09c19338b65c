"""Lay out what a study found as an HTML page."""

import base64
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import plural, quoted
from ..base.formats import join
from ..responses.causes import as_text
from ..schema.designs import distinct_runs, has_values, is_minmax, is_refined, run_table
from ..screening.judging import Findings
from ..screening.verdicts import rule_of
from ..writing.exports import csv_cell
from .methods import describe, parameter_table, size_of
from .pictures import Pictures

#: The most cells in the table of parameters by outputs, and the most failed runs that are listed.
MOST_SHARES, MOST_FAILED = 40_000, 500
_NUMERIC = ["from", "to", "default"]
_MEANINGS = {
    "keep": "They matter for at least one output.",
    "undecided": "These runs cannot tell. Do not fix them yet.",
    "fix": "They have little effect on any output.",
}


def _share(value: float) -> str:
    return f"{value:.1%}" if np.isfinite(value) else ""


def _csv(table: pd.DataFrame) -> str:
    """Make an address that holds a table as CSV. The mark at its start tells Excel it is UTF-8."""
    cells = table.astype(object).where(table.notna(), "").to_numpy()
    lines = [join([csv_cell(cell) for cell in row]) for row in (table.columns, *cells)]
    content = "\r\n".join([*lines, ""]).encode("utf-8-sig", "replace")
    return "data:text/csv;base64," + base64.b64encode(content).decode()


def _with_numbers(parameters: pd.DataFrame) -> pd.DataFrame:
    """Turn the numbers in the table of parameters back from text, so that none gets quoted."""
    text = parameters[parameters.columns.intersection(_NUMERIC)]
    numbers = text.apply(pd.to_numeric, errors="coerce")
    return parameters.assign(**numbers.astype(object).where(numbers.notna(), text))


def _ranges(parameters: pd.DataFrame) -> dict[str, str]:
    """Say over which values each parameter was screened, or each member of a group."""
    ranges: dict[str, list[str]] = {}
    for row in parameters.to_dict("records"):
        ends = f"{row['from']} to {row['to']} {row.get('units', '')}" if row.get("from") else ""
        scale = row.get("scale", "").removeprefix("linear").removeprefix(", ")
        words = ", ".join(filter(None, [ends.strip(), scale]))
        member = f"{row['parameter']}: " if row.get("group") else ""
        ranges.setdefault(row.get("group") or row["parameter"], []).append(member + words)
    return {name: "; ".join(members) for name, members in ranges.items()}


def ranking_of(findings: Findings) -> pd.DataFrame:
    """Make a row for each parameter: those to keep first, and the largest share first."""
    screened = findings.screened
    table = pd.DataFrame({key: screened[key].values for key in ("parameter", *screened.data_vars)})
    order = table["verdict"].map(list(_MEANINGS).index)
    return table.iloc[np.lexsort((-table["share"], order))]


def _failed(findings: Findings, first_run: int) -> pd.DataFrame:
    """List the failed runs, with their values of the parameters that are suspected."""
    failures = findings.failures.isel(failed_run=slice(MOST_FAILED))
    runs, suspects = failures["failed_run"].values, failures["parameter"].values
    suspected = failures["suspected"].values & has_values(findings.design)
    values = run_table(findings.design).loc[runs, suspects[suspected]]
    whole = map(str, failures["reason"].values)
    reasons = [why if len(why) <= 400 else why[:400] + "…" for why in whole]
    ends = pd.DataFrame({"Run": runs + first_run, "Reason": reasons}, index=values.index)
    return pd.concat([ends[["Run"]], values, ends[["Reason"]]], axis=1)


def _extent(findings: Findings) -> dict[str, Any]:
    """Name the outputs that ``area_share`` covers, and its column. Without any, it has none."""
    summary = findings.study.summary
    means = zip(summary.names.tolist(), summary.means, strict=True)
    kinds = {name: mean.kind for name, mean in means if mean.dims and name in findings.varying}
    heading = "Area" if set(kinds.values()) == {"area"} else "Extent"
    return {"extent": heading if kinds else "", "fields": quoted(kinds)}


def _left_out(findings: Findings, pictures: Pictures, skipped: str | None, shown: int) -> list[str]:
    """Say what the page lacks, if it has the shares in ``shown`` outputs."""
    sentences = []
    if constant := [n for n in findings.shares["output"].values if n not in findings.varying]:
        sentences.append(f"{plural(len(constant), 'output')} with no effects: {quoted(constant)}.")
    if skipped is not None:
        sentences.append(f"Variables that are not outputs: {skipped}.")
    sentences += pictures.left_out
    if rest := findings.varying[shown:]:
        sentences.append(f"The shares in {plural(len(rest), 'output')}: {quoted(rest)}.")
    if (n := findings.failures.sizes["failed_run"] - MOST_FAILED) > 0:
        sentences.append(f"{plural(n, 'failed run')}. The command xmorris status lists them all.")
    return sentences


def render(
    findings: Findings,
    pictures: Pictures,
    converged: xr.Dataset | None,
    title: str,
    steps: list[str],
    skipped: str | None,
    first_run: int,
) -> str:
    """Fill the template. Everything that is put into it is escaped, so names stay text."""
    import jinja2

    ranking, design, attrs = ranking_of(findings), findings.design, findings.screened.attrs
    names, parameters = ranking["parameter"].tolist(), parameter_table(design)
    ranking.insert(1, "range", ranking["parameter"].map(_ranges(parameters)))
    extent = _extent(findings)
    outputs = findings.varying[: max(MOST_SHARES // len(names), 1)]
    shares = findings.shares.sel(output=outputs, parameter=names).transpose("parameter", ...)
    methods, references = describe(findings, steps, converged, pictures.stippled)
    runs = plural(len(distinct_runs(design)), "run")
    sizes = [
        plural(design.sizes["parameter"], "parameter"),
        plural(findings.shares.sizes["output"], "output"),
        runs if is_minmax(design) else f"{runs} in {size_of(design)}",
    ]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "template"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters.update(share=_share, csv=_csv, value=as_text, numbers=_with_numbers)
    return environment.get_template("report.html").render(
        title=title,
        subtitle=", ".join(sizes),
        steps=steps,
        meanings=_MEANINGS,
        threshold=attrs["threshold"],
        rule=rule_of(findings.screened),
        in_rounds=is_refined(design),
        minmax=is_minmax(design),
        noise=attrs.get("noise"),
        hint=attrs.get("hint", ""),
        parameters=parameters,
        numeric=_NUMERIC,
        **extent,
        advice=attrs["advice"],
        failure_summary=findings.about_failures(first_run),
        ranking=ranking if extent["extent"] else ranking.drop(columns="area_share"),
        shares=pd.DataFrame(shares.to_pandas()).reset_index(allow_duplicates=True),
        pictures=pictures,
        failed=_failed(findings, first_run),
        convergence=None if converged is None else converged.attrs["statement"],
        methods=methods,
        references=references,
        left_out=_left_out(findings, pictures, skipped, len(outputs)),
    )
