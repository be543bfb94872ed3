"""The kernels of local kriging, beside plain versions."""

import numpy as np
import pytest

from xrobust._covariance import tables
from xrobust._covariance.model import Model, Shape
from xrobust._kernels.local_kriging import krige_locally
from xrobust._kernels.nearest import scatter_of_neighbors
from xrobust._kriging.search import SiteTree, compact_order, in_space

RADIAL = Model(1.0, 0.0, Shape("matern", 0.3, 1.5, 30.0), ratio=0.5)
JOINED = Model(
    1.0, 0.0, Shape("exponential", 0.3, 0.5), 1.0, Shape("gaussian", 0.4, 0.5, 90.0), "frank", 2.0
)


def uniform(count, seed=0, axes=2):
    return in_space(np.random.default_rng(seed).random((count, axes)))


def lattice(side):
    return in_space(np.mgrid[:side, :side].reshape(2, -1).T)


def plain_nearest(sites, targets, count):
    squares = np.sum((targets[:, None] - sites) ** 2, axis=2)
    order = np.argsort(squares, axis=1, kind="stable")
    return np.pad(order, ((0, 0), (0, count)), constant_values=len(sites))[:, :count]


LAYOUTS = {
    "dense targets": (uniform(300), uniform(1001, 1) * 0.3),
    "sparse targets": (uniform(5000), uniform(50, 1)),
    "space": (uniform(500, axes=3), uniform(99, 1, axes=3)),
    "ties": (lattice(20), lattice(20) / 2),
    "one place": (np.zeros((100, 3)), uniform(9)),
    "clusters": (np.vstack([uniform(40) * 50, uniform(3000) / 100]), uniform(200, 1) ** 8 * 90),
    "few sites": (uniform(5), uniform(20, 1)),
    "one site": (uniform(1), uniform(3, 1)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("count", [1, 7, 32])
def test_nearest_sites_in_any_order_of_targets(layout, count):
    sites, targets = LAYOUTS[layout]
    tree, expected = SiteTree(sites), plain_nearest(sites, targets, count)
    order = compact_order(targets)
    assert sorted(order) == list(range(len(targets)))
    np.testing.assert_array_equal(tree.nearest(targets, count), expected)
    np.testing.assert_array_equal(tree.nearest(targets[order], count), expected[order])


def test_runs_of_a_compact_order_are_small():
    cells = lattice(64)
    assert np.ptp(cells[compact_order(cells)].reshape(-1, 32, 3), axis=1).max(axis=1).mean() < 10


def test_scatter_of_neighbors():
    sites, targets = LAYOUTS["space"]
    neighbors, found = plain_nearest(sites, targets, 9), np.empty((3, len(targets)))
    scatter_of_neighbors(sites, targets, neighbors, found)
    for target, own, moments in zip(targets, neighbors, found.T, strict=True):
        a, b, c = np.linalg.eigvalsh(np.cov(sites[own].T, bias=True))
        shift = np.sum((sites[own].mean(axis=0) - target) ** 2)
        np.testing.assert_allclose(moments, [shift, a + b + c, a * b + a * c + b * c])


def plain_kriging(model, transform, sites, noise, design, values, target, target_design):
    """The bordered system, with Lagrange multipliers."""
    unit, terms = transform @ (sites - target).T, design.shape[1]
    matrix = np.block(
        [[model.matrix(unit, unit) + np.diag(noise), design], [design.T, np.zeros((terms, terms))]]
    )
    right = np.append(model.matrix(np.zeros((3, 1)), unit), target_design)
    weights = np.linalg.solve(matrix, right)
    return weights[:-terms] @ values, 1 - weights @ right


def kriged(model, sites, noise, design, values, targets, target_design, transforms, neighbors):
    mean, variance = np.empty((len(targets), values.shape[1])), np.empty(len(targets))
    wanted = targets, target_design, transforms, neighbors
    krige_locally(*model.tables, sites, noise, design, values, *wanted, mean, variance)
    return mean, variance


@pytest.mark.parametrize(
    ("model", "count", "terms", "turning"),
    [
        (RADIAL, 32, 1, False),
        (RADIAL, 13, 3, False),
        (RADIAL, 13, 3, True),
        (RADIAL, 150, 2, False),
        (RADIAL, 150, 1, True),
        (JOINED, 12, 2, False),
    ],
)
@pytest.mark.parametrize("spread", [0.0, 0.05, 0.3, 1.0])
def test_each_target_is_kriged_from_its_own_sites(model, count, terms, turning, spread):
    """Targets share all, most, some or none of their sites, of which some are skipped."""
    rng, sites, targets = (
        np.random.default_rng(2),
        uniform(700),
        uniform(43, 1) * spread + [0.3, 0.2, 0],
    )
    targets = targets[compact_order(targets)]
    noise = np.where(rng.random(700) < 0.1, np.inf, rng.uniform(0.01, 0.3, 700))
    design, target_design = (
        np.insert(p, 0, 1.0, axis=1)[:, :terms].copy() for p in (sites, targets)
    )
    values = np.where(np.isinf(noise)[:, None], np.nan, rng.normal(size=(700, 2)))
    neighbors = plain_nearest(sites, targets, count).copy()
    neighbors[::5, 2] = len(sites)
    transforms = model.transform * rng.uniform(0.5, 2, (len(targets) if turning else 1, 1, 1))
    data = sites, noise, design, values
    mean, variance = kriged(model, *data, targets, target_design, transforms, neighbors)
    for t, own in enumerate(neighbors):
        own = [site for site in own if site < len(sites) and np.isfinite(noise[site])]
        expected = plain_kriging(
            model, transforms[t * turning], *(a[own] for a in data), targets[t], target_design[t]
        )
        np.testing.assert_allclose(mean[t], expected[0], rtol=1e-8, atol=1e-9)
        np.testing.assert_allclose(variance[t], expected[1], rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("spread", [0.02, 1.0])
def test_a_locally_constant_term_is_left_out_and_no_sites_give_nan(spread):
    sites, targets = uniform(200), uniform(20, 1) * spread
    noise, values = np.full(200, 0.1), uniform(200, 3)
    neighbors = plain_nearest(sites, targets, 10).copy()
    neighbors[-2] = len(sites)
    design, wanted = np.tile([1.0, 0.7], (200, 1)), np.tile([[1.0, 0.7], [1.0, 5.0]], (10, 1))
    both, intercept = (
        kriged(RADIAL, sites, noise, design[:, :k].copy(), values, targets, wanted[:, :k].copy(),
               RADIAL.transform[None], neighbors)
        for k in (2, 1)
    )  # fmt: skip
    for found, expected in zip(both, intercept, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)
        assert np.isnan(found[-2]).all()
        assert np.isfinite(np.delete(found, -2, axis=0)).all()


def test_a_table_is_read_alike_at_every_position():
    table = tables.radial_table("exponential", 0.5)
    squares = np.tile([0.0, 0.3, 1e9, np.nan, 2.0, np.inf, 1e-3, 7.0, 1.0, 40.0, 1e-24], 3)
    singly = [tables.read(table, np.array([square]))[0] for square in squares]
    np.testing.assert_allclose(singly, np.exp(-np.sqrt(squares)), atol=1e-13)
    for start in range(11):
        for stop in range(start, 33):
            np.testing.assert_array_equal(
                tables.read(table, squares[start:stop]), singly[start:stop]
            )
