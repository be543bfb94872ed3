import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from xrobust._kernels import hashing, order
from xrobust._variogram import scales
from xrobust._variogram.mcd import mcd

from .. import reference
from ..fields import noise, outside_answers

SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "ties": lambda rng, n: rng.integers(0, 4, n).astype(float),
    "near ties": lambda rng, n: rng.integers(0, 9, n) * 0.1 + rng.integers(0, 9, n) * 0.1,
    "constant": lambda rng, n: np.ones(n),
    "wide": lambda rng, n: rng.normal(size=n) * 10.0 ** rng.integers(-200, 200, n),
    "clusters": lambda rng, n: rng.normal(size=n) + 1e9 * rng.integers(0, 3, n),
    "sorted": lambda rng, n: np.arange(n, dtype=float),
}
samples = st.builds(
    lambda shape, seed, n: SHAPES[shape](np.random.default_rng(seed), n),
    st.sampled_from(sorted(SHAPES)),
    st.integers(0, 999),
    st.integers(2, 300),
)


@settings(max_examples=300)
@given(samples, st.floats(0, 1))
def test_selection_equals_sorting(x, share):
    rank = round(share * (x.size - 1))
    assert order.select(x.copy(), rank) == np.sort(x)[rank]
    gaps = reference.pair_gaps(x)
    rank = round(share * (gaps.size - 1))
    assert order.select_difference(np.sort(x), rank + 1) == gaps[rank]


@settings(max_examples=100)
@given(samples)
def test_qn_equals_its_definition(x):
    assert scales.qn(x.copy()) == pytest.approx(reference.qn(x), rel=1e-12)


def test_qn_equals_robustbase():
    answers = outside_answers()["qn"]
    for n, expected in answers["qn_of_first_n"].items():
        assert scales.qn(np.array(answers["x"][: int(n)])) == pytest.approx(expected, rel=1e-6)


def test_hashes_are_uniform_and_differ_by_salt():
    first, second = ([hashing.uniform(salt, i) for i in range(5000)] for salt in (1, 2))
    assert stats.kstest(first, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.05
    assert hashing.scramble(0, 0) == 0xE220A8397B1DCDAF >> 11  # SplitMix64's first output


@pytest.mark.parametrize("p", [1, 2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_mcd_finds_the_best_of_all_subsets(p, seed):
    rows = noise(15, p, seed=seed) @ noise(p, p, seed=9) + 100
    rows[:3] += 8
    raw, reweighted, kept = reference.exhaustive_mcd(rows)
    found = mcd(rows.T.copy(), 0)
    np.testing.assert_allclose(found.raw, raw, rtol=1e-8)
    np.testing.assert_allclose(found.reweighted, reweighted, rtol=1e-8)
    assert found.inlier_fraction == kept


@pytest.mark.parametrize("n", [1000, 4000, 100_000])
@pytest.mark.parametrize("shift", [30, 1e38, 1e300])
def test_mcd_recovers_a_covariance_under_a_third_of_outliers(n, shift):
    truth = 0.7 ** np.abs(np.subtract.outer(range(5), range(5)))
    vectors = np.linalg.cholesky(truth) @ noise(5, n)
    vectors[:, : n // 3] = shift * (1 + 0.1 * noise(5, n // 3, seed=1))
    found = mcd(vectors, 0)
    np.testing.assert_allclose(found.reweighted, truth, atol=0.07 + 5 / np.sqrt(n))
    assert found.inlier_fraction == pytest.approx(2 / 3, abs=0.02)


def test_mcd_is_consistent_at_the_normal():
    found = mcd(noise(4, 200_000), 0)
    np.testing.assert_allclose(found.raw, np.eye(4), atol=0.04)
    np.testing.assert_allclose(found.reweighted, np.eye(4), atol=0.015)
