"""The steps of a geometric nested dissection, on a symmetric graph in compressed rows."""

import numpy as np

from .policy import kernel

LEFT, RIGHT, SEPARATOR, OUTSIDE = 1, 2, 3, 0


@kernel
def bisect(
    indptr: np.ndarray,
    indices: np.ndarray,
    level: np.ndarray,
    nodes: np.ndarray,
    left: np.ndarray,
    side: np.ndarray,
) -> None:
    """Mark `nodes`, which come finest level first, in `side` so that no edge joins left and right.

    A node starts on the side that `left` gives, unless finer neighbours decide. Where levels meet,
    the coarser node separates, because it stands for many finer ones.
    """
    start = 0
    while start < nodes.size:
        stop = start
        while stop < nodes.size and level[nodes[stop]] == level[nodes[start]]:
            stop += 1
        for k in range(start, stop):
            node, seen = nodes[k], OUTSIDE
            for edge in range(indptr[node], indptr[node + 1] if start else 0):
                other = indices[edge]
                if level[other] < level[node] and side[other] != SEPARATOR:
                    seen |= side[other]
            side[node] = seen if seen else LEFT if left[k] else RIGHT
        for k in range(start, stop):
            node = nodes[k]
            for edge in range(indptr[node], indptr[node + 1] if side[node] == LEFT else 0):
                if side[indices[edge]] == RIGHT:
                    side[node] = SEPARATOR
                    break
        start = stop


@kernel
def later_neighbors(
    indptr: np.ndarray,
    indices: np.ndarray,
    rank: np.ndarray,
    nodes: np.ndarray,
    inherited: np.ndarray,
    stop: int,
    seen: np.ndarray,
    out: np.ndarray,
) -> int:
    """List in `out` the ranks from `stop` on that are `inherited` or neighbour one of `nodes`."""
    count = 0
    for other in inherited:
        if other >= stop and not seen[other]:
            seen[other], out[count] = True, other
            count += 1
    for node in nodes:
        for edge in range(indptr[node], indptr[node + 1]):
            other = rank[indices[edge]]
            if other >= stop and not seen[other]:
                seen[other], out[count] = True, other
                count += 1
    for k in range(count):
        seen[out[k]] = False
    return count
