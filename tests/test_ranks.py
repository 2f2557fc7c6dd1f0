"""Runs the tests that are marked as collective again, on several ranks."""

import pytest
from helpers import ROOT, python

TESTS = ROOT / "tests"
FILES = [f for f in sorted(TESTS.rglob("test_*.py")) if "mark." + "collective" in f.read_text()]
STORING = [f for f in FILES if f.parent.name in ("storage", "runner")]
# In parts, which can run side by side: the ranks, the files, and the tests among them
SELECTIONS = {
    "2": (2, [*STORING, TESTS / "test_reference_cases.py"], ""),
    **{
        f"3-{part}": (
            3,
            [f for f in FILES if f not in STORING][part::4],
            "not every_split and not serial",
        )
        for part in range(4)
    },
    "4": (4, [TESTS / "domain" / "test_partitions.py"], "every_split"),
}


@pytest.mark.parametrize("selection", SELECTIONS)
def test_collectively(selection):
    ranks, files, keywords = SELECTIONS[selection]
    options = ["-q", "-x", "-p", "no:cacheprovider", "-p", "no:xdist", "-k", keywords]
    done = python("-m", "pytest", *files, *options, ranks=ranks, timeout=600)
    assert "passed" in done.stdout and "skipped" not in done.stdout
