"""Quotes at a planted share price and volatility, from which tests write chains."""

import numpy as np
import pandas as pd

from tests.chains import call_price


def quotes(share=100.0, vol=0.3, date="2026-03-05", ticker="KO", days=(15, 43), strikes=None):
    """One day's calls and puts. By default there are seven strikes, 2.5% apart."""
    strikes = np.round(share * (1 + np.arange(-3, 4) / 40), 2) if strikes is None else strikes
    index = pd.MultiIndex.from_product([days, strikes, ["C", "P"]])
    left, strike, kind = (index.get_level_values(x).to_numpy() for x in range(3))
    mid = call_price(share, strike, vol, left / 365) - np.where(kind == "P", share - strike, 0)
    expiry = pd.Timestamp(date).normalize() + pd.to_timedelta(left, "D")
    keys = {"date": pd.Timestamp(date), "ticker": ticker, "expiry": expiry, "strike": strike}
    return pd.DataFrame(keys | {"type": kind, "bid": 0.99 * mid, "ask": 1.01 * mid, "spot": share})


def occ(rows):
    strikes = (1000 * rows["strike"]).round().astype(int).map("{:08}".format)
    return rows["ticker"] + rows["expiry"].dt.strftime("%y%m%d") + rows["type"] + strikes


def assert_planted(contracts, **assets):
    """Each asset has its `(share, vol)` in every expiry."""
    assert contracts.assets == sorted(assets)
    found = contracts.expiries
    expected = [assets[asset] for asset in found["asset"]]
    np.testing.assert_allclose(found[["forward", "iv"]], expected, rtol=1e-5)
