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


@pytest.fixture(scope="session")
def shared_data():
    """The folder of recordings from outside the project, which are never copied into it."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MPC_LOCALIZATION_DATA", beside))
    if not folder.is_dir():
        pytest.skip(f"the outside recordings are not at {folder}")
    return folder
