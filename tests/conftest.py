import pytest
from hypothesis import HealthCheck, settings

from qdp_gym._support.time_limits import INTERRUPT_CAUGHT

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _forget_ctrl_c():
    """A test that interrupts a solve must not make later commands skip their comparisons."""
    yield
    INTERRUPT_CAUGHT.clear()
