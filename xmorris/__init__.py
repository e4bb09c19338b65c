"""Morris (elementary effects) sensitivity screening for models whose output is a field."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import accessor, tutorial
from .analysis.effects import elementary_effects, output_bounds
from .analysis.statistics import analyze, summarize
from .analysis.swing import swing
from .analysis.total import total_index
from .base.errors import (
    DesignError,
    FileError,
    InputError,
    MissingExtraError,
    MorrisWarning,
    ParameterError,
    ResponseError,
)
from .design.adopt import design_from_samples
from .design.dataset import design_of, to_frame
from .design.extension import extend_design
from .design.minmax import design_from_labels, minmax_design
from .design.scattered import oat_design, radial_design
from .design.selection import select_trajectories
from .design.trajectory import trajectory_design
from .parameters.parameter import Parameter
from .reading.ensemble import open_ensemble
from .reading.tables.outputs import read_outputs
from .reading.tables.parameters import read_parameters
from .reductions.area import reduce_area, reduce_level
from .reductions.differences import deaccumulate, difference
from .reductions.scores import skill
from .reductions.selecting import select_period
from .reductions.time import reduce_time
from .reporting.writing import report
from .responses.arranging import unstack_runs
from .responses.causes import failures
from .responses.describing import describe, with_roles
from .running.evaluation import RunError, evaluate
from .running.inputs.files import write_inputs
from .schema.names import VERSION
from .screening.aggregation import aggregate
from .screening.judging import screen_runs
from .screening.noise import noise_floor
from .screening.ranking import classify, dominant, normalize, rank
from .screening.refining import kept_parameters, refine_design
from .screening.significance import significance
from .screening.stability import convergence, top_probability
from .screening.verdicts import screen
from .study import screen_model
from .writing.exports import to_pandas, to_salib, to_salib_problem, write_parameters
from .writing.save import save

if TYPE_CHECKING:
    from . import plot

__version__ = VERSION

__all__ = [
    "DesignError",
    "FileError",
    "InputError",
    "MissingExtraError",
    "MorrisWarning",
    "Parameter",
    "ParameterError",
    "ResponseError",
    "RunError",
    "accessor",
    "aggregate",
    "analyze",
    "classify",
    "convergence",
    "deaccumulate",
    "describe",
    "design_from_labels",
    "design_from_samples",
    "design_of",
    "difference",
    "dominant",
    "elementary_effects",
    "evaluate",
    "extend_design",
    "failures",
    "kept_parameters",
    "minmax_design",
    "noise_floor",
    "normalize",
    "oat_design",
    "open_ensemble",
    "output_bounds",
    "plot",
    "radial_design",
    "rank",
    "read_outputs",
    "read_parameters",
    "reduce_area",
    "reduce_level",
    "reduce_time",
    "refine_design",
    "report",
    "save",
    "screen",
    "screen_model",
    "screen_runs",
    "select_period",
    "select_trajectories",
    "significance",
    "skill",
    "summarize",
    "swing",
    "to_frame",
    "to_pandas",
    "to_salib",
    "to_salib_problem",
    "top_probability",
    "total_index",
    "trajectory_design",
    "tutorial",
    "unstack_runs",
    "with_roles",
    "write_inputs",
    "write_parameters",
]


def __getattr__(name: str) -> ModuleType:
    """Load `plot`, and with it Matplotlib, only when it is asked for."""
    if name != "plot":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(".plot", __name__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
