"""JSON that any parser reads: it has no NaN, so a missing reading becomes null."""

import json
import math
from typing import Any


def strict_json(value: Any) -> str:
    """Return one line of ASCII."""
    return json.dumps(_finite(value), allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return value
