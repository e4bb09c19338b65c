"""Small steps from scattered starts, as in GEMSEO."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..base.checks import Seed, check_between, check_choice, seeded
from ..parameters.parameter import Parameter, Parameters, as_parameters
from ..reading.tables.samples import load_samples, match_columns, values_of
from .dataset import build, count_trajectories, factors_of, walk
from .sharing import share_runs

STARTS = ("lhs", "sobol", "halton", "random")


def draw_starts(method: str, count: int, size: int, generator: np.random.Generator) -> np.ndarray:
    """Scatter points over the unit cube."""
    if method == "random":
        return generator.random((count, size))
    from scipy.stats import qmc

    engine = {"lhs": qmc.LatinHypercube, "sobol": qmc.Sobol, "halton": qmc.Halton}[method]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        # SciPy would spawn from the generator, which its recorded state does not repeat.
        return engine(size, rng=int(generator.integers(2**63))).random(count)


def _own_starts(parameters: Sequence[Parameter], start: Any) -> tuple[np.ndarray, np.ndarray]:
    """Check the caller's starting points. Give their values, and their fractions of each range."""
    names = [p.name for p in parameters]
    lone = isinstance(start, list | tuple | np.ndarray) and np.array(start, object).ndim == 1
    points = load_samples([start] if lone else start, names, "`start`")
    values, fractions = [], []
    for p, column in zip(parameters, match_columns(points, names), strict=True):
        value = values_of(points, p, column)
        why = f"which is outside its bounds, {p.bounds}. Give values in the parameter's units."
        points.refuse(p.name, (value < p.bounds[0]) | (value > p.bounds[1]), column, why)
        values.append(value)
        # For choices without an order, `walk` takes the middle of each one's share.
        fractions.append(p.fraction_of(value) if p.ordered else (value + 0.5) / p.count)
    return np.stack(values, axis=1), np.stack(fractions, axis=1).clip(0, 1)


def step_from(
    parameters: Sequence[Parameter],
    start: np.ndarray,
    delta: float,
    generator: np.random.Generator,
    same_direction: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Move the parameters in order: up by ``delta``, or down where that would pass the bound."""
    factors = factors_of(parameters)
    ordered = np.array([p.ordered for p in parameters])
    down = (start + delta > 1) & ordered
    if same_direction:
        down = factors.reduce(np.logical_or, down)[:, factors.index]
        start = np.where(down & ordered, np.maximum(start, delta), start)
    end = np.where(down, start - delta, start + delta).clip(0, 1)
    end = np.where(ordered, end, generator.random(start.shape))
    return walk(parameters, start, end, np.broadcast_to(factors.index + 1, start.shape))


def oat_design(
    parameters: Parameters,
    trajectories: int = 5,
    *,
    delta: float = 0.05,
    start: Any = "lhs",
    max_runs: int | None = None,
    same_direction: bool = False,
    rng: Seed = None,
    unique: bool = False,
) -> xr.Dataset:
    """Take a small step in each parameter in turn from scattered starts, as GEMSEO does.

    Parameters
    ----------
    parameters : list of Parameter, mapping or SALib problem
        A mapping goes from name to ``(lower, upper)`` or a SciPy distribution.
    trajectories : int
        The number of starts.
    delta : float
        The step, as a share of the range, up to 0.5. It goes down where up would pass the bound.
    start : {"lhs", "sobol", "halton", "random"}, array, DataFrame or path
        How to draw the starts, or your own: a row for each trajectory, in the parameters' units.
    max_runs : int, optional
        A budget, in place of ``trajectories``: as many as fit are made.
    same_direction : bool
        Move all members of a group the same way, so that it has a ``mu`` and a ``sigma``.
    rng : int or numpy.random.Generator, optional
        The seed. Without one, a seed is drawn. Either way the attribute ``seed`` records it.
    unique : bool
        Give equal points one run number, so that the model is run there only once.

    Returns
    -------
    xarray.Dataset
        ``value`` and ``position`` over ``(trajectory, step, parameter)``.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.oat_design({"a": (0, 8), "b": (0, 8)}, delta=0.25, start=[[1, 7]])
    >>> design.value.values.tolist()
    [[[1.0, 7.0], [3.0, 7.0], [3.0, 5.0]]]
    """
    listed = as_parameters(parameters)
    delta = 0.5 if delta == 0.5 else check_between("delta", delta, 0, 0.5)
    generator, seed = seeded(rng)
    count = count_trajectories(listed, trajectories, max_runs)
    if isinstance(start, str) and (start in STARTS or not os.path.isfile(start)):
        check_choice("start", start, STARTS)
        given, fraction = None, draw_starts(start, count, len(listed), generator)
    else:
        given, fraction = (a[: count if max_runs else None] for a in _own_starts(listed, start))
        count = count_trajectories(listed, len(fraction), None)
    value, position = step_from(listed, fraction, delta, generator, same_direction)
    if given is not None:  # The way to the unit cube and back may have cost the last digit.
        unmoved = (value == value[:, :1]) & np.isclose(value, given[:, None], 1e-9, 0)
        value = np.where(unmoved, given[:, None], value)
    attrs = {"kind": "oat", "seed": seed, "delta": delta, "same_direction": int(same_direction)}
    attrs["start"] = start if given is None else "given"
    design = build(listed, value, position, attrs, f"oat_design(trajectories={count})")
    return share_runs(design) if unique else design
