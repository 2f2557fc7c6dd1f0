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


@pytest.fixture(autouse=True)
def few_reports(request, monkeypatch):
    """One rank draws the report while the others wait, which takes longer than a small run."""
    if WORLD.size > 1 and not request.node.get_closest_marker("report"):
        monkeypatch.setattr("fx_stochtop.runner.run.write_report", lambda folder, result: None)
