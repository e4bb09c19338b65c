"""Designs from scattered starts: small steps as in GEMSEO, and radial blocks on Sobol points."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..base.checks import Seed, check_between, check_choice, check_count, check_limit, seeded
from ..parameters.parameter import Parameter, Parameters, as_parameters
from .adopt import load_samples
from .dataset import build, count_trajectories, factors_of, share_runs, walk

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
    points = load_samples([start] if lone else start, names, "`start`").matched(names)
    values, fractions = [], []
    for p in parameters:
        value = points.values(p)
        why = f"which is outside its bounds, {p.bounds}. Give values in the parameter's units."
        points.refuse(p.name, (value < p.bounds[0]) | (value > p.bounds[1]), why)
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
) -> np.ndarray:
    """Move the parameters in order: up by ``delta``, or down where that would pass the bound."""
    factors = factors_of(parameters)
    ordered = np.array([p.ordered for p in parameters])
    down = (start + delta > 1) & ordered
    if same_direction:
        down = factors.reduce(np.logical_or, down)[:, factors.index]
        start = np.where(down & ordered, np.maximum(start, delta), start)
    end = np.where(down, start - delta, start + delta).clip(0, 1)
    end = np.where(ordered, end, generator.random(start.shape))
    return walk(parameters, start, end)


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
        count = count_trajectories(listed, len(fraction))
    value, position = step_from(listed, fraction, delta, generator, same_direction)
    if given is not None:  # The way to the unit cube and back may have cost the last digit.
        unmoved = (value == value[:, :1]) & np.isclose(value, given[:, None], 1e-9, 0)
        value = np.where(unmoved, given[:, None], value)
    attrs = {"kind": "oat", "seed": seed, "delta": delta, "same_direction": int(same_direction)}
    attrs["start"] = start if given is None else "given"
    design = build(listed, value, position, attrs, f"oat_design(trajectories={count})")
    return share_runs(design) if unique else design


def _sobol_pairs(size: int, count: int, shift: int, seed: Seed) -> tuple[np.ndarray, np.ndarray]:
    """Take the starts of the steps from half of the columns of a Sobol sequence, and their ends."""
    from scipy.stats import qmc

    check_limit("The number of parameters", size, qmc.Sobol.MAXDIM // 2, "Use trajectory_design.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        if seed is not None:  # SciPy would spawn from a generator, which its record cannot repeat.
            scrambling = seeded(seed)[0].integers(2**63)
            both = qmc.Sobol(2 * size, bits=52, rng=scrambling).random(count)
            return both[:, :size], both[:, size:]
        bases, others = (qmc.Sobol(2 * size, scramble=False) for _ in range(2))
        others.fast_forward(shift)
        start, end = bases.random(count)[:, :size], np.empty((count, size))
        for block in range(count):
            end[block] = others.random(1)[0, size:]
            while (end[block] == start[block]).any():
                end[block] = others.random(1)[0, size:]
    return start, end


def draw_stars(
    parameters: Sequence[Parameter], count: int, shift: int, same_direction: bool, seed: Seed
) -> np.ndarray:
    """Lay out the values and positions of the first ``count`` blocks, scrambled by any ``seed``."""
    factors = factors_of(parameters)
    start, end = _sobol_pairs(len(parameters), count, shift, seed)
    if same_direction:
        ordered = np.array([p.ordered for p in parameters])
        leaders = factors.first[factors.index]
        against = ((end > start) != (end > start)[:, leaders]) & ordered
        start, end = np.where(against, end, start), np.where(against, start, end)
    return walk(parameters, start, end, radial=True)


def radial_design(
    parameters: Parameters,
    trajectories: int = 10,
    *,
    shift: int = 4,
    max_runs: int | None = None,
    same_direction: bool = False,
    unique: bool = False,
    rng: Seed = None,
) -> xr.Dataset:
    """Lay out radial blocks, in which every step starts from the first point of its block.

    Parameters
    ----------
    parameters : list of Parameter, mapping or SALib problem
        A mapping goes from name to ``(lower, upper)`` or a SciPy distribution.
    trajectories : int
        The number of blocks.
    shift : int
        Without ``rng``, the ends of the steps come from this many rows later in the Sobol sequence.
    max_runs : int, optional
        A budget, in place of ``trajectories``: as many as fit are made.
    same_direction : bool
        Move all members of a group the same way, so that it has a ``mu`` and a ``sigma``.
    unique : bool
        Give equal points one run number, so that the model is run there once.
    rng : int or numpy.random.Generator, optional
        A seed, which scrambles the Sobol points. `total_index` needs that. Without one, nothing is
        random, and the design is that of gsa-module.

    Returns
    -------
    xarray.Dataset
        ``value`` and ``position`` over ``(trajectory, step, parameter)``.

    Examples
    --------
    >>> import xmorris as xm
    >>> xm.radial_design({"a": (0, 1), "b": (0, 1)}, trajectories=2).value[1].values.tolist()
    [[0.5, 0.5], [0.125, 0.5], [0.5, 0.375]]
    """
    listed = as_parameters(parameters)
    count = count_trajectories(listed, trajectories, max_runs)
    shift = check_count("shift", shift, 1, 2**20)
    attrs = {"kind": "radial", "shift": shift, "same_direction": int(same_direction)}
    seed, call = None, f"radial_design(trajectories={count})"
    if rng is not None:
        generator, seed = seeded(rng)
        generator.integers(2**63)  # A generator that the caller brought moves on.
        attrs["seed"], call = seed, f"{call[:-1]}, rng={seed!r})"
    value, position = draw_stars(listed, count, shift, same_direction, seed)
    design = build(listed, value, position, attrs, call)
    return share_runs(design) if unique else design
