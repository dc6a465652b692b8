import warnings

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def repeats_allowed():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "At n = .* repeats component")
        yield
