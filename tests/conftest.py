import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Before DOLFINx reads it. The forms compile in half the time, and stay in the usual cache.
os.environ["XDG_CONFIG_HOME"] = str(Path(__file__).parent / "config")
os.environ.setdefault("MPLCONFIGDIR", str(Path.home() / ".cache" / "matplotlib"))

from helpers import WORLD
from undrawn import switch_pictures_off

from fx_stochtop.evaluation import evaluation, refinement
from fx_stochtop.part.verification import Verifier

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--brief", action="store_true", help="as in `make test`")


def pytest_collection_modifyitems(config, items):
    """Brief is without the slow tests. On several ranks, it is also one case of each test."""
    if not config.getoption("brief"):
        return
    items[:] = [item for item in items if not item.get_closest_marker("slow")]
    if WORLD.size > 1:
        firsts = {item.function: item for item in reversed(items)}.values()
        items[:] = [i for i in items if i in firsts or i.get_closest_marker("every_case")]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder that all ranks share."""
    shared = Path(WORLD.bcast(str(tmp_path)))
    monkeypatch.chdir(shared)
    return shared


@pytest.fixture
def few_scenarios(monkeypatch):
    """An evaluation draws few, and looks at few between the listed ones."""
    monkeypatch.setattr(evaluation, "MOST_DRAWS", 20)
    monkeypatch.setattr(refinement, "MOST_LISTED", 60)
    monkeypatch.setattr(refinement, "MOST_ROUNDS", 2)


@pytest.fixture(autouse=True)
def pictures_only_where_tested(request, monkeypatch):
    if not request.node.get_closest_marker("pictures"):
        switch_pictures_off(monkeypatch.setattr)


@pytest.fixture(autouse=True)
def modes_only_where_tested(request, monkeypatch):
    if not request.node.get_closest_marker("modes"):
        monkeypatch.setattr(Verifier, "with_modes", lambda self, verification: verification)
