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
