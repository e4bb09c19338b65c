"""Use SciPy's frozen distributions and its newer random variables in the same way."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.errors import ParameterError, quoted

#: Saved in place of a distribution that SciPy cannot rebuild from a name and arguments.
CUSTOM = "custom"

_RANDOM_VARIABLES = {
    "Normal": ("mu", "sigma"),
    "StandardNormal": (),
    "Uniform": ("a", "b"),
    "Logistic": (),
    "Binomial": ("n", "p"),
}

#: The numbers that each of SALib's ``dists`` takes in place of bounds.
SALIB_ARGUMENTS = {
    "unif": "lower, upper",
    "logunif": "lower, upper",
    "triang": "lower, upper, peak as a fraction of the range",
    "norm": "mean, standard deviation",
    "truncnorm": "lower, upper, mean, standard deviation",
    "lognorm": "mean and standard deviation of the logarithm",
    "weibull": "shape, scale and optionally location",
}


def is_distribution(candidate: object) -> bool:
    """Tell whether something has the methods of a distribution."""
    inverse = hasattr(candidate, "ppf") or hasattr(candidate, "icdf")
    return inverse and hasattr(candidate, "cdf") and not isinstance(candidate, type)


def is_discrete(distribution: Any) -> bool:
    """Tell whether a distribution's values are whole numbers."""
    if hasattr(distribution, "icdf"):
        return any("Discrete" in kind.__name__ for kind in type(distribution).__mro__)
    return hasattr(getattr(distribution, "dist", distribution), "pmf")


def quantile(distribution: Any, probability: Any) -> np.ndarray:
    """Invert the CDF, giving the ends of the support at 0 and 1."""
    inverse = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
    with np.errstate(all="ignore"):
        values = np.asarray(inverse(probability), float)
    if hasattr(distribution, "support"):
        low, high = distribution.support()
        values = np.where(probability == 0, low, np.where(probability == 1, high, values))
        return np.clip(values, low, high)
    return values


def arguments_of(distribution: Any) -> dict[str, Any]:
    """Give the ``name`` and the arguments of one of SciPy's own distributions. Others have none."""
    import scipy.stats

    family = getattr(distribution, "dist", None)
    name = getattr(family, "name", None) or type(distribution).__name__
    if family is not None and type(getattr(scipy.stats, name, None)) is type(family):
        shapes = (getattr(family, "shapes", None) or "").replace(",", " ").split()
        keywords = [*shapes, "loc", "scale"]
        arguments = dict(zip(keywords, distribution.args, strict=False)) | distribution.kwds
    elif name in _RANDOM_VARIABLES and type(distribution).__module__.startswith("scipy."):
        arguments = {key: getattr(distribution, key) for key in _RANDOM_VARIABLES[name]}
    else:
        return {}
    numbers = {key: np.asarray(value).tolist() for key, value in sorted(arguments.items())}
    return {"name": name, **numbers}


def describe(distribution: Any) -> str:
    """Write one of SciPy's own distributions as JSON, and any other as `CUSTOM`."""
    return json.dumps(given) if (given := arguments_of(distribution)) else CUSTOM


def shown(distribution: Any) -> str:
    """Describe any distribution for a message."""
    return describe(distribution) if arguments_of(distribution) else repr(distribution)


def from_scipy(name: str, *args: Any, **keywords: Any) -> Any:
    """Build a distribution from its name in `scipy.stats`. Nothing else there can be called."""
    import scipy.stats

    if name == "StandardNormal":
        return scipy.stats.Normal()
    family = getattr(scipy.stats, name, None)
    known = isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete)
    if family is None or not (known or name in _RANDOM_VARIABLES):
        raise ParameterError(
            f"{name!r} is not a distribution in scipy.stats. Use a name such as 'norm', "
            "'loguniform' or 'beta'."
        )
    try:
        return family(*args, **keywords)
    except (TypeError, ValueError) as error:
        wanted = getattr(family, "shapes", None)
        raise ParameterError(
            f"scipy.stats.{name} cannot take the arguments {quoted([*args, *keywords.items()])}. "
            f"Give it {wanted + ', then ' if wanted else ''}its location and scale."
        ) from error


def rebuild(description: str) -> Any:
    """Undo `describe`."""
    arguments = json.loads(description)
    return from_scipy(arguments.pop("name"), **arguments)


def from_salib(name: str, numbers: Sequence[float]) -> Any:
    """Build the distribution that SALib means by an entry of ``dists`` and its ``bounds``."""
    import scipy.stats

    entry: list[Any] = [name, *numbers]
    match entry:
        case "unif", low, high:
            return scipy.stats.uniform(low, high - low)
        case "logunif", low, high:
            return scipy.stats.loguniform(low, high)
        case "triang", low, high, peak:
            return scipy.stats.triang(peak, low, high - low)
        case "triang", high, peak:
            return scipy.stats.triang(peak, 0, high)
        case "norm", mean, spread:
            return scipy.stats.norm(mean, spread)
        case "truncnorm", low, high, mean, spread if spread > 0:
            return scipy.stats.truncnorm(
                (low - mean) / spread, (high - mean) / spread, mean, spread
            )
        case "lognorm", mean, spread if abs(mean) < 700:
            return scipy.stats.lognorm(spread, scale=math.exp(mean))
        case "weibull", shape, scale, *location if len(location) < 2:
            return scipy.stats.weibull_min(shape, *location, scale=scale)
    if name in SALIB_ARGUMENTS:
        raise ParameterError(
            f"SALib's {name!r} takes {SALIB_ARGUMENTS[name]}, not {list(numbers)}."
        )
    raise ParameterError(
        f"{name!r} is not one of SALib's distributions, {quoted(SALIB_ARGUMENTS)}."
    )
