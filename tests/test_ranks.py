"""Runs the tests that are marked as collective again, on several ranks."""

import os

import pytest
from helpers import ENVIRONMENT, ROOT, python

TESTS = ROOT / "tests"
FILES = [f for f in sorted(TESTS.rglob("test_*.py")) if "mark." + "collective" in f.read_text()]
# More ranks than cores are slow, so they get only the tests of how a mesh and its ranks are split.
KEYWORDS = {
    2: "not (uneven or every_split or test_selection or without_cells)",
    3: "uneven or test_selection or without_cells",
    4: "every_split",
}


@pytest.mark.parametrize("ranks", KEYWORDS)
def test_collectively(ranks, pytestconfig):
    files = [file for file in FILES if ranks == 2 or file.parent.name == "domain"]
    options = ["-q", "-x", "-p", "no:cacheprovider", "-p", "no:xdist", "-m", "collective"]
    options += ["-k", KEYWORDS[ranks]] + ["--brief"] * pytestconfig.getoption("brief")
    environment = os.environ if ranks == 2 else ENVIRONMENT  # two have the cores to themselves
    done = python("-m", "pytest", *files, *options, ranks=ranks, timeout=900, env=environment)
    assert "passed" in done.stdout and "skipped" not in done.stdout
