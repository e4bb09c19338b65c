"""Turn numbers into colours, and show the scale."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ..base.checks import is_number
from ..base.errors import InputError
from . import canvas, text


def color_scale(
    values: np.ndarray, statistic: str, cmap: Any, limits: tuple[float, float] | None
) -> dict[str, Any]:
    """Give a ``cmap`` and a ``norm``: from 0 up, or diverging about 0 for a signed statistic."""
    signed = statistic == "mu"
    if limits is None:
        reach = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
        limits = (-reach if signed else 0.0, reach)
    pair = np.shape(limits) == (2,) and all(map(is_number, limits))
    if not pair or not -np.inf < limits[0] < limits[1] < np.inf:
        raise InputError(f"`limits` is {limits!r}, but must be two numbers, the lower first.")
    colors = mpl.colormaps.get_cmap(cmap or ("RdBu_r" if signed else "viridis"))
    return {"cmap": colors, "norm": Normalize(*limits)}


def colorbar(
    scale: dict[str, Any], panels: list[Axes], label: str, inches: float, values: np.ndarray
) -> None:
    """Add a scale beside panels of some height, pointed at each end that ``values`` pass."""
    painted = ScalarMappable(**scale)
    below, above = (values < scale["norm"].vmin).any(), (values > scale["norm"].vmax).any()
    extend = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
    length = min(inches, 3.2)
    shape: dict[str, Any] = {
        "shrink": length / inches,
        "aspect": length / 0.14,
        "pad": 0.02,
        "use_gridspec": False,
    }
    key = panels[0].figure.colorbar(painted, ax=panels, extend=extend, **shape)
    key.set_label(text.wrap(label, length + 0.3, "small"), size="small")
    canvas.mark_numbers(key.ax.yaxis)
    key.ax.yaxis.set_offset_position("left")
    key.ax.yaxis.offsetText.set_fontsize("small")
    key.ax.tick_params(labelsize="small")
