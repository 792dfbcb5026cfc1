"""Real chains, against figures from separate code and against their own prices."""

import numpy as np
import pandas as pd
import pytest

from meanrev import backtest
from meanrev.feeds import read_contracts
from tests.chains import marked


@pytest.fixture(scope="module")
def nse(vendor_folder):
    return read_contracts(vendor_folder / "data/nse_chain_2026.csv.gz")


def test_nse_volatilities_and_adjustments(nse):
    found = nse.panel().loc[
        ["2026-01-05", "2026-02-16", "2026-03-27"], ["INFY", "RELIANCE", "SBIN"]
    ]
    expected = [[0.244, 0.155, 0.175], [0.372, 0.197, 0.236], [0.416, 0.303, 0.353]]
    np.testing.assert_allclose(found, expected, atol=0.001)
    assert nse.adjustments.astype({"date": str}).to_numpy().tolist() == [
        ["2026-01-14", "KOTAKBANK", 5, 0],
        ["2026-01-27", "WIPRO", 1, 6],
        ["2026-02-04", "ITC", 1, 6.5],
    ]
    assert not nse.warnings


@pytest.mark.filterwarnings("ignore::meanrev.MeanrevWarning")
def test_nse_trades_at_the_files_own_prices_are_the_equity(nse, vendor_folder):
    rows = pd.read_csv(
        vendor_folder / "data/nse_chain_2026.csv.gz", parse_dates=["TradDt", "XpryDt"]
    )
    rows["OptnTp"] = rows["OptnTp"].map({"CE": "call", "PE": "put"})
    prices = rows.set_index(["TradDt", "TckrSymb", "XpryDt", "StrkPric", "OptnTp"])["SttlmPric"]
    shares = rows.groupby(["TradDt", "TckrSymb"])["UndrlygPric"].first().unstack()
    weights = [{"KOTAKBANK": 1, "ITC": -1}, {"WIPRO": 1, "INFY": -1}]
    result = backtest(nse, engine="arrays", in_sample=8, unit="option", weights=weights, band=0.5)
    trades, equity = result.trades, result.equity
    assert set(trades.query("reason == 'adjustment'")["asset"]) == {"KOTAKBANK", "ITC", "WIPRO"}
    assert (trades["reason"] == "roll").sum() > 20
    expected = marked(trades, equity.index, equity.iloc[0], prices.to_dict(), shares)
    # On these days a held straddle's prices, or those of its one live neighbour, break parity.
    aside = pd.to_datetime(["2026-01-14", "2026-03-17", "2026-03-19", "2026-03-23", "2026-03-24"])
    assert list(equity.index[~np.isclose(equity, expected, rtol=1e-9, atol=0)]) == list(aside)
    futures = rows[rows["OptnTp"].isna()].set_index(["TradDt", "TckrSymb", "XpryDt"])["SttlmPric"]
    for date in aside:
        asset, expiry, strike = (
            ("KOTAKBANK", "2026-02-24", 440) if date == aside[0] else ("WIPRO", "2026-04-28", 195)
        )
        key = date, asset, pd.Timestamp(expiry)
        call, put = (prices[*key, strike, kind] for kind in ("call", "put"))
        assert abs(strike + call - put - futures[key]) > 0.15 * (call + put)


def test_us_spreads(vendor_folder):
    contracts = read_contracts(vendor_folder / "data/us_quotes_2026.csv.gz")
    table = contracts.expiries
    table = table[(table["expiry"] - table["date"]).dt.days.between(21, 45)]
    expected = {"SPY": 0.03, "QQQ": 0.09, "AAPL": 0.24, "AMZN": 0.26, "GLD": 0.43, "SLV": 0.81}
    found = 100 * table.groupby("asset")["spread"].median()
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=0.01)
    assert contracts.adjustments.empty
