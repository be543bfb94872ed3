"""One pass over slices that can be held whole, and a survey and then the scores for the others."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.limits import check_memory
from .._core.mapping import Output, apply_slices, chunks_of, is_lazy, split_chunks
from .._core.tiles import map_tiles
from .scorer import Scorer

#: The values in one task, and those that may be gathered in order to make whole slices.
TILE_VALUES, _GATHERED_TILES = 2**21, 8
_BYTES_A_VALUE = 100


def run(scorer: Scorer, arrays: Sequence[Any], label: str) -> dict[str, Any]:
    """The maps on (*slices, *space), with `alpha` and `status` on the slices."""
    depth, shape = arrays[0].ndim - scorer.space, arrays[0].shape
    halo, sites = scorer.halo(depth), math.prod(shape[depth:])
    own = chunks_of(next((array for array in arrays if is_lazy(array)), arrays[0]))
    whole = tuple((size,) for size in shape[depth:])
    divisible = [reach < size for (reach, _), size in zip(halo, shape, strict=True)][depth:]
    least = math.prod(size for (size,), can in zip(whole, divisible, strict=True) if not can)
    check_memory(
        _BYTES_A_VALUE * least,
        f"Scoring {label}, whose boxes span all of {least:,} sites,",
        "Lower delta=, select a part, or put the values on a regular grid.",
    )
    each = _BYTES_A_VALUE if scorer.space == 2 else 2 * _BYTES_A_VALUE
    per_slice = (1,) * scorer.space
    outputs = dict.fromkeys(["score", "benchmark", "spread", "observed"], Output())
    outputs |= {
        "neighbors": Output(dtype=np.int32),
        "alpha": Output(per_slice),
        "status": Output(per_slice, np.int8),
    }
    gathered = sites * (1 if own[depth:] == whole else math.prod(map(max, own[:depth])))
    if not any(divisible) or (sites <= TILE_VALUES and gathered <= _GATHERED_TILES * TILE_VALUES):
        chunks = split_chunks(own[:depth], TILE_VALUES // sites) + whole
        found = map_tiles(scorer.on_slices, arrays, chunks, halo, outputs, bytes_a_cell=each)
    else:
        chunks = _tiles(own, [True] * depth + divisible)
        surveys, sample = None, (..., *scorer.survey_sites)
        if scorer.trend is not None:
            subsets = [array[sample] for array in arrays[: len(scorer.decodings)]]
            surveys = apply_slices(scorer.regress, subsets, depth)
        sampled = dict.fromkeys(["deviation", "spread"], Output())
        found = map_tiles(
            scorer.on_survey_rows, arrays, chunks, halo, sampled, surveys, bytes_a_cell=each
        )
        subsets = [found[name][sample] for name in sampled] + ([] if surveys is None else [surveys])
        surveys = apply_slices(scorer.survey, subsets, depth)
        found = map_tiles(scorer.on_tile, arrays, chunks, halo, outputs, surveys, bytes_a_cell=each)
    first = (..., *(0,) * scorer.space)
    return found | {name: found[name][first] for name in ("alpha", "status")}


def _tiles(chunks: Sequence[tuple[int, ...]], divisible: list[bool]) -> tuple[tuple[int, ...], ...]:
    """The chunks cut to size, and joined along the axes that a box can span."""
    pairs = list(zip(chunks, divisible, strict=True))
    room = TILE_VALUES // math.prod(sum(sizes) for sizes, can in pairs if not can)
    cut = iter(split_chunks(tuple(sizes for sizes, can in pairs if can), room))
    return tuple(next(cut) if can else (sum(sizes),) for sizes, can in pairs)
