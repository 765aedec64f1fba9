"""The square root of a covariance."""

import numpy as np
import pytest

from jaxrel.numerics.linalg import covariance_root


@pytest.mark.parametrize("rank", [2, 4])
def test_the_root_gives_back_a_badly_scaled_or_singular_covariance(rank):
    factors = np.random.default_rng(0).standard_normal((4, rank)) * np.array([[1e-12], [1.0], [0.0], [1e9]])
    root = covariance_root(factors @ factors.T)
    np.testing.assert_allclose(root @ root.T, factors @ factors.T, rtol=1e-9, atol=1e-200)


def test_a_floor_keeps_the_root_of_a_singular_covariance_invertible():
    assert abs(np.linalg.det(covariance_root(np.ones((2, 2)), least=0.5))) == pytest.approx(1.0)


def test_rounding_does_not_turn_the_unique_root():
    noise = 1e-15 * np.array([[0, 1, -2], [1, 0, 3], [-2, 3, 0]])
    np.testing.assert_allclose(covariance_root(4 * np.eye(3) + noise, unique=True), 2 * np.eye(3), atol=1e-12)
