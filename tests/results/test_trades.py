"""`result.trades` of a run on a series: marked at the panel's prices, they give its equity."""

import numpy as np
import pandas as pd
import pytest

from meanrev import backtest, load_results
from meanrev.analyzers import save_results
from meanrev.strategies import PerContractCommission
from tests.markets import SHORT, cerebro_for, ragged

pytestmark = pytest.mark.filterwarnings("ignore::meanrev.MeanrevWarning")

PANEL = ragged()
FRICTIONS = {"lot": 10, "min_fee": 2, "spread": 0.001, "band": 0.5, "max_stale": 3, "baskets": 2}


def marked(result, fees_lag):
    closes, cash, held, equity = PANEL.ffill().fillna(0), result.equity.iloc[0], {}, []
    fees = result.trades.groupby("date")["fee"].sum().reindex(result.equity.index, fill_value=0)
    for date, fee in fees.shift(fees_lag, fill_value=0).items():
        for fill in result.trades[result.trades["date"] == date].itertuples():
            held[fill.asset] = held.get(fill.asset, 0) + fill.quantity * fill.multiplier
            cash -= fill.quantity * fill.multiplier * fill.price
        cash -= fee
        equity.append(cash + sum(closes.loc[date, name] * size for name, size in held.items()))
    return equity


@pytest.mark.parametrize("settings", [{}, FRICTIONS, {"unit": "bp", "delay": 1}])
@pytest.mark.parametrize("how", [{"engine": "arrays"}, {}, {"execution": "market"}])
def test_marking_the_trades_gives_the_equity(settings, how):
    result = backtest(PANEL, **SHORT, **settings, **how)
    assert len(result.trades) > 30
    assert set(zip(result.trades["kind"], result.trades["multiplier"], strict=True)) == {
        ("asset", 1)
    }
    np.testing.assert_allclose(
        marked(result, int("execution" not in how)), result.equity, rtol=1e-9
    )


def test_a_schemes_multiplier_is_the_trades_own():
    scheme = PerContractCommission(commission=0.09, mult=100)
    result = cerebro_for(PANEL, scheme, lot=1).run()[0].result()
    assert set(result.trades["multiplier"]) == {100}
    np.testing.assert_allclose(result.trades["fee"], 0.09 * result.trades["quantity"].abs())
    np.testing.assert_allclose(marked(result, 1), result.equity, rtol=1e-9)


def test_each_trade_says_why_and_whether_its_price_was_quoted(tmp_path):
    panel = PANEL.copy()
    panel.iloc[130:150, :3] = np.nan
    result = backtest(panel, engine="arrays", **SHORT, max_stale=3)
    trades, held = result.trades.set_index(["date", "asset"]), result.positions
    before, after = (x.stack()[trades.index] for x in (held.shift(), held))
    expected = np.where(before == 0, "open", np.where(after == 0, "close", "rebalance"))
    assert trades["reason"].tolist() == expected.tolist()
    stale = trades.query("price_source == 'last_mark'").index.tolist()
    assert stale == list(result.stale_closes[["date", "asset"]].itertuples(index=False)) != []
    save_results(result, tmp_path)
    pd.testing.assert_frame_equal(load_results(tmp_path).trades, result.trades)
