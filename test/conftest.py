import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mpc_localization.threads import use_one_blas_thread

use_one_blas_thread()
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--stream", type=int, default=0, help="draw other numbers from every seed")
    parser.addoption("--one-case", action="store_true", help="run only the first case of each test")


def pytest_configure(config):
    if stream := config.getoption("stream"):
        import numpy as np

        seeded = np.random.default_rng
        np.random.default_rng = lambda seed=None: seeded([*seeded(seed).bytes(16), stream])


def pytest_collection_modifyitems(config, items):
    """The files that take longest go first, so that no worker is left with one at the end."""
    if config.getoption("one_case"):
        firsts = {item.nodeid.partition("[")[0]: item for item in reversed(items)}
        items[:] = [item for item in items if firsts[item.nodeid.partition("[")[0]] is item]
    long = {item.path for item in items if any(map(item.get_closest_marker, ("ros", "accuracy")))}
    long |= {item.path for item in items if item.path.parent == Path(__file__).parent}
    items.sort(key=lambda item: item.path not in long)
    gc.freeze()  # what was imported need not be searched for garbage again and again


@pytest.fixture(scope="session")
def shared_data():
    """The folder of recordings from outside the project, which are never copied into it."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MPC_LOCALIZATION_DATA", beside))
    if not folder.is_dir():
        pytest.skip(f"the outside recordings are not at {folder}")
    return folder
