"""Universal kriging of each target from its own few sites, with the work that targets share done once.

Consecutive targets form a group while their neighbourhoods overlap. The sites that all of them use
are the core c, and the rest of their union is the fringe. A target whose own part of the fringe is f
has the covariance matrix and the Cholesky factor

    K = | K_cc  K_cf |        L = | R'  0 |        R'R = K_cc,   V = R'⁻¹ K_cf,
        | K_fc  K_ff |            | V'  M |        M M' = K_ff - V'V.

R, V and the Schur complement K_ff - V'V are found once, for the whole fringe. Only the small factor M
is a target's own, and eight of those are found at once, one in each SIMD lane. Targets that
share too little are solved in lanes too, with no core.

With the target's covariances k and the trend terms X, let u = L⁻¹k, and let Q be L⁻¹X made
orthonormal. If s is what the simple kriging weights lack of each constraint in that basis, the
kriging weights are L'⁻¹(u + Q s) and the variance is 1 - u'u + s's.

The arguments are as in `neighborhoods.py`. A vector in lanes has its element i at i * LANES.
"""

import numpy as np

from .lanes import (
    LANES,
    Lanes,
    aligned,
    as_written,
    less_product,
    load,
    maximum,
    splat,
    splat_at,
    sqrt,
    store,
    where_less,
)
from .policy import kernel, step
from .tables import joined, look_up

#: The most targets in a group. No group reaches across a multiple of this.
GROUP = 32
#: A group's union is at most this many times one neighbourhood, and its fringe at most this many sites.
_MOST_UNION, _MOST_FRINGE = 1.75, 256
#: Whole systems of more sites than this overflow the cache in lanes, so they are groups of one.
_MOST_IN_LANES = 128
#: Rows of the union's matrix are worked on in strips of this many columns.
_STRIP = 4 * LANES
_LEAST_PIVOT = 1e-15
#: A trend term is dropped if the earlier ones leave less than this share of its sum of squares.
_COLLINEAR = 1e-12


@step
def _group(
    neighbors: np.ndarray,
    noise: np.ndarray,
    start: int,
    stop: int,
    table: np.ndarray,
    seen: np.ndarray,
    sites: np.ndarray,
    users: np.ndarray,
) -> tuple[int, int, int]:
    """Take targets from `start` while sharing pays. Returns the sizes of the group, core and union.

    The union is put in `sites`, the core first, and a bit for each target of a site in `users`.
    `table` is a hash table of rows of `seen`, which are (site, users, place in the table).
    """
    as_written()
    size, union, last = 0, 0, np.uint64(table.size - 1)
    while start + size < stop:
        own = 0
        for m in range(neighbors.shape[1]):
            site = neighbors[start + size, m]
            if site >= noise.size:
                continue
            place = (np.uint64(site) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(40)) & last
            while table[place] >= 0 and seen[np.uint64(table[place]), 0] != site:
                place = (place + np.uint64(1)) & last
            if table[place] < 0:
                if not noise[site] < np.inf:
                    continue
                table[place], seen[union, 0], seen[union, 1], seen[union, 2] = union, site, 0, place
                union += 1
            seen[np.uint64(table[place]), 1] |= 1 << size
            own += 1
        core, everyone = 0, (2 << size) - 1
        for row in range(union if union > _MOST_FRINGE else 0):
            core += seen[row, 1] == everyone
        if size and (union > _MOST_UNION * own or union - core > _MOST_FRINGE):
            size -= size % LANES if size > LANES else 0
            break
        size += 1
    everyone, core = (1 << size) - 1, 0
    for row in range(union):
        table[seen[row, 2]] = -1
        sites[core] = seen[row, 0]
        core += seen[row, 1] & everyone == everyone
    kept = core
    for row in range(union):
        sites[kept], users[kept] = seen[row, 0], seen[row, 1] & everyone
        kept += 0 < users[kept] < everyone
    return size, core, kept


@step
def _place(
    points: np.ndarray,
    row: int,
    targets: np.ndarray,
    origin: int,
    transforms: np.ndarray,
    local: np.ndarray,
    at: int,
) -> None:
    """Put a point's offset from a target, in unit ranges, at `at` in each third of `local`."""
    as_written()
    i, t, m = np.uint64(row), np.uint64(origin), np.uint64(min(origin, len(transforms) - 1))
    x, y, z = (
        points[i, 0] - targets[t, 0],
        points[i, 1] - targets[t, 1],
        points[i, 2] - targets[t, 2],
    )
    for a in range(3):
        offset = transforms[m, a, 0] * x + transforms[m, a, 1] * y + transforms[m, a, 2] * z
        local[np.uint64(a * (local.size // 3) + at)] = offset


@step
def _correlate_union(
    tables: tuple, local: np.ndarray, union: int, size: int, packed: np.ndarray
) -> None:
    """Pack the correlations of each site with the later ones, and then of each target with all."""
    as_written()
    (radial, first, second), third, filled = tables, local.size // 3, 0
    for i in range(union + size):
        x, y, z = local[i], local[third + i], local[2 * third + i]
        start = i + 1 if i < union else 0
        if radial.size:
            for j in range(start, union, LANES):
                dx, dy = load(local, j) - splat(x), load(local, third + j) - splat(y)
                dz = load(local, 2 * third + j) - splat(z)
                store(packed, filled + j - start, dx * dx + dy * dy + dz * dz)
        else:
            for j in range(start, union):
                packed[filled + j - start] = joined(
                    first, second, local[j] - x, local[third + j] - y
                )
        filled += union - start
    if radial.size:
        look_up(radial, packed, filled)


@step
def _eliminate_core(
    packed: np.ndarray,
    noise: np.ndarray,
    sites: np.ndarray,
    core: int,
    union: int,
    shared: np.ndarray,
    stride: int,
) -> None:
    """Fill the upper triangle of `shared` with (R V) above the Schur complement, with 1 / R_ii for R_ii."""
    as_written()
    taken = 0
    for i in range(union):
        row, left = i * stride, i - i % LANES
        store(shared, row + left, splat(0.0))
        for j in range(i + 1, union, LANES):
            store(shared, row + j, load(packed, taken + j - i - 1))
        for j in range(union, union + _STRIP, LANES):
            store(shared, row + j, splat(0.0))
        taken += union - i - 1
        pivot, scale = 1.0 + noise[sites[i]], 1.0
        for j in range(left, union, _STRIP):
            at = row + j
            a, b = load(shared, at), load(shared, at + LANES)
            c, d = load(shared, at + 2 * LANES), load(shared, at + 3 * LANES)
            squares = 0.0
            for m in range(min(i, core)):
                entry, at = shared[np.uint64(m * stride + i)], m * stride + j
                squares, factor = squares + entry * entry, splat(entry)
                a = less_product(a, factor, load(shared, at))
                b = less_product(b, factor, load(shared, at + LANES))
                c = less_product(c, factor, load(shared, at + 2 * LANES))
                d = less_product(d, factor, load(shared, at + 3 * LANES))
            if j == left:
                pivot -= squares
                scale = 1.0 / np.sqrt(max(pivot, _LEAST_PIVOT)) if i < core else 1.0
            at, factor = row + j, splat(scale)
            store(shared, at, a * factor)
            store(shared, at + LANES, b * factor)
            store(shared, at + 2 * LANES, c * factor)
            store(shared, at + 3 * LANES, d * factor)
        shared[row + i] = scale if i < core else pivot


@step
def _whiten_core(
    shared: np.ndarray, stride: int, core: int, union: int, vector: np.ndarray
) -> None:
    """Replace a vector's core part b by R'⁻¹b, and take V'R'⁻¹b from its fringe."""
    as_written()
    for i in range(0, union, 4):
        at, done = i * LANES, min(i, core)
        a, b = load(vector, at), load(vector, at + LANES)
        c, d = load(vector, at + 2 * LANES), load(vector, at + 3 * LANES)
        for m in range(done):
            known, row = load(vector, m * LANES), m * stride + i
            a = less_product(a, known, splat_at(shared, row))
            b = less_product(b, known, splat_at(shared, row + 1))
            c = less_product(c, known, splat_at(shared, row + 2))
            d = less_product(d, known, splat_at(shared, row + 3))
        store(vector, at, a)
        store(vector, at + LANES, b)
        store(vector, at + 2 * LANES, c)
        store(vector, at + 3 * LANES, d)
        for m in range(done, min(i + 4, core)):
            known = load(vector, m * LANES) * splat_at(shared, m * stride + m)
            store(vector, m * LANES, known)
            for j in range(m + 1, i + 4):
                factor = splat_at(shared, m * stride + j)
                store(vector, j * LANES, less_product(load(vector, j * LANES), known, factor))


@step
def _eliminate_own(own: np.ndarray, size: int, rows: int) -> None:
    """In lanes, overwrite the first `size` rows with M, with 1 / M_ii for M_ii, and later rows b with
    M⁻¹b. There must be room for three further rows."""
    as_written()
    pitch = size * LANES
    for at in range(rows * pitch, (rows + 3) * pitch, LANES):
        store(own, at, splat(0.0))
    for j in range(size):
        scale = splat(1.0)
        for i in range(j, rows, 4):
            at = i * pitch + j * LANES
            a, b = load(own, at), load(own, at + pitch)
            c, d = load(own, at + 2 * pitch), load(own, at + 3 * pitch)
            for m in range(j):
                factor, left = load(own, j * pitch + m * LANES), i * pitch + m * LANES
                a = less_product(a, factor, load(own, left))
                b = less_product(b, factor, load(own, left + pitch))
                c = less_product(c, factor, load(own, left + 2 * pitch))
                d = less_product(d, factor, load(own, left + 3 * pitch))
            if i == j:
                scale, a = splat(1.0) / sqrt(maximum(splat(_LEAST_PIVOT), a)), splat(1.0)
            store(own, at, a * scale)
            store(own, at + pitch, b * scale)
            store(own, at + 2 * pitch, c * scale)
            store(own, at + 3 * pitch, d * scale)


@step
def _choose_fringe(
    users: np.ndarray, core: int, union: int, lead: int, chosen: np.ndarray, counts: np.ndarray
) -> int:
    """List the fringe sites of the group's targets from `lead`. Returns the longest list's length."""
    as_written()
    longest = 0
    for lane in range(LANES):
        count = 0
        for i in range(core, union):
            chosen[lane, np.uint64(count)] = i
            count += users[np.uint64(i)] >> (lead + lane) & 1
        counts[lane], longest = count, max(longest, count)
    return longest


@step
def _choose_all(
    neighbors: np.ndarray,
    noise: np.ndarray,
    start: int,
    sites: np.ndarray,
    chosen: np.ndarray,
    counts: np.ndarray,
) -> int:
    """The same for targets that share nothing, whose sites follow one another in `sites`."""
    as_written()
    longest, taken = 0, 0
    for lane in range(LANES):
        count = 0
        for m in range(neighbors.shape[1] if start + lane < len(neighbors) else 0):
            site = neighbors[np.uint64(start + lane), m]
            if site < noise.size and noise[np.uint64(site)] < np.inf:
                sites[np.uint64(taken)], chosen[lane, np.uint64(count)] = site, taken
                count, taken = count + 1, taken + 1
        counts[lane], longest = count, max(longest, count)
    return longest


@step
def _own_from_schur(
    shared: np.ndarray,
    stride: int,
    chosen: np.ndarray,
    counts: np.ndarray,
    size: int,
    vectors: np.ndarray,
    rows: int,
    length: int,
    own: np.ndarray,
) -> None:
    """Fill `own` with each lane's part of the Schur complement, padded to `size` with the identity,
    and below it with its part of each vector."""
    as_written()
    for i in range(size):
        for j in range(i + 1):
            store(own, (i * size + j) * LANES, splat(1.0 if i == j else 0.0))
    for at in range(size * size * LANES, (size + rows) * size * LANES, LANES):
        store(own, at, splat(0.0))
    for lane in range(LANES):
        for i in range(counts[lane]):
            column, at = chosen[lane, i], i * size * LANES + lane
            for j in range(i + 1):
                entry = shared[np.uint64(chosen[lane, np.uint64(j)] * stride + column)]
                own[np.uint64(at + j * LANES)] = entry
            for r in range(rows):
                entry = vectors[np.uint64(r * length + column * LANES + lane)]
                own[np.uint64(((size + r) * size + i) * LANES + lane)] = entry


@step
def _own_from_offsets(
    tables: tuple, local: np.ndarray, diagonal: np.ndarray, size: int, own: np.ndarray
) -> None:
    """Fill `own` with whole matrices of correlations, and below them with those of the targets.

    `local` has the sites' offsets from their targets. Padding has a zero on the `diagonal`.
    """
    as_written()
    (radial, first, second), third, zero, one = tables, local.size // 3, splat(0.0), splat(1.0)
    for i in range(size + 1):
        row, at = i * size * LANES, i * LANES
        if radial.size:
            x, y, z = load(local, at), load(local, third + at), load(local, 2 * third + at)
            for j in range(0, at, LANES):
                dx, dy = load(local, j) - x, load(local, third + j) - y
                dz = load(local, 2 * third + j) - z
                store(own, row + j, dx * dx + dy * dy + dz * dz)
            look_up(radial, own[row:], at)
        else:
            for j in range(at):
                k = at + j % LANES
                u, v = local[j] - local[k], local[third + j] - local[third + k]
                own[row + j] = joined(first, second, u, v)
        for j in range(0, at, LANES):
            present = load(diagonal, at if i < size else j)
            store(own, row + j, where_less(zero, present, load(own, row + j)))
        if i < size:
            store(own, row + at, maximum(load(diagonal, at), one))


@step
def _dot(vectors: np.ndarray, a: int, b: int, size: int) -> Lanes:
    as_written()
    total = splat(0.0)
    for at in range(0, size * LANES, LANES):
        total = total + load(vectors, a + at) * load(vectors, b + at)
    return total


@step
def _subtract(vectors: np.ndarray, a: int, b: int, size: int, factor: Lanes) -> None:
    as_written()
    for at in range(0, size * LANES, LANES):
        store(vectors, a + at, less_product(load(vectors, a + at), factor, load(vectors, b + at)))


@step
def _constrain(vectors: np.ndarray, terms: int, length: int, size: int) -> Lanes:
    """Add Q s to u, the first vector, by Gram-Schmidt on the others. Returns the variance.

    The terms are centred on the target, so only the intercept's constraint is not zero. After each
    term's vector stands its s, and after that the inverse of its squared length.
    """
    as_written()
    zero, one = splat(0.0), splat(1.0)
    variance, end = one - _dot(vectors, 0, 0, size), size * LANES
    for row in range(length, (terms + 1) * length, length):
        shortfall = (one if row == length else zero) - _dot(vectors, row, 0, size)
        before = after = _dot(vectors, row, row, size)
        for earlier in range(length, row, length):
            overlap = _dot(vectors, row, earlier, size) * load(vectors, earlier + end + LANES)
            shortfall = less_product(shortfall, overlap, load(vectors, earlier + end))
            _subtract(vectors, row, earlier, size, overlap)
        if row > length:
            after = _dot(vectors, row, row, size)
        inverse = where_less(splat(_COLLINEAR) * before, after, one / after)
        store(vectors, row + end, shortfall)
        store(vectors, row + end + LANES, inverse)
        variance = variance + shortfall * shortfall * inverse
    for row in range(length, (terms + 1) * length, length):
        amount = load(vectors, row + end) * load(vectors, row + end + LANES)
        _subtract(vectors, 0, row, size, zero - amount)
    return maximum(zero, variance)


@step
def _own_weights(own: np.ndarray, size: int, vector: np.ndarray) -> None:
    """Replace a vector b by M'⁻¹b."""
    as_written()
    for i in range(size - 1, -1, -1):
        weight = load(vector, i * LANES) * load(own, (i * size + i) * LANES)
        store(vector, i * LANES, weight)
        for j in range(i):
            factor = load(own, (i * size + j) * LANES)
            store(vector, j * LANES, less_product(load(vector, j * LANES), weight, factor))


@step
def _core_weights(
    shared: np.ndarray,
    stride: int,
    core: int,
    union: int,
    chosen: np.ndarray,
    counts: np.ndarray,
    vector: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Put R⁻¹(b - V w) in `weights`, for a vector's core part b and its own weights w after that."""
    as_written()
    for i in range(core, union + 1):
        store(weights, i * LANES, splat(0.0))
    for lane in range(LANES):
        for i in range(counts[lane]):
            entry = vector[np.uint64((core + i) * LANES + lane)]
            weights[np.uint64(chosen[lane, i] * LANES + lane)] = entry
    for i in range(core - 1, -1, -1):
        a, b, row = load(vector, i * LANES), splat(0.0), i * stride
        for j in range(union - 1 + (union - 1 - i) % 2, i, -2):
            a = less_product(a, splat_at(shared, row + j), load(weights, j * LANES))
            b = less_product(b, splat_at(shared, row + j - 1), load(weights, (j - 1) * LANES))
        store(weights, i * LANES, (a + b) * splat_at(shared, row + i))


@step
def _union_vectors(
    correlations: np.ndarray,
    design: np.ndarray,
    target_design: np.ndarray,
    sites: np.ndarray,
    union: int,
    vectors: np.ndarray,
    length: int,
) -> None:
    """The correlations of up to eight targets with the union, and then each term centred on them."""
    as_written()
    for a in range(design.shape[1] + 1):
        for i in range(union + 4):
            store(vectors, a * length + i * LANES, splat(0.0))
    for lane in range(len(target_design)):
        for i in range(union):
            vectors[np.uint64(i * LANES + lane)] = correlations[np.uint64(lane * union + i)]
        for a in range(1, design.shape[1]):
            vectors[(a + 1) * length + lane] = target_design[lane, a]
    for a in range(design.shape[1]):
        centre = load(vectors, (a + 1) * length)
        for i in range(union):
            term = splat(design[np.uint64(sites[i]), a]) - centre
            store(vectors, (a + 1) * length + i * LANES, term)


@step
def _own_sites(
    data: tuple,
    wanted: tuple,
    start: int,
    sites: np.ndarray,
    counts: np.ndarray,
    size: int,
    local: np.ndarray,
    diagonal: np.ndarray,
    own: np.ndarray,
) -> None:
    """For targets that share nothing: their sites' offsets, variances and, in `own`, centred terms."""
    as_written()
    (points, noise, design), (targets, target_design, transforms), taken = data, wanted, 0
    for at in range(0, (size + 1) * LANES, LANES):
        store(diagonal, at, splat(0.0))
        for a in range(3):
            store(local, a * (local.size // 3) + at, splat(0.0))
    for at in range(design.shape[1] * size):
        store(own, ((size + 1) * size + at) * LANES, splat(0.0))
    for lane in range(LANES):
        for i in range(counts[lane]):
            site, at = sites[np.uint64(taken + i)], i * LANES + lane
            _place(points, site, targets, start + lane, transforms, local, at)
            diagonal[np.uint64(at)] = 1.0 + noise[np.uint64(site)]
            for a in range(design.shape[1]):
                term = design[np.uint64(site), a] - (target_design[start + lane, a] if a else 0.0)
                own[np.uint64((size + 1 + a) * size * LANES + at)] = term
        taken += counts[lane]


@step
def _means(
    values: np.ndarray,
    sites: np.ndarray,
    core: int,
    chosen: np.ndarray,
    counts: np.ndarray,
    core_weights: np.ndarray,
    own_weights: np.ndarray,
    found: np.ndarray,
    mean: np.ndarray,
) -> None:
    as_written()
    for r in range(values.shape[1]):
        shared = splat(0.0)
        for i in range(core):
            shared = shared + load(core_weights, i * LANES) * splat(values[np.uint64(sites[i]), r])
        store(found, 0, shared)
        for lane in range(len(mean)):
            total = found[lane]
            for i in range(counts[lane]):
                site = np.uint64(sites[np.uint64(chosen[lane, i])])
                total += own_weights[np.uint64(i * LANES + lane)] * values[site, r]
            mean[lane, r] = total if core + counts[lane] else np.nan


@kernel
def krige_locally(
    radial: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    points: np.ndarray,
    noise: np.ndarray,
    design: np.ndarray,
    values: np.ndarray,
    targets: np.ndarray,
    target_design: np.ndarray,
    transforms: np.ndarray,
    neighbors: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Universal kriging of each column of `values`. Column 0 of the designs is the intercept.

    A term that a neighbourhood cannot tell from the earlier ones is left out there. Targets may come
    in any order, and are kriged fastest if consecutive ones are close.
    """
    as_written()
    most, rows, tables = neighbors.shape[1], design.shape[1] + 1, (radial, first, second)
    data, wanted = (points, noise, design), (targets, target_design, transforms)
    room, widest = most + min(most, _MOST_FRINGE), min(most, max(_MOST_IN_LANES, _MOST_FRINGE))
    stride, length = (room + _STRIP + 2 * LANES) // LANES * LANES, (room + GROUP) * LANES
    table, seen = (
        np.empty(16 << int(np.log2(room + most + 1)), np.int64),
        np.empty((room + most, 3), np.int64),
    )
    sites, users = np.empty(LANES * most + 1, np.int64), np.empty(room + 1, np.int64)
    chosen, counts = np.empty((LANES, most + 1), np.int64), np.empty(LANES, np.int64)
    local, packed = aligned(3 * length), aligned(room * (room // 2 + GROUP) + LANES)
    shared, own = aligned(room * stride), aligned((widest + rows + 3) * widest * LANES)
    vectors, weights, found = aligned(rows * length), aligned(length), aligned(length)
    for place in range(table.size):
        table[place] = -1
    start = 0
    while start < len(targets):
        stop = start - start % GROUP + GROUP if len(transforms) == 1 else start + 1
        size, core, union = _group(
            neighbors, noise, start, min(stop, len(targets)), table, seen, sites, users
        )
        sharing = size >= LANES or most > _MOST_IN_LANES
        if sharing:
            for i in range(union):
                _place(points, sites[i], targets, start, transforms, local, i)
            for i in range(size):
                _place(targets, start + i, targets, start, transforms, local, union + i)
            _correlate_union(tables, local, union, size, packed)
            _eliminate_core(packed, noise, sites, core, union, shared, stride)
        else:
            size, core, union = min(LANES, len(targets) - start), 0, 0
        for lead in range(start, start + size, LANES):
            end = min(lead + LANES, start + size)
            if sharing:
                fringe = _choose_fringe(users, core, union, lead - start, chosen, counts)
                cross = packed[union * (union - 1) // 2 + (lead - start) * union :]
                _union_vectors(
                    cross, design, target_design[lead:end], sites, union, vectors, length
                )
                for r in range(rows):
                    _whiten_core(shared, stride, core, union, vectors[r * length :])
                _own_from_schur(shared, stride, chosen, counts, fringe, vectors, rows, length, own)
            else:
                fringe = _choose_all(neighbors, noise, lead, sites, chosen, counts)
                _own_sites(data, wanted, lead, sites, counts, fringe, local, found, own)
                _own_from_offsets(tables, local, found, fringe, own)
            _eliminate_own(own, fringe, fringe + rows)
            for r in range(rows):
                for i in range(fringe):
                    whitened = load(own, ((fringe + r) * fringe + i) * LANES)
                    store(vectors, r * length + (core + i) * LANES, whitened)
            store(found, 0, _constrain(vectors, rows - 1, length, core + fringe))
            for lane in range(end - lead):
                variance[lead + lane] = found[lane] if core + counts[lane] else np.nan
            tail = vectors[core * LANES :]
            _own_weights(own, fringe, tail)
            if core:
                _core_weights(shared, stride, core, union, chosen, counts, vectors, weights)
            _means(values, sites, core, chosen, counts, weights, tail, found, mean[lead:end])
        start += size
