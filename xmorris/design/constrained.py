"""Find trajectories whose every point satisfies some constraints.

Parameters that constraints or groups link are drawn together, and apart from all others. So twenty
separate constraints cost only twenty times as much as one.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..base.errors import DesignError, quoted
from ..parameters.constraints import Constraints, Inequality
from ..parameters.parameter import Parameter
from .dataset import factors_of, settle_move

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


def _excess(inequalities: list[Inequality], members: list[int], moves: np.ndarray) -> np.ndarray:
    """Add up how badly trajectories break inequalities. ``moves`` has starts, ends and moments."""
    total = np.zeros(moves.shape[1])
    for inequality in inequalities:
        places = sorted(inequality.places)
        start, end, moment = moves[:, :, np.searchsorted(members, places)]
        now = np.pad(moment, ((0, 0), (1, 0)), constant_values=-1)
        points = np.where(moment[:, None] <= now[:, :, None], end[:, None], start[:, None])
        columns = dict(zip(places, np.moveaxis(points, -1, 0), strict=True))
        total += inequality.excess(columns.__getitem__).sum(axis=1)
    return total


class _LinkedSet:
    """Draws for one set of linked parameters. Each draw is its random numbers and its moves."""

    def __init__(
        self,
        parameters: Sequence[Parameter],
        members: list[int],
        inequalities: list[Inequality],
        plan: Plan,
        generator: np.random.Generator,
    ) -> None:
        self.parameters = [parameters[i] for i in members]
        self.members, self.inequalities = members, inequalities
        self.plan, self.generator = plan, generator
        self.cost = sum(len(each.places) * (len(each.places) + 1) for each in inequalities)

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
                    old, new = (_excess(inequalities, self.members, s[4:]) for s in (state, trial))
                    state = np.where((new <= old)[:, None], trial, state)
                work += sum(4 * count * len(each.places) ** 2 + 20_000 for each in inequalities)
            excess = _excess(self.inequalities, self.members, state[4:])
            best.append(excess.min())
            if best[-1] and (work > PATIENCE or best[-1] >= best[-1 - IDLE_SWEEPS]):
                break
        return state[:, excess == 0]

    def find(self, count: int) -> np.ndarray:
        """Give the random numbers of ``count`` trajectories that hold."""
        found: list[np.ndarray] = []
        size = max(BATCH_VALUES // max(self.cost, 7 * len(self.members)), 1)
        for batch in range(BATCHES):
            drawn = self._draw(min(size, 4**batch * (4 * count + 16)))
            good = _excess(self.inequalities, self.members, drawn[4:]) == 0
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


def satisfy(
    numbers: np.ndarray,
    parameters: Sequence[Parameter],
    constraints: Constraints,
    plan: Plan,
    generator: np.random.Generator,
) -> None:
    """Replace the random numbers of constrained parameters by numbers whose trajectories hold."""
    for members, inequalities in _linked_sets(parameters, constraints):
        linked = _LinkedSet(parameters, members, inequalities, plan, generator)
        numbers[:, :, members] = linked.find(len(numbers))
