"""Turning stored values into float64, with NaN for every kind of missing value."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

_FILL_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")


@dataclass(frozen=True)
class Decoding:
    """The missing values and packing that are still in a variable's attributes."""

    fills: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False

    @classmethod
    def of(cls, variable: xr.Variable | xr.DataArray) -> "Decoding":
        attrs = variable.attrs
        fills = set()
        for name in _FILL_ATTRIBUTES:
            for fill in np.ravel(attrs.get(name, ())):
                try:
                    fills.add(float(fill))
                except (TypeError, ValueError):  # None, or text such as "n/a": matches no number
                    continue
        if variable.dtype.kind == "f":  # -9999.9 is another number in float32
            with np.errstate(over="ignore"):
                fills = {float(variable.dtype.type(fill)) for fill in fills}
        return cls(
            tuple(sorted(fill for fill in fills if np.isfinite(fill))),
            float(np.ravel(attrs.get("scale_factor", 1.0))[0]),
            float(np.ravel(attrs.get("add_offset", 0.0))[0]),
            variable.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true",
        )

    def apply(self, stored: np.ndarray) -> np.ndarray:
        """A new C-contiguous float64 array."""
        values = np.array(np.ma.getdata(stored), dtype=np.float64, order="C")
        missing = np.isinf(values)
        if np.ma.is_masked(stored):
            missing |= np.ma.getmaskarray(stored)
        for fill in self.fills:
            missing |= values == fill
        if self.unsigned:
            values[values < 0] += 2.0 ** (8 * stored.dtype.itemsize)
        if missing.any():
            values[missing] = np.nan
        if (self.scale, self.offset) != (1.0, 0.0):
            values *= self.scale
            values += self.offset
        return values
