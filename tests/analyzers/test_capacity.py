"""`SharpeVsCost.capacity`, against reruns whose broker charges the same impact."""

import pickle

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, SettingsError
from meanrev.analyzers import SharpeVsCost, write_report
from tests.markets import ar1, sharpe

FEE = 0.0002


def trending(days=750):
    rng = np.random.default_rng(1)
    moves = ar1(0.97, 0.0008, days, rng) + rng.normal(0.0005, 0.01, days)
    close = pd.Series(50 * np.exp(moves.cumsum()), pd.bdate_range("2020", periods=days))
    opening = close.shift().bfill() * np.exp(0.3 * moves)
    bars = pd.DataFrame({"open": opening, "high": close * 1.1, "low": close / 1.1, "close": close})
    return bars.assign(volume=rng.lognormal(13, 0.5, days))


BARS = trending()


class Crossover(bt.Strategy):
    params = (("parts", 1),)

    def __init__(self):
        self.above = bt.ind.SMA(period=5) > bt.ind.SMA(period=30)

    def next(self):
        size = -self.position.size
        if self.above[0] and not self.position:
            wanted = 0.8 * self.broker.getvalue() / self.data.close[0]
            size = round(wanted * 1024) / 1024  # so that its parts add up exactly
        elif self.above[0]:
            return
        for _ in range(self.p.parts if size else 0):
            (self.buy if size > 0 else self.sell)(size=abs(size) / self.p.parts)


class Impact(bt.CommInfoBase):
    """A commission, and the square-root law from the bars before the one that fills."""

    params = (("stocklike", True), ("feed", None), ("impact", 0.0), ("ago", 0))

    def _getcommission(self, size, price, pseudoexec):
        before = BARS.iloc[: len(self.p.feed) - 1 - self.p.ago]
        sigma, usual = before["close"].pct_change()[-21:].std(), before["volume"][-21:].mean()
        return abs(size) * price * (FEE + self.p.impact * sigma * np.sqrt(abs(size) / usual))


class Values(bt.Analyzer):
    def start(self):
        self.rets, self.shares = [], []

    def notify_order(self, order):
        if order.status == order.Completed:
            volume = BARS.loc[bt.num2date(order.executed.dt), "volume"]
            self.shares.append(abs(order.executed.size) / volume)

    def prenext(self):
        pass

    def next(self):
        self.rets.append(self.strategy.broker.getvalue())


def run(cash=1e5, impact=0.0, bars=BARS, coc=False, parts=1, **how):
    cerebro = bt.Cerebro(stdstats=False, **how)
    feed = cerebro.adddata(bt.feeds.PandasData(dataname=bars), name="<b>")
    cerebro.broker.setcash(cash)
    cerebro.broker.set_coc(coc)
    if impact:
        cerebro.broker.addcommissioninfo(Impact(feed=feed, impact=impact, ago=int(coc)))
    else:
        cerebro.broker.setcommission(FEE)
    cerebro.addstrategy(Crossover, parts=parts)
    cerebro.addanalyzer(Values, _name="values")
    cerebro.addanalyzer(SharpeVsCost, unit="bp", periods_per_year=252, _name="costs")
    return cerebro.run()[0].analyzers


@pytest.fixture(scope="module")
def plain():
    return run()


@pytest.mark.parametrize(("impact", "coc"), [(1, False), (0.5, True)])
def test_it_agrees_with_reruns_whose_broker_charges_the_impact(impact, coc):
    analyzers = run(coc=coc)
    table, free = analyzers.costs.capacity(impact), sharpe(analyzers.values.rets)
    assert table.attrs["sharpe_without_impact"] == pytest.approx(free)
    assert table.loc[1e5, "participation"] == pytest.approx(max(analyzers.values.shares))
    for size, within in ((1e5, 0.0005), (1e7, 0.05)):
        rerun = sharpe(run(size, impact, coc=coc).values.rets)
        assert table.loc[size, "sharpe"] == pytest.approx(rerun, abs=within)
    assert free - rerun > 0.1


def test_futures_are_valued_with_their_multiplier_and_counted_in_contracts(plain):
    class InTens(Crossover):
        def buy(self, size):
            return super().buy(size=size / 10)

    cerebro = bt.Cerebro(stdstats=False)
    cerebro.adddata(bt.feeds.PandasData(dataname=BARS.assign(volume=BARS["volume"] / 10)))
    cerebro.broker.setcash(1e5)
    by_value = {"commtype": bt.CommInfoBase.COMM_PERC, "stocklike": False}
    cerebro.broker.setcommission(10 * FEE, margin=1, mult=10, **by_value)
    cerebro.addstrategy(InTens)
    cerebro.addanalyzer(SharpeVsCost, unit="bp", periods_per_year=252)
    pd.testing.assert_frame_equal(cerebro.run()[0].analyzers[0].capacity(), plain.costs.capacity())


def test_a_rerun_at_the_half_size_keeps_about_half(plain):
    about = plain.costs.capacity().attrs
    rerun = sharpe(run(about["half_sharpe_size"], 1).values.rets)
    assert rerun == pytest.approx(about["sharpe_without_impact"] / 2, abs=0.1)
    tenth = 1e5 * 0.1 / plain.costs.capacity().loc[1e5, "participation"]
    assert about["note"].endswith(f"beyond 10%, which is reached at {round(tenth, -4):,.0f}.")


@pytest.mark.parametrize(
    "how", [{"parts": 4}, {"preload": False}, {"exactbars": -1}, {"quicknotify": True}], ids=str
)
def test_neither_splitting_orders_nor_cerebros_mode_changes_it(plain, how):
    pd.testing.assert_frame_equal(run(**how).costs.capacity(), plain.costs.capacity())


@pytest.mark.parametrize(
    "how",
    [{"bars": BARS.drop(columns="volume")}, {"bars": BARS.assign(volume=0)}, {"exactbars": 1}],
    ids=["none", "zero", "exactbars"],
)
def test_without_volume_it_is_refused_and_the_report_is_as_it_was(how, tmp_path, unpainted):
    costs = run(**how).costs
    with pytest.raises(DataError, match="no capacity without volume"):
        costs.capacity()
    assert "against size" not in write_report(costs, tmp_path / "report.html").read_text()


def test_the_report_draws_it_and_names_missing_volume(tmp_path, unpainted):
    costs = run(bars=BARS.assign(volume=BARS["volume"].where(BARS.index < "2022-06"))).costs
    page = write_report(costs, tmp_path / "report.html").read_text()
    assert "Figure: capacity" in page
    assert costs.capacity().attrs["assets_without_volume"] == ["<b>"]
    assert "trades (&lt;b&gt; " in page
    with pytest.raises(SettingsError, match="impact"):
        costs.capacity(0)


def test_an_optimisations_result_has_it_without_the_feeds(plain):
    cerebro = bt.Cerebro(stdstats=False, maxcpus=1)
    cerebro.adddata(bt.feeds.PandasData(dataname=BARS))
    cerebro.broker.setcash(1e5)
    cerebro.broker.setcommission(FEE)
    cerebro.optstrategy(Crossover, parts=[1])
    cerebro.addanalyzer(SharpeVsCost, unit="bp", periods_per_year=252)
    costs = pickle.loads(pickle.dumps(cerebro.run()[0][0].analyzers[0]))
    assert costs.capacity().equals(plain.costs.capacity())


def test_a_price_that_goes_below_zero_has_no_capacity():
    shifted = BARS.copy()
    shifted.iloc[:20, :4] -= 60  # as in a future that was adjusted by differences
    table = run(bars=shifted).costs.capacity()
    assert table["sharpe"].isna().all()
    assert "goes below zero" in table.attrs["reason"]
