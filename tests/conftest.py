import jax
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def x64():
    """Float64 for tests of the traceable core; the public layer must work without it."""
    with jax.enable_x64():
        yield
