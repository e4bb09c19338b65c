"""What only the values show, and what only looks like something else. Both are told to the user."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from ..base.errors import FileError, quoted, remedy, warn
from ..base.formats import key
from ..schema import cf
from .dates import dates_of, months_of
from .deciding import UNFIT, Found, agrees
from .labels import in_order, same_values
from .profiles import HABITS, RANKS, USUAL
from .roles import (
    BECAUSE,
    DERIVED,
    GIVEN,
    ORIGINAL,
    PLACES,
    ROLE,
    SIZES,
    TIMES,
    full_turn,
    methods_of,
    role_of,
    with_role,
)
from .times import first_of_month, is_time, time_bounds, time_coordinate

#: This many runs are looked at, spread over the design.
SAMPLE = 12
#: A running total shows in so many steps. So many series of up to so many numbers are read for it.
_FEW_STEPS, _MOST_READS, _SMALL_SERIES = 12, 20, 100_000
#: The attributes by which netCDF notes rounding, and up to how many digits or bits are few.
_FEW_DIGITS = {
    "least_significant_digit": 3,
    "_QuantizeBitGroomNumberOfSignificantDigits": 4,
    "_QuantizeGranularBitRoundNumberOfSignificantDigits": 4,
    "_QuantizeBitRoundNumberOfSignificantBits": 13,
}
_NO_UNITS = ("", "1", "01", "fraction", "percent", "unitless", "dimensionless", "none")
CHANGES = Found("output", "it differs from run to run")
#: Gives a variable's values in some of the runs.
Sampler = Callable[[Any], Iterable[xr.Variable]]


def sample_of(runs: Sequence[Any]) -> list[Any]:
    """Pick a few of the runs."""
    return [runs[i] for i in np.unique(np.linspace(0, len(runs) - 1, SAMPLE).astype(int))]


def _kinds_among(runs: Iterable[xr.Variable]) -> list[xr.Variable]:
    """List up to three different sets of values that a variable has in some runs, in any order."""
    kinds: list[xr.Variable] = []
    for run in runs:
        if run.dtype.kind in "iuf":
            run = in_order(run)
        kinds += [] if any(same_values(run, kind) for kind in kinds) else [run]
        if len(kinds) > 2:
            break
    return kinds


def _changes_like_output(kinds: Sequence[xr.Variable], role: str) -> bool:
    """Tell from several kinds of values whether a variable is a result. Two may be two grids."""
    if kinds[0].dtype.kind not in "iuf":
        return False
    ids = (len(np.unique(kind)) == kind.size and not (kind.values % 1).any() for kind in kinds)
    return len(kinds) > 2 or (role == "label" and not all(ids))


def changing(found: Mapping[Any, Found], runs_of: Sampler, linked: Collection[Any]) -> list[Any]:
    """Name the variables that were taken for the grid, but change from run to run like outputs.

    Those that the user has given a role, or that others have ``linked`` to, keep it.
    """
    expected, surprising, weights = [], [], []
    for name, (role, because, guess, *_) in found.items():
        kinds = _kinds_among(runs_of(name)) if guess or role in SIZES else []
        if len(kinds) < 2 or len({kind.shape for kind in kinds}) > 1:
            continue
        if guess and role not in (*TIMES, *PLACES, "label"):
            expected.append(name)
        elif because != GIVEN and name not in linked and _changes_like_output(kinds, role):
            surprising.append(name)
        elif role in SIZES:
            weights.append(name)
    if surprising:
        warn(
            f"The runs differ in {quoted(surprising)}. These are taken for outputs, not for the "
            "grid or its weights. If the runs are on different grids, bring them to one first."
        )
    if weights:
        warn(
            f"The runs differ in {quoted(weights)}, but means over cells use one run's values for "
            "all. For each run's own, give it the role 'output', and name it as `weights`"
            f"{remedy(' in reduce_area or reduce_level', '')}. Weights replace the areas, so "
            "multiply a fraction by those first."
        )
    return expected + surprising


def giving(name: Hashable, role: str) -> str:
    """Say how a user gives a variable a role."""
    return remedy(
        f"roles={{{name!r}: {role!r}}} in open_ensemble or with_roles", f"--role {name}={role}"
    )


class _Look(NamedTuple):
    """A likeness that decides nothing. ``words`` are looked for in a name and its description."""

    role: str
    what: str
    words: str
    effect: str

    def matches(self, text: str) -> bool:
        return re.search(self.words, text) is not None

    def warn_of(self, names: Sequence[Hashable]) -> None:
        warn(
            f"{quoted(names)} {'looks' if len(names) == 1 else 'each look'} like {self.what}. "
            f"{self.effect}. If it is, say so: {giving(names[0], self.role)}. If not, give it the "
            f"role {'geometry' if self.role in SIZES else 'output'!r}."
        )


_CLOCK = _Look(
    "bookkeeping",
    "the time that a run took",
    r"wall ?clock|\b(cpu|wall|elapsed|exec(ution)?|comput(e|ing|ation)) ?(time|sec|hours|s\b)|"
    r"^(run ?time|elapsed|seconds|minutes|hours|time (taken|elapsed))( s| sec| seconds)?$|"
    r"^(t |time )?(cpu|wall)$|^duration (s|sec|seconds)$",
    "It is analysed, and its noise can keep a parameter that does nothing",
)
_DIRECTION = _Look(
    "direction",
    "a direction",
    r"\b(direction|(wind|wave|w)?dir|mwd|wd|azimuth|bearing|heading)\b",
    "It is analysed as a plain number, so from 359° to 1° is 358°",
)
_TOTAL = _Look(
    "accumulated",
    "a running total",
    r"\b(accumulated|cumulative|cumul|cumsum|cum|accum|running (total|sum))\b(?!.* over )|"
    r"^acc \w|\w acc$|\b(total|sum)\b.* (since|so far|to date)",
    "A mean over time counts its early steps more than its late ones",
)
_AREA = _Look(
    "area", "the areas of cells", r"area\b|\bweights?$", "It does not weigh the cells in means"
)
_FRACTION = _Look(
    "fraction",
    "a mask or a fraction of each cell",
    r"mask\b|\b(land|sea|ocean|ocn) ?frac|^(lsm|fr land|frac)$",
    "It does not weigh the cells in means",
)


def _words(name: Hashable, attrs: Mapping[Any, Any]) -> list[str]:
    texts = (name, *(attrs.get(k, "") for k in ("standard_name", "long_name", "description")))
    spaced = (re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", str(text)) for text in texts if text)
    return [text.lower().strip() for text in spaced]


def is_rank(name: Hashable) -> bool:
    """Tell whether a name is that of a rank, as ``flow_rank`` is and ``border_id`` is not."""
    words = set(_words(name, {})[0].split())
    return bool(words & RANKS) and not words & {"id", "ids"}


def _likeness(name: Hashable, variable: xr.Variable, timed: bool, cells: bool) -> _Look | None:
    """Say what a variable without a role looks like, going by its name, attributes and shape.

    It may be ``timed``, and may lie on the ``cells`` of an output.
    """
    attrs, units = variable.attrs, str(variable.attrs.get("units", "")).strip().lower()
    fixed = cells and not timed and not methods_of(variable)
    # A model that was not recognised may still have written it.
    known = {habit.role for habit in HABITS if habit.power == 1 and name in habit.names.split()}
    possible = {
        _CLOCK: True,
        _DIRECTION: full_turn(units) if units else USUAL.get(key(str(name))) == "direction",
        _TOTAL: timed and not re.search(r"time: *(mean|sum)", methods_of(variable)),
        _AREA: fixed and agrees("area", attrs),
        _FRACTION: (cells and "fraction" in known) or (fixed and key(units) in _NO_UNITS),
    }
    known = known - {"bookkeeping"} | ({"area"} if re.search(r"m\W*[2²]$", units) else set())
    texts = _words(name, attrs)
    looks = (look for look, fits in possible.items() if fits)
    return next((k for k in looks if k.role in known or any(map(k.matches, texts))), None)


def _alike(dataset: xr.Dataset, run_dims: Collection[Hashable]) -> Iterator[tuple[_Look, Hashable]]:
    """Find the variables whose likeness matters: outputs, and weights of cells that have none."""
    coords, linked = dataset.coords.variables, cf.grid_variables(dataset.variables)
    timed = {dim for dim in dataset.dims if is_time(dim, coords)}
    outputs = {
        n: {*v.dims} for n, v in dataset.data_vars.variables.items() if {*run_dims} <= {*v.dims}
    }
    for name, variable in dataset.variables.items():
        attrs = variable.attrs
        if attrs.get(BECAUSE) == DERIVED and ORIGINAL in attrs and full_turn(attrs.get("units")):
            yield _DIRECTION, name
        if attrs.get(BECAUSE) == UNFIT.format("time") and outputs.get(name) == {*run_dims}:
            yield _CLOCK, name
        known = name in dataset.dims or name in linked or role_of(variable)
        if known or variable.dtype.kind not in "biuf":
            continue
        dims = set(variable.dims) - set(run_dims)
        cells = bool(dims) and any(dims <= own for other, own in outputs.items() if other != name)
        if (look := _likeness(name, variable, bool(dims & timed), cells)) is None:
            continue
        if look.role not in SIZES:
            matters = name in outputs
        else:
            matters = not any(dims & set(coords[n].dims) for n in with_role(coords, look.role))
        if matters:
            yield look, name


def _goes_round(runs: Iterable[xr.Variable]) -> bool:
    """Tell whether values could be degrees that lie on both sides of the start of the circle."""
    values = np.concatenate([[], *(run.values.ravel() for run in runs)])
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    return low >= -180 and high <= 360 and 180 < high - low <= 360


def lookalikes(
    dataset: xr.Dataset, run_dims: Collection[Hashable], runs_of: Sampler
) -> dict[Hashable, Found]:
    """Warn of the variables without a role that look as if they had one, and say what they stay."""
    found, stays = defaultdict(list), dict[Hashable, Found]()
    for look, name in _alike(dataset, run_dims):
        if look.role in SIZES and len(_kinds_among(runs_of(name))) > 1:
            stays |= {} if name in dataset.coords else {name: CHANGES}
            continue
        bare = look is _DIRECTION and not dataset.variables[name].attrs.get("units")
        if bare and not _goes_round(runs_of(name)):
            continue
        found[look].append(name)
        role = "geometry" if name in dataset.coords else "output"
        stays[name] = Found(role, f"it only looks like {look.what}")
    for look, names in found.items():
        look.warn_of(names)
    warn_of_totals(dataset, run_dims, but=stays)
    return stays | _rounded(dataset) | _dated_at_end(dataset)


def _adds_up(series: np.ndarray) -> bool:
    """Tell whether values over ``(time, cell)`` start near zero, and only grow, by uneven steps.

    A trend or a curve of growth rises smoothly, while amounts of rain go up and down.
    """
    series = series[:, np.isfinite(series).all(axis=0)].astype(float)
    steps, rounding = np.diff(series, axis=0), 1e-5 * abs(series[-1])
    if (steps < -rounding).any() or (abs(series[0]) > 3 * steps.max(axis=0) + rounding).any():
        return False
    bends = np.diff(steps, axis=0).T
    signs = (np.sign(bend[abs(bend) > least]) for bend, least in zip(bends, rounding, strict=True))
    return any(np.count_nonzero(np.diff(own)) >= 3 for own in signs)


def warn_of_totals(
    dataset: xr.Dataset,
    run_dims: Collection[Hashable],
    but: Collection[Hashable] = (),
    read: bool = False,
) -> None:
    """Warn of outputs without a role whose values in a few runs look like a running total.

    Those in memory are looked at. With ``read``, so are a few small series in files, but no field.
    """
    coords, names, reads = dataset.coords.variables, [], _MOST_READS * read
    timed = [
        dim for dim, size in dataset.sizes.items() if size >= _FEW_STEPS and is_time(dim, coords)
    ]
    for name, output in dataset.data_vars.variables.items() if timed else ():
        time = next((dim for dim in timed if dim in output.dims), None)
        if time is None or name in but or ROLE in output.attrs or output.dtype.kind not in "iuf":
            continue
        cells = [dim for dim in output.dims if dim not in (time, *run_dims)]
        if output.chunks is not None:
            size = math.prod(output.sizes[dim] for dim in (time, *cells))
            if not reads or len(cells) > 1 or size > _SMALL_SERIES:
                continue
            reads -= 1
        some = {dim: slice(0, None, output.sizes[dim] // 4 + 1) for dim in cells}
        some |= {dim: slice(0, None, dataset.sizes[dim] // 2 + 1) for dim in run_dims}
        sample = output.isel(some, missing_dims="ignore")
        with suppress(FileError):  # A damaged file is named when the responses are computed.
            values = sample.compute(scheduler=dask.get).transpose(time, ...).values
            names += [name] if _adds_up(values.reshape(len(values), -1)) else []
    if names:
        _TOTAL.warn_of(names)


def _rounded(dataset: xr.Dataset) -> dict[Hashable, Found]:
    """Warn of outputs that were rounded to a few digits, so that they compress well."""
    names = [
        name
        for name, output in dataset.data_vars.variables.items()
        if ROLE not in output.attrs
        if any((output.encoding | output.attrs).get(k, np.inf) <= n for k, n in _FEW_DIGITS.items())
    ]
    if names:
        warn(
            f"The files hold {quoted(names)} rounded to a few digits. Smaller effects are lost, so "
            "a parameter may be fixed that matters. Write the runs without least_significant_digit "
            "or quantizing."
        )
    return dict.fromkeys(names, Found("output", "it holds rounded numbers"))


def _dated_at_end(dataset: xr.Dataset) -> dict[Hashable, Found]:
    """Warn of monthly means without bounds whose dates seem to be the ends of their months."""
    coords, stays = dataset.coords.variables, {}
    doubted = Found("time", "it only looks as if its dates end their steps")
    for name in filter(None, (time_coordinate(dim, coords) for dim in dataset.dims)):
        coord = coords[name]
        settled = ROLE in coord.attrs and coord.attrs.get(BECAUSE) in (GIVEN, doubted.because)
        links = cf.links_of(coord)
        bounded = links.get("bounds") in coords or time_bounds(coord, coords) is not None
        if settled or bounded or "climatology" in links:
            continue
        first = dates_of(coord[:2]) if coord.size > 1 else None
        if first is None or not first_of_month(first) or np.ptp(months_of(first)) != 1:
            continue
        along = (v for v in dataset.data_vars.variables.values() if coord.dims[0] in v.dims)
        methods = " ".join(map(methods_of, along))
        means = re.search(r"time\w*: *(\w+: *)*(mean|sum|average)", methods) is not None
        origin = dates_of(xr.Variable("n", [0]), coord.attrs, coord.encoding)
        after_origin = origin is not None and first[0].month - 1 == origin[0].month % 12
        from_february = first[0].month == 2 and (
            means or (not methods.strip() and coord.size % 12 == 0)
        )
        if from_february or (means and after_origin):
            gone = "bounds" in links
            warn(
                (f"The bounds of {name!r} are gone" if gone else f"{name!r} has no bounds")
                + f", and its monthly dates start on {str(first[0])[:-9]}. They look like the ends "
                "of months, but each counts for the month that it starts. If they are ends, say "
                f"so: {giving(name, 'end')}. If not, give the role 'time'."
            )
            stays[name] = doubted
    return stays
