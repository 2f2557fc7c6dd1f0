"""The time that is left."""

import io
from itertools import count

import pytest

from fx_stochtop.runner import progress


@pytest.mark.parametrize(("speedup", "left"), [(1, "01:00 left"), (2, "00:30 left")])
def test_it_goes_by_the_latest_steps(speedup, left, monkeypatch):
    """Six steps take 100 s each, four more take 3 s, and twenty remain."""
    ticks, stream = count(), io.StringIO()
    with monkeypatch.context() as patch:
        patch.setattr(progress.time, "monotonic", lambda: 97 * min(n := next(ticks), 6) + 3 * n)
        shown = progress.Progress("step", 0, 30, stream)
        for done in range(1, 11):
            shown.show(done, speedup=speedup)
    assert stream.getvalue().splitlines()[-1] == f"step 10/30, {left}"
