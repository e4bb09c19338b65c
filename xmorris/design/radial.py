"""The radial design on Sobol points."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..base.checks import Seed, check_count, check_limit, seeded
from ..parameters.parameter import Parameter, Parameters, as_parameters
from .dataset import build, count_trajectories, factors_of, walk
from .sharing import share_runs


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
    parameters: Sequence[Parameter], count: int, shift: int, same_direction: bool, seed: Seed = None
) -> tuple[np.ndarray, np.ndarray]:
    """Lay out the values and positions of the first ``count`` blocks, scrambled by any ``seed``."""
    factors = factors_of(parameters)
    start, end = _sobol_pairs(len(parameters), count, shift, seed)
    if same_direction:
        ordered = np.array([p.ordered for p in parameters])
        leaders = np.unique(factors.index, return_index=True)[1][factors.index]
        against = ((end > start) != (end > start)[:, leaders]) & ordered
        start, end = np.where(against, end, start), np.where(against, start, end)
    turn = np.broadcast_to(factors.index + 1, start.shape)
    return walk(parameters, start, end, turn, radial=True)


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
    attrs: dict[str, int | str] = {
        "kind": "radial",
        "shift": shift,
        "same_direction": int(same_direction),
    }
    seed, call = None, f"radial_design(trajectories={count})"
    if rng is not None:
        generator, seed = seeded(rng)
        generator.integers(2**63)  # A generator that the caller brought moves on.
        attrs["seed"], call = seed, f"{call[:-1]}, rng={seed!r})"
    design = build(listed, *draw_stars(listed, count, shift, same_direction, seed), attrs, call)
    return share_runs(design) if unique else design
