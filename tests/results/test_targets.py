"""Tomorrow's position, and a result from the user's own Cerebro."""

import json
import re

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev.analyzers import SharpeVsCost, save_results, write_report
from meanrev.feeds import add_panel
from meanrev.run_backtest import main
from meanrev.strategies import backtest
from tests.markets import FIRST, SHORT, WINDOWS, Crossover, cerebro_for, market, ragged, sharpe

FLAGS = ["--in-sample", "60", "--out-of-sample", "20", "--pool-size", "4", "5"]
PAIR = ["--weights", "SIM006=1,SIM003=-0.6"]


@pytest.mark.parametrize(
    "settings", [{}, {"delay": 1}, {"baskets": 3, "band": 1, "max_stale": 5, "delay": 2}], ids=str
)
def test_targets_are_that_dates_position_in_a_longer_run(settings):
    panel = ragged()
    longer = backtest(panel, **SHORT, **settings).positions
    for bar in (79, 80, 97, 99, 119, 134, 139):  # refits, the bars after them, and gaps
        targets = backtest(panel.iloc[: bar + 1], **SHORT, **settings).targets
        pd.testing.assert_series_equal(targets, longer.iloc[bar], rtol=1e-12)


@pytest.mark.parametrize("options", [{}, {"preload": False}], ids=str)
def test_the_strategys_result_is_the_backtests(options, tmp_path):
    panel = ragged().iloc[:120]
    (strategy,) = cerebro_for(panel, options=options, baskets=2).run()
    ours, theirs = backtest(panel, cash=1e4, baskets=2, **SHORT), strategy.result()
    pd.testing.assert_frame_equal(theirs.curve, ours.curve)
    np.testing.assert_array_equal(theirs.targets, ours.targets)
    np.testing.assert_array_equal(theirs.positions, ours.positions)
    assert theirs.refits["weights"].equals(ours.refits["weights"])
    if not options:
        assert save_results(theirs, tmp_path)["data"]["simulated"]


def test_on_a_percentage_broker_the_result_is_in_basis_points():
    (strategy,) = cerebro_for(
        market(), bt.CommissionInfo(commission=0.0012), max_leverage=0.8
    ).run()
    summary = strategy.result().summary()
    assert (summary["commission"], summary["cost_bp"]) == (12, pytest.approx(12))
    assert summary["sharpe"] == pytest.approx(sharpe(strategy.analyzers.books.equity[FIRST:]))


def test_any_strategys_curve_makes_a_page(tmp_path):
    cerebro = bt.Cerebro(stdstats=False)
    add_panel(cerebro, market(1))
    cerebro.addstrategy(type("<b>Mine", (Crossover,), {}))
    cerebro.addanalyzer(SharpeVsCost, costs=[0, 10, 40], unit="bp")
    (analyzer,) = cerebro.run()[0].analyzers
    page, curve = write_report(analyzer, tmp_path / "a.html").read_text(), analyzer.to_frame()
    for words in (
        f"{curve['sharpe'][0]:.2f} at a cost of 0, and {curve['sharpe'][40]:.2f} at a cost of 40",
        "95% interval is {break_even_low:.2g} to {break_even_high:.2g}.".format(**curve.attrs),
        f"Sharpe changes by {curve.attrs['slope'] * 10:.2f} for each 10 of cost",
    ):
        assert page.count(words) == 1
    even = curve.attrs["break_even"]
    assert (f"breaks even at {even:.3g}" if even else "does not pay even at no cost") in page
    row = curve.loc[40]
    assert re.findall("<td>(.*?)</td>", page)[-7:] == [
        "40",
        f"{row.sharpe:.2f}",
        f"{row.sharpe_low:.2f} to {row.sharpe_high:.2f}",
        f"{row.probabilistic_sharpe:.3f}",
        f"{row.total_return:.1%}",
        f"{row.max_drawdown:.1%}",
        f"{row.turnover:.1f}",
    ]
    dearer = curve.assign(cost_bp=curve["cost_bp"] * 2)  # as where the unit is not basis points
    cells = re.findall("<td>(.*?)</td>", write_report(dearer, tmp_path / "c.html").read_text())
    assert cells[-4] == "80.0"
    assert all(x in page for x in ("&lt;b&gt;Mine", "held fixed", "simulated", "2015-01-15 to"))


@pytest.fixture
def signal(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def of(panel, *words):
        panel.to_csv("iv.csv")
        assert main(["signal", "iv.csv", *FLAGS, *words]) == 0
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in words else printed

    return of


def test_signal_gives_the_baskets_the_next_refit_and_the_targets(signal):
    panel = market(days=200)
    now, result = signal(panel.iloc[:113], "--json"), backtest(panel, **SHORT)
    held = result.positions.iloc[112]
    assert {x["asset"]: x["contracts"] for x in now["positions"]} == pytest.approx(
        dict(held[held != 0])
    )
    assert (now["bars_to_next_refit"], now["next_refit"]) == (7, f"{panel.index[119]:%Y-%m-%d}")
    (basket,) = now["baskets"]
    values = panel[list(basket["weights"])] @ pd.Series(result.refits["weights"][2])
    fitted = values.iloc[40:100]
    assert basket["deviation"] == pytest.approx((values.iloc[112] - fitted.mean()) / fitted.std())


def test_signal_gives_the_orders_from_your_holdings_for_your_wealth(signal, tmp_path):
    panel = market(days=113)
    (tmp_path / "held.csv").write_text("Symbol,Quantity\nSIM006,100\nsim001,-40\n")
    now = signal(panel, *PAIR, "--holdings", "held.csv", "--cash", "5000", "--json")
    result = backtest(panel, weights={"SIM006": 1, "SIM003": -0.6}, **WINDOWS)
    wanted = result.targets * 5000 / result.equity.iloc[-1]
    assert {x["asset"]: x["order"] for x in now["positions"]} == pytest.approx(
        {"SIM001": 40, "SIM003": wanted["SIM003"], "SIM006": wanted["SIM006"] - 100}
    )
    printed = signal(panel, *PAIR, "--holdings", "held.csv", "--cash", "5000")
    cells = f"{wanted['SIM006']:+,.2f} +100.00 {wanted['SIM006'] - 100:+,.2f}"
    assert f"SIM006 {panel['SIM006'].iloc[-1]:g} {cells}" in " ".join(printed.split())


def test_within_the_band_your_holdings_stay(signal, tmp_path):
    (tmp_path / "held.csv").write_text("ticker,contracts\nSIM006,100\nSIM003,-60\n")
    words = [*PAIR, "--holdings", "held.csv", "--cash", "5000", "--band", "1000", "--json"]
    assert [x["order"] for x in signal(market(days=113), *words)["positions"]] == [0, 0]


def test_signal_flags_a_stale_leg(signal):
    panel = market(days=113)
    panel.iloc[-2:, 2] = np.nan
    assert re.search(f"SIM003 .* STALE since {panel.index[-3]:%Y-%m-%d}", signal(panel, *PAIR))


def test_a_blackout_file_reaches_back_from_a_date_still_to_come(signal, tmp_path):
    panel = market(days=116)
    (tmp_path / "earnings.csv").write_text(f"date,ticker\n{panel.index[115]:%Y-%m-%d},SIM003\n")
    words = [*PAIR, "--blackout", "earnings.csv", "--json", "--blackout-before"]
    found = [signal(panel.iloc[:113], *words, bars)["positions"][0] for bars in "12"]
    assert [(x["contracts"] != 0, x["blackout"]) for x in found] == [(True, False), (False, True)]


@pytest.mark.parametrize(
    "settings",
    [
        {"delay": 1},
        {"delay": 2, "baskets": 2, "band": 1},
        {"preset": "robust", "refit_every": "MS"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:(blackout|baskets) has no effect")
def test_the_ticket_is_what_the_backtest_holds_after_a_close_at_the_same_prices(settings):
    panel = market(days=130)
    settings = {"in_sample": 60, "commission": 1e-9, "engine": "arrays", **settings}
    for bar in (83, 84, 97, 98, 106, 107, 120):  # refits of both kinds, and the bars about them
        blackout = pd.DataFrame({"date": panel.index[[99, 120]], "ticker": "SIM003"})
        longer = panel.iloc[: bar + 3].copy()
        longer.iloc[bar + 1] = longer.iloc[bar]
        expected = backtest(longer, blackout=blackout, **settings).positions.iloc[bar + 1]
        found = backtest(panel.iloc[: bar + 1], blackout=blackout, **settings).next_targets
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_with_no_delay_the_ticket_is_still_for_the_next_close(signal):
    words = ["--preset", "robust", "--cash", "5000", "--json", "--delay"]
    now, late = (signal(market(days=113), *words, delay) for delay in "01")
    assert now["positions"] == late["positions"]
    assert now["signal_date"] == now["date"] == "2015-06-09"
    assert now["trade_date"] == "2015-06-10"


@pytest.mark.parametrize("words", ["--delay 0", "--delay 1", "--execution market"])
def test_the_ticket_is_flat_for_tomorrows_blackout(signal, tmp_path, words):
    (tmp_path / "earnings.csv").write_text("date,ticker\n2015-06-10,SIM003\n")
    now = signal(market(days=113), *PAIR, "--blackout", "earnings.csv", "--json", *words.split())
    assert [(x["contracts"], x["blackout"]) for x in now["positions"]] == [(0, True), (0, False)]


def test_the_ticket_names_its_close_its_unit_and_what_refits_hang_on(signal):
    panel = market(days=113)
    printed = signal(panel, *PAIR)
    assert "\nTrade at the next close, expected on 2015-06-10," in printed
    assert "units of vega, not listed contracts: each gains 0.01 when" in printed
    assert "counted from the data's first row, 2015-01-02" in printed
    assert "each gains 1 when" in signal(100 * panel, *PAIR)
    assert "Trade at the next open" in signal(panel, *PAIR, "--execution", "market")
    printed = signal(panel, *PAIR, "--tradable", "--refit-every", "MS")
    assert "fitted on 2015-06-01. The next refit is in 16 bars, about 2015-07-01" in printed
    assert "vega" not in printed.lower()
    assert "first row" not in printed


def test_the_command_line_takes_functions_from_a_file(signal, tmp_path):
    (tmp_path / "mine.py").write_text("def always(values):\n    return [0.5]\n")
    now = signal(market(), *PAIR, "--rule", "mine.py:always", "--cash", "100", "--json")
    assert now["baskets"][0]["units"] == 50
