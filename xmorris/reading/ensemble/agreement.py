"""Settle what a complete run holds and in which order, and find the runs that fall short."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import xarray as xr

from ...base.errors import ResponseError, plural, quoted, warn
from ...description.dates import holds_dates
from ...description.doubts import CHANGES, changing, is_rank, sample_of
from ...description.labels import (
    cell_orders,
    counts_in_both,
    is_part,
    is_shuffled,
    same_values,
    tell_apart,
    units_of,
)
from ...description.times import is_time_name, time_coordinate
from ...responses.run_numbers import names_members
from ...schema import cf
from ..inventory import Field, Inventory
from ..stored.sources import Reordered


def _lists_of(name: str, runs: Collection[Inventory]) -> Collection[xr.Variable]:
    """Collect a possible list of ids from the runs. Files with the same header share theirs."""
    lists = (run.possible_ids[name] for run in runs if name in run.possible_ids)
    return {id(ids): ids for ids in lists}.values()


def with_found_ids(runs: Mapping[int, Inventory], outputs: Collection[str]) -> dict[int, Inventory]:
    """Make labels of the lists that name the cells, as their changing order shows.

    ``outputs`` are the variables that the user named, which stay outputs.
    """
    first = max(runs.values(), key=lambda run: sum(ids.size for ids in run.possible_ids.values()))
    shuffled = {
        name: ids
        for name, ids in first.possible_ids.items()
        if name not in outputs and not is_rank(name)
        if is_shuffled(_lists_of(name, runs.values()))
    }
    names = [n for n, ids in shuffled.items() if tell_apart(first.coords | shuffled, ids.dims[0])]
    if not names:
        return dict(runs)
    warn(
        f"The runs hold the same values of {quoted(names)} in different orders. These are taken "
        "for the ids of the cells, and all outputs are put in one order by them. If they are "
        "outputs themselves, name them in `variables`."
    )

    def labelled(run: Inventory) -> Inventory:
        ids = {name: run.possible_ids[name] for name in names if name in run.possible_ids}
        return replace(
            run,
            outputs={name: field for name, field in run.outputs.items() if name not in ids},
            skipped={name: values for name, values in run.skipped.items() if name not in ids},
            coords=run.coords
            | {n: v.astype(int) if v.dtype.kind == "f" else v for n, v in ids.items()},
        )

    return {number: labelled(run) for number, run in runs.items()}


def in_order_of(standard: Inventory, run: Inventory) -> Inventory:
    """Reorder a run's outputs and coordinates, if it has the standard's cells in another order."""
    shared = all(coord is standard.coords.get(name) for name, coord in run.coords.items())
    if shared or not (orders := cell_orders(run.coords, standard.coords)):
        return run

    def reordered(field: Field) -> Field:
        source = field.source
        for axis, dim in enumerate(field.dims):
            source = Reordered(source, axis, orders[dim]) if dim in orders else source
        return replace(field, source=source)

    return replace(
        run,
        outputs={name: reordered(field) for name, field in run.outputs.items()},
        coords={
            name: c
            if counts_in_both(name, run.coords, standard.coords)
            else c.isel(orders, missing_dims="ignore")
            for name, c in run.coords.items()
        },
    )


def mismatch(a: str, b: str, what: str) -> ResponseError:
    """Make the error for two files that cannot be compared cell by cell."""
    return ResponseError(
        f"{a!r} and {b!r} differ in {what}. All runs need the same grid, dates and units. Make the "
        "odd one again, convert it with `preprocess`, or leave out the output with `variables`."
    )


def _sketch(variable: xr.Variable) -> str:
    if "grid_mapping_name" in variable.attrs:
        return str(variable.attrs)
    flat = variable.values.ravel()
    span = f"{flat[0]} to {flat[-1]}" if len(flat) > 1 else "".join(map(str, flat))
    extra = variable.encoding.get("calendar") or units_of(variable.attrs)
    return f"{len(flat):,} from " * (len(flat) > 1) + f"{span} {extra}".strip()


def other_coordinate(
    name: str, a: str, ours: xr.Variable, b: str, theirs: xr.Variable
) -> ResponseError:
    """Make the error for two files whose coordinate differs."""
    kind = "dates" if holds_dates(theirs) else "grid"
    return mismatch(a, b, f"their {kind}: {name!r} has {_sketch(ours)}, against {_sketch(theirs)}")


def _methods(attrs: dict[Any, Any]) -> str:
    """Give ``cell_methods`` without its comments, which may name a model's own time step."""
    text = re.sub(r"\(.*?\)", "", str(attrs.get("cell_methods", "")))
    return " ".join(text.replace(":", ": ").split())


def check_alike(name: str, a: str, ours: Field, b: str, theirs: Field) -> None:
    """Refuse an output that has other dimensions, units or cell methods in one file."""
    if ours.dims != theirs.dims and set(ours.dims) != set(theirs.dims):
        raise mismatch(a, b, f"the grid of {name!r}: {ours.sizes} against {theirs.sizes}")
    if ours.attrs is theirs.attrs:
        return
    if (mine := units_of(ours.attrs)) != (other := units_of(theirs.attrs)):
        raise mismatch(a, b, f"the units of {name!r}: {mine!r} against {other!r}")
    mine, other = _methods(ours.attrs), _methods(theirs.attrs)
    if mine and other and mine != other:
        raise ResponseError(
            f"{a!r} and {b!r} differ in the cell_methods of {name!r}: {mine!r} against {other!r}. "
            "Means and snapshots are not one series. Name only the files of one kind."
        )


@dataclass
class Standard:
    """A complete run, the variables that each must have, and the coordinates that name a run.

    ``ending`` is the length of the shortest last number in text files that end their last line.
    """

    complete: Inventory
    outputs: list[str]
    required: list[str]
    labels: list[str]
    ending: int


def _usual(names: Sequence[Collection[str]]) -> list[str]:
    counts = Counter(name for each in names for name in each)
    return [name for name, count in counts.items() if 2 * count >= len(names)]


def is_place_or_date(variable: xr.Variable) -> bool:
    """Tell whether a coordinate says where or when, going by its CF attributes."""
    attrs = variable.attrs
    marked = attrs.keys() & {"positive", "grid_mapping_name"} or attrs.get("axis") in tuple("XYZT")
    return bool(marked) or str(attrs.get("units")).startswith("degree") or holds_dates(variable)


def _labels(
    complete: Inventory, runs: Collection[Inventory], parameters: Collection[str]
) -> list[str]:
    """Find the single values that vary among the runs by intent, such as a member's number."""
    labels = []
    for name, coord in complete.coords.items():
        if coord.size != 1:
            continue
        values = {str(run.coords[name].values) for run in runs if name in run.coords}
        named = name in parameters or names_members(name, coord.attrs)
        unique = len(values) == len(runs) and not (is_place_or_date(coord) or is_time_name(name))
        if len(values) > 1 and (named or unique):
            labels.append(name)
    return labels


def _shortest_ending(runs: Collection[Inventory]) -> int:
    ended = [len(run.ending.strip()) for run in runs if run.ending != run.ending.rstrip()]
    return min(ended) if 2 * len(ended) > len(runs) else 0


def find_standard(
    runs: Collection[Inventory], variables: Sequence[str] | None, parameters: Collection[str] = ()
) -> Standard:
    """Take the outputs that half the runs have, and the longest run that has them."""
    outputs = list(variables or _usual([run.outputs for run in runs if run.outputs]))
    present = {name for run in runs for name in run.outputs}
    if not outputs or not present >= set(outputs):
        first = next(iter(runs))
        wanted = quoted(name for name in outputs if name not in present) or "any name"
        raise ResponseError(
            f"No run has numbers under {wanted}. {first.name!r} has the outputs "
            f"{quoted(first.outputs, 50) or 'none'}, and holds text, dates, counters or geometry "
            f"in {quoted([*first.skipped, *first.cells]) or 'none'}. Check `variables`, and what "
            "the model writes."
        )

    def completeness(run: Inventory) -> tuple[int, ...]:
        fields = [run.outputs[name] for name in outputs if name in run.outputs]
        sizes = Counter(item for field in fields for item in field.sizes.items())
        steps = sum(size * count for (dim, size), count in sizes.items() if run.is_time(dim))
        return len(fields), run.rows, steps, len(run.coords) + len(run.cells)

    complete = max(runs, key=completeness)
    if lacking := [name for name in outputs if name not in complete.outputs]:
        raise ResponseError(
            f"No run has all of {quoted(outputs)}: {complete.name!r} lacks {quoted(lacking)}. "
            "Choose with `variables`, or list all the files of each run."
        )
    placed = [name for name in _usual([run.coords for run in runs]) if name in complete.coords]
    required = outputs + [name for name in placed if complete.coords[name].size > 1]
    return Standard(
        complete, outputs, required, _labels(complete, runs, parameters), _shortest_ending(runs)
    )


def _other_steps(name: str, run: Inventory, complete: Inventory) -> bool:
    """Tell whether an output's time got a name of its own in one run only, as lost files cause."""
    if (ours := run.outputs[name].dims) == (theirs := complete.outputs[name].dims):
        return False
    names = sorted(set(ours) ^ set(theirs))
    return len(names) == 2 and names[1].startswith(f"{names[0]}_") and run.is_time(names[0])


def _short_dims(run: Inventory, standard: Standard) -> Mapping[str, str]:
    """Describe the times along which a run stopped early, and refuse any other misfit."""
    complete, short = standard.complete, {}
    for name in standard.outputs:
        ours, theirs = run.outputs[name], complete.outputs[name]
        check_alike(name, run.name, ours, complete.name, theirs)
        sizes = ours.sizes
        for dim, size in theirs.sizes.items():
            if sizes[dim] == size:
                continue
            mine, other = run.times(dim), complete.times(dim)
            if sizes[dim] < size and complete.is_time(dim) and is_part(mine, other):
                short[dim] = f"{sizes[dim]:,} of the {size:,} along {dim!r} in {complete.name!r}"
            elif mine is not None and other is not None:
                raise other_coordinate(dim, run.name, mine, complete.name, other)
            else:
                raise mismatch(
                    run.name, complete.name, f"the grid of {name!r}: {sizes} against {theirs.sizes}"
                )
    return short


def _shortfall(run: Inventory, standard: Standard) -> str | None:
    """Say how a run is incomplete, if it is. A run of another kind raises."""
    held = run.outputs.keys() | run.coords.keys()
    if lacking := [name for name in standard.outputs if name not in run.outputs]:
        return f"{run.name!r} lacks {quoted(lacking)}."
    if run.ending == run.ending.rstrip() and 0 < len(run.ending) < standard.ending:
        return f"{run.name!r} is cut short in the number {run.ending.decode()!r}."
    if empty := [name for name in standard.outputs if 0 in run.outputs[name].source.shape]:
        return (
            f"{run.name!r} is short of time steps: {empty[0]!r} has {run.outputs[empty[0]].sizes}."
        )
    if odd := [name for name in standard.outputs if _other_steps(name, run, standard.complete)]:
        return f"{run.name!r} is short of time steps, or has other steps for {odd[0]!r}."
    complete = standard.complete
    ours, theirs = (each.outputs[standard.outputs[0]] for each in (run, complete))
    # A long table that stops early may have all its labels already, or only one date or site.
    if 0 < run.rows < complete.rows and (ours.dims != theirs.dims or ours.sizes == theirs.sizes):
        return (
            f"{run.name!r} is short of time steps: it has {run.rows:,} of the {complete.rows:,} "
            f"rows in {complete.name!r}."
        )
    short = _short_dims(run, standard)
    for name, coord in complete.coords.items():
        compared = (
            name in run.coords
            and name not in standard.labels
            and short.keys().isdisjoint(coord.dims)
        )
        if compared and not same_values(run.coords[name], coord, name):
            raise other_coordinate(name, run.name, run.coords[name], complete.name, coord)
    if short:
        return f"{run.name!r} is short of time steps: it has {' and '.join(short.values())}."
    if lacking := [name for name in standard.required if name not in held]:
        return f"{run.name!r} lacks {quoted(lacking)}."
    return None


def repeated_dates(runs: Mapping[int, Inventory]) -> dict[int, str]:
    """Find the runs that hold a date twice, as after a restart, unless most runs do."""
    faults, seen = {}, {}
    for number, run in runs.items():
        # Files with the same header share their coordinates.
        if (key := tuple(map(id, run.coords.values()))) not in seen:
            dims = {coord.dims[0] for coord in run.coords.values() if coord.ndim == 1}
            names: list[Any] = [time_coordinate(dim, run.coords) for dim in dims]
            indexes = [(name, pd.Index(run.coords[name].values)) for name in names if name]
            seen[key] = [
                (n, index[index.duplicated()][0]) for n, index in indexes if not index.is_unique
            ]
        for name, date in seen[key]:
            faults[number] = f"{run.name!r} has {date} more than once in {name!r}."
    if 2 * len(faults) < len(runs):
        return faults
    run = runs[first := min(faults)]
    if run.rows and not tell_apart(run.coords, "row"):
        warn(
            f"{faults[first]} Most runs repeat their times so, and a mean over time takes in all "
            "the rows. If a column names the sites or cells, give it the role 'label'."
        )
    return {}


def _hold_to(
    runs: Mapping[int, Inventory], standard: Standard
) -> tuple[dict[int, Inventory], dict[int, str], dict[int, ResponseError]]:
    complete, short, unlike = {}, {}, {}
    for number, given in runs.items():
        run = in_order_of(standard.complete, given)
        try:
            if fault := _shortfall(run, standard):
                short[number] = fault
            else:
                complete[number] = run
        except ResponseError as error:
            unlike[number] = error
    return complete, short, unlike


def compare_runs(
    runs: Mapping[int, Inventory], variables: Sequence[str] | None, parameters: Collection[str]
) -> tuple[Standard, dict[int, Inventory], dict[int, str]]:
    """Give the standard, the runs that meet it, and why each of the others falls short.

    A run on another grid raises. If most runs differ from the standard, it is the odd one itself.
    """
    standard = find_standard(runs.values(), variables, parameters)
    complete, short, unlike = _hold_to(runs, standard)
    if 2 * len(unlike) > len(runs):
        other = find_standard([runs[number] for number in unlike], standard.outputs, parameters)
        agreeing, _, odd = _hold_to(runs, other)
        if 0 < len(odd) < len(unlike):
            standard, complete, unlike = other, agreeing, odd
    if unlike:
        error = next(iter(unlike.values()))
        if len(complete) <= len(unlike):
            raise error
        names = quoted([runs[number].name for number in unlike], 5)
        raise ResponseError(
            f"{names} {'is' if len(unlike) == 1 else 'are'} unlike the other "
            f"{plural(len(complete), 'run')}. {error}"
        )
    return standard, complete, short


def settle_guesses(runs: Mapping[int, Inventory], chosen: bool, limit: int) -> dict[int, Inventory]:
    """Make outputs of the variables that were taken for the grid, but change from run to run.

    If the user has ``chosen`` the outputs, latitudes must agree. A model's own areas are not
    looked at if that takes more than ``limit`` bytes.
    """
    sample = sample_of(list(runs.values()))
    first, doubtful = sample[0], {}
    for run in sample:
        for name in run.roles.keys() & run.cells.keys():
            found, source = run.roles[name], run.cells[name].source
            small = math.prod(source.shape) * source.dtype.itemsize * len(sample) <= limit
            agreed = chosen and name in run.coords and found.role != "label"
            if (found.guess or small) and not agreed:
                doubtful[name] = found

    def runs_of(name: str) -> Iterator[xr.Variable]:
        holders = (run for run in sample if name in run.cells)
        return (r.coords[name] if name in r.coords else r.cells[name].load() for r in holders)

    linked = cf.grid_variables(first.outputs | first.coords | first.cells)
    names = changing(dict(sorted(doubtful.items())), runs_of, linked)
    return {n: run.with_outputs(names, CHANGES) if names else run for n, run in runs.items()}
