from pathlib import Path

import pytest
from helpers import WORLD
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder that all ranks share."""
    shared = Path(WORLD.bcast(str(tmp_path)))
    monkeypatch.chdir(shared)
    return shared
