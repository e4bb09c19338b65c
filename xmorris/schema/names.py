"""The names that saved files and users' programs depend on."""

from typing import Literal

VERSION = "0.1.0"
FORMAT = 1

#: Dimensions with a meaning of their own, which an output therefore cannot use.
RESERVED = ("trajectory", "step", "parameter", "quantile")
#: The dimensions that elementary effects have ahead of their cells.
EFFECT_DIMS = ("trajectory", "parameter")

# Attributes of the variables in effects and results.
OUTPUT = "xmorris_output"
STATISTIC = "xmorris_statistic"
SCALE = "xmorris_scale"
LABEL = "xmorris_label"
#: Stands in for ``units`` where they differ from one parameter to the next.
UNITS_TEXT = "units_description"
#: These record a mean: its dimensions, and where its weights came from.
OVER = "aggregated_over"
WEIGHTS = "aggregation_weights"

# Attributes that follow a study from its responses to its result.
DESIGN = "xmorris_design"
MISSING_RUNS = "missing_runs"
SKIPPED = "skipped_variables"

#: The attribute of the responses' coordinate ``run`` that records where each run was made.
POINTS = "xmorris_points"
#: Where a store keeps its design.
RECORD = "study/design.nc"
#: The coordinate of responses, over ``(trajectory, step)``, that says why a run failed.
RUN_ERROR = "run_error"
#: The coordinate of reduced responses that says what was wrong with the raw values of a run.
RUN_STATUS = "run_status"
#: The error text of a run that has neither finished nor failed.
PENDING = "not run yet"
#: The coordinate along ``parameter`` that is 0 where effects are magnitudes without a sign.
SIGNED = "parameter_signed"

Scale = Literal[
    "unit", "physical", "difference", "range", "standardized", "standardized_per_trajectory"
]
Missing = Literal["raise", "nan"]
Extra = Literal["raise", "ignore"]
Method = Literal["linear", "nearest"]

DEFAULT_STATISTICS = ("mu", "mu_star", "sigma")
