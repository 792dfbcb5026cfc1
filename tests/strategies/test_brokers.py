"""Under the user's broker, the result is right or there is an error that names the setting."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import BrokerError, MeanrevWarning, SettingsError
from meanrev.analyzers import SharpeVsCost
from meanrev.feeds import add_panel
from meanrev.strategies import BasketStrategy, PerContractCommission
from tests.markets import (
    FIRST,
    SHORT,
    Books,
    Crossover,
    cerebro_for,
    identity,
    market,
    ragged,
    run,
    sharpe,
)

FIXED, PERCENT = bt.CommInfoBase.COMM_FIXED, bt.CommInfoBase.COMM_PERC


@pytest.mark.parametrize("shortcash", [True, False])
def test_a_percentage_commission_on_a_stock_account(shortcash):
    panel = ragged()
    cerebro = cerebro_for(panel, bt.CommissionInfo(commission=0.002), max_leverage=0.9, band=0.5)
    cerebro.broker.set_shortcash(shortcash)
    cerebro.addanalyzer(SharpeVsCost, costs=[5, 20], unit="bp", _name="bp")
    found = cerebro.run()[0].analyzers
    expected = identity(
        panel, found.books.held_after_close(panel), 1e4, 0.002 * panel.ffill().fillna(0)
    )
    np.testing.assert_allclose(found.books.equity, expected, rtol=1e-9)
    assert found.bp.to_frame()["sharpe"][20] == pytest.approx(sharpe(expected[FIRST:]), abs=1e-9)
    np.testing.assert_allclose(found.bp.to_frame()["cost_bp"], [5, 20])


def test_a_multiplier_changes_contracts_and_not_results():
    panel = ragged()
    plain, scaled = run(panel), run(panel, PerContractCommission(commission=0.09, mult=100))
    held = scaled.books.held_after_close(panel)
    np.testing.assert_allclose(
        scaled.books.equity, identity(panel, held, 1e4, 0.09, multiplier=100), rtol=1e-9
    )
    np.testing.assert_allclose(held * 100, plain.books.held_after_close(panel), atol=1e-6)
    np.testing.assert_allclose(
        scaled.costs.to_frame().astype(float), plain.costs.to_frame().astype(float)
    )


def test_a_margined_futures_account_that_has_the_cash():
    scheme = bt.CommInfoBase(commission=0.0009, margin=0.02, commtype=FIXED)
    np.testing.assert_allclose(
        run(market(), scheme).books.equity, run(market()).books.equity, rtol=1e-9
    )


class FlatFee(bt.CommInfoBase):
    def _getcommission(self, size, price, pseudoexec):
        return 1.0


class Inverse(PerContractCommission):
    def cashadjust(self, size, price, newprice):
        return size * (1 / price - 1 / newprice)


@pytest.mark.parametrize(
    ("scheme", "words"),
    [
        (bt.CommInfoBase(stocklike=True, commtype=PERCENT, mult=10), "stocklike=False"),
        (bt.CommInfoBase(commtype=FIXED, automargin=0.1), "automargin"),
        (bt.CommInfoBase(commtype=FIXED, leverage=2), "leverage"),
        (PerContractCommission(interest=0.05), "borrow_rate"),
        (FlatFee(), "flat"),
        (Inverse(), "broker's value"),
        (bt.CommInfoBase(commtype=FIXED, margin=50), r"refused.*Margin.*SIM.*max_leverage"),
    ],
)
def test_schemes_that_would_give_wrong_numbers_at_the_close(scheme, words):
    with pytest.raises(BrokerError, match=words):
        run(market(), scheme, execution="close")


@pytest.mark.parametrize(
    ("method", "value"),
    [
        ("set_slippage_perc", 0.01),
        ("set_slippage_fixed", 0.01),
        ("set_filler", bt.broker.fillers.FixedSize(size=1)),
    ],
)
def test_slippage_and_fillers_are_refused_by_name(method, value):
    cerebro = cerebro_for(market(), execution="close")
    getattr(cerebro.broker, method)(value)
    with pytest.raises(BrokerError, match=method):
        cerebro.run()


def test_a_cerebro_runs_again_after_a_refusal():
    cerebro = cerebro_for(market(), bt.CommInfoBase(commtype=FIXED, margin=50), execution="close")
    with pytest.raises(BrokerError):
        cerebro.run()
    cerebro.broker.addcommissioninfo(PerContractCommission())
    np.testing.assert_array_equal(
        cerebro.run()[0].analyzers.books.equity, run(market()).books.equity
    )
    assert "next" not in vars(cerebro.broker)


def test_beside_another_strategy_neither_changes():
    panel = market(8)
    names = list(panel.columns[1:])
    together = cerebro_for(panel, universe=names)
    together.addstrategy(Crossover)
    basket, other = together.run()
    alone = bt.Cerebro(stdstats=False)
    add_panel(alone, panel.iloc[:, :1])
    alone.broker.addcommissioninfo(PerContractCommission())
    alone.addstrategy(Crossover)
    alone.addanalyzer(Books, _name="books")
    alone.addanalyzer(SharpeVsCost, _name="costs")
    other_alone, basket_alone = alone.run()[0].analyzers, run(panel[names])

    pd.testing.assert_frame_equal(basket.analyzers.costs.to_frame(), basket_alone.costs.to_frame())
    pd.testing.assert_frame_equal(other.analyzers.costs.to_frame(), other_alone.costs.to_frame())
    summed = basket_alone.books.equity + other_alone.books.equity - 10_000
    np.testing.assert_allclose(basket.analyzers.books.equity, summed, rtol=1e-9)
    assert other.analyzers.log.to_frame().empty


def test_two_basket_strategies_share_a_broker():
    panel = market(10)
    cerebro = cerebro_for(panel, universe=list(panel.columns[:5]))
    cerebro.addstrategy(BasketStrategy, universe=cerebro.datas[5:], **SHORT)
    summed = run(panel.iloc[:, :5]).books.equity + run(panel.iloc[:, 5:]).books.equity - 10_000
    np.testing.assert_allclose(cerebro.run()[0].analyzers.books.equity, summed, rtol=1e-9)


def test_a_feed_traded_by_two_strategies_is_an_error():
    cerebro = cerebro_for(market())
    cerebro.addstrategy(Crossover)
    with pytest.raises(BrokerError, match=r"SIM001.*universe="):
        cerebro.run()


@pytest.mark.parametrize("universe", ["SIM001", ["SIM001", "NONESUCH"]])
def test_a_bad_universe_is_named(universe):
    with pytest.raises(SettingsError, match="universe"):
        run(market(), universe=universe)


def test_a_subclass_needs_no_super_in_its_callbacks():
    class Mine(BasketStrategy):
        params = (("label", "mine"),)

        def __init__(self):
            self.notified = 0

        def start(self):
            pass

        def stop(self):
            pass

        def notify_order(self, order):
            self.notified += 1

    (mine,) = cerebro_for(market(), strategy=Mine).run()
    assert mine.notified > 100
    np.testing.assert_array_equal(mine.analyzers.books.equity, run(market()).books.equity)


def scripted(targets, days):
    class Script(bt.Strategy):
        def next(self):
            if len(self) <= len(targets):
                self.order_target_size(target=targets[len(self) - 1])

    cerebro = bt.Cerebro(stdstats=False)
    add_panel(cerebro, market(1, days) * 0 + 0.4)
    cerebro.broker.addcommissioninfo(PerContractCommission(commission=0.01))
    cerebro.addstrategy(Script)
    cerebro.addanalyzer(Books, _name="books")
    cerebro.addanalyzer(bt.analyzers.TradeAnalyzer, _name="trades")
    return cerebro.run()[0]


def test_a_reversal_pays_for_each_contract():
    assert np.diff(scripted([15, -15], 3).analyzers.books.equity) == pytest.approx([-0.15, -0.30])


def test_a_thousand_fractional_rebalances_end_exactly_flat():
    strategy = scripted([*np.random.default_rng(0).normal(size=1000), 0], 1003)
    assert strategy.position.size == 0
    assert strategy.analyzers.trades.get_analysis().total.open == 0


def test_a_basket_that_is_dropped_leaves_no_residue():
    panel = market(days=400)
    cerebro = cerebro_for(panel)
    cerebro.addanalyzer(bt.analyzers.TradeAnalyzer, _name="trades")
    found = cerebro.run()[0].analyzers
    assert found.trades.get_analysis().total.open == len(found.log.to_frame()["weights"].iloc[-1])


def test_the_commission_checks_its_params_and_sizes_by_value():
    for bad in ({"comission": 1}, {"commission": -1}, {"margin": 5}):
        with pytest.raises(SettingsError, match=next(iter(bad))):
            PerContractCommission(**bad)
    assert PerContractCommission(mult=10).getsize(0.4, 1.0) == pytest.approx(0.25)


@pytest.mark.parametrize("shortcash", [True, False])
def test_a_leveraged_book_whose_cash_runs_out_is_never_refused(shortcash):
    class Cash(bt.Analyzer):
        lowest = np.inf

        def notify_fund(self, cash, value, fundvalue, shares):
            self.lowest, self.shares = min(self.lowest, cash), shares

    panel = market(days=300)
    cerebro = cerebro_for(
        panel, PerContractCommission(commission=0.03, mult=10), kelly=1, max_leverage=None
    )
    cerebro.broker.set_shortcash(shortcash)
    cerebro.addanalyzer(Cash)
    found = cerebro.run()[0].analyzers
    assert found.cash.lowest < 0
    assert found.cash.shares == pytest.approx(100)
    expected = identity(panel, found.books.held_after_close(panel), 1e4, 0.03, multiplier=10)
    np.testing.assert_allclose(found.books.equity, expected, rtol=1e-9)


def test_order_target_percent_holds_its_target_under_our_commission():
    class ThreeTimes(bt.Strategy):
        def next(self):
            self.order_target_percent(target=3.0)

    cerebro = bt.Cerebro()
    add_panel(cerebro, market(1, 20) * 0 + 0.4)
    cerebro.broker.addcommissioninfo(PerContractCommission(commission=0, mult=10))
    cerebro.addstrategy(ThreeTimes)
    assert cerebro.run()[0].position.size == pytest.approx(3 * 10_000 / 4)


def test_the_default_fee_on_percent_points_is_flagged():
    with pytest.warns(MeanrevWarning, match=r"percent points, where it is 0\.09"):
        run(market() * 100, PerContractCommission())
