"""Fitting a raster that is too large to hold, in two passes over fixed tiles.

The first pass reduces blocks of cells to their medians, and keeps one cell of each. Those cells settle
the transform, the bounds and any fill values. One surface is fitted to all the medians, so it has no
seams. The second pass screens each tile with its halo, and adds the detail that the surface leaves.
The tiles depend on the grid alone, and not on its chunks.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from .._core.decoding import Decoding
from .._core.mapping import Output, apply_slices, unpack
from .._core.results import Status
from .._core.threads import thread_map
from .._core.tiles import Tile, map_tiles, sweep
from .._covariance.model import Model
from .._prediction.calibration import (
    Calibration,
    Roughness,
    Validation,
    gap_tests,
    unbiased,
    validated_with,
)
from .._prediction.distribution import Distribution, Scale
from .._prediction.gaps import GapCorrection, GapTests, has_gaps, moved_gaps
from .._prediction.predictor import MOMENTS, TRANSFORMED, Fitted, Sites, maps_of
from .._prediction.rejections import REJECTED_UNDER, Tally
from .._prediction.skewness import symmetrising
from .._prediction.transforms import Transform, fixed_transform, needs_positive
from .._screening.cells import WINDOWS, Cells, model_of_cells
from .._screening.fills import fill_values
from .._screening.observations import Accepted
from .._screening.steps import cell_points
from .detail import Detail, DetailedSurface
from .fitter import FrkPlan, failed, fit_surface, with_slopes
from .prior import forget_prior
from .surface import Surface
from .survey import PATCHES, Blocks, Part, cell_steps, explained, find_regions, marks_in, survey

#: A grid with more cells than this is fitted here, if it is evenly spaced and no narrower than this.
LARGE_CELLS, NARROWEST = 2**20, 64
_OWN_MAPS = ("weight", "observed", "detail")
#: The scale is chosen on about this many cells, and the screen's model on this many patches.
_SCALE_CELLS, _MODEL_PATCHES = 30_000, 12
_FEWEST_IN_PATCH = 100


@dataclass(frozen=True, eq=False)
class ScenePlan:
    """`coarse` is the plan of the surface, which is fitted to blocks."""

    coarse: FrkPlan
    blocks: Blocks
    decodings: tuple[Decoding, ...]

    def decoded(self, tile: Tile) -> np.ndarray:
        """The values and then the covariates."""
        return np.array(
            [d.apply(array) for d, array in zip(self.decodings, tile.arrays, strict=True)]
        )


@dataclass(frozen=True, eq=False)
class _Scene:
    """A slice's fit. `clouds` is 2 within a region of blocks that is cut off, and 1 along its edge.

    `marks` are the regions that each tile found, and `judge` is the model by which cells are screened.
    """

    fitted: Fitted
    marks: list[tuple[tuple[slice, ...], bytes]]
    clouds: np.ndarray
    fills: np.ndarray
    symmetric: Transform
    judge: Model | None = None
    detail: Detail | None = None


def fit_scenes(
    plan: ScenePlan, arrays: Sequence[Any], names: Iterable[str], outputs: dict[str, Output]
) -> dict[str, Any]:
    """The maps of those `names` and the other `outputs`, for arrays on (*slices, row, column)."""
    return _fit_scenes(plan, arrays, names, outputs)[0]


def _fit_scenes(
    plan: ScenePlan, arrays: Sequence[Any], names: Iterable[str], outputs: dict[str, Output]
) -> tuple[dict[str, Any], Any]:
    blocks, depth = plan.blocks, arrays[0].ndim - 2
    arrays = [array[(..., *blocks.flips)] for array in arrays]
    scenes = sweep(partial(_survey, plan), partial(_fit, plan), arrays, blocks.tiles, blocks.halo)
    chunks = (*((1,) * size for size in arrays[0].shape[:depth]), *blocks.tiles)
    halo, names = [(0, 0)] * depth + [*blocks.halo], (*names, *_OWN_MAPS)
    on_tiles = dict.fromkeys(names, Output()) | {"tally": Output((1, 1), object)}
    maps = map_tiles(partial(_map, plan, names), arrays, chunks, halo, on_tiles, scenes)
    stored = unpack(
        apply_slices(_outputs, [scenes, maps.pop("tally")], depth),
        {name: output for name, output in outputs.items() if name not in names},
    )
    return stored | {name: values[(..., *blocks.flips)] for name, values in maps.items()}, scenes


def fit_scene(plan: ScenePlan, sites: Sites, values: np.ndarray) -> Fitted:
    """The same for one slice of flat, decoded values."""
    arrays = [array.reshape(plan.blocks.geometry.shape) for array in (values, *sites.covariates)]
    plan = replace(plan, decodings=(Decoding(),) * len(arrays))
    maps, scenes = _fit_scenes(plan, arrays, TRANSFORMED, {})
    scene = scenes.item()
    found = _stored(scene) | maps
    if scene.fitted.predictor is None:
        return Fitted(None, found)
    surface = Surface(plan.coarse.basis, plan.coarse.prepare.trend, found)
    predictor = DetailedSurface(plan.blocks.geometry.take(*plan.blocks.flips), surface, found)
    return Fitted(predictor, found, scene.fitted.scale)


def _stored(scene: _Scene) -> dict[str, Any]:
    return scene.fitted.stored | (scene.detail.stored if scene.detail else {})


def _outputs(scene: _Scene, tallies: np.ndarray) -> dict[str, Any]:
    return _stored(scene) | Tally.join(list(tallies.flat)).stored


def _survey(plan: ScenePlan, tile: Tile, _state: None) -> Part:
    return survey(plan.blocks, plan.coarse.prepare.screen, tile, plan.decoded(tile))


def _sites(blocks: Blocks, rows: np.ndarray, columns: np.ndarray, covariates: Any) -> Sites:
    places = blocks.geometry.between(*(np.nan_to_num(index).ravel() for index in (rows, columns)))
    return Sites(places.x, places.y, tuple(covariate.ravel() for covariate in covariates))


def _fit(plan: ScenePlan, parts: list[Part], _state: None) -> _Scene:
    blocks, across, prepare = plan.blocks, len(plan.blocks.tiles[1]), plan.coarse.prepare
    grid = [parts[start : start + across] for start in range(0, len(parts), across)]
    summary, sample = (
        np.block([[getattr(part, name) for part in row] for row in grid])
        for name in ("summary", "sample")
    )
    clouds, fills = np.zeros(blocks.shape, np.int8), np.empty(0)
    if prepare.screen is not None and (steps := cell_steps(sample[0])) is not None:
        flat = np.unique(np.concatenate([part.flat for part in parts]))
        fills = fill_values(flat, steps, sample[0][np.isfinite(sample[0])])
        filled = np.isin(sample[0], fills)
        summary[0][filled] = sample[0][filled] = np.nan
        if prepare.screen.regions:
            # Among medians, which are smooth, a lake would stand out as only a cloud does among cells.
            region, gross = find_regions(sample[0] - explained(sample))
            within = ndimage.minimum_filter(region | np.isnan(summary[0]), 3, mode="nearest")
            clouds += ndimage.maximum_filter(region, 3)
            clouds += region & within
            summary[0][gross | (clouds > 0)] = sample[0][clouds > 0] = np.nan
    values, *covariates, rows, columns = summary
    scale, symmetric = _scale(plan, parts, sample, rows, columns)
    if isinstance(scale, Status):
        fitted = failed(plan.coarse, scale)
    else:
        sites = _sites(blocks, rows, columns, covariates)
        used = sites.observed(values.ravel())
        fitted = fit_surface(plan.coarse, sites.take(used), scale.to_model(values.ravel()[used]))[0]
        fitted = replace(fitted, scale=scale)
        forget_prior()  # it would take the room of two tiles during the second pass
    scene = _Scene(fitted, [(p.place, p.marks) for p in parts], clouds, fills, symmetric)
    if fitted.predictor is None:
        return scene
    patches = [patch for part in parts for patch in part.patches]
    return _with_detail(plan, scene, patches[:: -(-len(patches) // (2 * PATCHES))])


def _scale(
    plan: ScenePlan, parts: list[Part], sample: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> tuple[Scale | Status, Transform]:
    """The scale of the map and the screen's symmetric one, from one cell of each block."""
    step = int(np.ceil(np.sqrt(np.isfinite(sample[0]).sum() / _SCALE_CELLS))) or 1
    values, *covariates = sample[:, ::step, ::step]
    sites = _sites(plan.blocks, rows[::step, ::step], columns[::step, ::step], covariates)
    prepare = plan.coarse.prepare
    prepare = replace(prepare, screen=prepare.screen and replace(prepare.screen, regions=False))
    data = prepare(sites, values.ravel())
    if not isinstance(data, Accepted):
        return data, Transform()
    scale, observed = data.scale, values.ravel()[data.index]
    if needs_positive(
        prepare.scale.kind
    ):  # the transform must reach the zeros that the sample missed
        least = np.concatenate([part.least for part in parts])
        transform = fixed_transform(prepare.scale.kind, np.append(observed, least[least >= 0]))
        scale = replace(scale, transform=transform)
    return scale, symmetrising(data.points, observed, data.design)


def _with_detail(
    plan: ScenePlan, scene: _Scene, patches: list[tuple[tuple[slice, ...], np.ndarray]]
) -> _Scene:
    """The scene with all that is fitted to patches of cells."""
    if plan.coarse.prepare.screen is not None:
        some = patches[:: -(-len(patches) // _MODEL_PATCHES)]
        scene = replace(scene, judge=model_of_cells([_cells(plan, scene, *p) for p in some]))
    screened = thread_map(lambda patch: _screened(plan, scene, *patch)[1], patches)
    if len(patches[0][1]) > 1:
        changes = [
            _changes(np.array([v, *p[1:]])) for v, (_, p) in zip(screened, patches, strict=True)
        ]
        scene = replace(scene, fitted=with_slopes(plan.coarse, scene.fitted, np.vstack(changes)))
    views = [_View.of(plan, scene, *patch, v) for v, patch in zip(screened, patches, strict=True)]
    residuals = [view.values - view.mean for view in views]
    detail = Detail.fitted(residuals, plan.blocks.geometry.steps, plan.blocks.reach)
    return _calibrated(replace(scene, detail=detail), views)


def _calibrated(scene: _Scene, views: list["_View"]) -> _Scene:
    """With the shift of the mean and the correction in gaps, which all tiles share."""
    detail, scale = scene.detail, scene.fitted.scale
    views = [view for view in views if np.isfinite(view.values).sum() > _FEWEST_IN_PATCH]
    if detail is None or not views:
        return scene
    values = np.concatenate([view.values[np.isfinite(view.values)] for view in views])
    moments = float(values.mean()), float(values.var())
    tests = thread_map(lambda view: view.gap_tests(detail, scale, *moments), views)
    in_gaps = GapCorrection.fitted([part for parts in tests for part in parts], *moments)
    calibration = Calibration(None, in_gaps)
    if not scale.transform.is_identity:
        parts = thread_map(lambda view: view.validated(detail, scale), views)
        calibration = unbiased(calibration, Distribution(scale, *np.hstack(parts)), values)
    return replace(scene, fitted=replace(scene.fitted, calibration=calibration))


def _changes(layers: np.ndarray) -> np.ndarray:
    """A row of the layers' steps for each pair of neighbours, less the mean step that way."""
    steps = [np.diff(layers, axis=axis).reshape(len(layers), -1).T for axis in (1, 2)]
    steps = [rows[np.isfinite(rows).all(axis=1)] for rows in steps]
    return np.vstack([rows - rows.sum(axis=0) / max(len(rows), 1) for rows in steps])


def _surface(
    plan: ScenePlan, scene: _Scene, window: tuple[slice, ...], layers: np.ndarray
) -> list[np.ndarray]:
    """The surface's mean and variance on some cells."""
    assert scene.fitted.predictor is not None
    x, y = plan.blocks.geometry.take(*window).coordinates()
    sites = Sites(x, y, tuple(layer.ravel() for layer in layers[1:]))
    return [part.reshape(layers.shape[1:]) for part in scene.fitted.predictor.predict(sites)]


def _cells(plan: ScenePlan, scene: _Scene, window: tuple[slice, ...], layers: np.ndarray) -> Cells:
    """The cells that are left to be judged, once fills and regions are taken out."""
    barred = np.isin(layers[0], scene.fills) | marks_in(window, scene.marks)
    rows, columns = (np.arange(w.start, w.stop) // plan.blocks.side for w in window)
    if (clouds := scene.clouds[np.ix_(rows, columns)]).any():
        mean, variance = _surface(plan, scene, window, layers)
        away = np.abs(scene.fitted.scale.to_model(layers[0]) - mean)
        spread = np.sqrt(variance + scene.fitted.outputs["nugget"])
        barred |= (clouds == 2) | ((clouds == 1) & (away > 4 * spread))
    values = np.where(barred | np.isnan(layers).any(axis=0), np.nan, layers[0])
    trend = explained(np.array([scene.symmetric.forward(values), *layers[1:]]))
    return Cells(values, trend, tuple(part.start for part in window), scene.symmetric)


def _screened(
    plan: ScenePlan, scene: _Scene, window: tuple[slice, ...], layers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's weight, and the accepted values on the transformed scale."""
    weight = _cells(plan, scene, window, layers).weights(scene.judge)
    weight[np.isnan(weight) & np.isfinite(layers).all(axis=0)] = 0.0
    return weight, scene.fitted.scale.to_model(
        np.where(weight >= REJECTED_UNDER, layers[0], np.nan)
    )


@dataclass(frozen=True, eq=False)
class _View:
    """The accepted values of some cells, beside the surface's `mean` and `variance` there."""

    values: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    #: The column and the row of the first cell, and zero.
    origin: tuple[int, ...]

    @classmethod
    def of(
        cls,
        plan: ScenePlan,
        scene: _Scene,
        window: tuple[slice, ...],
        layers: np.ndarray,
        values: np.ndarray,
    ) -> "_View":
        mean, variance = _surface(plan, scene, window, layers)
        return cls(values, mean, variance, (window[1].start, window[0].start, 0))

    def kriged(
        self, detail: Detail, wanted: np.ndarray, leave_out: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The field's mean and variance at some cells."""
        mean, variance = detail.krige(self.values - self.mean, wanted, leave_out)
        # The surface's own error is part of the residuals, and shrinks near data as they do.
        variance *= 1 + self.variance[wanted] / (detail.model.variance + detail.model.nugget)
        return self.mean[wanted] + mean, variance

    def _validation(self, detail: Detail, known: np.ndarray | None = None) -> Validation:
        """Of the `known` cells, or else of all that have a value."""
        known = np.isfinite(self.values) if known is None else known
        points = cell_points(np.where(known, 0.0, np.nan)) + np.array(self.origin)
        mean, variance = self.kriged(detail, known, leave_out=True)
        return Validation(points, self.values[known], mean, variance, detail.model.nugget)

    def validated(self, detail: Detail, scale: Scale) -> np.ndarray:
        """Rows of each value's mean and two standard errors from the others."""
        found = self._validation(detail)
        predicted = validated_with(Calibration(_roughness(found, scale)), scale, found)
        return np.array([predicted.mean, predicted.stderr, predicted.field_stderr])

    def gap_tests(
        self, detail: Detail, scale: Scale, mean: float, variance: float
    ) -> list[GapTests]:
        known, values = np.isfinite(self.values), self.values.copy()
        if not has_gaps(known.sum(), (~known).sum()):
            return []
        hidden = next(moved_gaps(np.argwhere(known), np.argwhere(~known)))
        values[known] = np.where(hidden.mask, np.nan, values[known])
        found = replace(self, values=values)._validation(detail, known)
        found = found._replace(values=self.values[known])
        return [gap_tests(_roughness(found, scale), found, hidden, mean, variance)]

    def distribution(self, scene: _Scene, wanted: np.ndarray) -> Distribution:
        assert scene.detail is not None
        fitted, roughness = (
            scene.fitted,
            _roughness(self._validation(scene.detail), scene.fitted.scale),
        )
        places = cell_points(np.where(wanted, 0.0, np.nan)) + np.array(self.origin)
        return replace(fitted.calibration, roughness=roughness).at(
            fitted.scale, places, *self.kriged(scene.detail, wanted), scene.detail.model.nugget
        )


def _roughness(found: Validation, scale: Scale) -> Roughness:
    return Roughness(found.points, found.errors, found.values, 1.0, WINDOWS, scale)


def _map(
    plan: ScenePlan, names: tuple[str, ...], tile: Tile, scenes: np.ndarray
) -> dict[str, np.ndarray]:
    scene, tile = scenes.item(), tile.within_slice(scenes.ndim)
    layers = plan.decoded(tile)
    observed = layers[0][tile.core].copy()
    found = dict.fromkeys((*names, *MOMENTS), np.full(observed.shape, np.nan))
    if scene.detail is not None:
        weight, values = _screened(plan, scene, tile.window, layers)
        view = _View.of(plan, scene, tile.window, layers, values)
        wanted = np.zeros(values.shape, bool)
        wanted[tile.core] = True
        maps = maps_of(view.distribution(scene, wanted))
        found = {name: values.reshape(observed.shape) for name, values in maps.items()}
        found["weight"] = weight[tile.core].copy()
        found["detail"] = found[TRANSFORMED[0]] - view.mean[tile.core]
    found["observed"], rejected = observed, found["weight"] < REJECTED_UNDER
    x, y = (v[rejected.ravel()] for v in plan.blocks.geometry.take(*tile.place).coordinates())
    accepted, mapped = observed[found["weight"] >= REJECTED_UNDER], found["prediction"][rejected]
    found["tally"] = np.array([[Tally.of(accepted, observed[rejected], mapped, x, y)]])
    return {name: found[name][(None,) * scenes.ndim] for name in (*names, "tally")}
