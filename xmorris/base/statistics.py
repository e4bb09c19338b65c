"""One record for each statistic of the elementary effects."""

from typing import NamedTuple

# How the kernels tell the statistics apart.
MU, MU_STAR, SIGMA, MIN_ABS, MAX_ABS, RELATIVE_SIGMA, MU_STAR_SE, MEDIAN_ABS = range(8)


class Statistic(NamedTuple):
    """All that xmorris knows of a statistic, apart from its formula.

    ``kernel`` selects the formula in ``plain.py``, ``point.py`` and ``bootstrap.py`` of kernels.
    ``has_units`` is False for a pure number, and True for one in the units of the effects.
    ``needs_sign`` is True if it has no meaning for effects that are only magnitudes.
    ``has_moment_interval`` is True if ``plain.py`` and ``point.py`` have an interval for it.
    """

    name: str
    kernel: int
    description: str
    has_units: bool = True
    needs_sign: bool = False
    has_moment_interval: bool = False


STATISTICS = {
    statistic.name: statistic
    for statistic in (
        Statistic("mu", MU, "mean elementary effect", needs_sign=True, has_moment_interval=True),
        Statistic("mu_star", MU_STAR, "mean absolute elementary effect", has_moment_interval=True),
        Statistic(
            "sigma",
            SIGMA,
            "standard deviation of the elementary effects",
            needs_sign=True,
            has_moment_interval=True,
        ),
        Statistic("min_abs", MIN_ABS, "smallest absolute elementary effect"),
        Statistic("max_abs", MAX_ABS, "largest absolute elementary effect"),
        Statistic(
            "relative_sigma",
            RELATIVE_SIGMA,
            "ratio of sigma to mu* of the elementary effects",
            has_units=False,
            needs_sign=True,
        ),
        Statistic(
            "mu_star_se", MU_STAR_SE, "standard error of the mean absolute elementary effect"
        ),
        Statistic("median_abs", MEDIAN_ABS, "median absolute elementary effect"),
    )
}

#: What `swing` gives in place of these, with the description of each.
SWINGS = {
    "low": "change from the default run to the parameter's minimum",
    "high": "change from the default run to the parameter's maximum",
    "swing": "swing over the default run and the parameter's two ends",
}
