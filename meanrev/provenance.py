"""What every saved result says of where it came from."""

import json
import math
import platform
from datetime import datetime
from importlib.metadata import version
from typing import Any

import pandas as pd

import meanrev
from meanrev.panel import hash_panel, is_simulated
from meanrev.quality import inspect_panel

RESULT_FORMAT = 1
_LIBRARIES = ("backtrader", "clarabel", "cvxpy", "numpy", "pandas", "scipy")


def provenance(kind: str, panel: pd.DataFrame) -> dict[str, Any]:
    """The format version, the software's versions, and a description of the data."""
    versions = {"meanrev": meanrev.__version__, "python": platform.python_version()}
    return {
        "format": RESULT_FORMAT,
        "kind": kind,
        "versions": versions | {name: version(name) for name in _LIBRARIES},
        "data": {
            "sha256": hash_panel(panel),
            "simulated": is_simulated(panel),
            "assets": panel.shape[1],
            "bars": len(panel),
            "first": date_text(panel.index[0]),
            "last": date_text(panel.index[-1]),
            "warnings": list(inspect_panel(panel).warnings),
        },
    }


def date_text(date: datetime) -> str:
    return date.isoformat(sep=" ").removesuffix(" 00:00:00")


def to_json(value: Any) -> str:
    """Strict JSON: an undefined number is null, and an unbounded one the string "inf"."""
    return json.dumps(_strict(value), indent=2, allow_nan=False, default=str) + "\n"


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
