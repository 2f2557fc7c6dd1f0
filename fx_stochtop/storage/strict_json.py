"""JSON that every parser accepts: what is not finite becomes text, such as ``"inf"``."""

import json
from typing import Any


def loads(text: str | bytes) -> Any:
    """Also reads the bare ``Infinity`` that Python writes."""
    return json.loads(text, parse_constant=lambda name: str(float(name)))


def dumps(content: Any, indent: int | None = None) -> str:
    return json.dumps(loads(json.dumps(content)), indent=indent, ensure_ascii=indent is None)
