"""``obj.morris.rank(...)`` is ``xmorris.rank(obj, ...)``, and so on for the other functions.

The methods are the functions themselves, bound to the object, so they show the same signatures
and the same help.
"""

import importlib
import inspect
from collections.abc import Callable
from functools import wraps
from types import MethodType
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import xarray as xr

from .analysis import effects, statistics, total
from .analysis.swing import swing
from .design import dataset, extension, selection
from .reductions import area, differences, scores, selecting, time
from .reporting.writing import report
from .responses import arranging as responses
from .responses import describing
from .responses.causes import failures
from .running.inputs.files import write_inputs
from .schema.designs import is_design
from .screening import aggregation, noise, ranking, stability, verdicts
from .screening.judging import screen_runs
from .screening.refining import kept_parameters, refine_design
from .screening.significance import significance
from .writing import exports
from .writing.save import save

P = ParamSpec("P")
R = TypeVar("R")


class _Method(Generic[P, R]):
    """A function whose first argument is the object."""

    def __init__(self, function: Callable[Concatenate[Any, P], R]) -> None:
        self.function = function

    def __get__(self, accessor: Any, owner: type) -> Callable[P, R]:
        bound: Any = self.function if accessor is None else self._bind(accessor._obj)
        return bound

    def _bind(self, obj: Any) -> Any:
        return MethodType(self.function, obj)


class _MethodOfEither(_Method[P, R]):
    """A function of a design and its responses, of which the object may be either."""

    def _bind(self, obj: Any) -> Any:
        if is_design(obj):
            return super()._bind(obj)
        function: Any = self.function

        @wraps(function)
        def swapped(responses: Any, design: xr.Dataset, *others: Any, **keywords: Any) -> R:
            return function(design, responses, *others, **keywords)

        signature = inspect.signature(function)
        first, second, *others = signature.parameters.values()
        swapped.__signature__ = signature.replace(parameters=[second, first, *others])  # type: ignore[attr-defined]
        return MethodType(swapped, obj)


class _Plots:
    """The functions of `xmorris.plot`, bound to an object. Matplotlib loads on first use."""

    def __init__(self, obj: xr.Dataset | xr.DataArray) -> None:
        self._obj = obj

    def __dir__(self) -> list[str]:
        return list(importlib.import_module(".plot", __package__).__all__)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_") or name not in dir(self):
            raise AttributeError(f"There is no plot {name!r}. There are {', '.join(dir(self))}.")
        return MethodType(getattr(importlib.import_module(".plot", __package__), name), self._obj)


@xr.register_dataset_accessor("morris")
@xr.register_dataarray_accessor("morris")
class MorrisAccessor:
    """The functions of xmorris as methods, on designs, responses, effects and results.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 10)}, rng=0)
    >>> y = design.value.sum("parameter")
    >>> y.morris.analyze(design).morris.rank().ranking.values
    array([2., 1.], dtype=float32)
    """

    def __init__(self, obj: xr.Dataset | xr.DataArray) -> None:
        self._obj = obj

    @property
    def plot(self) -> _Plots:
        """The pictures: ``result.morris.plot.scatter()``, and so on."""
        return _Plots(self._obj)

    # Of a design.
    to_frame = _Method(dataset.to_frame)
    extend_design = _Method(extension.extend_design)
    select_trajectories = _Method(selection.select_trajectories)
    write_inputs = _Method(write_inputs)
    kept_parameters = _Method(kept_parameters)
    noise_floor = _Method(noise.noise_floor)

    # Of responses.
    describe = _Method(describing.describe)
    with_roles = _Method(describing.with_roles)
    select_period = _Method(selecting.select_period)
    deaccumulate = _Method(differences.deaccumulate)
    reduce_time = _Method(time.reduce_time)
    reduce_area = _Method(area.reduce_area)
    reduce_level = _Method(area.reduce_level)
    difference = _Method(differences.difference)
    skill = _Method(scores.skill)

    # Of responses, given their design, or the other way round.
    unstack_runs = _Method(responses.unstack_runs)
    elementary_effects = _MethodOfEither(effects.elementary_effects)
    output_bounds = _MethodOfEither(effects.output_bounds)
    analyze = _MethodOfEither(statistics.analyze)
    swing = _MethodOfEither(swing)
    total_index = _MethodOfEither(total.total_index)
    failures = _MethodOfEither(failures)
    screen_runs = _MethodOfEither(screen_runs)
    significance = _MethodOfEither(significance)
    refine_design = _MethodOfEither(refine_design)
    report = _MethodOfEither(report)

    # Of effects.
    summarize = _Method(statistics.summarize)
    screen = _Method(verdicts.screen)
    top_probability = _Method(stability.top_probability)
    convergence = _Method(stability.convergence)

    # Of a result.
    aggregate = _Method(aggregation.aggregate)
    rank = _Method(ranking.rank)
    dominant = _Method(ranking.dominant)
    normalize = _Method(ranking.normalize)
    classify = _Method(ranking.classify)
    design_of = _Method(dataset.design_of)
    to_pandas = _Method(exports.to_pandas)
    to_salib = _Method(exports.to_salib)
    save = _Method(save)
