import numpy as np
import pytest

from pcs_array.datasets import make_example


@pytest.mark.parametrize("number", [1, 2, 3, 4, 5])
def test_columns_have_the_papers_correlations(number):
    data = make_example(number, 60_000, 12, seed=0)
    expected, place = np.eye(12), np.arange(12)
    if number == 2:
        expected = 0.5 ** np.abs(place[:, None] - place)
    else:
        for group in [place < 5] if number == 3 else [place < 5, place // 5 == 1]:
            expected = np.maximum(expected, 0.8 * np.outer(group, group))
    np.testing.assert_allclose(np.corrcoef(data.X.T), expected, atol=0.03)
    np.testing.assert_allclose(data.X.var(axis=0), 5 / 3 if number == 5 else 1, rtol=0.06)
    assert data.coef[:4].tolist() == ([3, -1.5, 2, 0] if number == 2 else [2] * 4)


@pytest.mark.parametrize(("number", "variance"), [(1, 4), (2, 4), (3, 36), (5, 60)])
def test_noise(number, variance):
    data = make_example(number, 60_000, 10, seed=0)
    assert np.var(data.y - data.X @ data.coef) == pytest.approx(variance, rel=0.05)


def test_example_4_is_binary_and_a_seed_repeats():
    first, second = (make_example(4, p=20, seed=3) for _ in range(2))
    assert first.family == "binomial"
    assert set(first.y) == {0, 1}
    np.testing.assert_array_equal(first.X, second.X)


def test_unknown_example():
    with pytest.raises(ValueError, match="number must be"):
        make_example(6)
