"""Python's values back from strict JSON, which has no NaN, infinity, tuple or date."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

# The keys of summary.json under which null is None, and those under which "inf" is only a word.
_SETTINGS = ("settings",)
_WORDS = ("criterion", "reason", "first_failure", "warnings", "versions", "files")


def tagged(value: Any) -> Any:
    """`value` for JSON, with each part that JSON would change wrapped in its type's name."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": str(value)}
    if isinstance(value, list):
        return [tagged(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": tagged(list(value))}
    if isinstance(value, Mapping):
        return {"dict": [[tagged(key), tagged(item)] for key, item in value.items()]}
    if isinstance(value, datetime):
        return {"date": value.isoformat()}
    return value if value is None or isinstance(value, int) else str(value)


def untagged(value: Any) -> Any:
    if isinstance(value, list):
        return [untagged(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    makers: dict[str, Any] = {"float": float, "tuple": tuple, "dict": dict, "date": pd.Timestamp}
    return makers[tag](untagged(content))


def restored(value: Any, key: str = "", setting: bool = False) -> Any:
    """A part of summary.json as it was before `to_json`."""
    if key in _WORDS:
        return value
    setting = setting or key in _SETTINGS
    if isinstance(value, dict):
        # Inside these, a key is a ticker, whatever it spells.
        by_asset = key in ("commission_by_asset", "weights", "lot", "spread")
        return {name: restored(x, "" if by_asset else name, setting) for name, x in value.items()}
    if isinstance(value, list):
        items = [restored(item, key if key == "weights" else "", setting) for item in value]
        return tuple(items) if setting else items
    if value is None and not setting:
        return math.nan
    return float(value) if value in ("inf", "-inf") else value
