import pytest


@pytest.fixture(autouse=True)
def with_either_kernel(either_kernel):
    pass
