"""Calls ``read`` of a script beside it, and stores its answer: a dictionary, or what is wrong."""

import json
import pickle
import runpy
import sys
from pathlib import Path


def answer(script: str, path: str, settings: str) -> object:
    try:
        read = runpy.run_path(str(Path(__file__).with_name(f"{script}.py")))["read"]
    except (ImportError, OSError) as error:
        return ImportError(str(error))
    try:
        return read(path, **json.loads(settings))
    except MemoryError:
        return "it needs more memory than is available"
    except Exception as error:  # gmsh raises nothing narrower
        return str(error).replace(path, Path(path).name)


if __name__ == "__main__":
    Path(sys.argv[4]).write_bytes(pickle.dumps(answer(*sys.argv[1:4])))
