"""Morris's design: trajectories on a grid, whose every point satisfies any constraints.

Parameters that constraints or groups link are drawn together, and apart from all others. So twenty
separate constraints cost only twenty times as much as one.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..base.checks import MAX_CANDIDATES, Seed, check_count, seeded
from ..base.errors import DesignError, InputError, quoted, warn
from ..parameters.constraints import Constraints, Inequality
from ..parameters.parameter import Parameter, Parameters, as_parameters
from ..schema.designs import CONSTRAINTS, DECLARED_FORMAT
from ..schema.moves import Moves
from .dataset import (
    build,
    count_trajectories,
    factors_of,
    parameter_coords,
    settle_move,
    share_runs,
    walk,
)
from .selection import best_spread

PerParameter = int | Mapping[str, int]
#: Each parameter's number of levels, and its jump in levels.
Grid = tuple[np.ndarray, np.ndarray]

#: The finest grid that is looked for in samples, and how far rounding may take a point off it.
MOST_LEVELS = 200
OFF_GRID = 1e-4

#: Turns random numbers over ``(trajectory, 4, parameter)`` into starts, ends and moments of moving.
Plan = Callable[[np.ndarray, list[int]], tuple[np.ndarray, np.ndarray, np.ndarray]]

#: The values that one batch of draws may hold, and the number of batches that are tried.
BATCH_VALUES, BATCHES = 500_000, 12
#: A search follows at least this many trajectories, and tries this many changes for each parameter.
SEARCHERS, SWEEPS = 32, 60
#: Until one trajectory holds, a search gives up after comparing this many values, or after this
#: many sweeps that bring no progress.
PATIENCE, IDLE_SWEEPS = 150_000_000, 8


def _linked_sets(
    parameters: Sequence[Parameter], constraints: Constraints
) -> list[tuple[list[int], list[Inequality]]]:
    """Collect the parameters that must be drawn together, each set with its inequalities."""
    label = factors_of(parameters).index.copy()
    for inequality in constraints.inequalities:
        labels = label[list(inequality.places)]
        if not labels.size and inequality.excess(np.zeros):
            raise DesignError(
                f"The constraint {inequality.text!r} is broken by the values of fixed parameters. "
                "Correct it, or their defaults."
            )
        label[np.isin(label, labels)] = labels.min(initial=len(label))
    sets: dict[int, list[Inequality]] = {}
    for inequality in (each for each in constraints.inequalities if each.places):
        sets.setdefault(label[min(inequality.places)], []).append(inequality)
    return [(np.flatnonzero(label == key).tolist(), own) for key, own in sets.items()]


@dataclass
class _LinkedSet:
    """Draws for linked ``parameters``, which have the places ``members`` in the whole list."""

    parameters: Sequence[Parameter]
    members: list[int]
    inequalities: list[Inequality]
    plan: Plan
    generator: np.random.Generator

    def _excess(self, draws: np.ndarray, inequalities: list[Inequality]) -> np.ndarray:
        """Add up how badly each draw breaks some inequalities."""
        total = np.zeros(draws.shape[1])
        for inequality in inequalities:
            places = sorted(inequality.places)
            start, end, moment = draws[4:, :, np.searchsorted(self.members, places)]
            now = np.pad(moment, ((0, 0), (1, 0)), constant_values=-1)
            points = np.where(moment[:, None] <= now[:, :, None], end[:, None], start[:, None])
            columns = dict(zip(places, np.moveaxis(points, -1, 0), strict=True))
            total += inequality.excess(columns.__getitem__).sum(axis=1)
        return total

    def _draw(self, count: int) -> np.ndarray:
        """Stack four random numbers, a start, an end and a moment, over ``(count, member)``."""
        numbers = self.generator.random((count, 4, len(self.members)))
        start, end, moment = self.plan(numbers, self.members)
        ends = [settle_move(p, start[:, i], end[:, i])[0] for i, p in enumerate(self.parameters)]
        return np.concatenate([numbers.transpose(1, 0, 2), np.stack(ends, axis=-1), moment[None]])

    def _search(self, count: int) -> np.ndarray:
        """Redraw one parameter at a time, and keep each change that breaks nothing further.

        Once a trajectory holds, this is a random walk among those that hold.
        """
        state = self._draw(count)
        factors = factors_of(self.parameters).index
        touched = []
        for factor in range(factors.max() + 1):
            own = set(np.compress(factors == factor, self.members))
            touched.append([each for each in self.inequalities if each.places & own])
        work, best = 0, [np.inf] * IDLE_SWEEPS
        for _ in range(SWEEPS):
            fresh = self._draw(count)
            for factor, inequalities in enumerate(touched):
                # Changing only the moment of a move lets the parameters pass one another.
                for rows in (slice(None), [2, 6]):
                    changed = np.zeros((len(state), 1, len(factors)), bool)
                    changed[rows] = factors == factor
                    trial = np.where(changed, fresh, state)
                    old, new = self._excess(state, inequalities), self._excess(trial, inequalities)
                    state = np.where((new <= old)[:, None], trial, state)
                work += sum(4 * count * len(each.places) ** 2 + 20_000 for each in inequalities)
            excess = self._excess(state, self.inequalities)
            best.append(excess.min())
            if best[-1] and (work > PATIENCE or best[-1] >= best[-1 - IDLE_SWEEPS]):
                break
        return state[:, excess == 0]

    def find(self, count: int) -> np.ndarray:
        """Give the random numbers of ``count`` trajectories that hold."""
        found: list[np.ndarray] = []
        cost = sum(len(each.places) * (len(each.places) + 1) for each in self.inequalities)
        size = max(BATCH_VALUES // max(cost, 7 * len(self.members)), 1)
        for batch in range(BATCHES):
            drawn = self._draw(min(size, 4**batch * (4 * count + 16)))
            good = self._excess(drawn, self.inequalities) == 0
            found += list(drawn[:4, good].swapaxes(0, 1)[:count])
            if len(found) >= count:
                break
        while len(found) < count:
            more = self._search(max(count - len(found), SEARCHERS))
            if not more.size and not found:
                texts = dict.fromkeys(each.text for each in self.inequalities)
                raise DesignError(
                    f"No trajectory was found that satisfies {quoted(texts)} at all its points. "
                    "Each parameter must have room for one whole step. Check the constraints and "
                    "the bounds, or take smaller steps, as with levels=8 and jump=1."
                )
            found += list(more[:4].swapaxes(0, 1)) or found  # With so little room, some repeat.
        return np.stack(found[:count])


def _each(keyword: str, given: PerParameter | None, names: list[str]) -> list[int | None]:
    if not isinstance(given, Mapping):
        return [given] * len(names)
    if unknown := [name for name in given if name not in names]:
        raise DesignError(f"`{keyword}` names {quoted(unknown)}, but only {quoted(names)} exist.")
    return [given.get(name) for name in names]


def _settle_levels(
    parameters: Sequence[Parameter], levels: PerParameter, jump: PerParameter | None
) -> Grid:
    """Settle each parameter's number of levels, and its jump in levels."""
    names, grid = [p.name for p in parameters], []
    asked = zip(parameters, _each("levels", levels, names), _each("jump", jump, names), strict=True)
    for_all = not isinstance(levels, Mapping) and not isinstance(jump, Mapping)
    for p, count, leap in asked:
        try:
            wanted = check_count("levels", 4 if count is None else count, 2, 2**31 - 1)
            if not (isinstance(levels, Mapping) and p.name in levels):
                wanted = p.levels or (wanted if p.choices is None else len(p.choices))
            used = int(min(wanted, p.count))
            # A jump meant for all parameters shrinks for one that has few values.
            most = max(wanted, count or 0) - 1 if for_all and used == p.count else used - 1
            leap = used // 2 if leap is None else check_count("jump", leap, 1, most)
        except InputError as error:
            raise DesignError(
                f"Parameter {p.name!r}: {error} A grid has 2 or more levels, and a jump is "
                "counted in levels and stays on it."
            ) from None
        grid.append((used, min(leap, used - 1)))
    return np.array(grid)[:, 0], np.array(grid)[:, 1]


def _coarsest(position: np.ndarray) -> int | None:
    """Count the levels of the coarsest grid through some positions."""
    points = np.unique(position.round(6))
    for gaps in range(1, MOST_LEVELS):
        if np.abs(points - np.rint(points * gaps).clip(0, gaps) / gaps).max() < OFF_GRID:
            return gaps + 1
    return None


def infer_grid(parameters: Sequence[Parameter], moves: Moves, position: np.ndarray) -> Grid | None:
    """Find the levels and jumps of the grid that an adopted design lies on, if it has one."""
    free = [i for i, p in enumerate(parameters) if not np.isfinite(p.count)]
    ends = np.stack(moves.ends(position))[..., free]
    steps = np.abs(ends[1] - ends[0])
    if free and (np.ptp(steps, axis=0).max() > 2 * OFF_GRID or steps.min() < 2 * OFF_GRID):
        return None
    levels, jump = {}, {}
    # A few trajectories may miss levels of one parameter that those with its step have visited.
    for step in np.unique(steps[0].round(3)):
        alike = np.flatnonzero(steps[0].round(3) == step)
        shared = _coarsest(ends[..., alike])
        for j in alike:
            if (count := shared or _coarsest(ends[..., j])) is None:
                return None
            name = parameters[free[j]].name
            levels[name], jump[name] = count, round(steps[0, j] * (count - 1))
    return _settle_levels(parameters, levels, jump)


def draw_trajectories(
    parameters: Sequence[Parameter],
    count: int,
    generator: np.random.Generator,
    grid: Grid,
    same_direction: bool,
    constraints: Constraints | None,
) -> np.ndarray:
    """Draw the values and positions of random trajectories."""
    factors = factors_of(parameters)
    # One block of numbers per trajectory: a larger design starts with the smaller one.
    numbers = generator.random((count, 4, len(parameters)))

    def plan(numbers: np.ndarray, members: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Turn the numbers of some whole groups into starts, ends, and moments of moving."""
        place, way, moment, other = numbers.transpose(1, 0, 2)
        levels, jump = (each[members] for each in grid)
        _, first, own = np.unique(factors.index[members], return_index=True, return_inverse=True)
        if same_direction:  # Designs without constraints keep the order that their seeds gave.
            way = way[:, first[own] if constraints else own]
        low, up = np.floor(place * (levels - jump)), way < 0.5
        start, end = (low + jump * ~up) / (levels - 1), (low + jump * up) / (levels - 1)
        ordered = np.array([parameters[i].ordered for i in members])
        return np.where(ordered, start, place), np.where(ordered, end, other), moment[:, first[own]]

    if constraints:
        for members, inequalities in _linked_sets(parameters, constraints):
            own = [parameters[i] for i in members]
            linked = _LinkedSet(own, members, inequalities, plan, generator)
            numbers[:, :, members] = linked.find(count)
    start, end, moment = plan(numbers, list(range(len(parameters))))
    if constraints:
        order = moment[:, factors.first].argsort(1).argsort(1)
    else:
        order = numbers[:, 2, : len(factors.labels)].argsort(axis=1)
    return walk(parameters, start, end, order)


def _warn_if_cramped(
    parameters: Sequence[Parameter], constraints: Constraints, position: np.ndarray, grid: Grid
) -> None:
    """Warn of constrained parameters that always take the same step, though their grid has more."""
    places = sorted({place for each in constraints.inequalities for place in each.places})
    same = np.ptp(position.min(axis=1), axis=0) == 0
    cramped = [parameters[i].name for i in places if same[i] and grid[0][i] - grid[1][i] > 1]
    if cramped and len(position) >= 10:  # Fewer trajectories may well agree by chance.
        warn(
            f"Under the constraints, {quoted(cramped)} took the same step in every trajectory, so "
            "little of the range is explored. Take smaller steps, as with levels=8 and jump=2."
        )


def trajectory_design(
    parameters: Parameters,
    trajectories: int = 10,
    *,
    levels: PerParameter = 4,
    jump: PerParameter | None = None,
    candidates: int | None = None,
    max_runs: int | None = None,
    same_direction: bool = False,
    rng: Seed = None,
    constraints: str | Iterable[str] | None = None,
    unique: bool = False,
) -> xr.Dataset:
    """Draw Morris trajectories: paths on a grid that move each parameter once.

    Parameters
    ----------
    parameters : list of Parameter, mapping or SALib problem
        A mapping goes from name to ``(lower, upper)`` or a SciPy distribution.
    trajectories : int
        Each takes one run more than there are parameters, or groups.
    levels : int or mapping from name to int
        Grid levels, at least 2, for parameters that do not set their own.
    jump : int or mapping from name to int, optional
        The length of a step, in levels. By default half the levels, rounded down.
    candidates : int, optional
        Draw this many trajectories, and keep those that lie farthest apart.
    max_runs : int, optional
        A budget, in place of ``trajectories``: as many as fit are made.
    same_direction : bool
        Move all members of a group the same way, so that it has a ``mu`` and a ``sigma``.
    rng : int or numpy.random.Generator, optional
        The seed. Without one, a seed is drawn. Either way the attribute ``seed`` records it.
    constraints : list of str, optional
        Inequalities that every run satisfies, such as ``"sand + clay <= 1"``. They are saved with
        the design. mu* then describes only the region that they allow.
    unique : bool
        Give equal points one run number, so that the model is run there only once. That saves runs
        when there are few parameters.

    Returns
    -------
    xarray.Dataset
        ``value`` and ``position`` over ``(trajectory, step, parameter)``.

    Notes
    -----
    For an even number p of levels, the default jump is p / (2 (p − 1)) of the range, and all levels
    are equally likely. For an odd number it is half the range.

    A constraint compares formulas with ``<``, ``<=``, ``>`` or ``>=``. A formula may use
    parameters, numbers, ``+ - * / **``, and ``abs``, ``min``, ``max``, ``sqrt``, ``exp``, ``log``
    and ``log10``. A name stands for the design's value, which for ``apply="multiply"`` is the
    factor. A parameter that is not screened stands for its default.

    Parameters that constraints link are drawn again until their trajectory holds, so all allowed
    trajectories are equally likely. If that rarely succeeds, a random search finds them, and they
    are then only about equally likely. If none is found, the error names the constraints.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (10, 20)}, trajectories=5, rng=0)
    >>> dict(design.value.sizes)
    {'trajectory': 5, 'step': 3, 'parameter': 2}
    """
    listed = as_parameters(parameters)
    drawn = count = count_trajectories(listed, trajectories, max_runs)
    grid = _settle_levels(listed, levels, jump)
    generator, seed = seeded(rng)
    attrs = {"kind": "trajectory", "seed": seed, "same_direction": int(same_direction)}
    if candidates is not None:
        attrs["candidates"] = drawn = check_count("candidates", candidates, 1, MAX_CANDIDATES)
        if count_trajectories(listed, drawn) < count:
            raise DesignError(
                f"`candidates` is {drawn}, but must be at least the {count} trajectories to keep."
            )
    rules = Constraints(constraints, listed) if constraints else None
    value, position = draw_trajectories(listed, drawn, generator, grid, same_direction, rules)
    kept = best_spread(position, count)
    call = f"trajectory_design(trajectories={count})"
    design = build(listed, value[kept], position[kept], attrs, call)
    design = design.assign_coords(parameter_coords(levels=grid[0], jump=grid[1]))
    if rules:
        _warn_if_cramped(listed, rules, position, grid)
        design.attrs |= {CONSTRAINTS: json.dumps(rules.texts), "xmorris_format": DECLARED_FORMAT}
    return share_runs(design) if unique else design
