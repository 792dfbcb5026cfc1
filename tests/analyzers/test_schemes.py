"""Costs in the broker's terms, for schemes that change, keep a count or charge by the order."""

import pickle

import backtrader as bt
import numpy as np
import pytest

from meanrev import BrokerError
from meanrev.analyzers import SharpeVsCost
from meanrev.strategies import BasketStrategy
from tests.analyzers.test_any_strategy import WAVE, Swing, cerebro_of, curve_of, feed
from tests.markets import sharpe
from tests.stand_ins import CASH, FIXED, LiveBroker, build, candles, heard, trio

PANEL = trio()


class Fixed(bt.CommInfoBase):
    params = (("stocklike", True), ("commtype", FIXED))


class Flat(Fixed):
    def _getcommission(self, size, price, pseudoexec):
        return self.p.commission


class PerLot(Fixed):
    def _getcommission(self, size, price, pseudoexec):
        return self.p.commission * abs(size) / 100


class Tiered(Fixed):
    """A quarter of the rate once `tier` shares have been traded, and at least 0.5 an order."""

    params = (("tier", 700),)

    def __init__(self):
        super().__init__()
        self.sizes = []

    def _getcommission(self, size, price, pseudoexec):
        share = 1 if sum(self.sizes) < self.p.tier else 0.25
        if not pseudoexec:
            self.sizes.append(abs(size))
        return max(0.5, abs(size) * self.p.commission * share)


class Seasonal(Fixed):
    """Dearer in the spring, by the clock of a feed."""

    params = (("clock", None),)

    def _getcommission(self, size, price, pseudoexec):
        spring = len(self.p.clock) and self.p.clock.datetime.date().month in (3, 4, 5)
        return abs(size) * self.p.commission * (3 if spring else 1)


def swing(kind, commission, **analyzer):
    data = feed(WAVE)
    params = {"clock": data} if kind is Seasonal else {"interest": 0.2}
    return cerebro_of(Swing, data, scheme=kind(commission=commission, **params), **analyzer)


@pytest.mark.parametrize("kind", [Tiered, Seasonal])
@pytest.mark.parametrize("charged", [0, 0.043])
def test_a_fee_that_depends_on_the_past_equals_separate_runs(kind, charged):
    curve = curve_of(swing(kind, charged, costs=[0, 0.027, 0.043, 0.11], unit="broker"))
    assert f"The fees of {kind.__name__} depend on" in curve.attrs["note"]
    for cost, found in [*curve["sharpe"].items(), (curve.attrs["break_even"], 0)]:
        equity = swing(kind, cost).run()[0].analyzers.books.equity
        assert found == pytest.approx(sharpe(equity), abs=1e-9 if found else 1e-3)


def test_a_change_of_tier_is_not_taken_for_interest():
    free = cerebro_of(Swing).run()[0].analyzers.books.equity
    curve = curve_of(cerebro_of(Swing, scheme=Tiered(commission=0.5), costs=[0], unit="contract"))
    assert curve.loc[0, "total_return"] == pytest.approx(free[-1] / free[0] - 1, rel=1e-12)


def basket(scheme, *costs, **settings):
    cerebro = build(candles(PANEL), scheme, execution="market", max_leverage=0.6, **settings)
    cerebro.addanalyzer(SharpeVsCost, costs=costs or None, unit="broker", _name="costs")
    (strategy,), _ = heard(cerebro.run)
    return strategy, strategy.analyzers.costs.to_frame(), strategy.analyzers.tally


def test_a_baskets_tiers_are_those_of_each_fill():
    strategy, curve, tally = basket(Tiered(commission=0.05, tier=8000), 0, 0.05)
    assert tally.fills["size"].abs().sum() > 16_000
    assert curve.loc[0.05, "total_return"] == pytest.approx(strategy.broker.getvalue() / CASH - 1)
    free = tally.equity(PANEL, fees=0.0).iloc[-1] / CASH - 1
    assert strategy.result(costs=[0]).curve.loc[0, "total_return"] == pytest.approx(free, rel=1e-10)


def changing(strategy, bar, change):
    class Changing(strategy):
        def next(self):
            if len(self) == bar:
                change(self.broker)
            super().next()

    return Changing


@pytest.mark.parametrize(
    ("name", "change"),
    [
        (None, lambda broker: broker.setcommission(commission=0.003)),
        (None, lambda broker: setattr(broker.comminfo[None].p, "commission", 0.003)),
        ("A", lambda broker: broker.setcommission(commission=0.003, name="A")),
    ],
    ids=["replaced", "in place", "by name"],
)
@pytest.mark.parametrize("before", [0, 0.0005])
def test_each_cost_replaces_a_commission_that_changes(name, change, before):
    def make(strategy, commission, **analyzer):
        cerebro = cerebro_of(strategy, feed(WAVE, name="A"), **analyzer)
        cerebro.broker.setcommission(commission=commission, name=name)
        return cerebro

    curve = curve_of(make(changing(Swing, 130, change), before, costs=[5e-4, 3e-3], unit="broker"))
    assert "changed during the run" in curve.attrs["note"]
    for cost, found in curve["sharpe"].items():
        assert found == pytest.approx(sharpe(make(Swing, cost).run()[0].analyzers.books.equity))


@pytest.mark.parametrize("broker", [lambda: None, LiveBroker], ids=["simulated", "live"])
def test_a_basket_whose_commission_changes_pays_each_cost_on_every_fill(broker):
    strategy = changing(BasketStrategy, 35, lambda x: x.addcommissioninfo(Fixed(commission=0.06)))
    _, curve, tally = basket(Fixed(commission=0.01), 0.02, strategy=strategy, broker=broker())
    equity = tally.equity(PANEL, fees=0.02 * tally.fills["size"].abs())
    assert curve.loc[0.02, "total_return"] == pytest.approx(equity.iloc[-1] / CASH - 1)


def test_a_commission_whose_meaning_changes_is_an_error():
    strategy = changing(Swing, 130, lambda x: x.addcommissioninfo(Fixed(commission=0.06)))
    with pytest.raises(BrokerError, match="meaning changed"):
        cerebro_of(strategy, scheme=bt.CommissionInfo(commission=0.001), unit="broker").run()


@pytest.mark.parametrize(
    ("kind", "commission", "words", "middle"),
    [
        (Flat, 8, "a fee per order", 8),
        (Flat, 0, "a fee per order", 5),
        (PerLot, 20, "as PerLot reads it", 20),
    ],
)
def test_default_costs_lie_on_both_sides_of_a_fee_of_another_kind(kind, commission, words, middle):
    curve = curve_of(swing(kind, commission, unit="broker"))
    assert words in curve.attrs["cost_unit"]
    np.testing.assert_allclose(curve.index, middle * np.arange(1, 9) / 4)
    equity = swing(kind, middle).run()[0].analyzers.books.equity
    assert curve["sharpe"].iloc[3] == pytest.approx(sharpe(equity))


def test_a_baskets_commission_under_a_flat_fee_is_the_mean_that_it_paid():
    strategy, _, tally = basket(Flat(commission=5))
    mean = tally.fills.fee.sum() / tally.fills["size"].abs().sum()
    assert strategy.result().commission == pytest.approx(mean, rel=5e-3)


def test_an_optimisations_result_carries_no_broker():
    cerebro = bt.Cerebro(stdstats=False, maxcpus=1)
    cerebro.adddata(feed(WAVE))
    cerebro.broker.addcommissioninfo(Tiered(commission=0.05))
    cerebro.optstrategy(Swing)
    cerebro.addanalyzer(SharpeVsCost, unit="broker")
    ((result,),) = cerebro.run()
    assert len(pickle.dumps(result.analyzers[0])) < 10_000
