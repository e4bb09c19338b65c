"""The mean of each run over years or replicates, and two contrasts that measure its noise."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError, plural, quoted, remedy
from ..blockwise.blocks import float_type
from ..blockwise.direct import is_direct
from ..blockwise.reducing import Where
from ..description.roles import PLACES, period_of, role_of
from ..description.times import is_time
from ..responses.run_numbers import names_members
from .outputs import Runs

#: The dimension of the mean, the slowest swing about it, and the fastest.
CONTRAST = " contrast"
#: Years are correlated, and it takes this many to measure by how much. Replicates are not.
FEWEST_YEARS, FEWEST_REPLICATES = 4, 2
#: The contrasts of a block, and the work on them, take as much memory as this many repeats.
PLANES = 6
_PERIODS = ("year", "years", "decade", "block", "period")
_OTHER_CLIMATES = ("season", "month")


@dataclass(frozen=True)
class Repeats:
    """A dimension whose ``count`` entries repeat one climate, ``in_sequence`` or independently.

    Some outputs may be ``without`` it.
    """

    dim: Hashable
    count: int
    in_sequence: bool
    without: tuple[str, ...]

    @classmethod
    def along(cls, responses: xr.Dataset, noise: Any) -> "Repeats":
        """Check ``noise=`` against responses that are matched to a design."""
        own = [d for d in responses.dims if any(d in a.dims[2:] for a in responses.values())]
        needs = f"at least {FEWEST_YEARS} years or {FEWEST_REPLICATES} replicates"
        if not isinstance(noise, str) or noise not in own:
            yearly = remedy(
                "use reduce_time(responses, by='year')", "add --time mean, or --time HOW --by year"
            )
            raise InputError(
                f"`noise` is {noise!r:.60}, but must name a dimension of the outputs that holds "
                f"{needs}. They have: {quoted(own) or 'none'}. For noise='year', {yearly}."
            )
        if noise in _OTHER_CLIMATES or role_of(responses[noise]) in (*PLACES, "level"):
            raise InputError(
                f"`noise` is {noise!r}, but the entries along it do not repeat one climate. Name "
                "the dimension of the years or of the replicates."
            )
        count = responses.sizes[noise]
        dated = noise.lower() in _PERIODS or is_time(noise, responses.coords.variables)
        if count < (FEWEST_YEARS if dated else FEWEST_REPLICATES):
            raise InputError(
                f"The runs have {plural(count, 'entry', 'entries')} along {noise!r}, but it takes "
                f"{needs} to measure the noise. Make longer runs, or more replicates."
            )
        members = names_members(noise, responses[noise].attrs)
        without = tuple(str(name) for name, array in responses.items() if noise not in array.dims)
        return cls(noise, count, count >= FEWEST_YEARS and not members, without)

    @property
    def contrasts(self) -> np.ndarray:
        """The weights of the entries: all 1, half a cosine wave, and signs that alternate."""
        middles = (np.arange(self.count) + 0.5) * np.pi / self.count
        return np.cos(np.outer([0, 1, self.count - 1], middles))


@dataclass(frozen=True)
class _Contrasts:
    """The mean, and its contrasts scaled so that independent noise gives all three one variance.

    Missing entries are left out. Directions count from the first, so they cross north smoothly.
    """

    weights: np.ndarray
    turn: float | None
    dtype: Any

    @property
    def sizes(self) -> dict[str, int]:
        return {CONTRAST: len(self.weights)}

    def start(self, shape: tuple[int, ...]) -> dict[str, Any]:
        sums = np.zeros((shape[0], len(self.weights), *shape[1:]))
        used = np.zeros((1, 2 * len(self.weights), *[1] * len(shape[1:])))
        return {"sums": sums, "used": used, "first": np.nan}

    def add(self, state: dict[str, Any], values: np.ndarray, where: Where) -> None:
        weights, finite = self.weights[:, where[0]], np.isfinite(values)
        if self.turn:
            first = np.take_along_axis(values, finite.argmax(axis=1, keepdims=True), 1)
            first = state["first"] = np.where(np.isfinite(state["first"]), state["first"], first)
            values = first + (values - first + self.turn / 2) % self.turn - self.turn / 2
        powers = np.concatenate([weights, weights**2])
        # Cells that are missing throughout, such as land, may as well stay so.
        whole = weights.shape == self.weights.shape
        if finite.all() or (whole and (finite == finite[:, :1]).all()):
            used = powers.sum(axis=1).reshape(-1, *[1] * (values.ndim - 2))
        else:
            values, used = np.where(finite, values, 0), _combined(powers, finite)
        state["used"] = state["used"] + used
        state["sums"] += _combined(weights, values)

    def finish(self, state: dict[str, Any]) -> np.ndarray:
        sums, (weights, squares) = state["sums"], np.split(state["used"], 2, axis=1)
        count = np.where(weights[:, :1] > 0, weights[:, :1], np.nan)
        result = sums - sums[:, :1] / count * weights
        spread = count * squares - weights**2
        result /= np.sqrt(np.where(spread > 1e-9, spread, np.nan))
        result[:, :1] = sums[:, :1] / count
        return result.astype(self.dtype, copy=False)

    def counted(self, state: dict[str, Any]) -> np.ndarray:
        return np.broadcast_to(state["used"][:, :1].astype(self.dtype), state["sums"].shape)


def _combined(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.einsum("ct,rt...->rc...", weights, values.astype(float, copy=False))


def _in_small_blocks(variable: xr.Variable, dim: Hashable, runs: list[Hashable]) -> xr.Variable:
    """Split the cells of blocks that hold few repeats, since their contrasts take far more room."""
    cells = [d for d in variable.dims if d not in (*runs, dim)]
    if variable.chunks is None or not cells or is_direct(variable):
        return variable
    chunks, pieces = variable.chunksizes, -(-PLANES // max(variable.chunksizes[dim]))
    along = next((d for d in cells if max(chunks[d]) >= pieces), cells[0])
    sizes = [len(part) for n in chunks[along] for part in np.array_split(range(n), min(n, pieces))]
    return variable.chunk({along: tuple(sizes)})


def contrasts_of(responses: xr.Dataset, noise: Any) -> xr.Dataset:
    """Replace the dimension ``noise`` of matched responses by `CONTRAST`, unless that was done.

    Outputs without it get no noise. The attribute `CONTRAST` holds the `Repeats`.
    """
    if CONTRAST in responses.dims:
        return responses
    repeats = Repeats.along(responses, noise)
    runs, dim = Runs.of(responses, "noise"), repeats.dim
    outputs = runs.outputs
    for group in runs.groups(lambda v: (v.dims, period_of(v), v.dtype)):
        first = next(iter(group.values()))
        dtype = float_type(first.dtype)
        if dim in first.dims:
            small = {n: _in_small_blocks(v, dim, runs.dims) for n, v in group.items()}
            made = runs.reduce(small, [dim], _Contrasts(repeats.contrasts, period_of(first), dtype))
        else:
            alone = xr.Variable(CONTRAST, np.array([1, 0, 0], dtype))
            made = {n: (v * alone).transpose(*runs.dims, CONTRAST, ...) for n, v in group.items()}
        for name, new in made.items():
            outputs[name] = xr.Variable(new.dims, new.data, group[name].attrs, group[name].encoding)
    steady = {
        name: coord.mean([dim], keep_attrs=True)
        for name, coord in runs.dataset.coords.variables.items()
        if dim in coord.dims and coord.ndim > 1 and coord.dtype.kind in "biuf"
    }
    return runs.finish(outputs, "", steady).assign_attrs({CONTRAST: repeats})
