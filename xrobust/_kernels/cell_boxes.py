"""The statistics of `boxes` on a grid, where all boxes along a row have one shape.

Small boxes are sorted many at a time by a network of comparisons, which vectorises. A large one
is kept in order while it slides along the row. Missing values are infinite, and so sort last.
"""

import numpy as np

from .policy import kernel

_LANES, _NETWORK = 128, 100


@kernel
def _sort_lanes(table: np.ndarray, pairs: np.ndarray) -> None:
    for k in range(len(pairs)):
        low, high = table[pairs[k, 0]], table[pairs[k, 1]]
        for lane in range(table.shape[1]):
            a, b = low[lane], high[lane]
            low[lane] = a if a < b else b
            high[lane] = a if a > b else b


@kernel
def _network(size: int) -> np.ndarray:
    """The pairs that Batcher's odd-even merge sort compares."""
    pairs, count, run = np.empty((size * 40, 2), np.int64), 0, 1
    while run < size:
        gap = run
        while gap:
            for start in range(gap % run, size - gap, 2 * gap):
                for i in range(start, min(start + gap, size - gap)):
                    if i // (2 * run) == (i + gap) // (2 * run):
                        pairs[count, 0], pairs[count, 1] = i, i + gap
                        count += 1
            gap //= 2
        run *= 2
    return pairs[:count]


@kernel
def _quantile(table: np.ndarray, lane: int, count: int, share: float) -> float:
    place = (count - 1) * share
    low = int(place)
    return table[low, lane] + (place - low) * (table[low + 1, lane] - table[low, lane])


@kernel
def _summary(table: np.ndarray, lane: int, count: int, mean: bool) -> tuple[float, float]:
    if count < 3:
        return np.nan, np.nan
    centre, total = _quantile(table, lane, count, 0.5), 0.0
    for i in range(count if mean else 0):
        total += table[i, lane] - centre
    spread = _quantile(table, lane, count, 0.75) - _quantile(table, lane, count, 0.25)
    return centre + total / count, spread


@kernel
def _replace(ordered: np.ndarray, old: float, new: float) -> None:
    """Swap one of some sorted values for another. The searches have no branch to mispredict."""
    source = target = 0
    size = ordered.size
    while size > 1:
        half = size >> 1
        source += half * (ordered[np.uint64(source + half - 1)] < old)
        target += half * (ordered[np.uint64(target + half - 1)] < new)
        size -= half
    if new > old:
        target -= ordered[target] >= new
        part = ordered[source : target + 1]
        for i in range(part.size - 1):
            part[np.uint64(i)] = part[np.uint64(i + 1)]
    else:
        part = ordered[target : source + 1]
        for i in range(part.size - 1, 0, -1):
            part[np.uint64(i)] = part[np.uint64(i - 1)]
    ordered[target] = new


@kernel
def _by_network(
    lines: np.ndarray, width: int, pairs: np.ndarray, mean: bool, out: np.ndarray
) -> None:
    table = np.empty((len(lines) * width, _LANES))
    for start in range(0, out.shape[1], _LANES):
        for line in range(len(lines)):
            for shift in range(width):
                source, target = lines[line, start + shift :], table[line * width + shift]
                for lane in range(target.size):
                    target[lane] = source[lane]
        _sort_lanes(table, pairs)
        for cell in range(start, min(start + _LANES, out.shape[1])):
            out[0, cell], out[1, cell] = _summary(table, cell - start, int(out[2, cell]), mean)


@kernel
def _by_sliding(lines: np.ndarray, width: int, mean: bool, out: np.ndarray) -> None:
    ordered = np.full(len(lines) * width, np.inf)
    table = ordered.reshape(-1, 1)
    for column in range(out.shape[1] + width - 1):
        for line in range(len(lines)):
            old = lines[line, column - width] if column >= width else np.inf
            if old != lines[line, column]:
                _replace(ordered, old, lines[line, column])
        cell = column - width + 1
        if cell >= 0:
            out[0, cell], out[1, cell] = _summary(table, 0, int(out[2, cell]), mean)


@kernel
def row_statistics(
    values: np.ndarray,
    series: int,
    step: int,
    window: int,
    rows: np.ndarray,
    closed: bool,
    mean: bool,
    out: np.ndarray,
) -> None:
    """Put centre, range and count in `out`, (3, *values.shape), for some rows of one slice.

    `values` is (series, step, row, column). Each of `rows` is its number, the first and the stop
    of its box's rows, and the columns before and after. On a `closed` grid, columns wrap around.
    """
    steps, nx = values.shape[1], values.shape[3]
    earliest, latest = max(step - window, 0), min(step + window + 1, steps)
    found, pairs, sorted_size = np.empty((3, nx)), _network(1), 1
    for k in range(len(rows)):
        row, first, stop, before, after = rows[k]
        width = before + after + 1
        lines = np.full(((latest - earliest) * (stop - first), nx + width + _LANES), np.inf)
        for i in range(len(lines)):
            source = values[series, earliest + i // (stop - first), first + i % (stop - first)]
            line = lines[i, before:]
            for column in range(nx):
                line[column] = source[column] if source[column] == source[column] else np.inf
            for column in range(before if closed else 0):
                lines[i, column] = lines[i, column + nx]
            for column in range(after if closed else 0):
                line[nx + column] = line[column]
        present = np.zeros(nx + width, np.int64)
        for i in range(len(lines)):
            for column in range(nx + width - 1):
                present[column] += lines[i, column] < np.inf
        count = present[: width - 1].sum()
        for column in range(nx):
            count += present[column + width - 1]
            found[2, column] = count
            count -= present[column]
        size = len(lines) * width
        if size > _NETWORK:
            _by_sliding(lines, width, mean, found)
        else:
            if size != sorted_size:
                pairs, sorted_size = _network(size), size
            _by_network(lines, width, pairs, mean, found)
        for kind in range(3):
            target = out[kind, series, step, row]
            for column in range(nx):
                target[column] = found[kind, column]
