"""Where the knots go. A design is (2, m) in the data's coordinates."""

import numpy as np

from .._core.frame import Frame
from .._core.geometry import Geometry
from .._core.lattices import even_points
from .._covariance.model import Shape

DESIGNS = ("greedy", "random", "regular", "close_pairs", "infill")
#: The same knots as the field's, and then the three proposals of Lizarazo and Fonseca.
MIXING_DESIGNS = ("same", "separate", "high_variance", "extreme_variance")
_CANDIDATES = 1500
#: The share of the knots on the lattice in the designs of Diggle and Lophaven (2006).
_ON_LATTICE = 0.7


def distinct_places(geometry: Geometry) -> np.ndarray:
    """The sites' coordinates, once each and whatever their order."""
    places = np.array(geometry.coordinates())
    places = places[:, np.isfinite(places).all(axis=0)]
    return places[:, np.unique(geometry.frame.points(*places), axis=0, return_index=True)[1]]


def place_knots(
    design: str,
    count: int,
    geometry: Geometry,
    places: np.ndarray,
    shape: Shape,
    rng: np.random.Generator,
) -> np.ndarray:
    """`count` knots, or about that many on a lattice. "random" and "greedy" choose among `places`."""
    if design in ("random", "greedy"):
        places = places[:, rng.permutation(places.shape[1])[: max(_CANDIDATES, count)]]
        return (
            places[:, :count]
            if design == "random"
            else places[:, greedy(places, count, shape, geometry.frame)]
        )
    lattice = even_points(
        geometry, count if design == "regular" else max(2, round(_ON_LATTICE * count))
    )
    spare = count - lattice.shape[1]
    if design == "regular" or spare <= 0:
        return lattice
    first_row = lattice[0, lattice[1] == lattice[1, 0]]
    steps = np.array(
        [
            [np.diff(axis).min() if axis.size > 1 else 0.0]
            for axis in (first_row, np.unique(lattice[1]))
        ]
    )
    steps[steps == 0] = steps.max()
    hosts = lattice[:, rng.permutation(lattice.shape[1])]
    if design == "close_pairs":
        angle, radius = (
            rng.uniform(0, 2 * np.pi, spare),
            0.25 * np.sqrt(rng.uniform(0.01, 1, spare)),
        )
        added = hosts[:, np.arange(spare) % hosts.shape[1]] + steps * radius * [
            np.cos(angle),
            np.sin(angle),
        ]
    else:  # a lattice three times finer around some of the nodes
        ring = np.delete(np.mgrid[-1:2, -1:2].reshape(2, -1), 4, axis=1) * steps / 3
        added = (hosts[:, :, None] + ring[:, None]).reshape(2, -1)[:, :spare]
    return np.hstack([lattice, added])


def greedy(places: np.ndarray, count: int, shape: Shape, frame: Frame) -> list[int]:
    """Add in turn the knot that most lowers the mean predictive variance (Finley et al., 2009)."""
    from scipy.spatial.distance import cdist

    points = frame.points(*places)
    left, chosen = shape.at(cdist(points, points) / shape.range), list[int]()
    for _ in range(count):
        gain = np.einsum("ij,ij->j", left, left) / (left.diagonal() + 1e-9)
        gain[chosen] = -np.inf
        chosen.append(int(np.argmax(gain)))
        left -= np.outer(left[chosen[-1]], left[chosen[-1]] / (left[chosen[-1], chosen[-1]] + 1e-9))
    return chosen


def by_variance(
    places: np.ndarray, variance: np.ndarray, count: int, both_ends: bool
) -> np.ndarray:
    """The places of the highest pilot variance, or half of those and half of the lowest."""
    order, low = np.argsort(-variance, kind="stable"), count // 2 if both_ends else 0
    return places[:, np.append(order[: count - low], order[::-1][:low])]
