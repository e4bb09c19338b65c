"""`report`: from a design and its responses to one HTML file."""

import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from ..analysis.effects import elementary_effects
from ..analysis.swing import swing
from ..base.checks import Seed
from ..base.errors import InputError, MorrisWarning
from ..base.files import PathLike, check_writable, replacing
from ..blockwise.blocks import Memory
from ..blockwise.computing import Plan
from ..grid.means import WeightsLike, weights_as_coordinate
from ..reductions.outputs import steps_of
from ..reductions.repeats import CONTRAST, contrasts_of
from ..responses.arranging import Missing, responses_to
from ..schema.designs import is_minmax, tidy_design
from ..schema.names import SKIPPED
from ..screening.aggregation import aggregate
from ..screening.judging import Findings, find
from ..screening.noise import Floor
from ..screening.significance import significance
from ..screening.stability import convergence


def check_name(path: PathLike) -> None:
    """Refuse, before any work is done, a name that is not that of a page which can be written."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"The report is a web page, but its name is {str(path)!r}. End the name with .html."
        )
    check_writable(path)


def _plan_pictures(
    design: xr.Dataset, responses: xr.Dataset, noise: str | None, weights: Any, memory: Memory
) -> Plan[Any]:
    """Ask for what the pictures show. With ``noise``, the responses are its `contrasts_of`."""
    from .extracts import plan_extracts, plan_of_effects

    significant = None
    if noise is not None:
        significant = significance(design, responses, noise=noise, weights=weights)
        responses = responses.isel({CONTRAST: 0})
        responses.attrs = {key: value for key, value in responses.attrs.items() if key != CONTRAST}
    if is_minmax(design):
        ends = swing(design, responses)
        return plan_extracts(ends, weights, memory, means=aggregate(ends, weights=weights))
    return plan_of_effects(elementary_effects(design, responses), weights, memory, significant)


def write_report(
    design: xr.Dataset,
    responses: Any,
    path: PathLike,
    title: str,
    first_run: int,
    memory: Memory = None,
    dim: str = "run",
    missing: Missing = "raise",
    **screening: Any,
) -> tuple[Findings, dict[str, bytes]]:
    """Write the report, and give what it found and its charts, as PNG images by name.

    ``first_run`` is the number that the user's files give to run 0.
    """
    from .page import ranking_of, render
    from .pictures import draw

    check_name(path)
    design, weights = tidy_design(design), screening.get("weights", "auto")
    if isinstance(responses, xr.Dataset):
        responses = weights_as_coordinate(responses, weights)
    responses = responses_to(design, responses, dim, missing)[0]
    steps, noise = steps_of(responses), screening.get("noise")
    if noise is not None:  # The verdicts and the pictures then share one pass over the runs.
        responses = contrasts_of(responses, noise)
    pictured = _plan_pictures(design, responses, noise, weights, memory)
    findings, (extracts,) = find(design, responses, pictured, **screening)
    with warnings.catch_warnings(action="ignore", category=MorrisWarning):  # All was said once.
        converged = None
        if extracts.magnitudes is not None:
            converged = convergence(extracts.magnitudes, rng=screening["rng"])
        names = ranking_of(findings)["parameter"].tolist()
        pictures = draw(extracts, converged, findings.varying, names, weights)
    skipped = responses.attrs.get(SKIPPED)
    page = render(findings, pictures, converged, title, steps, skipped, first_run)
    with replacing(path) as temporary:
        temporary.write_text(page, "utf-8", "replace")
    return findings, {chart.name: chart.image for chart in pictures.charts}


def report(
    design: xr.Dataset,
    responses: Any,
    path: PathLike,
    *,
    title: str = "Morris screening",
    threshold: float | None = None,
    confidence: float = 0.95,
    weights: WeightsLike = "auto",
    floor: Floor = None,
    noise: str | None = None,
    bootstrap: int = 1000,
    rng: Seed = 0,
    zero_is_failure: bool = True,
    dim: str = "run",
    missing: Missing = "raise",
    memory: Memory = None,
) -> Path:
    """Write a study's verdicts, with the pictures and methods behind them, to one HTML file.

    The file needs no network and no Python, so it can be sent to a co-author. Lazy responses are
    read once, block by block. The report of a very large study leaves out some pictures, and
    lists them.

    Parameters
    ----------
    design : xarray.Dataset
        The design that was run.
    responses : Dataset, DataArray, DataFrame or array
        As for `analyze`. Reduce them first to report on means or on skill.
    path : str or path
        The file to write, with a name that ends in ``.html``.
    title : str
        The heading of the page.
    zero_is_failure : bool
        As for `failures`.
    threshold, confidence, weights, floor, noise, bootstrap, dim, missing
        As for `screen_runs`, whose verdicts the report shows. With ``noise``, the maps are of the
        mean along it, and have dots where `significance` finds an effect.
    rng : int or numpy.random.Generator, optional
        The seed of the resamples. By default it is 0, so that the same runs give the same report.
    memory : int or str, optional
        The budget that `open_ensemble` got, such as ``"2GB"``. Maps are made coarser to fit it.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 0.01)}, rng=0)
    >>> path = xm.report(design, design.value.sum("parameter"), "report.html")
    >>> "1 to keep, 1 to fix and 0 undecided" in path.read_text("utf-8")
    True
    """
    rules = {"threshold": threshold, "confidence": confidence, "weights": weights, "floor": floor}
    rules |= {"noise": noise, "bootstrap": bootstrap, "zero_is_failure": zero_is_failure}
    write_report(design, responses, path, title, 0, memory, dim, missing, rng=rng, **rules)
    return Path(path).expanduser()
