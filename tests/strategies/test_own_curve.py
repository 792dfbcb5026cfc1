"""BasketStrategy's exact curve is that of the run: with a subclass, odd fees or any grid."""

from dataclasses import replace

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import BrokerError, MeanrevWarning
from meanrev.analyzers import SharpeVsCost
from meanrev.results.replay import priced
from meanrev.strategies import BasketStrategy, PerContractCommission, backtest
from tests.markets import FIRST, SHORT, cerebro_for, market, paying, ragged, run, sharpe


def gated(decides):
    class Gated(BasketStrategy):
        def next(self):
            if decides(len(self) - 1):
                super().next()

    return Gated


@pytest.mark.parametrize("settings", [{}, {"delay": 2, "band": 0.5, "risk_aversion": 3}], ids=str)
@pytest.mark.parametrize(
    ("decides", "refits"),
    [
        (lambda bar: bar % 7 == 0, [63, 84, 105, 119, 140, 161, 182]),
        (lambda bar: not 95 <= bar <= 125, [59, 79, 126, 139, 159, 179]),
        (lambda bar: 130 <= bar < 170, [130, 139, 159]),
    ],
    ids=["weekly", "a long pause", "late start and early end"],
)
def test_skipped_bars_hold_and_a_missed_refit_is_made_up(decides, refits, settings):
    panel, strategy = ragged(), gated(decides)
    found = run(panel, strategy=strategy, **settings)
    assert found.log.to_frame()["date"].tolist() == panel.index[refits].tolist()
    trades = found.books.held_after_close(panel).diff().abs().sum(axis=1).to_numpy()
    assert all(map(decides, np.flatnonzero(trades)))
    curve = found.costs.to_frame()
    assert "sat out" in curve.attrs["note"]
    for cost in (0.0003, 0.0017):
        equity = run(
            panel, PerContractCommission(commission=cost), strategy, **settings
        ).books.equity
        assert curve["sharpe"][cost] == pytest.approx(sharpe(equity[refits[0] :]), abs=1e-9)


def test_a_delay_counts_bars_and_not_decisions():
    panel = market()
    every, some = (
        run(panel, strategy=strategy, delay=1, max_leverage=None).books
        for strategy in (BasketStrategy, gated(lambda bar: bar == FIRST or bar % 3 == 0))
    )
    shares = [one.held_after_close(panel).iloc[66] / one.equity[66] for one in (every, some)]
    assert shares[0].any()
    np.testing.assert_allclose(*shares)


@pytest.mark.filterwarnings("ignore:The run held nothing")
def test_a_subclass_that_never_decides_has_a_flat_curve():
    notes = run(market(), strategy=gated(lambda bar: False)).costs.get_analysis()
    assert "nothing was traded" in notes["reason"]


def test_a_curve_that_is_not_the_brokers_is_an_error():
    # No input can bring this about, so the record of a sound run is altered.
    record = cerebro_for(market()).run()[0]._record
    with pytest.raises(BrokerError, match="not this run's"):
        priced(replace(record, skipped=frozenset({100})), record.commissions.as_charged())


@pytest.mark.parametrize("hook", ["start", "nextstart"])
def test_a_subclass_may_set_the_commission(hook):
    def set_fee(self):
        self.broker.addcommissioninfo(PerContractCommission(commission=0.002))

    found = run(market(), strategy=type("Mine", (BasketStrategy,), {hook: set_fee}))
    expected = run(market(), PerContractCommission(commission=0.002))
    np.testing.assert_array_equal(found.books.equity, expected.books.equity)


def test_a_percentage_with_a_multiplier_in_the_brokers_terms():
    def at(commission):
        scheme = bt.CommissionInfo(commission=commission, mult=10, margin=0.1, commtype=0)
        cerebro = cerebro_for(market(), scheme, band=0.5)
        cerebro.broker.addcommissioninfo(PerContractCommission(commission=commission), "SIM002")
        cerebro.addanalyzer(SharpeVsCost, costs=[0.001, 0.004], unit="broker", _name="broker")
        return cerebro.run()[0].analyzers

    expected = [sharpe(at(commission).books.equity[FIRST:]) for commission in (0.001, 0.004)]
    np.testing.assert_allclose(at(0.001).broker.to_frame()["sharpe"], expected, atol=1e-9)


def test_beside_a_default_fee_of_zero_an_asset_keeps_its_own():
    def at(default):
        commission = {"*": default, "SIM002": 0.004}
        return backtest(market(), commission=commission, costs=[0, 0.001], **SHORT)

    free = at(0)
    assert free.positions["SIM002"].any()
    assert free.commission == 0
    expected = [sharpe(result.equity[FIRST:]) for result in (free, at(0.001))]
    np.testing.assert_allclose(free.curve["sharpe"], expected, atol=1e-9)


@pytest.mark.parametrize("settings", [{}, {"criterion": "pca"}, {"kelly": 0.1}], ids=str)
def test_the_break_even_cost_is_found_whatever_the_grid(settings):
    panel = paying()
    found = [
        backtest(panel, costs=costs, **SHORT, **settings).curve.attrs
        for costs in ([0.00001], [0, 0.001, 0.1], [0.05, 0.1])
    ]
    (cost,) = {one["break_even"] for one in found}
    assert not any(one["break_even_extrapolated"] for one in found)
    either_side = [
        backtest(panel, commission=cost * x, **SHORT, **settings) for x in (0.999, 1.001)
    ]
    assert [sharpe(one.equity[FIRST:]) > 0 for one in either_side] == [True, False]


def test_only_a_run_that_loses_at_no_cost_breaks_even_at_zero():
    trend = np.exp(np.random.default_rng(3).normal(0, 0.002, (200, 5)).cumsum(0).cumsum(0) / 10)
    panel = pd.DataFrame(trend, market(days=200).index).add_prefix("A")
    result = backtest(panel, commission=0, **SHORT)
    assert sharpe(result.equity[FIRST:]) < 0
    assert result.curve.attrs["break_even"] == 0


def test_a_run_in_which_every_refit_failed_says_why():
    with pytest.warns(MeanrevWarning, match="Every refit failed.*highest floor"):
        backtest(market(), min_variance=500, **SHORT)


@pytest.mark.filterwarnings("ignore:The run held nothing")
def test_a_run_that_never_decided_has_a_summary():
    (strategy,) = cerebro_for(market(), strategy=gated(lambda bar: False)).run()
    summary = strategy.result().summary()
    assert (summary["refits"], summary["total_return"], summary["verdict"]) == (0, 0, "no_edge")
