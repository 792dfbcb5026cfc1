"""SharpeVsCost on any strategy, and backtrader's own analyzers, optimiser and plot beside ours."""

import importlib
import json
import multiprocessing
import subprocess
import sys

import backtrader as bt
import matplotlib
import numpy as np
import pandas as pd
import pytest

from meanrev import SettingsError
from meanrev.analyzers import BasketObserver, SharpeVsCost
from meanrev.feeds import add_panel
from meanrev.strategies import PerContractCommission, backtest, rerun_at_costs
from tests.markets import (
    FIRST,
    ROOT,
    SHORT,
    Books,
    Crossover,
    cerebro_for,
    csv_feed,
    market,
    pandas_feed,
    ragged,
    run,
    sharpe,
)


def crossover(scheme, days=160, coc=False, strategy=Crossover, **analyzer):
    cerebro = bt.Cerebro(stdstats=False)
    add_panel(cerebro, market(1, days))
    cerebro.broker.addcommissioninfo(scheme)
    cerebro.broker.set_coc(coc)
    cerebro.addstrategy(strategy)
    cerebro.addanalyzer(Books, _name="books")
    cerebro.addanalyzer(SharpeVsCost, _name="costs", **analyzer)
    return cerebro


@pytest.mark.parametrize("coc", [False, True])
@pytest.mark.parametrize(
    ("unit", "costs", "scheme"),
    [
        ("contract", [0, 0.001, 0.004], lambda c: PerContractCommission(commission=c, mult=3)),
        ("bp", [0, 10, 40], lambda c: bt.CommissionInfo(commission=c / 1e4)),
        ("bp", [0, 10, 40], lambda c: bt.CommissionInfo(commission=c / 1e4, interest=0.2)),
    ],
    ids=["contract", "bp", "bp with interest"],
)
def test_fixed_trades_repriced_equal_separate_runs(coc, unit, costs, scheme):
    analyzer = crossover(scheme(costs[1]), coc=coc, costs=costs, unit=unit).run()[0].analyzers.costs
    assert "held fixed" in analyzer.get_analysis()["note"]
    for cost, point in analyzer.to_frame().iterrows():
        equity = crossover(scheme(cost), coc=coc, unit=unit).run()[0].analyzers.books.equity
        assert point["sharpe"] == pytest.approx(sharpe(equity[9:]), abs=1e-9)
        assert point["total_return"] == pytest.approx(equity[-1] / 1e4 - 1, abs=1e-12)


def test_mixed_stamps_count_one_return_a_day(tmp_path):
    panel = market(2)
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.adddata(pandas_feed(panel.iloc[:, 0]))
    cerebro.adddata(csv_feed(panel.iloc[:, 1], tmp_path))
    cerebro.broker.set_coc(True)
    cerebro.addstrategy(Crossover, feed=1)
    cerebro.addanalyzer(SharpeVsCost, costs=[0], keep_returns=True)
    cerebro.addanalyzer(Books)
    costs, books = cerebro.run()[0].analyzers
    assert costs.returns.index.tolist() == panel.index[10:].tolist()
    assert costs.to_frame()["sharpe"][0] == pytest.approx(sharpe(books.equity[9:]))


def test_forty_bars_give_a_number_and_flat_equity_a_reason():
    short = crossover(PerContractCommission(), days=40).run()[0].analyzers.costs.get_analysis()
    assert np.isfinite(short["sharpe"]).all()
    assert json.loads(json.dumps(short))["cost"][0] == 0.0003
    idle = (
        crossover(PerContractCommission(), strategy=bt.Strategy)
        .run()[0]
        .analyzers.costs.get_analysis()
    )
    assert np.isnan(idle["sharpe"]).all()
    assert "flat" in idle["reason"]


@pytest.mark.parametrize("bad", [{"cost": [1]}, {"costs": [-1]}, {"unit": "percent"}])
def test_a_bad_param_is_named(bad):
    with pytest.raises(SettingsError, match=next(iter(bad))):
        crossover(PerContractCommission(), **bad).run()


class AllIn(Crossover):
    def next(self):
        self.order_target_percent(target=0.8 if self.data.close[0] > self.average[0] else -0.8)


def all_in(cost):
    return crossover(PerContractCommission(commission=cost), strategy=AllIn)


@pytest.mark.parametrize("jobs", [1, 2, -1])
def test_reruns_follow_trades_that_depend_on_cost(jobs):
    table = rerun_at_costs(all_in, [0.0, 0.001], jobs=jobs)
    expected = [sharpe(all_in(cost).run()[0].analyzers.books.equity[9:]) for cost in table.index]
    np.testing.assert_allclose(table["sharpe"], expected, atol=1e-9)
    fixed = crossover(PerContractCommission(commission=0), strategy=AllIn, costs=[0.001]).run()[0]
    assert abs(fixed.analyzers.costs.to_frame()["sharpe"][0.001] - expected[1]) > 1e-3


def test_reruns_of_the_basket_strategy_equal_its_exact_curve():
    def build(cost):
        return cerebro_for(ragged(), PerContractCommission(commission=cost), band=1)

    exact = backtest(ragged(), costs=[0.001, 0.003], band=1, **SHORT).curve
    pd.testing.assert_frame_equal(rerun_at_costs(build, exact.index, jobs=1), exact, atol=1e-9)


def test_builtin_analyzers_agree_with_ours():
    panel = market(days=260)
    panel.iloc[239, 1:] = np.nan  # the last refit fails, so every trade is closed by the end
    cerebro = cerebro_for(panel, borrow_rate=0.05)
    daily = {
        "timeframe": bt.TimeFrame.Days,
        "riskfreerate": 0,
        "annualize": True,
        "stddev_sample": True,
    }
    cerebro.addanalyzer(bt.analyzers.SharpeRatio, **daily)
    for builtin in (bt.analyzers.DrawDown, bt.analyzers.TradeAnalyzer, bt.analyzers.PyFolio):
        cerebro.addanalyzer(builtin)
    found = cerebro.run()[0].analyzers
    point, equity = found.costs.to_frame().loc[0.0009], found.books.equity
    assert found.drawdown.get_analysis().max.drawdown == pytest.approx(100 * point["max_drawdown"])
    trades = found.tradeanalyzer.get_analysis()
    assert trades.total.closed > 20
    assert trades.pnl.net.total == pytest.approx(equity[-1] - 1e4)
    returns, _, transactions, gross_lev = found.pyfolio.get_pf_items()
    assert sharpe(np.cumprod([1, *(1 + returns[FIRST + 1 :])])) == pytest.approx(point["sharpe"])
    values = pd.DataFrame(found.pyfolio.get_analysis()["positions"]).T.iloc[1:, :-1].to_numpy(float)
    booked = found.books.held_after_close(panel).shift(1).fillna(0) * panel.ffill()
    np.testing.assert_allclose(values, booked)
    np.testing.assert_allclose(gross_lev, booked.abs().sum(axis=1) / equity)
    assert set(transactions["symbol"]) == set().union(*found.log.to_frame()["weights"])

    # SharpeRatio counts the flat warm-up too. Taking those zeros out again gives ours.
    theirs, every, traded = (
        found.sharperatio.get_analysis()["sharperatio"],
        len(panel),
        len(panel) - 60,
    )
    ratio = theirs**2 / 252 * every / (every - 1)
    share = traded / every
    ours = np.sqrt(252 * (traded - 1) / traded * ratio / (share * (1 + ratio) - ratio))
    assert ours == pytest.approx(abs(point["sharpe"]), abs=1e-9)


def test_sharperatio_agrees_outright_once_it_skips_the_warm_up():
    class AfterWarmUp(bt.analyzers.SharpeRatio):
        def stop(self):
            returns = self.timereturn.get_analysis()
            for date in list(returns)[: self.strategy.p.in_sample]:
                del returns[date]
            super().stop()

    cerebro = cerebro_for(market())
    cerebro.addanalyzer(
        AfterWarmUp, timeframe=bt.TimeFrame.Days, riskfreerate=0, annualize=True, stddev_sample=True
    )
    found = cerebro.run()[0].analyzers
    assert found.afterwarmup.ratio == pytest.approx(
        found.costs.to_frame()["sharpe"][0.0009], abs=1e-9
    )


def test_positions_list_every_leg_and_returns_suit_quantstats():
    import quantstats

    result = backtest(market(), **SHORT)
    assert set(result.positions.columns[result.positions.any()]) == set().union(
        *result.refits["weights"]
    )
    point = result.curve.loc[0.0009]
    assert quantstats.stats.sharpe(result.returns) == pytest.approx(point["sharpe"])
    assert quantstats.stats.max_drawdown(result.returns) == pytest.approx(-point["max_drawdown"])


OPTIMISE = """
import json, multiprocessing, pickle, sys
import backtrader as bt
from meanrev.analyzers import BasketLog, BasketObserver, SharpeVsCost
from meanrev.feeds import add_panel
from meanrev.strategies import BasketStrategy, PerContractCommission, rerun_at_costs
from tests.analyzers.test_analyzers import all_in
from tests.markets import SHORT, market

if __name__ == "__main__":
    multiprocessing.set_start_method(sys.argv[1])
    found = {"reruns": rerun_at_costs(all_in, [0, 0.01], jobs=2)["sharpe"].tolist()}
    for optreturn in (True, False):
        cpus = 2 if sys.version_info < (3, 14) else 1  # where no Cerebro can be pickled
        cerebro = bt.Cerebro(maxcpus=cpus, optreturn=optreturn)
        add_panel(cerebro, market(20))
        cerebro.broker.addcommissioninfo(PerContractCommission())
        fixed = {name: [value] for name, value in SHORT.items()}
        cerebro.optstrategy(BasketStrategy, min_variance=[0.1, 0.3, 0.5], **fixed)
        cerebro.addanalyzer(bt.analyzers.SharpeRatio)
        cerebro.addanalyzer(SharpeVsCost, _name="costs")
        cerebro.addanalyzer(BasketLog)
        cerebro.addobserver(BasketObserver)
        results = [one for (one,) in cerebro.run()]
        curves = [one.analyzers.costs.to_frame() for one in results]
        found[str(optreturn)] = [curve["sharpe"][0.0009] for curve in curves]
        if optreturn:
            found["bytes"] = max(len(pickle.dumps(one)) for one in results)
    print(json.dumps(found))
"""


@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_optstrategy_finishes_with_small_results(tmp_path, method, monkeypatch):
    (tmp_path / "optimise.py").write_text(OPTIMISE)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    command = [sys.executable, tmp_path / "optimise.py", method]
    found = json.loads(
        subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=150).stdout
    )
    expected = [
        run(market(20), min_variance=x).costs.to_frame()["sharpe"][0.0009] for x in (0.1, 0.3, 0.5)
    ]
    assert found["True"] == found["False"] == pytest.approx(expected)
    assert found["reruns"] == pytest.approx(
        rerun_at_costs(all_in, [0, 0.01], jobs=1)["sharpe"].tolist()
    )
    assert found["bytes"] < 20_000  # the feeds alone are 180,000


@pytest.mark.parametrize(("options", "shown"), [({}, 0), ({}, 2), ({"runonce": False}, 2)], ids=str)
@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_cerebro_plots_the_basket_without_a_screen(options, shown):
    panel = ragged()
    cerebro = cerebro_for([], options={"stdstats": True, **options})
    add_panel(cerebro, panel, plot=list(panel.columns[:shown]))
    cerebro.addobserver(BasketObserver)
    (strategy,) = cerebro.run()
    observer, first = strategy.observers.basketobserver, strategy.analyzers.log.to_frame().iloc[0]
    weights = pd.Series(first["weights"])
    held = strategy.analyzers.books.held_after_close(panel)
    assert observer.lines.value.array[FIRST] == pytest.approx(
        panel.iloc[FIRST][weights.index] @ weights
    )
    assert observer.lines.mean.array[FIRST] == first["ar_mean"]
    values = panel.iloc[: FIRST + 1].ffill().bfill()[weights.index] @ weights
    z = (values.iloc[-1] - values.mean()) / values.std()
    assert observer.lines.z.array[FIRST] == pytest.approx(z)
    assert observer.lines.position.array[FIRST] == pytest.approx(
        held.iloc[FIRST][weights.index] @ weights
    )

    importlib.import_module("backtrader.plot")  # this selects TkAgg, so Agg must come after
    matplotlib.use("Agg")
    ((figure,),) = cerebro.plot(iplot=False)
    labels = " ".join(line.get_label() for ax in figure.axes for line in ax.lines)
    assert [word in labels for word in ("mean", "z ", "baskets")] == [False, True, True]
    assert labels.count("Day)") == shown
    assert strategy.analyzers.costs.plot().get_title("left").endswith("(simulated data)")
