"""Lay out the trajectories of a further round, which skip some parameters and pool others."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..base.checks import Seed
from ..base.errors import DesignError
from ..parameters.parameter import Parameters
from ..schema.designs import FOLLOW_UP, ORDINARY
from ..schema.moves import Moves
from .dataset import constraints_of
from .extension import Draw, append, generator_for, round_labels, sampler_for

#: Gives each factor's step or 0, that step's purpose, and the trajectory followed up or -1.
Choose = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray, np.ndarray]]
#: How often a trajectory is tried in another order or place until it keeps the constraints.
ATTEMPTS = 300


def as_refined(design: xr.Dataset) -> xr.Dataset:
    """Label a tidy design as the first round of a study, unless it has such labels."""
    purpose = np.full(design["run"].shape, ORDINARY)
    labels = round_labels(1, purpose, np.full(len(purpose), -1))
    return design.assign_coords({n: c for n, c in labels.items() if n not in design.coords})


def _walk(ends: np.ndarray, turn: np.ndarray, steps: int) -> np.ndarray:
    """Go from ``ends[..., trajectory, 0, parameter]`` to the other end, each in its turn."""
    moved = (turn[:, None] > 0) & (turn[:, None] <= np.arange(steps)[:, None])
    return np.where(moved, ends[..., 1:, :], ends[..., :1, :])


def _reorder(turn: np.ndarray, moment: np.ndarray) -> np.ndarray:
    """Sort the steps of one trajectory by the ``moment`` at which a member of each would move."""
    steps, member = np.unique(turn, return_index=True)
    member = member[steps > 0]
    return np.r_[0, moment[member].argsort().argsort() + 1][turn]


def _keep_constraints(
    design: xr.Dataset,
    moves: Moves,
    ends: np.ndarray,
    turn: np.ndarray,
    fresh: np.ndarray,
    draw: Draw,
    generator: np.random.Generator,
) -> np.ndarray:
    """Change ``ends`` and ``turn`` until every point is allowed, and mark where that worked.

    A fresh trajectory is drawn again, and steps in the order of that draw, which keeps the
    constraints as long as their parameters all move alone. A follow-up only changes its order.
    """
    constraints, index = constraints_of(design), moves.factors.index
    first_member = np.unique(index, return_index=True)[1]
    wrong: Any = np.zeros(len(turn), bool)
    for attempt in range(ATTEMPTS + 1 if constraints else 0):
        assert constraints is not None
        wrong = ~constraints.hold(_walk(ends[0], turn[:, index], design.sizes["step"])).all(axis=1)
        if not wrong.any() or attempt == ATTEMPTS:
            break
        moment = generator.random(turn.shape)
        if (again := wrong & fresh).any():
            points = np.stack(draw(int(again.sum())))
            ends[:, again] = points[:, :, [0, -1]]
            moment[again] = (points[1] != points[1][:, :1]).argmax(axis=1)[:, first_member]
        for t in np.flatnonzero(wrong):
            turn[t] = _reorder(turn[t], moment[t])
    if fresh.any() and wrong[fresh].all():
        raise DesignError(
            "No trajectory was found that skips the decided parameters and keeps the constraints. "
            "Add whole trajectories with extend_design."
        )
    return ~wrong


def add_round(
    design: xr.Dataset,
    moves: Moves,
    choose: Choose,
    parameters: Parameters | None,
    rng: Seed,
    call: str,
) -> xr.Dataset:
    """Add the trajectories that ``choose`` gives to a tidy design from `as_refined`.

    A parameter that does not move still takes a new random level in each trajectory.
    """
    if rng is None:
        rng = zlib.crc32(design["position"].values.tobytes())
    generator, seed = generator_for(design, rng)
    turn, purpose, follows = choose(generator)
    if not len(turn):
        return design
    draw, fresh = sampler_for(design, moves, parameters, len(turn), generator), follows < 0
    ends = np.stack(draw(len(turn)))[:, :, [0, -1]]
    if not constraints_of(design):  # Pooled steps need random directions, which oat_design lacks.
        back = generator.random(turn.shape)[:, None, moves.factors.index] < 0.5
        ends = np.where(back, ends[:, :, ::-1], ends)
    end_runs = np.full((len(turn), 2), -1)
    for t in np.flatnonzero(~fresh):
        after = moves.after[follows[t], turn[t].argmax()]
        pair = follows[t], slice(after - 1, after + 1)
        ends[:, t] = [design[name].values[pair] for name in ("value", "position")]
        end_runs[t] = design["run"].values[pair]
    allowed = _keep_constraints(design, moves, ends, turn, fresh, draw, generator)
    if not allowed.any():
        return design
    turn, purpose, follows, end_runs = (a[allowed] for a in (turn, purpose, follows, end_runs))
    step, last = np.arange(design.sizes["step"]), turn.max(axis=1, keepdims=True)
    value, position = _walk(ends[:, allowed], turn[:, moves.factors.index], len(step))
    known = np.where(step == 0, end_runs[:, :1], np.where(step >= last, end_runs[:, 1:], -1))
    counted = ((known < 0) & (step <= last)).cumsum().reshape(known.shape)
    runs = np.where(known < 0, design["run"].values.max() + counted, known)
    of_step = np.full(runs.shape, ORDINARY)
    np.put_along_axis(of_step, turn, np.where(turn > 0, purpose, ORDINARY), axis=1)
    followed = np.where(of_step[:, 1] == FOLLOW_UP, design["trajectory"].values[follows], -1)
    return append(design, value, position, runs, f"{call}, rng={seed!r})", of_step, followed)
