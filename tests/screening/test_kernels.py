"""The compiled parts of the screen, beside plain NumPy."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from xrobust._core.frame import Frame
from xrobust._core.sampling import in_boxes
from xrobust._covariance.model import Model, Shape
from xrobust._kernels.regions import first_regions, list_boundaries
from xrobust._screening.fills import is_flat
from xrobust._screening.regions import components
from xrobust._screening.screen import Screen
from xrobust._screening.steps import Neighbors, Steps, beside_any, cell_points

from ..fields import holes, noise


def cells():
    known = ~holes((40, 70), 0.4)
    known[:, 40:] = False
    known[20, 69] = True  # far from all others
    return cell_points(known, 5, 7)


def test_the_neighbors_of_cells_are_the_nearest():
    points = cells()
    near, distance = Neighbors.of_cells(points), cdist(points, points)
    np.testing.assert_allclose(np.take_along_axis(distance, near.index, 1), near.distance)
    np.testing.assert_allclose(near.distance, np.sort(distance)[:, 1:9])


@pytest.mark.parametrize("count", [2, 3, 4, 5, 6, 7, 8, 200])
def test_steps_equal_their_definitions(count):
    near = Neighbors.among(noise(count, 3))
    values, observed = noise(count, seed=1), (noise(count, seed=2) > -0.3) * 1.0
    observed[::3] = values[::3]
    steps, index = Steps.to(near, values, observed), near.index
    sizes = np.abs(values[:, None] - values[index]) * (observed[:, None] != observed[index])
    sizes /= np.sqrt(np.maximum(near.distance / near.reach, 1))
    away = (values - np.median(values[index], 1)) * (observed != np.median(observed[index], 1))
    np.testing.assert_allclose(steps.sizes * steps.unit, sizes)
    np.testing.assert_allclose(steps.away, away)
    equal = (observed[index] == observed[:, None]).mean(axis=1)
    np.testing.assert_array_equal(is_flat(index, observed), equal > 0.5)
    np.testing.assert_array_equal(beside_any(values > 1, index), (values[index] > 1).any(axis=1))
    if count > 2:
        accepted = values < 1
        ordered = np.sort(np.where(accepted[index], steps.sizes, np.inf))
        side = np.sign(values[index] - values[:, None]) * accepted[index]
        between = ((side < 0).sum(axis=1) > 1) & ((side > 0).sum(axis=1) > 1)
        expected = np.where(between, 0.0, np.minimum(ordered[:, 1], 2 * ordered[:, 0]))
        np.testing.assert_allclose(steps.support(values, accepted, np.arange(count)), expected)


def test_remembered_weights_give_ordinary_kriging():
    points = cells()
    values, model = noise(len(points)), Model(2.0, 0.1, Shape("matern", 6.0, 1.0))
    found = []
    for in_cells in (True, False):
        screen = Screen(Frame(), True, in_cells=in_cells)
        sample = screen.sample(points, values, values, Neighbors.of_cells(points))
        accepted = values < np.where(points[:, 0] < 15, -1, 2)
        found.append(sample.leave_one_out(model, accepted, np.arange(values.size)))
    assert np.isnan(found[0][0]).any()
    np.testing.assert_allclose(*found, atol=1e-9)


@pytest.mark.parametrize("largest", [1, 30])
def test_first_regions_cross_no_jump_and_their_boundaries_add_up(largest):
    points = cells()
    n, values = len(points), 0.5 * noise(len(points)) + 9 * (points[:, 0] > 25)
    index, rough = Neighbors.of_cells(points).index, 1 + np.abs(noise(n, seed=1))
    sizes, label = np.abs(values[:, None] - values[index]), np.empty(n, np.int64)
    jumps = sizes / np.minimum(rough[:, None], rough[index])
    first_regions(index, sizes, rough, 2.0, largest, label)
    gentlest = np.where(
        jumps.min(axis=1) < 2, index[np.arange(n), jumps.argmin(axis=1)], np.arange(n)
    )
    plain = components(np.arange(n), gentlest, n)
    assert (label == label[gentlest]).all()
    assert (label.max() == plain.max()) == (largest == 1)
    assert np.bincount(label).max() <= max(largest, np.bincount(plain).max())
    assert not set(label[points[:, 0] > 25]) & set(label[points[:, 0] <= 25])
    ends, sums = np.empty((8 * n, 2), np.int64), np.empty((8 * n, 2))
    count = list_boundaries(index, sizes, rough, 5.0, label, ends, sums)
    found, expected = np.zeros((2, n, n))
    np.add.at(found, tuple(ends[:count].T), sums[:count, 0] + 100 * sums[:count, 1])
    pairs = np.sort(np.broadcast_arrays(label[:, None], label[index]), axis=0)
    np.add.at(expected, tuple(pairs), (np.minimum(jumps, 5) + 100) * (pairs[0] != pairs[1]))
    np.testing.assert_allclose(found, expected)


def test_a_sample_in_boxes_keeps_adjacent_cells_and_spreads_out():
    points = cell_points(np.ones((300, 400), bool))
    sample = points[in_boxes(points, 10.0, 4000)]
    assert 3800 < len(sample) < 4400
    assert np.mean(Neighbors.of_cells(sample).distance[:, 0] == 1) > 0.99
    assert np.histogram2d(*sample.T[:2], 2)[0].min() > 400
