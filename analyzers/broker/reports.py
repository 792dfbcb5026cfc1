"""Which of the numbers that a live broker or feed reports can be used."""

import math
from numbers import Real
from typing import Any

import numpy as np

from meanrev.panels.panel import is_absurd


def as_amount(reported: object) -> float:
    """A broker's value or cash, or NaN for whatever it gives until the account has loaded."""
    amount = float(reported) if isinstance(reported, Real) else math.nan
    return amount if math.isfinite(amount) else math.nan


def is_price(price: object) -> bool:
    amount = as_amount(price)
    return amount > 0 and not is_absurd(np.array(amount))


def price_of(feed: Any) -> float:
    """A feed's latest close, or 0 if it has none that is a price."""
    return float(feed.close[0]) if len(feed) and is_price(feed.close[0]) else 0.0
