"""Add trajectories to a design: whole ones, or a round that skips or pools parameters."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..base.checks import Seed, check_count, seeded
from ..base.errors import DesignError, quoted
from ..parameters.parameter import Parameter, Parameters, as_parameters
from ..schema.cf import flag_attrs
from ..schema.designs import (
    DIMS,
    FOLLOW_UP,
    FOLLOWS,
    ORDINARY,
    PURPOSE,
    ROUND,
    is_refined,
    refuse_minmax,
    tidy_design,
)
from ..schema.moves import Moves, read_moves
from ..schema.results import history
from .dataset import (
    constraints_of,
    count_trajectories,
    factors_of,
    number_points,
    parameters_of,
    points_between,
)
from .scattered import STARTS, draw_stars, draw_starts, step_from
from .trajectory import draw_trajectories, infer_grid

#: Stacks the values and the positions of some new trajectories.
Draw = Callable[[int], np.ndarray]
ATTEMPTS = 8


def _same_parameters(design: xr.Dataset, moves: Moves, parameters: Parameters) -> list[Parameter]:
    """Put the caller's parameters in the design's order, and check that they are its own."""
    given = {p.name: p for p in as_parameters(parameters)}
    wrong = sorted(set(given) ^ set(moves.factors.names))
    if not wrong:
        listed = [given[name] for name in moves.factors.names]
        value, position = design["value"].values, design["position"].values
        regrouped = factors_of(listed).index != moves.factors.index
        wrong = [
            p.name
            for i, p in enumerate(listed)
            if regrouped[i]
            or not np.allclose(p.position_of(value[..., i]), position[..., i], 0, 1e-4)
        ]
    if wrong:
        raise DesignError(
            f"`parameters` and the design disagree about {quoted(wrong)}. Pass the parameters "
            "that the design was made from."
        )
    return listed


def _generator_for(design: xr.Dataset, rng: Seed) -> tuple[np.random.Generator, int | str]:
    """Make a generator that gives new trajectories even from the design's own seed."""
    generator, seed = seeded(rng)
    next_run = int(design["run"].max()) + 1
    return np.random.default_rng([next_run, *generator.integers(2**63, size=2)]), seed


def _sampler_for(
    design: xr.Dataset,
    moves: Moves,
    given: Parameters | None,
    adding: int,
    generator: np.random.Generator,
) -> Draw:
    """Find the rule that made a design, from its record or else from its numbers."""
    parameters = parameters_of(design) if given is None else _same_parameters(design, moves, given)
    if design.sizes["step"] != len(moves.factors.labels) + 1:
        raise DesignError("Some parameters were left out of this design. Extend the whole design.")
    count_trajectories(parameters, adding, present=design.sizes["trajectory"])
    attrs, position = design.attrs, design["position"].values
    together = bool(attrs.get("same_direction", moves.directions(position)[1].all()))
    if attrs.get("kind") == "radial":
        shift, present, seed = int(attrs.get("shift", 4)), len(position), attrs.get("seed")
        return lambda count: draw_stars(parameters, present + count, shift, together, seed)
    whole = moves.planned.all(axis=1)
    if "parameter_levels" not in design.coords and whole.any() and not whole.all():
        position, moves = position[whole], read_moves(design.isel(trajectory=whole))
    steps = np.abs(moves.steps(position))
    grid = None
    if "parameter_levels" in design.coords:
        grid = (design["parameter_levels"].values, design["parameter_jump"].values)
    elif "delta" not in attrs:
        grid = infer_grid(parameters, moves, position)
    if grid is not None:
        rules = constraints_of(design)
        return lambda count: draw_trajectories(parameters, count, generator, grid, together, rules)
    free = steps[:, [not np.isfinite(p.count) for p in parameters]]
    if "delta" not in attrs and (np.ptp(free) > 1e-5 or free.max() > 0.5):
        raise DesignError(
            "This design lies on no grid and has no single step size, so more of its kind cannot "
            "be drawn. Append rows from your own sampler, and call design_from_samples again."
        )
    delta = float(attrs["delta"] if "delta" in attrs else np.median(free))
    method = attrs["start"] if attrs.get("start") in STARTS else "lhs"

    def draw(count: int) -> np.ndarray:
        starts = draw_starts(method, count, len(parameters), generator)
        return step_from(parameters, starts, delta, generator, together)

    return draw


def _fingerprint(position: np.ndarray) -> bytes:
    """Identify a trajectory even after rounding, by bins whose edges miss the usual levels."""
    return np.floor(position * 4096 + 0.43).astype(np.int16).tobytes()


def _draw_new(draw: Draw, count: int, present: np.ndarray) -> np.ndarray:
    """Draw trajectories, repeating one that is present only if a tiny grid leaves no other."""
    seen = set(map(_fingerprint, present))
    new: list[np.ndarray] = []
    repeats: list[np.ndarray] = []
    for attempt in range(ATTEMPTS):
        for points in np.stack(list(draw(count * (attempt + 1))), axis=1):
            key = _fingerprint(points[1])
            (repeats if key in seen else new).append(points)
            seen.add(key)
        if len(new) >= count:
            break
    return np.stack((new + repeats)[:count], axis=1)


def _round_labels(
    number: int, runs: np.ndarray, purpose: Any = ORDINARY, follows: Any = -1
) -> dict[str, xr.Variable]:
    """Make the coordinates that describe the trajectories of one round."""
    flags = flag_attrs("kind of step", "ordinary pooled follow_up")
    repeated = "trajectory whose pooled step is repeated one parameter at a time, or -1"
    return {
        ROUND: xr.Variable("trajectory", np.full(len(runs), number), {"long_name": "round"}),
        FOLLOWS: xr.Variable("trajectory", np.full(len(runs), follows), {"long_name": repeated}),
        PURPOSE: xr.Variable(DIMS[:2], np.full(runs.shape, purpose, np.int8), flags),
    }


def _append(
    design: xr.Dataset, points: np.ndarray, runs: np.ndarray, call: str, **steps: np.ndarray
) -> xr.Dataset:
    """Put trajectories after those of a tidy design. In a refined design they are a new round."""
    value, position = points
    if design.attrs.get("unique"):
        old = design["run"].values
        runs = number_points(np.concatenate([design["value"].values, value]), old)[len(old) :]
    labels = int(design["trajectory"].max()) + 1 + np.arange(len(value))
    coords = {"trajectory": labels, "step": design["step"].variable, "run": (DIMS[:2], runs)}
    if is_refined(design):
        coords |= _round_labels(int(design[ROUND].max()) + 1, runs, **steps)
        design = design.assign_attrs(finished=0)
        design.attrs.pop("statement", None)
    added = xr.Dataset({"value": (DIMS, value), "position": (DIMS, position)}, coords)
    parts = [design[["value", "position"]], added]
    joined = xr.concat(parts, "trajectory", "all", "minimal", "override", join="exact")
    return joined.drop_encoding().assign_attrs(history=history(design.attrs, call))


def extend_design(
    design: xr.Dataset, trajectories: int, *, parameters: Parameters | None = None, rng: Seed = None
) -> xr.Dataset:
    """Add trajectories of the same kind, leaving the existing runs and their numbers as they are.

    Parameters
    ----------
    design : xarray.Dataset
        Any design, also one read from a file.
    trajectories : int
        How many to add.
    parameters : list of Parameter, mapping or SALib problem, optional
        The design's parameters. Needed only for distributions that are not SciPy's own, such as a
        mixture, which a design cannot save.
    rng : int or numpy.random.Generator, optional
        The seed. Even the design's own seed gives new trajectories. ``history`` records it.

    Returns
    -------
    xarray.Dataset
        The larger design.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, trajectories=2, rng=0)
    >>> xm.extend_design(design, 1, rng=0).run.values.tolist()
    [[0, 1, 2], [3, 4, 5], [6, 7, 8]]
    """
    design = tidy_design(design)
    refuse_minmax(design, "Extending a design")
    count = check_count("trajectories", trajectories)
    generator, seed = _generator_for(design, rng)
    draw = _sampler_for(design, read_moves(design), parameters, count, generator)
    points = _draw_new(draw, count, design["position"].values)
    runs = int(design["run"].max()) + 1 + np.arange(count * design.sizes["step"]).reshape(count, -1)
    return _append(design, points, runs, f"extend_design(trajectories={count}, rng={seed!r})")


#: Gives each factor's step or 0, that step's purpose, and the trajectory followed up or -1.
Choose = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray, np.ndarray]]
#: How often a trajectory is tried in another order or place until it keeps the constraints.
REORDERINGS = 300


def as_refined(design: xr.Dataset) -> xr.Dataset:
    """Label a tidy design as the first round of a study, unless it has such labels."""
    labels = _round_labels(1, design["run"].values)
    return design.assign_coords({n: c for n, c in labels.items() if n not in design.coords})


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
    constraints, factors = constraints_of(design), moves.factors
    if not constraints:
        return np.ones(len(turn), bool)
    for attempt in range(REORDERINGS + 1):
        values = points_between(ends[0], turn[:, factors.index], design.sizes["step"])
        wrong = np.asarray(~constraints.hold(values).all(axis=1))
        if not wrong.any() or attempt == REORDERINGS:
            break
        moment = generator.random(turn.shape)
        if (again := wrong & fresh).any():
            points = draw(int(again.sum()))
            ends[:, again] = points[:, :, [0, -1]]
            moment[again] = (points[1] != points[1][:, :1]).argmax(axis=1)[:, factors.first]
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
    generator, seed = _generator_for(design, rng)
    turn, purpose, follows = choose(generator)
    if not len(turn):
        return design
    draw, fresh = _sampler_for(design, moves, parameters, len(turn), generator), follows < 0
    ends = draw(len(turn))[:, :, [0, -1]]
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
    points = points_between(ends[:, allowed], turn[:, moves.factors.index], len(step))
    known = np.where(step == 0, end_runs[:, :1], np.where(step >= last, end_runs[:, 1:], -1))
    counted = ((known < 0) & (step <= last)).cumsum().reshape(known.shape)
    runs = np.where(known < 0, design["run"].values.max() + counted, known)
    of_step = np.full(runs.shape, ORDINARY)
    np.put_along_axis(of_step, turn, np.where(turn > 0, purpose, ORDINARY), axis=1)
    followed = np.where(of_step[:, 1] == FOLLOW_UP, design["trajectory"].values[follows], -1)
    call = f"{call}, rng={seed!r})"
    return _append(design, points, runs, call, purpose=of_step, follows=followed)
