"""Runs the tests in collective/ again, on several ranks."""

import pytest
from helpers import ROOT, python

SELECTIONS = {
    "2-reference": (2, "test_reference_cases.py", ""),
    "2-folder": (2, "test_result_folder.py", ""),
    "3-partitions": (3, "test_partitions.py", "not every_split"),
    "3-physics": (3, "", "closed_forms or gradients or fast_paths"),
    "3-others": (3, "", "reference_cases or features or refusals"),
    "3-inputs": (
        3,
        "",
        "test_faults or mesh_files or test_loads or test_symmetry or distributions",
    ),
    "4-groups": (4, "test_partitions.py", "every_split"),
}


@pytest.mark.parametrize("selection", SELECTIONS)
def test_collectively(selection):
    ranks, file, keywords = SELECTIONS[selection]
    tests = ROOT / "tests" / "collective" / file
    options = ["-q", "-x", "-p", "no:cacheprovider", "-p", "no:xdist", "-k", keywords]
    done = python("-m", "pytest", tests, *options, ranks=ranks, timeout=500)
    assert "passed" in done.stdout and "skipped" not in done.stdout
