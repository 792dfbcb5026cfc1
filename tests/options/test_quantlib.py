"""Prices, greeks and implied volatilities, against QuantLib's analytic European engine."""

import itertools

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from meanrev.options.black import black, implied_volatility
from meanrev.options.contracts import Contracts

TODAY = ql.Date(2, 1, 2015)
GRID = list(itertools.product((70, 98, 100, 140), (0.08, 0.4, 2.5), (1, 30, 700)))
STRIKES, VOLS, DAYS = np.array(GRID, dtype=float).T
FORWARDS = np.full(len(GRID), 100.0)


def options(share, strike, vol, days, rate=0.0, dividend=0.0):
    """A call and a put."""
    ql.Settings.instance().evaluationDate, count = TODAY, ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(share)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, count)) for x in (dividend, rate)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, count)),
    )
    exercise = ql.EuropeanExercise(TODAY + int(days))
    both = [
        ql.VanillaOption(ql.PlainVanillaPayoff(kind, strike), exercise)
        for kind in (ql.Option.Call, ql.Option.Put)
    ]
    for option in both:
        option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    return both


def test_prices_and_greeks():
    expected = [
        (call.NPV(), put.NPV(), call.delta() + put.delta(), call.vega() + put.vega())
        for call, put in (options(100, *row) for row in GRID)
    ]
    found = np.transpose(black(FORWARDS, STRIKES, VOLS, DAYS / 365))
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_implied_volatilities():
    prices = np.array([sum(x.NPV() for x in options(100, *row)) for row in GRID])
    telling = prices - np.abs(100 - STRIKES) > 1e-3  # or any low volatility gives that price
    assert telling.sum() > 25
    found = implied_volatility(prices, FORWARDS, STRIKES, DAYS / 365)
    np.testing.assert_allclose(found[telling], VOLS[telling], rtol=1e-8)


@pytest.mark.parametrize(("rate", "dividend"), [(0, 0), (0, 0.06), (0.05, 0.02), (0.08, 0)])
def test_each_expirys_forward_and_volatility(rate, dividend):
    date, vols, rows = pd.Timestamp("2015-01-02"), {14: 0.45, 49: 0.3, 77: 0.25}, []
    for (days, vol), strike in itertools.product(vols.items(), np.arange(90.0, 115, 2.5)):
        call, put = (x.NPV() for x in options(101, strike, vol, days, rate, dividend))
        rows.append((date + pd.Timedelta(days=days), strike, call, put))
    quotes = pd.DataFrame(rows, columns=["expiry", "strike", "call", "put"]).assign(
        date=date, asset="A", call_spread=0.02, put_spread=0.03, live=True, multiplier=100.0
    )
    found = Contracts._of_quotes(quotes, pd.DataFrame({"A": [101.0]}, [date])).expiries
    for row, (days, vol) in zip(found.itertuples(), vols.items(), strict=True):
        # Premiums are not discounted, so volatility comes out low by the interest until expiry.
        years = days / 365
        discount, forward = np.exp(-rate * years), 101 * np.exp((rate - dividend) * years)
        assert row.forward - row.strike == pytest.approx(discount * (forward - row.strike))
        assert row.iv == pytest.approx(vol * discount, rel=2e-4 if rate else 1e-9)
        vega = sum(x.vega() for x in options(101, row.strike, vol, days, rate, dividend))
        assert row.spread == pytest.approx(0.05 * discount / vega, rel=2e-4 if rate else 1e-9)
