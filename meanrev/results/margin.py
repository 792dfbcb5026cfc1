"""What a result says of the margin that its holdings needed."""

import pandas as pd

from meanrev.panels.calendar import date_text
from meanrev.settings.catalogue import Settings
from meanrev.trading.margin import ESTIMATE


def margin_warnings(shares: "pd.Series[float]", settings: Settings) -> list[str]:
    """`shares` is margin over wealth by date, and is empty for a series that has no margin."""
    if shares.empty and settings.max_margin:
        return [
            "max_margin was applied as to shares, but the data was taken as volatility, which has "
            "no margin. Give tradable=True if it is shares, or else contracts= or max_leverage."
        ]
    if not (over := shares > 1 + 1e-9).any():
        return []
    remedy = (
        "Lower max_margin." if settings.max_margin else "Give max_margin=0.8 (--max-margin 0.8)."
    )
    return [
        f"The account could not have carried its positions on {over.sum():,} bars. Their margin "
        f"peaked at {shares.max():.2f} times its wealth, on "
        f"{date_text(shares.index[int(shares.argmax())])}. {remedy} {ESTIMATE}"
    ]
