import pytest
from hypothesis import HealthCheck, settings

from .watchdog import watchdog

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_test_hangs():
    with watchdog():
        yield
