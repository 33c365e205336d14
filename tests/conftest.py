import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# As the command line has them. Spare threads would only spin on the other worker's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)

pytest.register_assert_rewrite("support")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    lines = Path(__file__).with_name("slow.txt").read_text(encoding="utf-8").splitlines()
    beginnings = tuple(line for line in lines if line.startswith("test_"))
    for item in items:
        if item.name.startswith(beginnings):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def feeder_cache(tmp_path_factory):
    """One that all workers and their children share, so that the user's own is left alone."""
    home = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COSIM_CACHE", str((home.parent if "PYTEST_XDIST_WORKER" in os.environ else home) / "feeders"))
        yield
