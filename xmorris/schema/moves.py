"""Read from a design which parameter each step moves, from which step, and by how much."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..base.checks import is_number
from ..base.errors import DesignError, quoted
from .designs import (
    MINMAX,
    ORDINARY,
    POOLED,
    PURPOSE,
    is_refined,
    parameter_choices,
    parameter_column,
)


@dataclass(frozen=True)
class Factors:
    """What moves as one: a group, or a parameter outside all groups.

    ``index`` gives each parameter's place among the ``labels``.
    """

    names: list[str]
    labels: list[str]
    index: np.ndarray

    @classmethod
    def of(cls, names: Sequence[str], groups: Sequence[str | None]) -> "Factors":
        """Order the factors by their first member."""
        owners = [group or name for name, group in zip(names, groups, strict=True)]
        places = {label: place for place, label in enumerate(dict.fromkeys(owners))}
        return cls(list(names), list(places), np.array([places[owner] for owner in owners]))

    @property
    def first(self) -> np.ndarray:
        """The place of each factor's first member among the parameters."""
        return np.unique(self.index, return_index=True)[1]

    def reduce(self, how: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Combine the members of each factor along the last axis."""
        order = np.argsort(self.index, kind="stable")
        starts = np.searchsorted(self.index[order], np.arange(len(self.labels)))
        return how.reduceat(values[..., order], starts, axis=-1)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average the members of each factor along the last axis."""
        return self.reduce(np.add, values) / np.bincount(self.index)


@dataclass(frozen=True)
class Moves:
    """The pair of steps between which each factor moves, over ``(trajectory, factor)``.

    Both are 0 where a trajectory skips the factor. ``purpose`` says what each move is for.
    ``radial`` marks the trajectories whose steps all start from the first point, and ``unordered``
    the parameters whose choices are not numbers.
    """

    factors: Factors
    before: np.ndarray
    after: np.ndarray
    purpose: np.ndarray
    radial: np.ndarray
    unordered: np.ndarray

    @property
    def moved(self) -> np.ndarray:
        """Where the factor moves, alone or together with others."""
        return self.after > 0

    @property
    def alone(self) -> np.ndarray:
        """Where the factor moves, and no other moves in the same step."""
        return self.moved & (self.purpose != POOLED)

    @property
    def planned(self) -> np.ndarray:
        """Where the design has an elementary effect. An effect that is not planned is not lost."""
        return self.moved & (self.purpose == ORDINARY)

    def as_planned(self) -> "Moves":
        """Count every move as an effect, also a pooled step and its follow-up."""
        return replace(self, purpose=np.full_like(self.purpose, ORDINARY))

    def ends(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pick each parameter before and after its move, over ``(trajectory, parameter)``."""
        start, end = (
            np.take_along_axis(points, steps[:, None, self.factors.index], axis=1)[:, 0]
            for steps in (self.before, self.after)
        )
        return start, end

    def steps(self, points: np.ndarray) -> np.ndarray:
        """Measure each planned move, and give NaN elsewhere. Between unordered choices it is 1."""
        start, end = self.ends(points)
        size = np.where(self.unordered, 1.0, end - start)
        return np.where(self.planned[:, self.factors.index], size, np.nan)

    def directions(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the sign of each planned move, or NaN, and whether each factor's moves have one."""
        steps = self.steps(position)
        up, down = (self.factors.reduce(np.logical_or, way) for way in (steps > 0, steps < 0))
        signed = ~(up & down).any(axis=0) & ~self.factors.reduce(np.logical_or, self.unordered)
        return np.where(self.planned, np.where(down & signed, -1.0, 1.0), np.nan), signed


def _refuse(
    position: np.ndarray, runs: np.ndarray, factors: Factors, radial: bool, idle: bool
) -> DesignError:
    """Explain the first fault in one block of runs."""
    seen: dict[int, str] = {}
    for step in range(1, len(position)):
        base = 0 if radial else step - 1
        differ = np.flatnonzero(position[step] != position[base])
        moved = np.unique(factors.index[differ])
        pair = f"{runs[base]} and {runs[step]}"
        if len(moved) > 1:
            return DesignError(
                f"Runs {pair} differ in {quoted(factors.names[p] for p in differ)}, but a Morris "
                "step moves one parameter. If they are meant to move together, give them the "
                "same `group`. A sample such as a Latin hypercube cannot be analysed this way."
            )
        if len(moved) == 0 and not idle:
            return DesignError(
                f"Runs {pair} are the same, but a Morris step moves one parameter. "
                "Check for repeated rows, and that the table has a column for every parameter."
            )
        for factor in moved:
            if factor in seen:
                return DesignError(
                    f"Runs {pair} move {factors.labels[factor]!r}, as runs {seen[factor]} did, "
                    "but a trajectory moves each parameter once. Check the order of the runs."
                )
            seen[factor] = pair
    return DesignError(
        f"Runs {runs[0]} to {runs[-1]} never move "
        f"{quoted(label for f, label in enumerate(factors.labels) if f not in seen)}, but a "
        "trajectory moves each parameter once. Keep all the steps of each trajectory."
    )


def trace(
    position: np.ndarray,
    runs: np.ndarray,
    factors: Factors,
    kind: str = "",
    idle: bool = False,
    pooled: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find `Moves.before`, `Moves.after` and `Moves.radial`, or name the first runs at fault.

    With ``idle``, a step may move nothing: a trajectory skips a factor, or some parameters were
    selected from a design. Chains and stars can then look alike, and ``kind`` tells them apart.
    ``pooled`` marks the steps of a refined design that may move several factors.
    """
    spare = position.shape[1] - 1 - len(factors.labels)
    fewest = 0 if idle and spare >= 0 else 1
    fits, afters, faults = [], [], []
    for base in (position[:, :-1], position[:, :1]):
        moved = factors.reduce(np.logical_or, position[:, 1:] != base)
        per_step, per_factor = moved.sum(axis=2), moved.sum(axis=1)
        wrong = per_step > 1 if idle else per_step != 1
        wrong &= True if pooled is None else ~pooled[:, 1:]
        fits.append(~wrong.any(axis=1) & ((per_factor >= fewest) & (per_factor <= 1)).all(axis=1))
        afters.append((moved.argmax(axis=1) + 1) * per_factor if moved.size else per_factor)
        faults.append(wrong.sum(axis=1) + (per_factor > 1).sum(axis=1))
    chain, star = fits
    valid = (chain | star) & (pooled is not None or afters[0].any(axis=0).all())
    if not valid.all():
        t = int(np.argmin(valid))
        raise _refuse(position[t], runs[t], factors, faults[1][t] < faults[0][t], idle)
    alike = (chain & star & (afters[0] > 1).T).any()
    if kind not in ("trajectory", "oat", "radial") and spare and alike:
        raise DesignError(
            "With parameters left out, this design could be radial or made of trajectories. "
            "Analyse the whole design, and select parameters from the result."
        )
    radial = star & (~chain | (kind == "radial"))
    after = np.where(radial[:, None], afters[1], afters[0])
    return np.where(radial[:, None], 0, np.maximum(after - 1, 0)), after, radial


def _check_values(design: xr.Dataset, radial: np.ndarray) -> None:
    """Refuse values that were edited until they no longer move with their positions."""
    value, position = design.variables["value"].values, design.variables["position"].values
    change, step = (
        x[:, 1:] - np.where(radial[:, None, None], x[:, :1], x[:, :-1]) for x in (value, position)
    )
    strays = np.abs(change) > 1e-12 * np.abs(value).max(axis=(0, 1))
    wrong = np.where(step == 0, strays, np.sign(change) != np.sign(step))
    if wrong.any():
        t, s, p = np.unravel_index(wrong.argmax(), wrong.shape)
        raise DesignError(
            f"At run {design['run'].values[t, s + 1]}, the value of "
            f"{str(design['parameter'].values[p])!r} changes by {change[t, s, p]:g}, but its "
            f"position by {step[t, s, p]:g}. If you edited the values, adopt the edited table with "
            "design_from_samples, which finds their positions."
        )


def read_moves(design: xr.Dataset) -> Moves:
    """Trace a design that has been through `tidy_design`."""
    names = [str(name) for name in design.variables["parameter"].values]
    factors = Factors.of(names, parameter_column(design, "group", ""))
    position, kind = design.variables["position"].values, design.attrs.get("kind", "")
    kind = "radial" if kind == MINMAX else kind
    if not (np.isfinite(position).all() and np.isfinite(design.variables["value"].values).all()):
        raise DesignError(
            "The design holds values that are not finite. Mark failed runs with NaN in the "
            "responses, and leave the design as it was made."
        )
    unordered = [c is not None and not all(map(is_number, c)) for c in parameter_choices(design)]
    runs = design.variables["run"].values
    purpose = (
        design.variables[PURPOSE].values if is_refined(design) else np.zeros(runs.shape, np.int8)
    )
    pooled = purpose == POOLED if is_refined(design) else None
    before, after, radial = trace(position, runs, factors, kind, idle=True, pooled=pooled)
    _check_values(design, radial)
    purpose = np.take_along_axis(purpose, after, axis=1)
    return Moves(factors, before, after, purpose, radial, np.array(unordered))
