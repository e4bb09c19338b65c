"""How the variables of effects and results are found, named and described."""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

import dask
import numpy as np
import xarray as xr

from ..base.errors import InputError, quoted, warn
from ..base.statistics import STATISTICS
from . import cf
from .designs import NEAR_DEFAULTS, check_format, is_minmax, restore_dims
from .names import (
    DESIGN,
    EFFECT_DIMS,
    FORMAT,
    LABEL,
    MISSING_RUNS,
    OUTPUT,
    SCALE,
    SKIPPED,
    STATISTIC,
    VERSION,
)

#: What effects pass on to a result about their study.
STUDY_ATTRS = (DESIGN, MISSING_RUNS, SKIPPED, "history", "xmorris_reductions")
#: The ``cell_methods`` of the responses. Under its CF name it would claim that mu* was averaged.
METHODS = "output_cell_methods"
#: The coordinate of effects that is 0 where the design has no effect, so that none was lost there.
PLANNED = "effect_planned"


@dataclass
class Output:
    """One model output, with its statistics: ``output["mu_star"]``, or ``output["effects"]``.

    ``prefix`` starts the names of its variables: ``"tas_"``, or nothing for a lone DataArray.
    An output that has no arrays yet has its attributes in ``described``.
    """

    name: str
    prefix: str
    arrays: dict[str, xr.DataArray] = field(default_factory=dict)
    described: dict[Any, Any] = field(default_factory=dict)

    def __getitem__(self, statistic: str) -> xr.DataArray:
        if statistic not in self.arrays:
            how = "`bootstrap=1000`" if statistic.endswith("_ci") else "it among `statistics`"
            remedy = f"Analyse again with {how}."
            if "swing" in self.arrays:
                remedy = "Ask for one of these, or use analyze in place of swing."
            elif not any(
                key.removesuffix("_ci") in (*STATISTICS, "n_effects") for key in self.arrays
            ):
                remedy = "Pass the Dataset from analyze or summarize, not what was derived from it."
            raise InputError(
                f"The result has no {statistic!r} for {self.name!r}, only {quoted(self.arrays)}. "
                f"{remedy}"
            )
        return self.arrays[statistic]

    def __contains__(self, statistic: str) -> bool:
        return statistic in self.arrays

    @property
    def attrs(self) -> dict[Hashable, Any]:
        """The attributes of the variable that best stands for the output."""
        if not self.arrays:
            return self.described
        return self.arrays.get(self.measure, next(iter(self.arrays.values()))).attrs

    @property
    def measure(self) -> str:
        """The statistic that says how much a parameter matters: ``"mu_star"``, or ``"swing"``."""
        return "swing" if "swing" in self.arrays else "mu_star"

    @property
    def label(self) -> str:
        """The output's long name, or else its name."""
        return str(self.attrs.get(LABEL, self.name))

    @cached_property
    def _links(self) -> dict[str, str]:
        return cf.links_of(
            next(iter(self.arrays.values()), xr.Variable((), np.int8(0), self.attrs))
        )

    def variable(
        self, statistic: str, array: xr.DataArray | xr.Variable, long_name: str, **attrs: Any
    ) -> dict[str, xr.Variable]:
        """Name and describe a new variable of this output, linked to the same grid."""
        own = self.attrs
        described = {"long_name": long_name, **attrs, **self._links}
        described |= {OUTPUT: self.name, STATISTIC: statistic, LABEL: self.label}
        described |= {key: own[key] for key in (SCALE, METHODS) if key in own}
        bare = array.variable if isinstance(array, xr.DataArray) else array
        variable = bare.to_base_variable().copy(deep=False)
        variable.attrs = {key: value for key, value in described.items() if value is not None}
        variable.encoding = {}
        return {self.prefix + statistic: variable}


def is_effects(obj: object) -> bool:
    """Tell effects from results and from everything else."""
    dims = obj.dims if isinstance(obj, xr.Dataset | xr.DataArray) else ()
    return "trajectory" in dims and "step" not in dims


def _output(name: str, marked: dict[str, list[xr.DataArray]]) -> Output:
    """Settle which variable is each statistic. One derived from it may have kept its marks."""
    named = [(array.name, key) for key, arrays in marked.items() for array in arrays]
    prefix = max((f"{name}_", ""), key=lambda start: sum(n == start + key for n, key in named))
    output = Output(name, prefix)
    for statistic, arrays in marked.items():
        arrays = [array for array in arrays if array.name == prefix + statistic] or arrays
        if len(arrays) > 1:
            raise InputError(
                f"Each of {quoted(array.name for array in arrays)} is marked as the {statistic} of "
                f"{name!r}. Name the right one {prefix + statistic!r}, or drop the others."
            )
        output.arrays[statistic] = arrays[0]
    return output


def _not_a_result(given: Any) -> str:
    """Say what was given in place of a result, and what to do."""
    if is_effects(given):
        return "effects. Pass summarize(effects)."
    if isinstance(given, xr.Dataset):
        if any(str(name).endswith(tuple(STATISTICS)) for name in given.data_vars):
            return (
                "a Dataset whose statistics have lost the attributes that mark them. If you did "
                "arithmetic on it, do that under xarray.set_options(keep_attrs=True)."
            )
        return (
            f"a Dataset without statistics, which holds {quoted(given.data_vars) or 'nothing'}. "
            "Analyse the runs first, and pass the whole result."
        )
    if isinstance(given, str | PathLike):
        return f"the path {str(given)!r}. Pass the whole Dataset, from xarray.open_dataset."
    return f"a {type(given).__name__}. Pass the whole Dataset, not one of its variables."


def result_outputs(result: Any) -> list[Output]:
    """Group the variables of a result by output, going by their attributes."""
    outputs: dict[str, dict[str, list[xr.DataArray]]] = {}
    if isinstance(result, xr.Dataset) and not is_effects(result):
        check_format(result)
        for array in cf.grid_as_coords(result).data_vars.values():
            if OUTPUT in array.attrs and STATISTIC in array.attrs:
                output, statistic = array.attrs[OUTPUT], array.attrs[STATISTIC]
                outputs.setdefault(output, {}).setdefault(statistic, []).append(array)
    if not outputs:
        raise InputError(
            "Expected a result, the Dataset that analyze or summarize returns, but got "
            + _not_a_result(result)
        )
    return [_output(name, marked) for name, marked in outputs.items()]


def effect_outputs(effects: Any) -> list[Output]:
    """List the outputs in effects, each holding one array under ``"effects"``."""
    outputs = []
    if isinstance(effects, xr.Dataset):
        effects = restore_dims(cf.grid_as_coords(effects), *EFFECT_DIMS)
        outputs = [Output(str(name), f"{name}_", {"effects": a}) for name, a in effects.items()]
    elif isinstance(effects, xr.DataArray):
        effects = restore_dims(effects, *EFFECT_DIMS)
        outputs = [Output(str(effects.name or "y"), "", {"effects": effects})]
    outputs = [o for o in outputs if all(o["effects"].sizes.get(dim) for dim in EFFECT_DIMS)]
    if not outputs or not is_effects(effects):
        raise InputError(
            "Expected effects over ('trajectory', 'parameter', ...), but got a "
            f"{type(effects).__name__} over {tuple(getattr(effects, 'dims', ()))}. Get them "
            "from elementary_effects(design, responses)."
        )
    return outputs


def planned_effects(effects: xr.Dataset | xr.DataArray) -> np.ndarray:
    """Tell, over ``(trajectory, parameter)``, which effects the design has, lost or not."""
    sizes = {dim: effects.sizes.get(dim, 1) for dim in EFFECT_DIMS}
    if PLANNED not in effects.coords:
        return np.ones(tuple(sizes.values()), bool)
    marks = effects.coords.variables[PLANNED].compute(scheduler=dask.get) != 0
    marks = marks.any([dim for dim in marks.dims if dim not in EFFECT_DIMS])
    return marks.set_dims(sizes).values


def warn_if_physical(outputs: list[Output], doing: str) -> None:
    """Warn where parameters are compared through effects that are in different units."""
    if any(output.attrs.get(SCALE) == "physical" for output in outputs):
        warn(
            f"{doing} compares parameters, but effects with scale='physical' have different "
            "units for each parameter. Use scale='unit'."
        )


def history(before: Mapping[Any, Any], call: str) -> str:
    """Add a line to a CF history. It has no date, so that equal analyses give equal files."""
    return "\n".join(filter(None, [str(before.get("history", "")), f"xmorris {VERSION}: {call}"]))


def assemble(
    parts: list[dict[str, xr.Variable]],
    source: xr.Dataset | xr.DataArray,
    call: str,
    *,
    without: tuple[Hashable, ...] = (),
) -> xr.Dataset:
    """Build a Dataset from `Output.variable` parts, on the grid of ``source``, with its record.

    Coordinates along the dimensions ``without`` are left behind, and ``call`` joins the history.
    """
    if isinstance(source, xr.Dataset):
        source, attrs = cf.grid_as_coords(source) if len(source) else source, dict(source.attrs)
    else:
        attrs = {key: source.attrs[key] for key in STUDY_ATTRS if key in source.attrs}
    source = restore_dims(source, *EFFECT_DIMS)
    coords = coords_without(source, without, [PLANNED] if "trajectory" in without else [])
    names = Counter([*coords, *(name for part in parts for name in part)])
    if taken := [name for name, count in names.items() if count > 1]:
        raise InputError(
            f"Two variables would both be named {taken[0]!r}. Rename the output or the "
            "coordinate that the name comes from."
        )
    variables = {name: variable for part in parts for name, variable in part.items()}
    attrs |= stamp() | {"history": history(attrs, call)}
    if is_minmax(source):
        attrs["comment"] = NEAR_DEFAULTS
    return cf.mend_links(xr.Dataset(variables, coords, attrs))


def coords_without(
    source: xr.Dataset | xr.DataArray, dims: Collection[Hashable], names: Collection[Hashable] = ()
) -> xr.Coordinates:
    """Keep the coordinates, and their indexes, that are not along ``dims`` or among ``names``."""
    variables = source.coords.variables.items()
    kept = {n: v for n, v in variables if n not in names and not set(v.dims) & set(dims)}
    return xr.Coordinates(kept, {n: index for n, index in source.xindexes.items() if n in kept})


def stamp() -> dict[Hashable, Any]:
    """Give the global attributes that every design and result carries."""
    return {"Conventions": "CF-1.11", "xmorris_format": FORMAT, "xmorris_version": VERSION}
