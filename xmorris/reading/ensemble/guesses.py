"""Check the guess that a variable is geometry. A glacier's ``area`` changes from run to run."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...base.errors import quoted, warn
from ...grid.comparing import same_values
from ..inventory import Inventory

#: This many runs are looked at, spread over the design.
SAMPLE = 12


def _changes(name: str, runs: Sequence[Inventory]) -> bool:
    """Tell whether a variable differs among runs as an output does, and not as an odd grid does."""
    kinds: list[Any] = []
    places = name in runs[0].coords
    for run in runs:
        variable = run.coords[name] if name in run.coords else run.cells[name].load()
        # The same values in another order are the same cells.
        if variable.dtype.kind in "iuf":
            variable = variable.copy(data=np.sort(variable.values, None).reshape(variable.shape))
        if not any(same_values(variable, kind) for kind in kinds):
            kinds.append(variable)
    return len(kinds) > (2 if places else 1) and len({kind.shape for kind in kinds}) == 1


def _sample(runs: Mapping[int, Inventory]) -> list[Inventory]:
    every = list(runs.values())
    return [every[i] for i in np.unique(np.linspace(0, len(every) - 1, SAMPLE).astype(int))]


def check_weights(runs: Mapping[int, Inventory], used: Inventory, limit: int) -> None:
    """Warn of areas and fractions that change from run to run, as the shares of plant types may.

    Those of more than ``limit`` bytes are not compared.
    """
    sample = _sample(runs)
    changing = [
        name
        for name, field in used.cells.items()
        if name in used.roles and used.roles[name].role in ("area", "fraction")
        if math.prod(field.source.shape) * field.source.dtype.itemsize * len(sample) <= limit
        if _changes(name, [used, *(run for run in sample if name in run.cells)])
    ]
    if changing:
        warn(
            f"The runs differ in {quoted(changing)}, but means over cells use the values of "
            f"{used.name!r} for all. For each run's own, replace it by a data variable "
            "of another name in `preprocess`, and give that name to reduce_area as `weights`."
        )


def settle_guesses(runs: Mapping[int, Inventory]) -> dict[int, Inventory]:
    """Make outputs of the variables that were taken for geometry, but change from run to run."""
    sample, changing = _sample(runs), []
    for name in dict.fromkeys(n for run in sample for n, found in run.roles.items() if found.guess):
        holders = [run for run in sample if name in run.cells or name in run.coords]
        if holders and _changes(name, holders):
            changing.append(name)
    if places := [name for name in changing if any(name in run.coords for run in sample)]:
        warn(
            f"The runs differ in {quoted(places)}. These are taken for outputs, not for the grid. "
            "If the runs are on different grids, bring them to one with `preprocess`."
        )
    return {n: run.with_outputs(changing) if changing else run for n, run in runs.items()}
