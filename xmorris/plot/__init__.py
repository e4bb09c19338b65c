"""Pictures of designs, effects and results, on Matplotlib.

Each function returns what it drew on, and none calls ``show`` or changes Matplotlib's settings.
A notebook shows each figure once, with or without a semicolon.
"""

from .fields import dominant, field
from .folder import gallery
from .plane import scatter
from .rankings import bar, heatmap, radar, tornado
from .trajectories import convergence, design, effects

__all__ = [
    "bar",
    "convergence",
    "design",
    "dominant",
    "effects",
    "field",
    "gallery",
    "heatmap",
    "radar",
    "scatter",
    "tornado",
]
