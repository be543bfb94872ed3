import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from xrobust._core.field import read_field
from xrobust._covariance.model import Model, Shape
from xrobust._frk import absolute, binned
from xrobust._frk.cholesky import Cholesky, Rows
from xrobust._frk.detail import Kriged
from xrobust._frk.lattice import lattice_for
from xrobust._frk.likelihood import Data, Parameters, Posterior
from xrobust._frk.prior import prior_on
from xrobust._frk.sufficient import Sums
from xrobust._kernels.regions import merge_regions
from xrobust._prediction.predictor import Sites

from .. import reference
from ..fields import noise, points, scattered
from ..variogram.test_kernels import SHAPES


@pytest.fixture(params=["plane", "globe"])
def problem(request):
    data = scattered(150)
    if request.param == "globe":
        data = points(36 * data.x, 18 * data.y - 90, data, ("lon", "lat"))
    geometry = read_field(data).geometry
    prior = prior_on(lattice_for(geometry, 500))
    basis = prior.lattice.basis(geometry.x, geometry.y, prior.ordering.rank, prior.ordering.size)
    terms = np.column_stack([np.ones(150), noise(150)])
    levels = [[-0.5, -0.7 - 1.4 * i, 0, 0] for i in range(len(prior.levels))]
    centre = np.hstack([-1, *levels, 0.5])
    vector = centre + 0.3 * noise(centre.size, seed=2)
    rows = Data(basis, Rows.of(basis, prior.ordering), terms, data.values, noise(150, seed=3))
    return prior, vector, lambda v: Posterior(prior, rows, Parameters(v), Cholesky(prior.ordering))


def dense_covariance(prior, vector, basis):
    """The field's covariance at the sites, as a sum over the levels."""
    parameters, total = Parameters(vector), 0
    for i, level in enumerate(prior.levels):
        k = sum(
            c * part.toarray()
            for c, part in zip(parameters.coefficients(i)[0], level.parts, strict=True)
        )
        root = (basis @ level.spread).toarray() @ np.linalg.inv(k) * np.sqrt(level.mass)
        total += 4 * np.pi * parameters.kappas[i] ** 2 * parameters.variances[i] * root @ root.T
    return total


def test_the_sparse_posterior_equals_dense_kriging(problem):
    prior, vector, posterior_at = problem
    found = posterior_at(vector)
    assert len(prior.levels) > 1
    data, used = found.data, found.precision > 0
    field = dense_covariance(prior, vector, data.basis)
    v, x, z = (
        field[np.ix_(used, used)] + np.diag(1 / found.precision[used]),
        data.terms[used],
        data.values[used],
    )
    bordered = np.linalg.inv(np.block([[v, x], [x.T, np.zeros((2, 2))]]))
    right = np.hstack([field[:, used], data.terms])
    np.testing.assert_allclose(
        data.values - found.residual, right @ bordered[:, :-2] @ z, atol=1e-7
    )
    np.testing.assert_allclose(
        found.variance, field.diagonal() - np.sum(right @ bordered * right, 1), rtol=1e-6
    )
    p = bordered[:-2, :-2]
    alone = Kriged(*np.zeros((3, 150)))
    for site in range(0, 150, 7):
        only_noise = Model(0.0, 1 / found.precision[site], Shape("matern", 1.0, 1.0))
        error, variance = alone.left_out(only_noise, found.residual, np.sqrt(found.variance))
        assert error[site] == pytest.approx(p[site] @ z / p[site, site], abs=1e-7)
        assert variance[site] + only_noise.nugget == pytest.approx(1 / p[site, site])
    logdets = np.linalg.slogdet(v)[1] + np.linalg.slogdet(x.T @ np.linalg.solve(v, x))[1]
    assert found.log_likelihood == pytest.approx(-(logdets + z @ p @ z) / 2)
    steps = 1e-5 * np.eye(vector.size)[1:5]
    changes = [
        dense_covariance(prior, vector + s, data.basis)
        - dense_covariance(prior, vector - s, data.basis)
        for s in steps
    ]
    effects = np.array([change[np.ix_(used, used)] @ p @ z / 2e-5 for change in changes])
    np.testing.assert_allclose(found.information[1:5, 1:5], effects @ p @ effects.T / 2, atol=1e-4)


def test_the_gradient_equals_finite_differences(problem):
    _, vector, posterior_at = problem
    steps = 1e-4 * np.eye(vector.size)
    expected = [
        (posterior_at(vector + s).log_likelihood - posterior_at(vector - s).log_likelihood) / 2e-4
        for s in steps
    ]
    np.testing.assert_allclose(posterior_at(vector).gradient, expected, atol=1e-4)


def normal_equations(lattice, sums):
    rows = sums.reduced(covariates=1)
    basis = lattice.on_corners(rows.first, rows.weights, None, 0).toarray()
    columns = rows.columns + rows.columns[:, :1] * sums.origin
    return np.hstack([basis, columns[:, :-1]]).T @ np.hstack([basis, columns])


@pytest.mark.parametrize("count", [40, 3000])
def test_reduced_rows_have_the_normal_equations_of_the_sites(count):
    data = scattered(count)
    sites = Sites(data.x.values.round(1), data.y.values.round(1))  # some share a place
    design = np.column_stack([np.ones(count), sites.x, 50 + noise(count)])
    lattice, values = lattice_for(read_field(data).geometry, 100), 1e3 + data.values

    def expected(lattice, used):
        both = np.hstack([lattice.basis(sites.x, sites.y).toarray(), design])[used]
        return both.T @ np.column_stack([both, values[used]])

    halves = [sites.x < 4.05, sites.x > 4.05]
    parts = [Sums.of(lattice, sites.take(h), design[h], values[h]) for h in halves]
    whole, coarse = Sums.joined(parts), lattice.coarsened(3 * lattice.spacing)
    for on, sums, used in (
        (lattice, whole, slice(None)),
        (lattice, whole.without(parts[:1]), halves[1]),
        (coarse, whole.coarsened(lattice, coarse), slice(None)),
    ):
        np.testing.assert_allclose(normal_equations(on, sums), expected(on, used), 1e-8, 1e-6)
    assert whole.count == count
    assert len(whole.reduced(1).first) <= min(count, 4 * whole.first.size + 1)


@settings(max_examples=200)
@given(
    st.sampled_from(sorted(set(SHAPES) - {"wide"})),
    st.integers(0, 999),
    st.lists(st.integers(1, 60), min_size=2, max_size=4),
)
def test_the_mad_covariance_equals_forming_the_pairs(shape, seed, sizes):
    bins = np.repeat(np.arange(len(sizes)), sizes)
    values = SHAPES[shape](np.random.default_rng(seed), bins.size)
    expected = reference.mad_covariance(values, bins)
    tolerance = 1e-12 * np.abs(values).max() * (1 + np.sqrt(np.abs(expected).max()))
    np.testing.assert_allclose(
        binned.mad_covariance(values, bins), expected, atol=tolerance, rtol=1e-9
    )


def test_absolute_regression_equals_linear_programming():
    design, responses = noise(60, 8), np.random.default_rng(1).standard_cauchy((60, 20))
    responses[:, 0] = design @ np.arange(8)
    found = absolute.absolute_regressions(design, responses)
    for y, beta in zip(responses.T, found.T, strict=True):
        best = -optimize.linprog(-y, A_eq=design.T, b_eq=np.zeros(8), bounds=(-1, 1)).fun
        assert np.abs(y - design @ beta).sum() == pytest.approx(best, rel=1e-7, abs=1e-5)
    x, y = design[:, 0], responses[:, 1]
    assert absolute.absolute_slope(x, y) == pytest.approx(
        absolute.absolute_regressions(x[:, None], y[:, None]).item(), rel=1e-5
    )


@pytest.mark.parametrize("robust", [False, True])
def test_an_exact_binned_covariance_gives_back_v_and_the_nugget(robust):
    basis, root = np.abs(noise(40, 6)), noise(6, 6, seed=1)
    nugget, v = binned.fit_covariance(
        basis @ root @ root.T @ basis.T + 0.7 * np.eye(40), basis, robust
    )
    assert nugget == pytest.approx(0.7)
    np.testing.assert_allclose(v, root @ root.T, atol=1e-6)


def test_lifting_keeps_the_trace_and_the_axes():
    matrix = noise(8, 8) + noise(8, 8).T + 2 * np.eye(8)
    found = binned.lifted(matrix)
    assert np.linalg.eigvalsh(matrix)[0] < 0 and abs(np.linalg.eigvalsh(found)[0]) < 1e-12
    assert found.trace() == pytest.approx(matrix.trace())
    np.testing.assert_allclose(found @ matrix, matrix @ found, atol=1e-10)


@pytest.mark.parametrize("limit", [0.2, 0.45, 2.0])
def test_regions_merge_as_a_plain_loop_merges_them(limit):
    rng = np.random.default_rng(0)
    ends, jumps = rng.integers(60, size=(150, 2)), rng.random(150)
    number = np.empty(60, np.int64)
    merge_regions(ends.copy(), np.column_stack([jumps, np.ones(150)]), limit, number)
    expected = reference.merged_regions(60, ends, jumps, limit)
    np.testing.assert_array_equal(number, np.unique(expected, return_inverse=True)[1])
