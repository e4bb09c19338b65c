"""Pictures of designs, effects and results, on Matplotlib.

Each function returns what it drew on, and none calls ``show`` or changes Matplotlib's settings.
A notebook shows each figure once, with or without a semicolon.
"""

from .comparison import heatmap
from .designs import design
from .fields import field
from .folder import gallery
from .leaders import dominant
from .plane import scatter
from .rankings import bar, radar, tornado
from .samples import convergence, effects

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
