"""A cost that ruins the account has no Sharpe ratio on a curve, and no part in its line."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import backtest
from meanrev.analyzers import SharpeVsCost
from meanrev.strategies import rerun_at_costs
from tests.markets import Books, cerebro_over, dated, pandas_feed, planted_pair, sharpe

RATIOS = ["sharpe", "sharpe_low", "sharpe_high"]
PRICES = dated(20 * np.exp(np.random.default_rng(0).normal(0, 0.005, (600, 1)).cumsum(axis=0)))


class Flip(bt.Strategy):
    def next(self):
        if len(self) % 2 == 0:
            self.order_target_size(target=0 if self.position else -4000)


def flipping(fee, **params):
    cerebro = cerebro_over([pandas_feed(PRICES["A0"])])
    cerebro.broker = bt.brokers.BackBroker(cash=1e5, coc=True, checksubmit=False)
    cerebro.broker.setcommission(fee, commtype=bt.CommInfoBase.COMM_FIXED, stocklike=True)
    cerebro.addstrategy(Flip)
    cerebro.addanalyzer(SharpeVsCost, _name="costs", **params)
    cerebro.addanalyzer(Books, _name="books")
    return cerebro


def assert_line_is_of_the_sound_rows(curve):
    sound = curve[~curve["ruined"]]
    assert 2 <= len(sound) < len(curve)
    assert curve.loc[curve["ruined"], RATIOS].isna().all(axis=None)
    assert sound["sharpe"].is_monotonic_decreasing
    slope, intercept = np.polyfit(sound.index, sound["sharpe"], 1)
    assert (curve.attrs["slope"], curve.attrs["intercept"]) == pytest.approx((slope, intercept))
    count = len(curve) - len(sound)
    assert curve.attrs["reason"] == (
        f"Sharpe is undefined at {count} of the costs: the account was ruined."
    )


def test_the_analyzers_default_costs_gain_the_brokers_own_if_they_ruin():
    found = flipping(0.005).run()[0].analyzers
    curve = found.costs.to_frame()
    assert_line_is_of_the_sound_rows(curve)
    assert curve.index[:2].tolist() == [0.005, 0.03]
    assert curve["total_return"][0.005] == pytest.approx(found.books.equity[-1] / 1e5 - 1)
    (marks,) = [one for one in found.costs.plot().collections if one.get_label() == "ruined"]
    assert marks.get_offsets().tolist() == [[x, 0] for x in curve.index[curve["ruined"]]]


def test_costs_that_were_given_gain_no_row():
    curve = flipping(0.005, costs=[0, 1]).run()[0].analyzers.costs.to_frame()
    assert curve["ruined"].to_dict() == {0: False, 1: True}
    assert np.isnan(curve.attrs["slope"])


def test_reruns():
    assert_line_is_of_the_sound_rows(rerun_at_costs(flipping, [0, 0.01, 0.03, 1, 2], jobs=1))


def test_a_backtests_headline_and_break_even_still_count_ruin_as_a_loss():
    run = {"weights": {"A0": 1, "A1": -1}, "kelly": 1, "max_leverage": 50, "engine": "arrays"}
    result = backtest(planted_pair(), commission=2, costs=[0, 0.01, 0.02, 2, 5], **run)
    assert_line_is_of_the_sound_rows(result.curve)
    summary, equity = result.summary(), result.equity.to_numpy()[216:]
    ruin = (equity <= 0).argmax()
    returns = pd.Series(equity[: ruin + 1].clip(0)).pct_change().reindex(range(1, len(equity)))
    returns = returns.fillna(0)
    assert summary["sharpe"] == pytest.approx(returns.mean() / returns.std() * 252**0.5)
    assert summary["reason"] == ""
    sound = backtest(planted_pair(), commission=0.01, costs=[0, 0.01], **run)
    assert result.curve["sharpe"][0.01] == pytest.approx(sharpe(sound.equity[216:]))
    assert summary["break_even"] == pytest.approx(sound.summary()["break_even"], rel=1e-3)
    assert np.isnan(result.ladder_curves.set_index(["rung", "cost"])["sharpe"]["close", 5])
