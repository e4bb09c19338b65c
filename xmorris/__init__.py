"""Morris (elementary effects) sensitivity screening for models whose output is a field."""

from . import tutorial
from .analysis.effects import elementary_effects, output_bounds
from .analysis.statistics import analyze, summarize
from .design.dataset import to_frame
from .design.extension import extend_design
from .design.oat import oat_design
from .design.radial import radial_design
from .design.selection import select_trajectories
from .design.trajectory import trajectory_design
from .io.responses import unstack_runs
from .parameters import Parameter
from .schema.errors import (
    DesignError,
    FileError,
    InputError,
    MissingExtraError,
    MorrisWarning,
    ParameterError,
    ResponseError,
)
from .schema.names import VERSION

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
    "analyze",
    "elementary_effects",
    "extend_design",
    "oat_design",
    "output_bounds",
    "radial_design",
    "select_trajectories",
    "summarize",
    "to_frame",
    "trajectory_design",
    "tutorial",
    "unstack_runs",
]
