"""Models to learn and test with: the usual test functions, and a small climate model."""

from .functions import ishigami, morris_function, sobol_g, uniform_parameters

__all__ = ["ishigami", "morris_function", "sobol_g", "uniform_parameters"]
