"""Simulated markets with a false edge, for the verdict to tell from a true one."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

LATE: dict[str, Any] = {"unit": "bp", "rebase": True, "delay": 1, "engine": "arrays"}
ROBUST = LATE | {"preset": "robust", "commission": 1, "costs": [1]}


def _panel(values: np.ndarray, prefix: str) -> pd.DataFrame:
    names = [f"{prefix}{i + 1}" for i in range(values.shape[1])]
    return pd.DataFrame(values, pd.bdate_range("2012-01-02", periods=len(values)), names)


def dividend_payers(
    seed: int, assets: int = 8, days: int = 1500, dividend: float = 0.01, ex_dates: int = 63
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Closes of funds whose total returns are random walks, and the dividends that they paid.

    Each pays once a quarter, on one of so many `ex_dates`.
    """
    rng = np.random.default_rng(seed)
    growth = 1.00016 + rng.normal(0, 0.003, (days, 1)) + rng.normal(0, 0.001, (days, assets))
    own_day = rng.permutation(63)[np.arange(assets) % ex_dates]
    paid = dividend * (np.arange(days)[:, None] % 63 == own_day)
    closes = 50 * np.cumprod(growth * (1 - paid), axis=0)
    return _panel(closes, "F"), _panel(closes * paid / (1 - paid), "F")


def continuous_futures(seed: int, days: int = 2500) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Four continuous months of futures on a reverting index, and the carry that undoes each roll.

    Each contract's price is the index's expected value at its expiry, so nothing can be earned.
    """
    rng, bars = np.random.default_rng(seed), np.arange(days)
    dates = pd.bdate_range("2012-01-02", periods=days + 200)
    fridays = pd.date_range("2012-02-01", dates[-1], freq="WOM-3FRI")
    expiries = dates.searchsorted(fridays - pd.Timedelta(days=30))
    listed = expiries[expiries.searchsorted(bars, "right")[:, None] + np.arange(4)]
    factors = [
        (keep, noise, lfilter([1], [1, -keep], rng.normal(0, noise, days)))
        for keep, noise in ((0.93, 0.06), (0.995, 0.02))
    ]

    def price(bar: np.ndarray, expiry: np.ndarray) -> np.ndarray:
        left = expiry - bar[:, None]
        logs = (
            x[bar, None] * keep**left + noise**2 / 2 * (1 - keep ** (2 * left)) / (1 - keep**2)
            for keep, noise, x in factors
        )
        return 17 * np.exp(sum(logs))

    months = price(bars, listed)
    carry = np.vstack([np.zeros(4), price(bars[1:], listed[:-1]) - months[1:]])
    return _panel(months, "M"), _panel(carry, "M")
