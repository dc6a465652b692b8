import warnings

import pytest


@pytest.fixture
def misses_allowed():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Not converged")
        yield
