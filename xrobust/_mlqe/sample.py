"""The sites that stand for an archive that is too large to hold."""

import numpy as np

from .._core.geometry import Geometry, Index

#: A sample has this many sites or more however many replicates there are, and at most this many.
FEWEST_SAMPLED, MOST_SAMPLED = 400, 500_000
_PATCH_SIDE = 5


def patches(geometry: Geometry, count: int) -> tuple[Index, ...]:
    """About `count` sites in small patches that are spread evenly, with an index a dimension.

    Smoothness and nugget show within a patch, and a long range between patches.
    """
    from scipy.spatial import cKDTree

    if geometry.is_grid:
        short = min(geometry.shape)
        kept = min(max(round(short * np.sqrt(count / geometry.size)), 1), short)
        counts = (kept, count // kept) if geometry.shape[0] == short else (count // kept, kept)
        return tuple(_runs(*pair, _PATCH_SIDE) for pair in zip(geometry.shape, counts, strict=True))
    order = geometry.located_in_order()
    order = order[cKDTree(geometry.points()[order], _PATCH_SIDE).indices]
    return (np.sort(order[_runs(order.size, count, _PATCH_SIDE**2)]),)


def _runs(size: int, count: int, length: int) -> np.ndarray:
    """`count` of `size` indices, in runs of about `length` with equal gaps around them."""
    count = min(count, size)
    runs = max(count // length, 1)
    run = np.arange(count) * runs // count
    return np.arange(count) + (2 * run + 1) * (size - count) // (2 * runs)
