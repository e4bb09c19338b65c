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

_LAZY = {
    "design_from_samples": "design.adopt",
    "read_parameters": "io.parameter_table",
    "read_outputs": "io.text_outputs",
    "design_of": "design.dataset",
    "to_pandas": "io.exports",
    "to_salib": "io.exports",
    "open_ensemble": "io.ensemble",
    "save": "io.save",
    "evaluate": "running.evaluation",
    "failures": "running.failures",
    "RunError": "running.evaluation",
    "aggregate": "screening.aggregation",
    **dict.fromkeys(["rank", "dominant", "normalize"], "screening.ranking"),
    "classify": "screening.classification",
    "screen": "screening.verdicts",
    "noise_floor": "screening.noise",
    "top_probability": "screening.probability",
    "convergence": "screening.stability",
}


def __getattr__(name: str) -> object:
    import importlib

    if name == "plot":
        return importlib.import_module(".plot", __name__)
    if name not in _LAZY:
        raise AttributeError(f"module 'xmorris' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
