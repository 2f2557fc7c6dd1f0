"""Scripts that read a file, make a mesh or build a solid, each in a process of its own.

CAD kernels and VTK print what they like, and may crash on a damaged file or under a memory cap. The
scripts do not import the package, since that would start MPI.
"""

import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from ...common.errors import InputError, SetupError


def run_worker(script: str, seconds: float | None = None, **arguments: Any) -> dict[str, Any]:
    """What the script's ``work`` returns for these ``arguments``, within so many ``seconds``.

    A ``path`` among them names the user's file.
    """
    if path := arguments.get("path"):
        arguments["path"] = str(path.absolute())
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        question, answer = Path(folder, "question"), Path(folder, "answer")
        question.write_bytes(pickle.dumps((script, arguments)))
        try:
            done = subprocess.run(
                [sys.executable, "-P", Path(__file__).with_name("main.py"), question, answer],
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
        if not path:
            raise InputError(f"it ended with status {done.returncode}")
        raise InputError(
            f"its reader ended with status {done.returncode}. The file is damaged, or needs more "
            "memory than is available"
        )
    if isinstance(outcome, ImportError):
        raise SetupError(
            f"{path.name if path else 'this'} needs a library that cannot be loaded "
            f"({outcome}). See docs/install.md"
        )
    if isinstance(outcome, str):
        raise InputError(outcome)
    return dict(outcome)
