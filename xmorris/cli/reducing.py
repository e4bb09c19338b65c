"""The flags that reduce the runs before a command works on them."""

import os
import runpy
import traceback
from collections.abc import Callable
from functools import cached_property
from typing import Any

import click
import xarray as xr

from ..base.checks import check_choice
from ..base.errors import FileError, InputError, quoted
from ..description.dates import period_ends
from ..description.deciding import UnknownNameError
from ..grid.means import weights_as_coordinate
from ..reductions.area import AreaHow, LevelHow, reduce_area, reduce_level
from ..reductions.differences import deaccumulate, difference
from ..reductions.observations import load_file
from ..reductions.outputs import with_step
from ..reductions.periods import Periods
from ..reductions.scores import SCORES, skill
from ..reductions.selecting import select_cells, select_period
from ..reductions.time import STATISTICS, reduce_time, statistic_named
from .common import Flags, choice, flag, flag_for, listing, mapping, switch

#: Flags that mean something only beside another.
_NEEDS = {"by": "time", "regions": "area", "scores": "observations", "time_zone": "observations"}


def _file_and_name(text: str) -> tuple[str, str]:
    """Split ``FILE:NAME``, in which the name may be absent."""
    path, _, name = text.rpartition(":")
    return (path, name) if path and not os.path.exists(text) else (text, "")


def _load_function(path: str, name: str) -> Callable[[xr.Dataset], Any]:
    """Run the user's file, and take a function from it."""
    if not name.isidentifier():
        raise InputError("--preprocess takes a file and a function in it, as in prepare.py:select.")
    try:
        defined = {key: value for key, value in runpy.run_path(path).items() if callable(value)}
    except Exception as error:  # The user's code may raise anything.
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
        place = f" ({path}, line {frames[-1].lineno}: {frames[-1].line})" if frames else ""
        raise InputError(
            f"Loading {path!r} raised {type(error).__name__}: {error}{place}"
        ) from error
    if name not in defined:
        raise InputError(f"{path!r} has no function {name!r}. It has: {quoted(defined) or 'none'}.")
    return defined[name]


class Reductions(Flags):
    """What the flags ask to be done to the runs. They are listed in the order of `apply`."""

    function: str | None = flag(
        "--preprocess",
        metavar="FILE.py:FUNCTION",
        help="Pass each file through your own function, which takes and returns a Dataset.",
    )
    deaccumulate: bool | None = switch(
        "--deaccumulate", "Turn running totals into the amount in each time step."
    )
    sel: dict[str, str] | None = mapping(
        "--sel", "Use only these cells, as in lat=-30:30,lev=850.", "NAME=LOW:HIGH"
    )
    period: str | None = flag(
        "--period",
        metavar="START:END",
        help="Use only these years, months or days, as in 2001:2010.",
    )
    time: str | None = flag(
        "--time",
        metavar=f"[{'|'.join(STATISTICS)}|p95]",
        help="Reduce each run over time. p95 stands for any percentile.",
    )
    by: list[str] | None = listing(
        "--by", "With --time: keep each year, season or month, or year,season.", "PERIOD"
    )
    year_start: int = flag(
        "--year-start", default=1, metavar="MONTH", help="With --by year: its first month, 1 to 12."
    )
    seasons: list[str] | None = listing(
        "--seasons", "With --by season: seasons of your own.", "JJAS,NDJF"
    )
    level: LevelHow | None = choice(
        "--level", LevelHow, "Reduce each run over depth, height or pressure.", optional=True
    )
    area: AreaHow | None = choice(
        "--area", AreaHow, "Reduce each run over its grid, or along longitude.", optional=True
    )
    regions: str | None = flag(
        "--regions",
        metavar="FILE[:VARIABLE]",
        help="With --area: keep a value for each region of this NetCDF mask.",
    )
    weights_name: str | None = flag(
        "--weights",
        metavar="NAME",
        help="The variable that weighs the cells, or 'none'. By default their areas do.",
    )
    minus: str | None = flag(
        "--minus",
        metavar="RESPONSES",
        help="Subtract these control runs of the same design, reduced in the same way.",
    )
    observations: str | None = flag(
        "--observations",
        metavar="FILE",
        help="Score each run against this NetCDF file, or this table with dates.",
    )
    scores: list[str] | None = listing(
        "--scores", f"With --observations: any of {', '.join(SCORES)}. By default rmse."
    )
    gaps: list[str] | None = listing(
        "--gaps", "What observations and tables of outputs have for a missing value.", "-99,Ice"
    )
    time_zone: str | None = flag(
        "--time-zone",
        metavar="ZONE",
        help="With --observations: the zone of their times, such as Europe/Berlin or -05:00.",
    )

    def check(self) -> None:
        """Find mistakes now, since the runs may take hours to make or to open."""
        for name, needed in _NEEDS.items():
            if getattr(self, name) and not getattr(self, needed):
                value = "FILE" if needed == "observations" else "mean"
                raise click.UsageError(
                    f"{flag_for(name)} goes with --{needed}. Add --{needed} {value}."
                )
        for name in self.scores or ():
            check_choice("--scores", name, SCORES)
        if self.time:
            statistic_named(self.time, "time")
        Periods.of(self.by, self.year_start, self.seasons)
        if self.period is not None:
            period_ends(self.period)
        if absent := [path for path in self.files if not os.path.exists(path)]:
            raise FileError(f"There is no file {absent[0]!r}. Check the path.")

    @cached_property
    def preprocess(self) -> Callable[[xr.Dataset], Any] | None:
        """The function to give to `open_ensemble` or `open_store`."""
        return None if self.function is None else _load_function(*_file_and_name(self.function))

    @property
    def files(self) -> list[str]:
        """The files that the flags name, which no output may overwrite."""
        named = [_file_and_name(text)[0] for text in (self.function, self.regions) if text]
        return [*named, *filter(None, [self.observations])]

    @property
    def weights(self) -> str | None:
        """The weights that are left after the reduction over the area."""
        equal_rows = self.area == "zonal" and self._cell_weights is None
        return "auto" if self.area and not equal_rows else self._cell_weights

    @property
    def _cell_weights(self) -> str | None:
        return None if self.weights_name == "none" else self.weights_name or "auto"

    def weights_for(self, responses: xr.Dataset) -> str | None:
        """Give ``weights=`` for screening the reduced responses. A score may have used them up."""
        return self.weights if self.weights in (None, *responses.coords) else "auto"

    @cached_property
    def _observed_roles(self) -> dict[Any, str]:
        """The roles for names that the runs turned out to lack. They are for the observations."""
        return {}

    def open(self, opener: Callable[..., xr.Dataset], **keywords: Any) -> xr.Dataset:
        """Open the runs, with the variable that ``--weights`` names."""
        keywords["preprocess"] = self.preprocess
        try:
            responses = opener(**keywords)
        except UnknownNameError as error:
            if not self.observations:
                raise
            roles = keywords["roles"] = dict(keywords["roles"])
            self._observed_roles.update({name: roles.pop(name) for name in error.names})
            responses = opener(**keywords)
        variables = keywords.get("variables")
        if variables and self._cell_weights not in (None, "auto", *responses.variables):
            return opener(**keywords | {"variables": [*variables, self._cell_weights]})
        return responses

    def _read_regions(self) -> xr.Dataset | None:
        if self.regions is None:
            return None
        path, name = _file_and_name(self.regions)
        masks = load_file(path, "file of regions")
        if name and name not in masks.data_vars:
            raise InputError(
                f"{path!r} has no variable {name!r}. It has: {quoted(masks.data_vars)}."
            )
        others = [
            n for n, mask in masks.data_vars.items() if n != name and mask.dtype.kind in "biuf"
        ]
        return masks.set_coords(others if name else [])

    def _reduce(self, responses: xr.Dataset) -> xr.Dataset:
        """Take the steps that a scenario and its control share."""
        weights = self._cell_weights
        if self.function:
            name = os.path.basename(self.function)
            responses = with_step(responses, f"Each file was passed through the function {name}.")
        if not self.area:
            responses = weights_as_coordinate(responses, weights)
        if self.deaccumulate:
            responses = deaccumulate(responses)
        if self.sel:
            responses = select_cells(responses, self.sel)
        if self.period:
            responses = select_period(responses, self.period)
        if self.time:
            responses = reduce_time(
                responses, self.time, by=self.by, year_start=self.year_start, seasons=self.seasons
            )
        if self.level:
            responses = reduce_level(responses, self.level)
        if self.area:
            responses = reduce_area(
                responses, self.area, regions=self._read_regions(), weights=weights
            )
        return responses

    def apply(
        self, responses: xr.Dataset, control: xr.Dataset | None = None, sheet: str | None = None
    ) -> xr.Dataset:
        """Reduce responses that were opened with `preprocess`. ``sheet`` has the observations."""
        responses = self._reduce(responses)
        if control is not None:
            responses = difference(responses, self._reduce(control))
        if self.observations:
            scores = self.scores or ["rmse"]
            responses = skill(
                responses,
                self.observations,
                scores,
                weights=self.weights,
                gaps=self.gaps,
                time_zone=self.time_zone,
                sheet=sheet,
                roles=self._observed_roles,
            )
        return responses
