"""Check the guess that a variable is geometry. A glacier's ``area`` changes from run to run."""

import math
from collections.abc import Mapping

import numpy as np

from ...base.errors import quoted, warn
from ...grid.comparing import changes_like_output, kinds_among, warn_of_outputs
from ...grid.roles import SIZES
from ...schema import cf
from ..inventory import Inventory

#: This many runs are looked at, spread over the design.
SAMPLE = 12


def settle_guesses(runs: Mapping[int, Inventory], chosen: bool, limit: int) -> dict[int, Inventory]:
    """Make outputs of the variables that were taken for the grid, but change from run to run.

    If the user has ``chosen`` the outputs, latitudes must agree. A model's own areas are not
    looked at if that takes more than ``limit`` bytes.
    """
    every = list(runs.values())
    sample = [every[i] for i in np.unique(np.linspace(0, len(every) - 1, SAMPLE).astype(int))]
    roles = {name: found for run in sample for name, found in run.roles.items()}
    first = sample[0]
    linked = cf.grid_variables(first.outputs | first.coords | first.cells)
    changing, surprising, weights = [], [], []
    for name, (role, guess) in roles.items():
        if not (holders := [run for run in sample if name in run.cells]):
            continue
        source, compared = holders[0].cells[name].source, name in holders[0].coords
        small = math.prod(source.shape) * source.dtype.itemsize * len(holders) <= limit
        if not (guess or (role in SIZES and small)) or (chosen and compared and role != "label"):
            continue
        kinds = kinds_among(
            run.coords[name] if name in run.coords else run.cells[name].load() for run in holders
        )
        if len(kinds) < 2 or len({kind.shape for kind in kinds}) > 1:
            continue
        if guess and not compared:
            changing.append(name)
        elif name not in linked and changes_like_output(kinds, role):
            surprising.append(name)
        elif role in SIZES:
            weights.append(name)
    warn_of_outputs(surprising)
    if weights:
        warn(
            f"The runs differ in {quoted(weights)}, but means over cells use one run's values for "
            "all. For each run's own, replace it by a data variable of another name in "
            "`preprocess`, and give that name to reduce_area as `weights`."
        )
    changing += surprising
    return {n: run.with_outputs(changing) if changing else run for n, run in runs.items()}
