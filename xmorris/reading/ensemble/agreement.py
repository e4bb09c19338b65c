"""Settle what a complete run holds, and find the runs that fall short of it."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from ...base.errors import ResponseError, quoted
from ...responses.run_numbers import names_members
from ..inventory import Inventory
from .grids import (
    check_alike,
    has_time_name,
    is_part,
    is_place_or_date,
    is_time,
    mismatch,
    other_coordinate,
    same_values,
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
        unique = len(values) == len(runs) and not (is_place_or_date(coord) or has_time_name(name))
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
            f"{quoted(first.outputs, 50) or 'none'}, and holds text or dates in "
            f"{quoted(first.skipped) or 'none'}. Check `variables`, and what the model writes."
        )

    def completeness(run: Inventory) -> tuple[int, int, int]:
        fields = [run.outputs[name] for name in outputs if name in run.outputs]
        sizes = {dim: size for field in fields for dim, size in field.sizes.items()}
        steps = sum(size for dim, size in sizes.items() if is_time(dim, run))
        return len(fields), steps, len(run.coords) + len(run.cells)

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
            mine, other = run.coords.get(dim), complete.coords.get(dim)
            if sizes[dim] < size and is_time(dim, complete) and is_part(mine, other):
                short[dim] = f"{sizes[dim]:,} of the {size:,} along {dim!r} in {complete.name!r}"
            elif mine is not None and other is not None:
                raise other_coordinate(dim, run.name, mine, complete.name, other)
            else:
                raise mismatch(
                    run.name, complete.name, f"the grid of {name!r}: {sizes} against {theirs.sizes}"
                )
    return short


def shortfall(run: Inventory, standard: Standard) -> str | None:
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
    short, complete = _short_dims(run, standard), standard.complete
    for name, theirs in complete.coords.items():
        compared = (
            name in run.coords
            and name not in standard.labels
            and short.keys().isdisjoint(theirs.dims)
        )
        if compared and not same_values(run.coords[name], theirs):
            raise other_coordinate(name, run.name, run.coords[name], complete.name, theirs)
    if short:
        return f"{run.name!r} is short of time steps: it has {' and '.join(short.values())}."
    if lacking := [name for name in standard.required if name not in held]:
        return f"{run.name!r} lacks {quoted(lacking)}."
    return None
