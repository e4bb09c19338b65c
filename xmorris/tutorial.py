"""Models to learn and test with: the usual test functions, and a small climate model.

Each test function takes a dict from name to value, as `xmorris.evaluate` gives it, or a design, or
an array whose last axis is the parameter.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from .base.errors import InputError
from .parameters.parameter import Parameter

__all__ = [
    "climate_model",
    "climate_parameters",
    "ishigami",
    "morris_function",
    "sobol_g",
    "uniform_parameters",
]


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


# A seasonal energy-balance climate model on the sphere, after North, Mengel and Short (1983):
#
#     C dT/dt = S (1 - albedo(T)) - (A + B T - F) + D ∇²T
#
# T is in °C. The heat capacity C is small on land and large at sea, S is the daily mean sunlight,
# A + B T is the heat lost to space, F is the forcing by CO2, and diffusion stands for the transport
# by winds and currents. Cold cells turn white, which cools them further.

SPACING = 5.0  # degrees
LAT, LON = (np.arange(-edge + SPACING / 2, edge, SPACING) for edge in (90, 180))
STEPS = 36  # in a year of 360 days
YEARS = 8
SOLAR_CONSTANT = 1361.0  # W m-2
EMISSION = 208.0  # A, in W m-2
AIR_CAPACITY = 1.0e7  # J m-2 K-1
WATER_CAPACITY = 4.1e6  # J m-3 K-1
FREEZING, THAW_WIDTH = -8.0, 5.0  # °C: where half of a cell is white, and how gradually


def climate_parameters() -> list[Parameter]:
    """Declare the parameters of `climate_model`, which ignores ``tracer_lifetime``.

    Returns
    -------
    list of Parameter
        Nine parameters with their ranges and units.

    Examples
    --------
    >>> import xmorris as xm
    >>> xm.tutorial.climate_parameters()[0]
    Parameter('co2', 280, 560, units='ppm')
    """
    return [
        Parameter("co2", 280, 560, units="ppm"),
        Parameter("emission_slope", 1.9, 2.2, units="W m-2 K-1"),
        Parameter("diffusivity", 0.5, 0.65, units="W m-2 K-1"),
        Parameter("ocean_albedo", 0.28, 0.31, units="1"),
        Parameter("land_albedo", 0.28, 0.36, units="1"),
        Parameter("ice_albedo", 0.5, 0.62, units="1"),
        Parameter("mixed_layer_depth", 30, 80, units="m"),
        Parameter("obliquity", 22.1, 24.5, units="degree"),
        Parameter("tracer_lifetime", 5, 50, units="day"),
    ]


@cache
def _planet() -> tuple[np.ndarray, Any]:
    """Give the land fraction, and the Laplacian on the unit sphere, over flattened cells."""
    from scipy import sparse

    step, width = np.radians(SPACING), np.cos(np.radians(LAT))
    north = sparse.eye(len(LAT) - 1, len(LAT), 1) - sparse.eye(len(LAT) - 1, len(LAT))
    faces = sparse.diags(np.cos(np.radians(LAT[:-1] + SPACING / 2)))
    east = sparse.csr_matrix(np.roll(np.eye(len(LON)), 1, axis=1) - np.eye(len(LON)))
    meridional = sparse.kron(
        sparse.diags(1 / width) @ north.T @ faces @ north, sparse.eye(len(LON))
    )
    zonal = sparse.kron(sparse.diags(1 / width**2), east.T @ east)
    return land_fraction(LAT, LON).ravel(), -(meridional + zonal) / step**2


def _sunlight(obliquity: float) -> np.ndarray:
    """Give the daily mean over ``(step, cell)``, on a circular orbit with its equinox on day 80."""
    season = 2 * np.pi * ((np.arange(STEPS) + 0.5) / STEPS - 80 / 360)
    declination = np.arcsin(np.sin(np.radians(obliquity)) * np.sin(season))[:, None]
    lat = np.radians(LAT)
    sunset = np.arccos(np.clip(-np.tan(lat) * np.tan(declination), -1, 1))
    height = sunset * np.sin(lat) * np.sin(declination) + np.cos(lat) * np.cos(
        declination
    ) * np.sin(sunset)
    return np.repeat(SOLAR_CONSTANT / np.pi * height, len(LON), axis=1)


def _ice(temperature: np.ndarray) -> np.ndarray:
    return (1 - np.tanh((temperature - FREEZING) / THAW_WIDTH)) / 2


def _last_year(p: Mapping[str, float]) -> np.ndarray:
    """Step implicitly until the seasons repeat, and give the temperature over ``(step, cell)``."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    land, laplacian = _planet()

    def solver(damping: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        matrix = sparse.diags(damping + p["emission_slope"]) - p["diffusivity"] * laplacian
        # SuperLU solves a quarter faster from the factors of the transpose.
        factors = splu(matrix.T.tocsc(), permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=1)
        return partial(factors.solve, trans="T")

    capacity = AIR_CAPACITY + (1 - land) * WATER_CAPACITY * p["mixed_layer_depth"]
    inertia = capacity * STEPS / (360 * 86400)
    advance, settle = solver(inertia), solver(0 * inertia)
    sine = np.sin(np.radians(np.repeat(LAT, len(LON))))
    polar = 0.078 * (3 * sine**2 - 1) / 2  # A low sun reflects.
    bare = land * p["land_albedo"] + (1 - land) * p["ocean_albedo"] + polar
    sunlight, loss = _sunlight(p["obliquity"]), EMISSION - 5.35 * np.log(p["co2"] / 280)
    temperature = settle(sunlight.mean(axis=0) * (1 - bare) - loss)
    year = np.empty(sunlight.shape)
    for _ in range(YEARS):
        start = temperature
        for step, light in enumerate(sunlight):
            albedo = bare + (p["ice_albedo"] - bare) * _ice(temperature)
            year[step] = temperature = advance(inertia * temperature + light * (1 - albedo) - loss)
        # The sea would take decades to settle, so jump to where this year's imbalance leads.
        temperature = temperature + settle(inertia * (temperature - start) / STEPS)
    return year


def _axis(name: str, centres: np.ndarray, width: float, **attrs: str) -> dict[str, Any]:
    edges = centres[:, None] + np.array([-width, width]) / 2
    return {
        name: (name, centres, {**attrs, "bounds": f"{name}_bnds"}),
        f"{name}_bnds": ((name, "bnds"), edges),
    }


def climate_model(values: Mapping[str, float]) -> xr.Dataset:
    """Run a seasonal energy-balance model with land and sea, heat transport and ice.

    Parameters
    ----------
    values : dict
        A value for each of `climate_parameters`. Those left out are in the middle of their range.

    Returns
    -------
    xarray.Dataset
        Monthly ``tas``, the temperature, and ``ice``, the share of snow and ice, on a 5° grid.

    Examples
    --------
    >>> import xmorris as xm
    >>> cool, warm = (xm.tutorial.climate_model({"co2": ppm}) for ppm in (280, 560))
    >>> bool((warm.tas > cool.tas).all())
    True
    """
    middle = {p.name: sum(p.bounds) / 2 for p in climate_parameters()}
    year = _last_year(middle | dict(values)).reshape(12, -1, len(LAT), len(LON))
    dims = ("time", "lat", "lon")
    mean = {"cell_methods": "time: mean"}
    tas = {"long_name": "air temperature", "standard_name": "air_temperature", "units": "K", **mean}
    ice = {"long_name": "snow and ice cover", "units": "1", **mean}
    days = {"units": "days since 2000-01-01", "calendar": "360_day"}
    coords = _axis("time", np.arange(15.0, 360, 30), 30, standard_name="time", axis="T", **days)
    coords |= _axis("lat", LAT, SPACING, standard_name="latitude", units="degrees_north", axis="Y")
    coords |= _axis("lon", LON, SPACING, standard_name="longitude", units="degrees_east", axis="X")
    fields = {
        "tas": (
            dims,
            (year.mean(axis=1) + 273.15).astype(np.float32),
            tas | {"units_metadata": "temperature: on_scale"},
        ),
        "ice": (dims, _ice(year).mean(axis=1).astype(np.float32), ice),
    }
    attrs = {
        "Conventions": "CF-1.11",
        "title": "Seasonal energy-balance model",
        "history": "xmorris.tutorial.climate_model",
    }
    return xr.decode_cf(xr.Dataset(fields, coords, attrs))


# The land, good to a few hundred kilometres, as outlines of longitude, latitude, longitude, ...
# fmt: off
_OUTLINES = {
    "North America": (
        -166, 68, -156, 71, -128, 70, -110, 72, -80, 74, -63, 66, -77, 63, -94, 61, -82, 53,
        -76, 61, -64, 60, -55, 51, -70, 43, -81, 31, -96, 29, -97, 20, -87, 21, -78, 8, -84, 9,
        -105, 19, -117, 32, -124, 41, -125, 50, -140, 60, -162, 57,
    ),
    "Greenland": (-70, 78, -40, 84, -17, 81, -22, 70, -44, 60, -53, 66, -57, 75),
    "South America": (
        -78, 8, -72, 12, -61, 10, -50, 1, -35, -6, -41, -22, -48, -26, -57, -38, -66, -46, -66, -55,
        -75, -52, -70, -19, -81, -5,
    ),
    "Africa": (
        -17, 14, -15, 25, -6, 35, 10, 37, 19, 31, 32, 31, 43, 12, 51, 11, 39, -5, 40, -15, 32, -29,
        20, -35, 12, -18, 13, -9, 9, 4, -8, 4,
    ),
    "Eurasia": (
        -9, 37, -9, 43, -1, 44, -4, 48, 9, 55, 5, 61, 22, 71, 42, 67, 68, 70, 102, 78, 130, 72,
        180, 69, 180, 64, 158, 52, 156, 60, 137, 55, 140, 48, 128, 37, 119, 38, 122, 28, 107, 20,
        108, 11, 100, 8, 92, 22, 81, 15, 77, 7, 70, 22, 57, 26, 59, 21, 44, 13, 34, 29, 36, 37,
        24, 38, 13, 44, 3, 42, -1, 37,
    ),
    "Australia": (114, -22, 130, -12, 143, -12, 153, -26, 149, -38, 140, -38, 131, -32, 115, -34),
    "Antarctica": (
        -180, -90, -180, -79, -140, -75, -75, -72, -61, -64, -58, -77, -30, -77, 0, -70, 60, -67,
        140, -66, 170, -72, 180, -79, 180, -90,
    ),
}
# fmt: on


def land_fraction(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Estimate the share of land in the cells of a regular grid, from 16 points in each."""
    from matplotlib.path import Path

    offsets = (np.arange(4) - 1.5) / 4
    y, x = ((axis[:, None] + offsets * (axis[1] - axis[0])).ravel() for axis in (lat, lon))
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    inside = [
        Path(np.reshape(ring, (-1, 2))).contains_points(points) for ring in _OUTLINES.values()
    ]
    return np.any(inside, axis=0).reshape(len(lat), 4, len(lon), 4).mean(axis=(1, 3))
