"""summary.json: where a result came from, and its numbers as strict JSON and back."""

import json
import math
import platform
import sys
from functools import cache
from importlib import metadata
from typing import Any

import pandas as pd

from meanrev.panels.calendar import date_text
from meanrev.panels.inspection import inspect_panel
from meanrev.panels.panel import hash_panel, is_simulated
from meanrev.system.version import __version__

SUMMARY = "summary.json"
RESULT_FORMAT = 1
_LIBRARIES = ("clarabel", "cvxpy", "numpy", "pandas", "scipy")
# The keys of summary.json under which null is None, and those under which "inf" is only a word.
_SETTINGS = ("settings",)
_WORDS = ("criterion", "reason", "first_failure", "warnings", "versions", "files")


def provenance(kind: str, panel: pd.DataFrame, volatility: bool) -> dict[str, Any]:
    """The format version, the software's versions, and a description of the data."""
    return {
        "format": RESULT_FORMAT,
        "kind": kind,
        "versions": versions(),
        "data": {
            "sha256": hash_panel(panel),
            "simulated": is_simulated(panel),
            "implied_vol": volatility,
            "assets": panel.shape[1],
            "bars": len(panel),
            "first": date_text(panel.index[0]),
            "last": date_text(panel.index[-1]),
            "warnings": list(inspect_panel(panel).warnings),
            "alerts": list(panel.attrs.get("alerts", ())),  # those that could change a result
        },
    }


def versions() -> dict[str, str]:
    return computing_versions() | {"backtrader": _version_of("backtrader")}


def computing_versions() -> dict[str, str]:
    """The versions of all that decides a fit's numbers."""
    ours = {"meanrev": __version__, "python": platform.python_version()}
    return ours | {name: _version_of(name) for name in _LIBRARIES}


@cache
def _version_of(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:  # a checkout, or a fork published under another name
        return str(getattr(sys.modules.get(name), "__version__", "unknown"))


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
