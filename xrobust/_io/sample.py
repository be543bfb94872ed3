"""The data sets that come with the package."""

from pathlib import Path
from typing import NamedTuple

import xarray as xr

from .._core.errors import choice
from . import files


class Sample(NamedTuple):
    file: str
    #: The variable that the command line uses unless it is given another.
    main: str
    credit: str

    @property
    def path(self) -> Path:
        return Path(__file__).parent / "samples" / self.file


SAMPLES = {
    "landsat": Sample("landsat.tif", "nir", "Landsat 7 over Olinda: USGS, via the R package stars"),
    "colorado": Sample(
        "colorado.nc", "tmax", "US cooperative stations, compiled by NCAR, via the R package fields"
    ),
    "coalash": Sample(
        "coalash.csv",
        "coalash",
        "Gomez and Hazen (1970), US Bureau of Mines, via the R package gstat",
    ),
}


def sample(name: str) -> xr.Dataset:
    """Load a bundled data set. Its source is in ``attrs["credit"]``.

    Parameters
    ----------
    name
        "landsat" (a scene with `red` and `nir`), "colorado" (monthly `tmax` and `precip` at
        stations) or "coalash" (208 measurements).

    Examples
    --------
    >>> list(sample("landsat"))
    ['red', 'nir']
    """
    found = SAMPLES[choice("name", name, SAMPLES)]
    with files.open(found.path) as dataset:
        return dataset.load().assign_attrs(credit=found.credit)
