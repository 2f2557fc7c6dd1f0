"""Calls ``work`` of a script beside it, and stores its answer: a dictionary, or what is wrong."""

import pickle
import runpy
import sys
from pathlib import Path
from typing import Any


def answer(script: str, arguments: dict[str, Any]) -> object:
    try:
        work = runpy.run_path(str(Path(__file__).with_name(f"{script}.py")))["work"]
    except (ImportError, OSError) as error:
        return ImportError(str(error))
    try:
        return work(**arguments)
    except MemoryError:
        return "it needs more memory than is available"
    except Exception as error:  # gmsh raises nothing narrower
        path = arguments.get("path", "")
        return str(error).replace(path, Path(path).name)


if __name__ == "__main__":
    question, reply = map(Path, sys.argv[1:])
    reply.write_bytes(pickle.dumps(answer(*pickle.loads(question.read_bytes()))))
