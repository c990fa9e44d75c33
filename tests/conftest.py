import os
from pathlib import Path

import pytest
from helpers import simulate_cohort
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / ".state"))  # not what `doctor` measured on this machine
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    """The sheet rows of five simulated people with two blocks each. Tests must not change the files."""
    return simulate_cohort(tmp_path_factory.mktemp("cohort"), participants=5, seconds=14, effect=1.2)


@pytest.fixture(scope="session")
def real_data():
    if "EEG_WORKLOAD_TEST_DATA" not in os.environ:
        pytest.skip("EEG_WORKLOAD_TEST_DATA does not name the folder of real recordings")
    return Path(os.environ["EEG_WORKLOAD_TEST_DATA"])


def pytest_collection_modifyitems(items):
    """The longest test starts first, so that the others run beside it."""
    items.sort(key=lambda item: item.path.name != "test_slurm.py")
