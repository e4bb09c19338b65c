"""Add trajectories to a design."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ..base.errors import DesignError, quoted
from ..base.seeds import Seed, seeded
from ..parameters.parameter import Parameter, Parameters, as_parameters
from ..schema.designs import DIMS, tidy_design
from ..schema.moves import Moves, read_moves
from ..schema.results import history
from .dataset import count_trajectories, factors_of, numbering, parameters_of
from .oat import STARTS, draw_starts, step_from
from .radial import draw_stars
from .sharing import number_points
from .trajectory import draw_trajectories, infer_grid

Draw = Callable[[int], tuple[np.ndarray, np.ndarray]]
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


def _sampler(
    design: xr.Dataset, moves: Moves, parameters: list[Parameter], generator: np.random.Generator
) -> Draw:
    """Find the rule that made a design, from its record or else from its numbers."""
    attrs, position = design.attrs, design["position"].values
    together = bool(attrs.get("same_direction", moves.directions(position)[1].all()))
    if attrs.get("kind") == "radial":
        shift, present = int(attrs.get("shift", 4)), len(position)
        return lambda count: draw_stars(parameters, present + count, shift, together)
    steps = np.abs(moves.steps(position))
    grid = None
    if "parameter_levels" in design.coords:
        grid = (design["parameter_levels"].values, design["parameter_jump"].values)
    elif "delta" not in attrs:
        grid = infer_grid(parameters, moves, position)
    if grid is not None:
        return lambda count: draw_trajectories(parameters, count, generator, grid, together)
    free = steps[:, [not np.isfinite(p.count) for p in parameters]]
    if "delta" not in attrs and (np.ptp(free) > 1e-5 or free.max() > 0.5):
        raise DesignError(
            "This design lies on no grid and has no single step size, so more of its kind cannot "
            "be drawn. Append rows from your own sampler, and call design_from_samples again."
        )
    delta = float(attrs["delta"] if "delta" in attrs else np.median(free))
    method = attrs["start"] if attrs.get("start") in STARTS else "lhs"
    return lambda count: step_from(
        parameters,
        draw_starts(method, count, len(parameters), generator),
        delta,
        generator,
        together,
    )


def _fingerprint(position: np.ndarray) -> bytes:
    """Identify a trajectory even after rounding, by bins whose edges miss the usual levels."""
    return np.floor(position * 4096 + 0.43).astype(np.int16).tobytes()


def _draw_new(draw: Draw, count: int, present: np.ndarray) -> np.ndarray:
    """Draw trajectories, repeating one that is present only if a tiny grid leaves no other."""
    seen = set(map(_fingerprint, present))
    new: list[np.ndarray] = []
    repeats: list[np.ndarray] = []
    for attempt in range(ATTEMPTS):
        for points in np.stack(draw(count * (attempt + 1)), axis=1):
            key = _fingerprint(points[1])
            (repeats if key in seen else new).append(points)
            seen.add(key)
        if len(new) >= count:
            break
    return np.stack((new + repeats)[:count], axis=1)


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
        The design's parameters. Needed only for distributions that are not SciPy's own.
    rng : int or numpy.random.Generator, optional
        The seed. The design's own gives new trajectories too. ``history`` records it.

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
    moves = read_moves(design)
    listed = (
        parameters_of(design) if parameters is None else _same_parameters(design, moves, parameters)
    )
    if design.sizes["step"] != len(moves.factors.labels) + 1:
        raise DesignError("Some parameters were left out of this design. Extend the whole design.")
    count = count_trajectories(listed, trajectories, None, design.sizes["trajectory"])
    generator, seed = seeded(rng)
    next_run = int(design["run"].max()) + 1
    generator = np.random.default_rng([next_run, *generator.integers(2**63, size=2)])
    draw = _sampler(design, moves, listed, generator)
    points = _draw_new(draw, count, design["position"].values)
    labels = int(design["trajectory"].max()) + 1 + np.arange(count)
    added = xr.Dataset(
        {"value": (DIMS, points[0]), "position": (DIMS, points[1])},
        numbering(labels, design.sizes["step"], next_run) | {"step": design["step"].variable},
    )
    joined = xr.concat(
        [design[["value", "position"]], added],
        "trajectory",
        "all",
        "minimal",
        "override",
        join="exact",
    )
    call = f"extend_design(trajectories={count}, rng={seed!r})"
    if design.attrs.get("unique"):
        joined["run"].values = number_points(joined["value"].values, design["run"].values)
    return joined.drop_encoding().assign_attrs(history=history(design.attrs, call))
