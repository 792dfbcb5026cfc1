"""A cost curve is the run's own, whatever the strategy and the broker do."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import BrokerError, MeanrevWarning
from meanrev.analyzers import SharpeVsCost
from meanrev.strategies import rerun_at_costs
from tests.markets import Books, sharpe

FIXED, PERCENT = bt.CommInfoBase.COMM_FIXED, bt.CommInfoBase.COMM_PERC
DATES = pd.bdate_range("2020", periods=200)
WALK = 100 + np.random.default_rng(0).normal(0.1, 1, 2000).cumsum()
WAVE = 100 + 3 * np.sin(np.arange(200) * np.pi / 5) + np.random.default_rng(1).normal(0, 1, 200)


def feed(prices, dates=DATES, gap=0.0, **params):
    close = prices[: len(dates)]
    frame = pd.DataFrame({"open": close - gap, "high": close, "low": close - gap, "close": close})
    return bt.feeds.PandasData(dataname=frame.set_axis(dates), **params)


def cerebro_of(strategy, *feeds, scheme=None, **analyzer):
    cerebro = bt.Cerebro(stdstats=False)
    for one in feeds or [feed(WAVE)]:
        cerebro.adddata(one)
    if scheme is not None:
        cerebro.broker.addcommissioninfo(scheme)
    cerebro.addstrategy(strategy)
    cerebro.addanalyzer(Books, _name="books")
    if analyzer:
        cerebro.addanalyzer(SharpeVsCost, _name="costs", **analyzer)
    return cerebro


def curve_of(cerebro):
    return cerebro.run()[0].analyzers.costs.to_frame()


class Swing(bt.Strategy):
    def next(self):
        self.order_target_size(target=20 if (len(self) + 2) % 10 < 5 else -20)


class Hold(bt.Strategy):
    def nextstart(self):
        self.buy(size=50)


class MinimumAndTax(bt.CommInfoBase):
    params = (("stocklike", True), ("commtype", PERCENT), ("percabs", True))

    def _getcommission(self, size, price, pseudoexec):
        return max(1.5, abs(size) * price * self.p.commission) + max(-size, 0) * price * 1e-4


@pytest.mark.parametrize(
    ("scheme", "costs"),
    [
        (lambda c: bt.CommissionInfo(commission=c), [0, 0.001, 0.004]),
        (lambda c: bt.CommInfoBase(commission=c, commtype=PERCENT, stocklike=True), [0, 0.1, 0.4]),
        (lambda c: bt.CommissionInfo(commission=c, commtype=PERCENT, mult=10), [0, 0.001, 0.02]),
        (lambda c: bt.CommissionInfo(commission=c, margin=5, mult=2), [0, 0.1, 0.5]),
        (lambda c: MinimumAndTax(commission=c), [0, 0.0005, 0.004]),
    ],
    ids=["fraction", "percent", "multiplier", "per contract", "minimum and tax"],
)
@pytest.mark.parametrize("charged", [0, 1])
def test_costs_in_the_brokers_terms_equal_separate_runs(scheme, costs, charged):
    curve = curve_of(cerebro_of(Swing, scheme=scheme(costs[charged]), costs=costs, unit="broker"))
    for cost, point in curve.iterrows():
        equity = cerebro_of(Swing, scheme=scheme(cost)).run()[0].analyzers.books.equity
        assert point["sharpe"] == pytest.approx(sharpe(equity), abs=1e-9)


def test_a_scheme_that_ignores_its_commission_has_no_brokers_terms():
    class Flat(bt.CommInfoBase):
        def _getcommission(self, size, price, pseudoexec):
            return 1.0

    with pytest.raises(BrokerError, match="do not follow"):
        cerebro_of(Swing, scheme=Flat(), unit="broker").run()


def test_a_percentage_broker_warns_unless_the_unit_is_given():
    scheme = bt.CommissionInfo(commission=0.001)
    with pytest.warns(MeanrevWarning, match="unit='broker'"):
        unsaid = curve_of(cerebro_of(Swing, scheme=scheme, costs=[0.001]))
    assert unsaid.equals(curve_of(cerebro_of(Swing, scheme=scheme, costs=[0.001], unit="contract")))
    default = curve_of(cerebro_of(Swing, scheme=scheme, unit="broker"))
    np.testing.assert_allclose(default["cost_bp"], np.arange(5, 45, 5))


def test_a_fill_on_the_first_bar_pays_and_earns():
    class AtTheFirstOpen(bt.Strategy):
        def __init__(self):
            self.add_timer(when=bt.timer.SESSION_START, cheat=True)

        def notify_timer(self, *args, **kwargs):
            if not self.position:
                self.buy(size=90)

    def build(bp, **analyzer):
        scheme = bt.CommissionInfo(commission=bp / 1e4)
        cerebro = cerebro_of(AtTheFirstOpen, feed(WALK, gap=1), scheme=scheme, **analyzer)
        cerebro.broker.set_coo(True)
        return cerebro

    paid = WALK[0] - 1
    expected = [90 * (WALK[199] - paid * rate) / 1e4 for rate in (1, 1.01)]
    analyzer = build(0, costs=[0, 100], unit="bp", keep_returns=True).run()[0].analyzers.costs
    np.testing.assert_allclose(analyzer.to_frame()["total_return"], expected)
    assert analyzer.returns.index.tolist() == DATES.tolist()
    np.testing.assert_allclose(rerun_at_costs(build, [0, 100], jobs=1)["total_return"], expected)


@pytest.mark.parametrize("how", ["add_cash", "set_cash"])
def test_returns_are_time_weighted(how):
    flows = {21: 5000.0, 90: -3000.0, 150: 20_000.0}

    class Saver(Hold):
        def next(self):
            if amount := flows.get(len(self)):
                getattr(self.broker, how)(amount + self.broker.getcash() * (how == "set_cash"))

    gains = np.r_[0, 50 * np.diff(WALK[1:200])]
    wealth, returns = 1e4, []
    for bar, gain in enumerate(gains, 1):
        wealth += flows.get(bar, 0)
        returns.append(gain / wealth)
        wealth += gain
    growth = np.cumprod([1, *(1 + np.array(returns))])
    one_run = curve_of(cerebro_of(Saver, feed(WALK), costs=[0]))
    for curve in (one_run, rerun_at_costs(lambda _: cerebro_of(Saver, feed(WALK)), [0], jobs=1)):
        assert curve.loc[0, "total_return"] == pytest.approx(growth[-1] - 1)
        assert curve.loc[0, "sharpe"] == pytest.approx(sharpe(growth))


def test_cash_booked_by_hand_is_income():
    class Dividends(Hold):
        def next(self):
            self.broker.cash += 1.0

    found = cerebro_of(Dividends, costs=[0]).run()[0].analyzers
    assert found.costs.to_frame().loc[0, "sharpe"] == pytest.approx(sharpe(found.books.equity))


def test_reruns_report_the_brokers_values_and_one_run_says_where_they_differ():
    def build(cost, **analyzer):
        scheme = bt.CommissionInfo(commission=cost, mult=3)  # which the broker's value leaves out
        return cerebro_of(Swing, scheme=scheme, **analyzer)

    equity = build(0.001).run()[0].analyzers.books.equity
    assert rerun_at_costs(build, [0.001], jobs=1)["sharpe"].item() == pytest.approx(sharpe(equity))
    with pytest.warns(MeanrevWarning, match="2020-01-03.*broker's value"):
        build(0.001, unit="bp").run()


def test_a_feed_that_compensates_another_shares_its_position():
    class Swap(bt.Strategy):
        def next(self):
            if len(self) % 10 == 1:
                self.buy(self.data0, size=10) if len(self) % 20 == 1 else self.sell(self.data1, 10)

    first, second = feed(WALK), feed(WALK + 2)
    second.compensate(first)
    found = cerebro_of(Swap, first, second, costs=[0]).run()[0].analyzers
    assert found.costs.to_frame().loc[0, "sharpe"] == pytest.approx(sharpe(found.books.equity))


@pytest.mark.parametrize("hourly", [{"timeframe": bt.TimeFrame.Minutes, "compression": 60}, {}])
def test_a_slower_feed_with_a_longer_history_does_not_set_the_year(hourly):
    days = pd.bdate_range("2020", periods=600)
    hours = pd.DatetimeIndex([d + pd.Timedelta(hours=h) for d in days[560:] for h in range(10, 17)])
    feeds = feed(WALK, hours, **hourly), feed(WALK, days + pd.Timedelta(hours=16))
    notes = curve_of(cerebro_of(Hold, *feeds, costs=[0])).attrs
    assert (notes["periods_per_year"], notes["bars"]) == (252 * 7, 40 * 7 - 1)


def test_a_seven_day_market_has_365_bars_unless_reruns_are_told_otherwise():
    def build(cost, **analyzer):
        return cerebro_of(Hold, feed(WALK, pd.date_range("2020", periods=200)), **analyzer)

    found = build(0, costs=[0]).run()[0].analyzers
    assert found.costs.to_frame()["sharpe"][0] == pytest.approx(sharpe(found.books.equity, 365))
    for told, used in ((None, 365), (100, 100)):
        rerun = rerun_at_costs(build, [0], jobs=1, periods_per_year=told)
        assert rerun["sharpe"][0] == pytest.approx(sharpe(found.books.equity, used))


def swing_at(cost):
    return cerebro_of(Swing, scheme=bt.CommissionInfo(commission=cost, margin=5))


@pytest.mark.parametrize("costs", [[0.001], [0, 30], [20, 40]])
def test_the_break_even_cost_of_fixed_trades_is_found_on_any_grid(costs):
    notes = curve_of(cerebro_of(Swing, costs=costs)).attrs
    assert notes["break_even_low"] < notes["break_even"] < notes["break_even_high"]
    assert not notes["break_even_extrapolated"]
    equity = swing_at(notes["break_even"]).run()[0].analyzers.books.equity
    assert sharpe(equity) == pytest.approx(0, abs=1e-3)


def test_reruns_that_all_lose_do_not_claim_a_loss_at_no_cost():
    table = rerun_at_costs(swing_at, [5, 5.5, 6], jobs=1)
    assert (table["sharpe"] < 0).all()
    assert table.attrs["break_even_extrapolated"]
    assert 0 < table.attrs["break_even"] < 5


def test_a_ruined_account_never_pays_and_is_marked():
    class Short(bt.Strategy):
        def nextstart(self):
            self.sell(size=103)

    prices = np.r_[np.linspace(100, 198, 30), 170, np.linspace(172, 230, 30)]
    cerebro = cerebro_of(Short, feed(prices, DATES[:61]), costs=[0, 10], unit="bp")
    found = cerebro.run()[0].analyzers
    ruin = (found.books.equity <= 0).argmax()
    assert sharpe(found.books.equity[: ruin + 1].clip(0)) > 0  # the rebound outweighs the loss
    curve = found.costs.to_frame()
    assert curve[["sharpe", "sharpe_low", "sharpe_high"]].isna().all().all()
    assert curve["probabilistic_sharpe"].tolist() == [0, 0]
    assert curve.attrs["break_even"] == curve.attrs["break_even_high"] == 0
    (marks,) = [one for one in found.costs.plot().collections if one.get_label() == "ruined"]
    assert marks.get_offsets()[:, 0].tolist() == [0, 10]
