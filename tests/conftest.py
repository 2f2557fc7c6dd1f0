import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Before DOLFINx reads it. The forms compile in half the time, and stay in the usual cache.
os.environ["XDG_CONFIG_HOME"] = str(Path(__file__).parent / "config")
os.environ.setdefault("MPLCONFIGDIR", str(Path.home() / ".cache" / "matplotlib"))

from helpers import WORLD
from undrawn import switch_pictures_off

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


@pytest.fixture(autouse=True)
def pictures_only_where_tested(request, monkeypatch):
    if not request.node.get_closest_marker("pictures"):
        switch_pictures_off(monkeypatch.setattr)
