"""Turn numbers as NetCDF stores them into the numbers that they stand for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..blockwise.blocks import float_type

#: The attributes that `Packing` uses up.
PACKING_ATTRS = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
#: netCDF4 hides values outside these. Under CF, those of a packed variable are packed too.
VALID_RANGE = ("valid_range", "valid_min", "valid_max")

#: What netCDF leaves where nothing was written. Bytes have no value to spare for it.
DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def _numbers(value: Any) -> list[Any]:
    try:
        return [float(v) if isinstance(v, str | bytes) else v for v in np.ravel(value).tolist()]
    except ValueError:
        return []


def mask_fills(values: np.ndarray, fills: Iterable[float]) -> None:
    """Replace some values by NaN, in place."""
    for fill in fills:
        if (mask := values == fill).any():
            np.copyto(values, np.nan, where=mask)


def unpacked_range(attrs: Mapping[Any, Any], dtype: np.dtype) -> dict[str, Any]:
    """Give the valid range of a packed variable in the units of its unpacked values."""
    given = {key: np.asarray(attrs[key]) for key in VALID_RANGE if key in attrs}
    converted = {}
    for key, ends in given.items():
        if ends.dtype.kind in "iu":
            packing = Packing.of(
                {k: attrs[k] for k in attrs.keys() & PACKING_ATTRS[2:]}, ends.dtype, netcdf=False
            )
            ends = packing.unpack(ends).astype(dtype)
            if packing.scale < 0 and key != "valid_range":
                key = "valid_max" if key == "valid_min" else "valid_min"
            ends = np.sort(ends) if ends.ndim else ends
        converted[key] = ends[()]
    return converted


@dataclass(frozen=True)
class Packing:
    """The stored values that mean "missing", and the scale and offset of all others."""

    fills: tuple[Any, ...]
    scale: float
    offset: float
    unsigned: bool
    dtype: np.dtype
    #: Whether the stored numbers are floats that need nothing but their fills masked.
    only_masks: bool

    @classmethod
    def of(cls, attrs: Mapping[Any, Any], stored: np.dtype, *, netcdf: bool) -> "Packing":
        """Read a variable's attributes. In a ``netcdf`` file the default fill is missing too."""
        fills = [v for key in PACKING_ATTRS[:2] for v in _numbers(attrs.get(key, []))]
        unsigned = stored.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
        if unsigned:  # A fill may be given as the unsigned number that it stands for.
            span = 256**stored.itemsize
            fills = [fill - span if span // 2 <= fill < span else fill for fill in fills]
        if netcdf and (stored.kind == "f" or "_FillValue" not in attrs):
            fills += _numbers(DEFAULT_FILLS.get(stored.str[1:], []))
        if stored.kind == "f":  # A fill given in single precision may mark data kept in double.
            with np.errstate(over="ignore"):
                fills += [float(np.float32(fill)) or fill for fill in fills]  # Never a new 0.
                fills = np.array(fills, stored).tolist()
        given = [attrs[key] for key in PACKING_ATTRS[2:4] if key in attrs]
        narrow = stored.itemsize <= (4 if stored.kind == "f" else 2)
        single = given and narrow and all(np.asarray(v).dtype == np.float32 for v in given)
        scale, offset = (
            (_numbers(attrs.get(key, [])) or [default])[0]
            for key, default in (("scale_factor", 1.0), ("add_offset", 0.0))
        )
        only_masks = stored.kind == "f" and (scale, offset) == (1, 0)
        dtype = float_type(stored) if only_masks else np.dtype(np.float32 if single else np.float64)
        return cls(
            tuple(sorted({f for f in fills if f == f})), scale, offset, unsigned, dtype, only_masks
        )

    def unpack(self, raw: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Decode values into ``out``, which may be ``raw`` itself."""
        out = np.empty(raw.shape, self.dtype) if out is None else out
        masks = [mask for fill in self.fills if (mask := raw == fill).any()]
        values = raw.view(raw.dtype.str.replace("i", "u")) if self.unsigned else raw
        if (self.scale, self.offset) != (1, 0):
            values = values * np.float64(self.scale) + np.float64(self.offset)
        if values is not out:
            with np.errstate(over="ignore"):
                out[...] = values
        for mask in masks:
            np.copyto(out, np.nan, where=mask)
        return out
