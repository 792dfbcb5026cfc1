"""Other people's files and frames to a clean panel."""

from typing import Any

import pandas as pd

from meanrev.panel import clean_panel


def read_panel(source: Any, **options: Any) -> pd.DataFrame:
    """Read a wide table."""
    if not isinstance(source, pd.DataFrame):
        source = pd.read_csv(source, index_col=0, parse_dates=True, float_precision="round_trip")
    return clean_panel(source)


def read_sectors(source: Any) -> dict[str, str]:
    """Read a sector table."""
    if hasattr(source, "items"):
        return dict(source.items())
    table = pd.read_csv(source, dtype=str, keep_default_na=False)
    return dict(zip(table.iloc[:, 0], table.filter(regex="(?i)sector").iloc[:, 0], strict=True))
