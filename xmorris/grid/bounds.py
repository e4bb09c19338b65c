"""Tell bounds that describe their cells from those that arithmetic on a Dataset has spoilt."""

import numpy as np

from .sphere import TURN

#: How far a centre may lie outside its cell, as a share of the cell's width.
_SLACK = 0.05
#: The largest latitude, in radians, with room for rounding.
POLE = TURN / 4 + 1e-4


def bounds_fault(role: str, centres: np.ndarray, bounds: np.ndarray) -> str | None:
    """Say what is wrong with ``bounds[cell, vertex]``, if anything. Angles are in radians.

    Real curvilinear grids have odd cells at their poles and seams, and under land. So polygons are
    at fault only if most of them are.
    """
    placed = np.isfinite(centres)
    centres, bounds = centres[placed], np.where(np.isfinite(bounds), bounds, np.nan)[placed]
    low, high = np.fmin.reduce(bounds, axis=-1), np.fmax.reduce(bounds, axis=-1)
    width, most = high - low, len(centres) / 2
    allowed = most if bounds.shape[-1] > 2 else 0
    slack = _SLACK * width + 1e-6 * abs(centres)
    inside = (low - slack <= centres) & (centres <= high + slack)
    if role.endswith("longitude"):
        east = (bounds - centres[:, None] + TURN / 2) % TURN - TURN / 2
        inside |= (centres - low + slack) % TURN <= width + 2 * slack
        inside |= (east <= 1e-6).any(axis=-1) & (east >= -1e-6).any(axis=-1)
        if (width > TURN * (1 + _SLACK)).sum() > allowed:
            return "span more than a full circle"
    # A cell that is centred on a pole may reach past it by half its width.
    if role.endswith("latitude") and (np.fmax(-low, high) > POLE + width / 2).sum() > allowed:
        return "lie beyond the poles"
    if (~(width > 0)).sum() > most:
        return "have no width"
    return "do not bracket their centres" if (~inside).sum() > allowed else None
