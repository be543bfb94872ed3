"""Fitting a raster that is too large to hold, in two passes over fixed tiles.

The first pass finds clouds and spikes, and reduces blocks of cells to their medians. One surface is
fitted to all of those, so it has no seams. The second pass adds the detail that the surface leaves,
from each tile and its halo. The tiles depend on the grid alone, and not on its chunks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from .._core.decoding import Decoding
from .._core.mapping import Output, apply_slices, unpack
from .._core.threads import thread_map
from .._core.tiles import Tile, map_tiles, sweep
from .._prediction.predictor import Fitted, Sites, prediction_values
from .detail import Detail, DetailedSurface
from .fitter import FrkPlan, fit_frk, with_slopes
from .prior import forget_prior
from .surface import Surface
from .survey import PATCHES, Blocks, Part, cell_steps, find_marks, marks_in, survey, unexplained

#: A grid with more cells than this is fitted here, if it is evenly spaced and no narrower than this.
LARGE_CELLS, NARROWEST = 2**20, 64
MAPS = ("prediction", "stderr", "field_stderr", "weight", "observed", "detail")


@dataclass(frozen=True, eq=False)
class ScenePlan:
    """`coarse` is the plan of the surface, which is given only blocks that are accepted."""

    coarse: FrkPlan
    blocks: Blocks
    robust: bool
    decodings: tuple[Decoding, ...]

    def decoded(self, tile: Tile) -> np.ndarray:
        """The values and then the covariates."""
        return np.array(
            [d.apply(array) for d, array in zip(self.decodings, tile.arrays, strict=True)]
        )


@dataclass(frozen=True, eq=False)
class _Scene:
    """A slice's fit. `clouds` is 2 within a region of blocks that is cut off, and 1 along its edge."""

    fitted: Fitted
    marks: list[tuple[tuple[slice, ...], bytes]]
    clouds: np.ndarray
    detail: Detail | None = None


def fit_scenes(plan: ScenePlan, arrays: Sequence[Any]) -> dict[str, Any]:
    """The `MAPS` and all else that a fit stores, for arrays on (*slices, row, column)."""
    blocks, depth = plan.blocks, arrays[0].ndim - 2
    arrays = [array[(..., *blocks.flips)] for array in arrays]
    scenes = sweep(partial(_survey, plan), partial(_fit, plan), arrays, blocks.tiles, blocks.halo)
    chunks = (*((1,) * size for size in arrays[0].shape[:depth]), *blocks.tiles)
    halo = [(0, 0)] * depth + [*blocks.halo]
    outputs = dict.fromkeys(MAPS, Output())
    maps = map_tiles(partial(_map, plan), arrays, chunks, halo, outputs, scenes)
    stored = unpack(
        apply_slices(_outputs, [scenes], depth),
        plan.coarse.outputs | {"status": Output(dtype=np.int8)},
    )
    return stored | {name: values[(..., *blocks.flips)] for name, values in maps.items()}


def fit_scene(plan: ScenePlan, sites: Sites, values: np.ndarray) -> Fitted:
    """The same for one slice of flat, decoded values."""
    arrays = [array.reshape(plan.blocks.geometry.shape) for array in (values, *sites.covariates)]
    found = fit_scenes(replace(plan, decodings=(Decoding(),) * len(arrays)), arrays)
    if np.isnan(found["nugget"]):
        return Fitted(None, found)
    surface = Surface(plan.coarse.basis, plan.coarse.trend, found)
    return Fitted(
        DetailedSurface(plan.blocks.geometry.take(*plan.blocks.flips), surface, found), found
    )


def _outputs(scene: _Scene) -> dict[str, Any]:
    return scene.fitted.outputs | (scene.detail.stored if scene.detail else {})


def _survey(plan: ScenePlan, tile: Tile, _state: None) -> Part:
    return survey(plan.blocks, plan.robust, tile, plan.decoded(tile))


def _fit(plan: ScenePlan, parts: list[Part], _state: None) -> _Scene:
    blocks, across = plan.blocks, len(plan.blocks.tiles[1])
    grid = [parts[start : start + across] for start in range(0, len(parts), across)]
    summary = np.block([[part.summary for part in row] for row in grid])
    clouds = np.zeros(blocks.shape, np.int8)
    if plan.robust:
        # Among medians, which are smooth, a lake would stand out as only a cloud does among cells.
        marks, gross = find_marks(
            unexplained(np.block([[part.sample for part in row] for row in grid]))
        )
        within = ndimage.minimum_filter(marks[1] | np.isnan(summary[0]), 3, mode="nearest")
        clouds += ndimage.maximum_filter(marks[1], 3)
        clouds += marks[1] & within
        summary[0][gross | (clouds > 0)] = np.nan
    values, *covariates, rows, columns = summary.reshape(len(summary), -1)
    places = blocks.geometry.between(np.nan_to_num(rows), np.nan_to_num(columns))
    fitted = fit_frk(plan.coarse, Sites(places.x, places.y, tuple(covariates)), values)
    forget_prior()  # it would take the room of two tiles during the second pass
    scene = _Scene(fitted, [(part.place, part.marks) for part in parts], clouds)
    if fitted.predictor is None:
        return scene
    patches = [patch for part in parts for patch in part.patches]
    patches = patches[:: -(-len(patches) // (2 * PATCHES))]
    if covariates:
        changes = [_changes(np.where(marks_in(w, scene.marks)[0], np.nan, p)) for w, p in patches]
        scene = replace(scene, fitted=with_slopes(plan.coarse, fitted, np.vstack(changes)))
    views = thread_map(lambda patch: _View.of(plan, scene, *patch), patches)
    geometry = (blocks.geometry.steps, blocks.reach)
    detail = Detail.fitted([view.unsuspected for view in views], *geometry)
    if plan.robust:
        detail = Detail.fitted(thread_map(lambda view: view.judged(detail)[1], views), *geometry)
    return replace(scene, detail=detail)


def _changes(layers: np.ndarray) -> np.ndarray:
    """A row of the layers' steps for each pair of neighbours, less the mean step that way."""
    steps = [np.diff(layers, axis=axis).reshape(len(layers), -1).T for axis in (1, 2)]
    steps = [rows[np.isfinite(rows).all(axis=1)] for rows in steps]
    return np.vstack([rows - rows.sum(axis=0) / max(len(rows), 1) for rows in steps])


@dataclass(frozen=True, eq=False)
class _View:
    """Some cells beside the surface's `mean` and `variance` there, with the marks of `cut_off`."""

    layers: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    marks: np.ndarray
    robust: bool

    @classmethod
    def of(
        cls, plan: ScenePlan, scene: _Scene, window: tuple[slice, ...], layers: np.ndarray
    ) -> "_View":
        assert scene.fitted.predictor is not None
        x, y = plan.blocks.geometry.take(*window).coordinates()
        sites = Sites(x, y, tuple(layer.ravel() for layer in layers[1:]))
        mean, variance = (
            m.reshape(layers.shape[1:]) for m in scene.fitted.predictor.predict(sites)
        )
        marks = marks_in(window, scene.marks)
        rows, columns = (np.arange(w.start, w.stop) // plan.blocks.side for w in window)
        if (clouds := scene.clouds[np.ix_(rows, columns)]).any():
            spread = np.sqrt(variance + scene.fitted.predictor.nugget)
            marks[:2] |= (clouds == 2) | ((clouds == 1) & (np.abs(layers[0] - mean) > 4 * spread))
        return cls(layers, mean, variance, marks, plan.robust)

    @property
    def unsuspected(self) -> np.ndarray:
        return np.where(self.marks[0], np.nan, self.layers[0] - self.mean)

    def judged(self, detail: Detail) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's weight, and the residuals that are accepted."""
        residuals = self.layers[0] - self.mean
        values = np.where(np.isnan(residuals), np.nan, self.layers[0])
        layers = np.array([values, *self.layers[1:]])
        steps = cell_steps(unexplained(layers)) if self.robust else None
        if steps is None:
            return np.where(np.isnan(residuals), np.nan, ~self.marks[0]), self.unsuspected
        return detail.judge(residuals, steps, self.marks)


def _map(plan: ScenePlan, tile: Tile, scenes: np.ndarray) -> dict[str, np.ndarray]:
    scene, tile = scenes.item(), tile.within_slice(scenes.ndim)
    layers = plan.decoded(tile)
    observed = layers[0][tile.core].copy()
    found = {name: np.full(observed.shape, np.nan) for name in MAPS}
    if (detail := scene.detail) is not None:
        view = _View.of(plan, scene, tile.window, layers)
        weight, accepted = view.judged(detail)
        wanted = np.zeros(accepted.shape, bool)
        wanted[tile.core] = True
        mean, variance = (part.reshape(observed.shape) for part in detail.krige(accepted, wanted))
        # The surface's own error is part of the residuals, and shrinks near data as they do.
        variance *= 1 + view.variance[tile.core] / (detail.model.variance + detail.model.nugget)
        found = prediction_values(view.mean[tile.core] + mean, variance, detail.model.nugget)
        found |= {"weight": weight[tile.core].copy(), "detail": mean}
    found["observed"] = observed
    return {name: values[(None,) * scenes.ndim] for name, values in found.items()}
