import os

import hypothesis
import pytest

pytest_plugins = ["tests.effects"]
os.environ["MPLBACKEND"] = "Agg"
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[
        hypothesis.HealthCheck.too_slow,
        hypothesis.HealthCheck.function_scoped_fixture,
    ],
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["plain", "compiled"])
def either_kernel(request, monkeypatch):
    """Run a test once with the NumPy kernels and once with Numba's, whatever its size."""
    for limit in ("MOST_EFFECTS", "MOST_RESAMPLED"):
        monkeypatch.setattr(f"xmorris.kernels.{limit}", -1 if request.param == "compiled" else 1e99)
