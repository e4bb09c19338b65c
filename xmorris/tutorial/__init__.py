"""Models to learn and test with: the usual test functions, and a small climate model."""

from .climate import climate_model, climate_parameters
from .functions import ishigami, morris_function, sobol_g, uniform_parameters

__all__ = [
    "climate_model",
    "climate_parameters",
    "ishigami",
    "morris_function",
    "sobol_g",
    "uniform_parameters",
]
