"""A sample of many sites that keeps their close pairs."""

import numpy as np

from .frame import bounding_box

#: Multiples of this, modulo one, are evenly spread and have no period.
GOLDEN = 0.6180339887498949
#: The boxes are offset by this share of their side, so that no edge falls on the cells of a grid.
_OFFSET = 0.3183


def in_boxes(points: np.ndarray, side: float, most: int) -> np.ndarray:
    """The numbers of about `most` rows of positions, which are all those in some boxes of that `side`.

    Each box is that of a site taken at random, so the sample follows the sites' density. The rows
    must be in an order that depends on their places alone.
    """
    n = len(points)
    if n <= most:
        return np.arange(n)
    box = np.zeros(n, np.int64)
    for column, low, high in zip(points.T, *bounding_box(points), strict=True):
        if high > low:
            box = box * 1_000_003 + ((column - low) / side + _OFFSET).astype(np.int64)
    # Boxes share these slots, and the few strangers that come with a chosen box do no harm.
    slot = box % (2 * n + 1)
    drawn = slot[(n * (np.arange(1, most) * GOLDEN % 1)).astype(int)]
    drawn = drawn[np.sort(np.unique(drawn, return_index=True)[1])]
    size = np.bincount(slot)
    fair = np.minimum(size[drawn], most // 8)  # a crowded box is thinned to this
    chosen = np.zeros(size.size, bool)
    chosen[drawn[: np.searchsorted(np.cumsum(fair), most) + 1]] = True
    sites = np.flatnonzero(chosen[slot])
    return sites[np.arange(sites.size) * GOLDEN % 1 * size[slot[sites]] < most // 8]
