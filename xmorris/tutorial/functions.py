"""The usual test functions of sensitivity analysis.

Each takes a dict from name to value, as `xmorris.evaluate` gives it, or a design, or an array
whose last axis is the parameter.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError


def _apply(formula: Callable[[np.ndarray], np.ndarray], x: Any, size: int | None) -> Any:
    x = x["value"] if isinstance(x, xr.Dataset) else x
    if isinstance(x, xr.DataArray):
        return xr.apply_ufunc(
            lambda values: _apply(formula, values, size),
            x,
            input_core_dims=[["parameter"]],
            keep_attrs=False,
        ).rename("y")
    points = np.stack(list(x.values()), axis=-1) if isinstance(x, Mapping) else np.asarray(x)
    if size is not None and points.shape[-1:] != (size,):
        raise InputError(
            f"This function takes {size} parameters, but got the shape {points.shape}."
        )
    return formula(points.astype(float))


def uniform_parameters(count: int, lower: float = 0.0, upper: float = 1.0) -> dict[str, Any]:
    """Declare the parameters ``x1``, ``x2``, ... on one range.

    Parameters
    ----------
    count : int
        How many.
    lower, upper : float
        Their range.

    Returns
    -------
    dict
        From name to ``(lower, upper)``.

    Examples
    --------
    >>> import xmorris as xm
    >>> xm.tutorial.uniform_parameters(2)
    {'x1': (0.0, 1.0), 'x2': (0.0, 1.0)}
    """
    return {f"x{i + 1}": (lower, upper) for i in range(count)}


def sobol_g(x: Any, a: Sequence[float] | None = None) -> Any:
    """Evaluate Sobol's g-function, the product of ``(|4 x - 2| + a) / (1 + a)``, on the unit cube.

    Parameters
    ----------
    x : dict, design or array
        The point or points.
    a : sequence of float, optional
        The larger a parameter's ``a``, the less it matters. By default 0, 1, 4, 9, ...

    Returns
    -------
    float, numpy.ndarray or xarray.DataArray
        One value for each point.

    Examples
    --------
    >>> import xmorris as xm
    >>> float(xm.tutorial.sobol_g({"x1": 0.0, "x2": 1.0}, a=[0, 1]))
    3.0
    """

    def formula(x: np.ndarray) -> np.ndarray:
        weights = np.arange(x.shape[-1]) ** 2 if a is None else np.asarray(a, float)
        return np.prod((np.abs(4 * x - 2) + weights) / (1 + weights), axis=-1)

    return _apply(formula, x, None if a is None else len(a))


def ishigami(x: Any, a: float = 7.0, b: float = 0.1) -> Any:
    """Evaluate Ishigami's function, ``sin x1 + a sin² x2 + b x3⁴ sin x1``, on [-π, π]³.

    Parameters
    ----------
    x : dict, design or array
        The point or points, of three parameters. The third acts only together with the first.
    a, b : float
        The coefficients.

    Returns
    -------
    float, numpy.ndarray or xarray.DataArray
        One value for each point.

    Examples
    --------
    >>> import numpy as np
    >>> import xmorris as xm
    >>> float(xm.tutorial.ishigami([np.pi / 2, np.pi / 2, 0]))
    8.0
    """

    def formula(x: np.ndarray) -> np.ndarray:
        return np.sin(x[..., 0]) * (1 + b * x[..., 2] ** 4) + a * np.sin(x[..., 1]) ** 2

    return _apply(formula, x, 3)


def _morris(x: np.ndarray) -> np.ndarray:
    w = 2 * x - 1
    w[..., [2, 4, 6]] = 2.2 * x[..., [2, 4, 6]] / (x[..., [2, 4, 6]] + 0.1) - 1
    i = np.arange(1, 21)
    first = np.where(i <= 10, 20.0, (-1.0) ** i)
    second = np.triu(np.where(np.maximum.outer(i, i) <= 6, -15.0, (-1.0) ** np.add.outer(i, i)), 1)
    triples = [(a, b, c) for c in range(5) for b in range(c) for a in range(b)]
    third = w[..., triples].prod(axis=-1).sum(axis=-1)
    return w @ first + ((w @ second) * w).sum(axis=-1) - 10 * third + 5 * w[..., :4].prod(axis=-1)


def morris_function(x: Any) -> Any:
    """Evaluate the 20-parameter function of Morris (1991) on the unit cube.

    Parameters 1 to 7 are non-linear or interact, 8 to 10 are strong and almost linear, and the
    rest hardly matter. Where the paper draws small coefficients at random, these are 1 and -1 in
    turn.

    Parameters
    ----------
    x : dict, design or array
        The point or points.

    Returns
    -------
    float, numpy.ndarray or xarray.DataArray
        One value for each point.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design(xm.tutorial.uniform_parameters(20), trajectories=4, rng=0)
    >>> xm.tutorial.morris_function(design).shape
    (4, 21)
    """
    return _apply(_morris, x, 20)
