"""Scripts that read a file in a process of their own.

CAD kernels and VTK print what they like, and may crash on a damaged file or under a memory cap. The
scripts do not import the package, since that would start MPI.
"""

import json
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from ...common.errors import InputError, SetupError


def run_worker(
    script: str, path: Path, seconds: float | None = None, **settings: Any
) -> dict[str, Any]:
    """What the script's ``read`` returns, within so many ``seconds``."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        answer, main = Path(folder, "answer"), Path(__file__).with_name("main.py")
        arguments: list[str | Path] = [main, script, path.absolute(), json.dumps(settings), answer]
        try:
            done = subprocess.run(
                [sys.executable, "-P", *arguments],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                cwd=folder,
                timeout=seconds,
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"it did not end within {seconds:g} s") from None
        answered = done.returncode == 0 and answer.exists()
        outcome = pickle.loads(answer.read_bytes()) if answered else None
    if outcome is None:
        raise InputError(
            f"its reader ended with status {done.returncode}. The file is damaged, or needs more "
            "memory than is available"
        )
    if isinstance(outcome, ImportError):
        raise SetupError(
            f"{path.name} needs a library that cannot be loaded ({outcome}). See docs/install.md"
        )
    if isinstance(outcome, str):
        raise InputError(outcome)
    return dict(outcome)
