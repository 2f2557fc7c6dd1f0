"""Runs the tests that are marked as collective again, on several ranks."""

import pytest
from helpers import ROOT, python

TESTS = ROOT / "tests"
FILES = [f for f in sorted(TESTS.rglob("test_*.py")) if "mark." + "collective" in f.read_text()]
SPLIT = [file for file in FILES if file.parent.name == "domain"]
# The ranks, the files, and the tests among them. More ranks than cores are slow, so three get only
# the tests of how a mesh is split, which have every feature.
SELECTIONS = {
    "2": (2, [file for file in FILES if file not in SPLIT], "not serial"),
    "3": (3, SPLIT, "not every_split"),
    "4": (4, SPLIT, "every_split"),
}


@pytest.mark.parametrize("selection", SELECTIONS)
def test_collectively(selection):
    ranks, files, keywords = SELECTIONS[selection]
    options = ["-q", "-x", "-p", "no:cacheprovider", "-p", "no:xdist", "-k", keywords]
    done = python("-m", "pytest", *files, *options, ranks=ranks, timeout=900)
    assert "passed" in done.stdout and "skipped" not in done.stdout
