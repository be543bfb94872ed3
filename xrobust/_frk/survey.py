"""The first pass over a large raster: its blocks and tiles, and what is kept of each tile.

`layers` are the values and then each covariate on some cells.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from .._core.geometry import Geometry
from .._core.halo import Halo
from .._core.mapping import Chunks, even_parts
from .._core.regression import medians, robust_regression
from .._core.tiles import Tile
from .._screening.fills import is_flat
from .._screening.regions import BLOCK_JUMP, FEWEST, cut_off_regions
from .._screening.screen import Screen
from .._screening.steps import Neighbors, Steps, cell_points
from .lattice import MOST_CELLS

TILE_SIDE = 768
_LEAST_BLOCK = 8
#: The detail's model is fitted on about this many patches of this side.
PATCHES, _PATCH_SIDE = 128, 96
#: A region that runs out of its tile is judged among the blocks if it covers this many of them.
_WIDE = 64


@dataclass(frozen=True, eq=False)
class Blocks:
    """Squares of `side` cells on a grid that runs east and north. `flips` arranges the data so."""

    geometry: Geometry
    flips: tuple[slice, ...]
    side: int

    @classmethod
    def on(cls, geometry: Geometry, basis: int | None) -> "Blocks":
        index = geometry.northward()[1]
        flips: Any = tuple(index[dim] for dim in geometry.dims)
        side = int(np.ceil(np.sqrt(geometry.size / (basis or MOST_CELLS))))
        side = min(max(side, 2 if basis else _LEAST_BLOCK), min(geometry.shape) // 2)
        return cls(geometry.take(*flips), flips, side)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(-(-size // self.side) for size in self.geometry.shape)

    @property
    def reach(self) -> int:
        """How many cells away the detail still counts."""
        return int(np.clip(2 * self.side, 16, 48))

    @property
    def halo(self) -> Halo:
        return [(self.reach + 16,) * 2] * 2

    @cached_property
    def tiles(self) -> Chunks:
        """Whole blocks, but for the last."""
        found = []
        for count, size in zip(self.shape, self.geometry.shape, strict=True):
            parts = self.side * np.array(even_parts(count, max(TILE_SIDE // self.side, 1)))
            found.append((*parts[:-1].tolist(), size - int(parts[:-1].sum())))
        return tuple(found)

    def gather(self, cells: np.ndarray) -> np.ndarray:
        """The cells of a tile's core as (row, column, cell of the block)."""
        spare = [(0, -size % self.side) for size in cells.shape]
        whole = np.pad(cells, spare, constant_values=np.nan)
        rows, columns = (size // self.side for size in whole.shape)
        blocks = whole.reshape(rows, self.side, columns, self.side).swapaxes(1, 2)
        return blocks.reshape(rows, columns, -1)


@dataclass(frozen=True)
class Part:
    """What the first pass keeps of a tile.

    For each block, `summary` has the centre of the values, of each covariate, and of the rows and
    columns. `sample` has one cell's value and covariates, which is a flat one if the centre is.
    """

    place: tuple[slice, ...]
    summary: np.ndarray
    sample: np.ndarray
    #: The packed mask of the regions that are cut off, if they are sought.
    marks: bytes
    patches: list[tuple[tuple[slice, ...], np.ndarray]]
    #: The values that fill a region, and the least value and the least positive one.
    flat: np.ndarray
    least: np.ndarray


def survey(blocks: Blocks, screen: Screen | None, tile: Tile, layers: np.ndarray) -> Part:
    if len(layers) > 1:
        layers[0][np.isnan(layers).any(axis=0)] = np.nan
    region, flat = np.zeros((2, *layers.shape[1:]), bool)
    values = layers[0] if screen is None else layers[0] - explained(layers)
    if screen is not None and (known := np.isfinite(values)).sum() > FEWEST:
        flat[known] = is_flat(Neighbors.of_cells(known).index, layers[0][known])
        if screen.regions:
            region = find_regions(values)[0]
            region &= ~_runs_out(region, tile, _WIDE * blocks.side**2)
    levels, count = np.unique(layers[0][flat], return_counts=True)
    layers, region, flat = layers[:, *tile.core], region[tile.core], flat[tile.core]
    unused = region | _minority(blocks, flat, np.isfinite(layers[0]) & ~region)
    cells = [blocks.gather(np.where(unused, np.nan, layer)) for layer in layers]
    known = np.isfinite(cells[0])
    size, first = known.sum(axis=-1), known.argmax(axis=-1)[..., None]
    sample = np.array([np.take_along_axis(layer, first, -1)[..., 0] for layer in cells])
    cells += [blocks.gather(index.astype(float)) for index in np.mgrid[tile.place]]
    summary = [layer.sum(axis=-1, where=known) for layer in cells] / np.where(size, size, np.nan)
    if screen is not None:
        values = blocks.gather(np.where(unused, np.nan, values[tile.core]))
        summary[0] = medians(values)
        summary[0] += np.sum(cells[0] - values, axis=-1, where=known) / np.maximum(size, 1)
    across = int(np.ceil(np.sqrt(PATCHES / np.prod([len(sizes) for sizes in blocks.tiles]))))
    patches = [
        (_moved(patch, tile.place, 1), layers[:, *patch].copy())
        for patch in _fullest(np.isfinite(layers[0]) & ~region, across)
    ]
    least = np.array([layers[0].min(initial=np.inf, where=layers[0] > low) for low in (-np.inf, 0)])
    marks = zlib.compress(np.packbits(region).data, 1)
    flats = levels[count >= FEWEST / 2]
    return Part(tile.place, summary, sample, marks, patches, flats, least[np.isfinite(least)])


def _minority(blocks: Blocks, flat: np.ndarray, known: np.ndarray) -> np.ndarray:
    """In each block the flat cells or the others, whichever are fewer. A fill is then all or none."""
    if not flat.any():
        return flat
    balance = np.nansum(blocks.gather(np.where(flat, 1.0, -1.0) * known), axis=-1)
    rows, columns = (np.arange(size) // blocks.side for size in flat.shape)
    return flat != (balance > 0)[np.ix_(rows, columns)]


def explained(layers: np.ndarray) -> np.ndarray | float:
    """What the covariates explain of the values."""
    values = layers[0]
    if len(layers) == 1 or (cells := np.flatnonzero(np.isfinite(values))).size <= 2 * (
        len(layers) + 2
    ):
        return 0.0
    rows, columns = np.divmod(cells[:: -(-cells.size // 5000)], values.shape[1])
    design = np.column_stack([np.ones(rows.size), rows, columns, *layers[1:, rows, columns]])
    slopes = robust_regression(design, values[rows, columns], seed=0)[3:]
    return np.tensordot(slopes, layers[1:], 1)


def cell_steps(values: np.ndarray) -> Steps | None:
    """The steps between cells, unless they are too few or all zero."""
    known = np.isfinite(values)
    steps = Steps.to(Neighbors.of_cells(known), values[known]) if known.sum() > FEWEST else None
    return steps if steps is not None and steps.unit > 0 else None


def find_regions(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The masks of a grid's regions that are cut off, and of single values that have their contrast."""
    region, gross = np.zeros((2, *values.shape), bool)
    if (steps := cell_steps(values)) is not None:
        known = np.isfinite(values)
        region[known] = cut_off_regions(cell_points(values), values[known], steps)
        gross[known] = np.abs(steps.away) > BLOCK_JUMP * steps.unit
    return region, gross


def _runs_out(block: np.ndarray, tile: Tile, fewest: int) -> np.ndarray:
    """The wide regions that reach the end of the halo. They may be the ground beside a vast cloud."""
    if block.sum() < fewest:
        return np.zeros(block.shape, bool)
    label = ndimage.label(block, np.ones((3, 3)))[0]
    rim, sides = np.ones(block.shape, bool), zip(tile.core, block.shape, strict=True)
    rim[tuple(slice(int(core.start > 0), size - (core.stop < size)) for core, size in sides)] = (
        False
    )
    return block & (np.bincount(label.ravel()) >= fewest)[label] & np.isin(label, label[rim])


def _fullest(present: np.ndarray, across: int) -> Iterator[tuple[slice, ...]]:
    """Patches spread over a tile, each the fullest of those around it."""
    cuts = [np.cumsum((0, *even_parts(size, _PATCH_SIDE))) for size in present.shape]
    counts = np.add.reduceat(np.add.reduceat(present, cuts[0][:-1], 0, int), cuts[1][:-1], 1)
    for rows in np.array_split(np.arange(len(counts)), min(across, len(counts))):
        for columns in np.array_split(np.arange(counts.shape[1]), min(across, counts.shape[1])):
            part = counts[np.ix_(rows, columns)]
            # Any that is half as full will do, so that the choice does not avoid rough ground.
            i, j = np.unravel_index(np.argmax(2 * part >= part.max()), part.shape)
            if part.any():
                yield slice(*cuts[0][rows[i] :][:2]), slice(*cuts[1][columns[j] :][:2])


def _moved(window: Sequence[slice], by: Sequence[slice], sign: int) -> tuple[slice, ...]:
    pairs = zip(window, by, strict=True)
    return tuple(slice(w.start + sign * b.start, w.stop + sign * b.start) for w, b in pairs)


def marks_in(
    window: tuple[slice, ...], stored: list[tuple[tuple[slice, ...], bytes]]
) -> np.ndarray:
    marks = np.zeros([part.stop - part.start for part in window], bool)
    for place, packed in stored:
        both = [
            slice(max(a.start, b.start), min(a.stop, b.stop))
            for a, b in zip(window, place, strict=True)
        ]
        if all(part.start < part.stop for part in both):
            shape = [part.stop - part.start for part in place]
            bits = np.unpackbits(
                np.frombuffer(zlib.decompress(packed), np.uint8), count=np.prod(shape)
            )
            marks[_moved(both, window, -1)] = bits.reshape(shape)[_moved(both, place, -1)]
    return marks
