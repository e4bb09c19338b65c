"""What every reduction does: find the outputs, and describe what was made of them."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.base import tokenize

from ..base.errors import InputError, quoted
from ..blockwise.applying import by_run, gather
from ..blockwise.blocks import float_type
from ..blockwise.computing import loaded
from ..blockwise.direct import is_direct
from ..blockwise.folding import fold_blocks
from ..blockwise.reducing import By, Reduction, Where
from ..description.roles import BECAUSE, ROLE, period_of
from ..grid.means import HORIZONTAL_LINKS, without_leftovers
from ..responses.failed import mask_listed, mask_unwritten
from ..responses.intake import ONE_RUN, as_runs
from ..responses.notes import Expected, without_markers
from ..responses.status import reduce_watched, status_coordinate, take_notes, without_short
from ..schema import cf
from ..schema.names import RUN_STATUS

#: The attribute of responses that says what was done to the runs, one sentence to a line.
STEPS = "xmorris_reductions"
#: Attributes that are no longer true of a reduced output.
_STALE = ("valid_range", "valid_min", "valid_max", "actual_range", "flag_values", "flag_meanings")
_PART = " part"


Outputs = dict[Hashable, xr.Variable]


def steps_of(responses: xr.Dataset | xr.DataArray) -> list[str]:
    """List what was done to the runs, in order, as sentences."""
    return str(responses.attrs.get(STEPS, "")).splitlines()


def with_step(responses: xr.Dataset, sentence: str) -> xr.Dataset:
    """Add a sentence to the record of what was done to the runs."""
    return responses.assign_attrs({STEPS: "\n".join([*steps_of(responses), sentence])})


@dataclass(frozen=True)
class _Circular:
    """A ``mean`` of directions, taken round a circle whose full turn is ``turn``."""

    mean: Any
    turn: float
    dtype: Any = np.float64

    @property
    def sizes(self) -> Mapping[str, int]:
        return self.mean.sizes

    def start(self, shape: tuple[int, ...]) -> list[Any]:
        return [self.mean.start(shape), self.mean.start(shape)]

    def add(self, state: list[Any], values: np.ndarray, where: Where) -> None:
        angles = values.astype(float) * (2 * np.pi / self.turn)
        self.mean.add(state[0], np.sin(angles), where)
        self.mean.add(state[1], np.cos(angles), where)

    def finish(self, state: list[Any]) -> np.ndarray:
        return np.arctan2(*map(self.mean.finish, state)) * (self.turn / (2 * np.pi)) % self.turn

    def counted(self, state: list[Any]) -> np.ndarray:
        return self.mean.counted(state[0])


@dataclass(frozen=True)
class _Counted:
    """A reduction that skips missing cells, and after its result the weight that it has counted."""

    inner: Any

    @property
    def dtype(self) -> Any:
        return self.inner.dtype

    @property
    def sizes(self) -> Mapping[str, int]:
        return {_PART: 2, **self.inner.sizes}

    def start(self, shape: tuple[int, ...]) -> Any:
        return self.inner.start(shape)

    def add(self, state: Any, values: np.ndarray, where: Where) -> None:
        self.inner.add(state, values, where)

    def finish(self, state: Any) -> np.ndarray:
        return np.stack([self.inner.finish(state), self.inner.counted(state)], axis=1)


def _without_short(runs: np.ndarray, axis: int, both: np.ndarray) -> np.ndarray:
    return without_short(runs, *np.moveaxis(both, axis, 0))


@dataclass(frozen=True)
class Runs:
    """The ``given`` responses as a Dataset of outputs. ``dims`` count the runs.

    Responses that were reduced before have a ``status``. For others, `reduce` gathers the ``notes``
    from which `finish` makes it, and notes which values it has ``watched``, less which steps.
    Markers are left out in either case, because a reduction hands on some outputs as they are.
    """

    given: xr.Dataset | xr.DataArray
    dataset: xr.Dataset
    dims: list[Hashable]
    status: xr.Variable | None = None
    notes: dict[Hashable, Any] = field(default_factory=dict)
    watched: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, responses: Any, function: str) -> "Runs":
        """Find the outputs in responses of any layout, or in a single run."""
        dataset, dims = as_runs(responses, function)
        status = dataset.variables.get(RUN_STATUS)
        dataset = dataset.drop_vars(RUN_STATUS, errors="ignore")
        return cls(responses, mask_unwritten(dataset), dims, status)

    @property
    def outputs(self) -> Outputs:
        """The variables of the outputs."""
        return {name: self.dataset.variables[name] for name in self.dataset.data_vars}

    @property
    def own_dims(self) -> list[Hashable]:
        """The dimensions of the outputs, apart from those that count the runs."""
        dims = dict.fromkeys(dim for output in self.outputs.values() for dim in output.dims)
        return [dim for dim in dims if dim not in self.dims]

    @property
    def listing(self) -> str:
        """Name those dimensions in a message about the outputs."""
        return f"Their dimensions are: {quoted(self.own_dims) or 'none'}."

    @property
    def single(self) -> bool:
        """Whether the responses are one run, which has no dimension of its own."""
        return self.dims == [ONE_RUN]

    def groups(self, key: Callable[[xr.Variable], Hashable]) -> list[Outputs]:
        """Put together the outputs that have the same key, so that they are read in one pass."""
        groups: dict[Hashable, Outputs] = {}
        for name, variable in self.outputs.items():
            groups.setdefault(key(variable), {})[name] = variable
        return list(groups.values())

    def which(self, names: Collection[Hashable]) -> str:
        """Name some outputs in a sentence, unless they are all."""
        return "each run" if len(names) == len(self.outputs) else f"{quoted(names, 5)} in each run"

    @cached_property
    def numbers(self) -> xr.Variable:
        """The number of each run, or its place if the runs have no numbers."""
        sizes = {dim: self.dataset.sizes[dim] for dim in self.dims}
        if "run" in self.dataset.coords and self.dataset["run"].dtype.kind in "iu":
            spread = {dim: 0 for dim in self.dataset["run"].dims if dim not in sizes}
            return loaded(self.dataset.variables["run"]).isel(spread).set_dims(sizes)
        shape = tuple(sizes.values())
        return xr.Variable(self.dims, np.arange(np.prod(shape)).reshape(shape))

    def reduce(
        self,
        outputs: Outputs,
        dims: Sequence[Hashable],
        reduction: Reduction,
        by: By = None,
        *,
        mean: bool = False,
    ) -> Outputs:
        """Apply `reduce_runs` to outputs of one shape, and let nothing hide a failed run.

        The markers of failed runs give NaN. A reduction that skips missing cells has a method
        ``counted(state)``, which gives the weight behind each result. It gives NaN where a run has
        less than most others, unless the output's gaps are real. If it is a ``mean``,
        directions are averaged round the circle.
        """
        made, skips = Outputs(), hasattr(reduction, "counted")
        kinds = {
            name: (
                period_of(output) if mean else None,
                skips and not Expected.of(name, output).patchy,
            )
            for name, output in outputs.items()
        }
        for turn, whole in dict.fromkeys(kinds.values()):
            alike = {name: outputs[name] for name in outputs if kinds[name] == (turn, whole)}
            own: Any = _Circular(reduction, turn) if turn else reduction
            own = _Counted(own) if whole else own
            results, notes = reduce_watched(alike, self.numbers, dims, own, by, mixing=skips)
            self.notes.update(notes)
            every = np.arange(next(iter(alike.values())).sizes[dims[0]])
            steps = [] if by is None else np.setdiff1d(every, np.concatenate(by[1])).tolist()
            self.watched.update({name: (v.data, steps) for name, v in alike.items()})
            made |= zip(alike, map(self._complete, results) if whole else results, strict=True)
        return {name: made[name] for name in outputs}

    def read(self, names: Sequence[Hashable]) -> Outputs:
        """Give some outputs for arithmetic, which would hide the markers of failed runs.

        Those become NaN. The status is taken from the same blocks, so the runs are read once.
        """
        given = {name: self.outputs[name].transpose(*self.dims, ...) for name in names}
        for name, variable in given.items():
            if variable.ndim == len(self.dims):
                given[name] = gather(variable, self.dims)
            elif is_direct(variable):
                given[name] = by_run(variable, variable.dims[len(self.dims)])
        if self.status is None:
            self.notes.update(take_notes(given, self.numbers))
        for name, variable in given.items():
            clean = partial(without_markers, self.numbers.values, Expected.of(name, variable))
            blocks = fold_blocks(clean, [variable], float_type(variable.dtype))
            given[name] = variable.copy(deep=False, data=blocks.data)
        return given

    def _complete(self, both: xr.Variable) -> xr.Variable:
        """Turn what `_Counted` gave into the result, less what was made of too few cells."""
        whole = gather(both, [*self.dims, _PART])
        complete = partial(_without_short, self.numbers.values, both.dims.index(_PART))
        return fold_blocks(complete, [whole], both.dtype, [_PART])

    def status_of(self, made: Iterable[Hashable]) -> xr.Variable:
        """Give the status of the runs, by the outputs that were reduced or are handed on."""
        if self.status is not None:
            return self.status
        unseen = {n: v for n, v in self.outputs.items() if n in made and n not in self.notes}
        notes = self.notes | take_notes(unseen, self.numbers)
        seen = {n: self.watched.get(n, (v.data, [])) for n, v in self.outputs.items() if n in notes}
        expected = [Expected.of(name, self.dataset.variables[name]) for name in seen]
        token = None
        if all(dask.is_dask_collection(values) for values, _ in seen.values()):
            read = [(values.name, steps) for values, steps in seen.values()]
            token = tokenize(read, [(own.trusted, own.patchy) for own in expected])
        return status_coordinate([notes[name] for name in seen], expected, self.numbers, token)

    def finish(
        self,
        outputs: Mapping[Hashable, xr.Variable],
        sentence: str,
        coords: Mapping[Any, Any] | None = None,
        lone: bool = True,
    ) -> Any:
        """Make responses of new outputs. With ``lone``, a DataArray gives a DataArray."""
        old, dims = self.dataset, {dim for output in outputs.values() for dim in output.dims}
        lost = {dim for output in self.outputs.values() for dim in output.dims} - dims
        kept = {n: c for n, c in old.coords.variables.items() if not lost & set(c.dims)}
        made = xr.Dataset(outputs, kept | dict(coords or {}), old.attrs)
        made = cf.mend_links(without_leftovers(made, cf.grid_variables(old.variables)))
        made = with_step(mask_listed(made), sentence) if sentence else made
        if self.single:
            made = made.isel({ONE_RUN: 0})
        else:
            made.coords[RUN_STATUS] = self.status_of(outputs)
        if lone and isinstance(self.given, xr.DataArray):
            (array,) = made.data_vars.values()
            return array.rename(self.given.name)
        return made

    def check_new_dim(self, dim: Hashable, reduced: Iterable[Hashable]) -> None:
        """Refuse a new dimension whose name stays in use when the ``reduced`` ones are gone."""
        if dim not in self.dataset.dims and dim not in self.dataset.variables:
            return
        if dim in self.dataset.data_vars or set(self.dataset[dim].dims).isdisjoint(reduced):
            raise InputError(
                f"The result would have a dimension {dim!r}, but the responses use that name "
                "already. Rename or drop theirs."
            )


def laid_out(variable: xr.Variable, dims: Sequence[Hashable]) -> np.ndarray:
    """Give values with an axis for each of ``dims``, of length 1 where they do not vary."""
    return np.ascontiguousarray(loaded(variable).set_dims(dims).values, float)


def piece_of(array: np.ndarray, where: Where) -> np.ndarray:
    """Cut out of what `laid_out` gave the part that goes with a piece of an output."""
    return array[
        tuple(w if n > 1 else slice(None) for w, n in zip(where, array.shape, strict=True))
    ]


def described(
    name: Hashable, old: xr.Variable, new: xr.Variable, what: str, method: str, on_grid: bool = True
) -> xr.Variable:
    """Give a reduced output the attributes of the ``old`` one, and say ``what`` it is of that."""
    stale = _STALE if on_grid else (*_STALE, *HORIZONTAL_LINKS)
    attrs = {k: v for k, v in (old.attrs | cf.links_of(old)).items() if k not in stale}
    attrs["long_name"] = f"{what} of {attrs.get('long_name') or name}"
    before = str(attrs.get("cell_methods", "")).strip()
    if not before.endswith(method):
        attrs["cell_methods"] = f"{before} {method}".strip()
    return xr.Variable(new.dims, new.data, attrs)


def as_plain_output(new: xr.Variable) -> xr.Variable:
    """Take back the role of a direction or a running total, once what was made of it is neither."""
    new.attrs |= {ROLE: "output", BECAUSE: "xmorris made it"}
    return new
