"""Carry, the ladder, and where the profit came from."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, DataWarning, run_study, run_sweep
from meanrev.analyzers import plot_ladder, write_report
from meanrev.feeds import option_carry
from meanrev.feeds.simulate import simulate_underlying
from meanrev.run_backtest import main
from meanrev.strategies import PerContractCommission, backtest
from tests.markets import FIRST, SHORT, WINDOWS, identity, market, paying, ragged, run, sharpe

PAIR = {"weights": {"SIM006": 1, "SIM003": -0.6}, **WINDOWS}


def carry_of(panel, seed=0):
    drawn = np.random.default_rng(seed).normal(0, 0.004, panel.shape)
    return pd.DataFrame(drawn, panel.index, panel.columns)


def earned(positions, carry):
    return (positions.shift(1) * carry).sum(axis=1).cumsum()


def test_the_broker_books_carry_and_the_curve_equals_separate_runs():
    panel, carry = ragged(), carry_of(ragged())
    settings = {"carry": carry, "baskets": 2, "band": 0.5, "borrow_rate": 0.05}
    curve = backtest(panel, **settings, **SHORT).curve
    for cost in (0.0003, 0.0017):
        books = run(panel, PerContractCommission(commission=cost), **settings).books
        held = books.held_after_close(panel)
        expected = identity(panel, held, 1e4, cost, 0.05) + earned(held, carry)
        np.testing.assert_allclose(books.equity, expected, rtol=1e-9)
        assert curve["sharpe"][cost] == pytest.approx(sharpe(books.equity[FIRST:]), abs=1e-9)


def test_carry_is_cash_a_contract_whatever_the_multiplier():
    panel, carry = market(), carry_of(market())
    plain = run(panel, carry=carry).books.equity
    scaled = run(panel, PerContractCommission(commission=0.09, mult=100), carry=100 * carry)
    np.testing.assert_allclose(scaled.books.equity, plain, rtol=1e-9)


def test_market_orders_earn_carry_on_what_was_held_at_each_close():
    panel, carry = market(), carry_of(market())
    result = backtest(panel, carry=carry, execution="market", borrow_rate=0.05, **PAIR)
    held = result.positions
    fees = (0.0009 * held.diff().abs().sum(axis=1)).cumsum()
    expected = identity(panel, held, 1e5, 0, 0.05) - fees + earned(held, carry)
    np.testing.assert_allclose(result.equity, expected, rtol=1e-9)
    np.testing.assert_allclose(result.attribution["carry"], (held.shift(1) * carry).sum())
    assert result.attribution["profit"].sum() == pytest.approx(result.equity.iloc[-1] - 1e5)
    assert result.ladder.loc["broker", "sharpe"] == pytest.approx(sharpe(result.equity[FIRST:]))


@pytest.mark.parametrize("execution", ["close", "market"])
def test_later_carry_changes_no_position(execution):
    panel, carry = market(), carry_of(market())
    changed = pd.concat([carry.iloc[:101], carry_of(panel, 1).iloc[101:]])
    before, after = (
        backtest(panel, carry=x, execution=execution, **PAIR).positions for x in (carry, changed)
    )
    assert before.iloc[:101].equals(after.iloc[:101])
    assert not before.equals(after)


def test_a_weekends_carry_falls_on_monday_and_missing_carry_is_counted():
    panel = market()
    daily = pd.DataFrame(0.001, pd.date_range(panel.index[0], panel.index[-1]), panel.columns)
    daily.loc[panel.index[[73, 74]], "SIM003"] = np.nan
    with pytest.warns(DataWarning, match=r"2 bars of held legs \(1.0%: SIM003 2\)"):
        result = backtest(panel, carry=daily.drop(columns="SIM001"), **PAIR)
    nights = panel.index.to_series().diff().dt.days
    expected = (result.positions["SIM006"].shift(1) * 0.001 * nights).sum()
    assert result.attribution.loc["SIM006", "carry"] == pytest.approx(expected)
    assert result.summary()["missing_carry"] == result.attribution["missing_carry"]["SIM003"] == 2


def test_a_study_books_carry_and_counts_what_is_missing():
    panel, one = market(days=80), {"criterion": "pca", "costs": [0.0], **SHORT}
    carry = carry_of(panel)
    episode = run_study(panel, windows=1, pools=1, jobs=1, carry=carry, **one).episodes.iloc[0]
    result = backtest(panel, commission=0, carry=carry, **one)
    assert episode["sharpe"] == pytest.approx(sharpe(result.equity[FIRST:]), abs=1e-9)
    legs = len(result.refits["weights"][0])
    with pytest.warns(DataWarning, match=f"on {3 * legs} bars"):
        run_study(panel, windows=1, pools=1, jobs=1, carry=carry.iloc[:-3], **one)


@pytest.fixture(scope="module")
def full():
    return backtest(paying(), carry=carry_of(paying()), spread=0.0005, borrow_rate=0.02, **SHORT)


def test_each_rung_is_a_run_under_its_assumptions(full):
    late = {"delay": 1}
    carried = late | {"carry": carry_of(paying())}
    rungs = {"close": {}, "late": late, "carry": carried, "spreads": carried | {"spread": 0.0005}}
    for name, settings in rungs.items():
        alone, rung = (
            backtest(paying(), borrow_rate=0.02, **settings, **SHORT),
            full.ladder.loc[name],
        )
        assert rung["sharpe"] == pytest.approx(sharpe(alone.equity[FIRST:]), abs=1e-9)
        assert rung["sharpe_low"] == pytest.approx(alone.curve["sharpe_low"][0.0009])
        assert rung["break_even"] == pytest.approx(alone.curve.attrs["break_even"])


def test_the_same_trades_break_even_where_their_gain_is_all_paid_away():
    panel = paying()
    result = backtest(panel, band=1, delay=1, spread=0.0002, **SHORT)
    cost = result.ladder.loc["spreads", "break_even_same_trades"]
    dearer = np.diff(identity(panel, result.positions, 1e5, cost + 0.0002))
    assert cost > 0
    assert (dearer / result.equity.to_numpy()[:-1]).sum() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("min_fee", [0, 1])
def test_with_a_band_every_break_even_is_what_the_trades_could_bear(min_fee):
    panel = market(8, 300)
    result = backtest(panel, preset="robust", min_fee=min_fee, engine="arrays", in_sample=60)
    held, wealth, summary = result.positions, result.equity.shift(), result.summary()
    cost, orders = summary["break_even"], held.diff().abs().shift()
    fees = np.maximum(cost * orders, min_fee).where(orders > 0, 0).sum(axis=1)
    gains = (held.shift() * panel.diff()).sum(axis=1)
    assert ((gains - fees) / wealth).sum() == pytest.approx(0, abs=1e-9)
    assert summary["break_even_low"] < cost < summary["break_even_high"] < 10 * cost
    late = result.ladder.loc["late"]
    assert cost == result.curve.attrs["break_even"] == late["break_even"]
    assert cost == late["break_even_same_trades"]
    other = backtest(panel, preset="robust", min_fee=min_fee, costs=[0.05], in_sample=60)
    assert other.curve.attrs["break_even"] == pytest.approx(cost)
    costs, ratios = next(
        x for x in plot_ladder(result).lines if x.get_label() == "a bar late"
    ).get_data()
    assert np.interp(cost, costs, ratios) == pytest.approx(0, abs=1e-3)


def test_the_analyzer_gives_a_banded_run_the_same_break_even():
    analyzer = run(paying(), band=1).costs.to_frame().attrs
    ours = backtest(paying(), band=1, **SHORT).curve.attrs
    for name in ("break_even", "break_even_low", "break_even_high"):
        assert analyzer[name] == pytest.approx(ours[name])


@pytest.mark.parametrize("engine", ["cerebro", "arrays"])
def test_only_an_asset_that_is_traded_needs_a_spread(engine):
    spreads = {"SIM006": 0.001, "SIM003": 0.002}
    some = backtest(market(), spread=spreads, engine=engine, **PAIR)
    assert some.equity.equals(
        backtest(market(), spread=spreads | {"*": 9}, engine=engine, **PAIR).equity
    )
    with pytest.raises(DataError, match="nothing for SIM003"):
        backtest(market(), spread={"SIM006": 0.001}, engine=engine, **PAIR)
    with pytest.raises(DataError, match="nothing for SIM003"):
        run_sweep(market(), grid={"delay": [0, 1]}, spread={"SIM006": 0.001}, jobs=1, **PAIR)


def test_the_size_of_the_spread_is_recorded(tmp_path):
    table = market() * 0 + np.arange(1, 8) / 1000
    for spread, shown in ((0.00137, "0.00137"), ({"*": 0.002}, "0.002"), (table, "median 0.004")):
        sweep = run_sweep(market(), grid={"delay": [0, 1]}, spread=spread, jobs=1, **PAIR)
        for result in (backtest(market(), spread=spread, engine="arrays", **PAIR), sweep):
            assert shown in str(result.summary()["spread"])
    page = write_report(sweep, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<td>spread</td><td>median 0.004" in page


def test_a_rung_without_its_data_names_the_flag():
    summary = backtest(paying(), **SHORT).summary()
    ladder = pd.DataFrame(summary["ladder"])
    assert ladder["needs"].tolist() == ["", "", "--underlying or --carry", "--spread"]
    assert ladder["sharpe"].isna().tolist() == [False, False, True, True]
    assert f"a Sharpe ratio of {ladder['sharpe'][1]:.2f} " in summary["verdict_text"]
    assert {"carry", "spreads"} <= set(summary["left_out"])


def test_the_report_has_the_ladder_and_draws_each_rung_to_zero(full, tmp_path):
    page = write_report(full, tmp_path / "report.html").read_text(encoding="utf-8")
    first_table = page.partition('<table class="numbers ladder"')[2].partition("</table>")[0]
    rows = [re.findall("<td>(.*?)</td>", row) for row in first_table.split("<tr>")[2:]]
    expected = [[f"{x.sharpe:.2f}", f"{100 * x.break_even:.2f}"] for x in full.ladder.itertuples()]
    assert [[row[1], row[-1]] for row in rows] == expected
    assert page.index('class="verdict"') < page.index("<table") < page.index("of the order of 1")
    assert f"<td>All</td><td>{round(full.equity.iloc[-1] - 1e5):,}</td>" in page
    lines = {line.get_label(): line for line in plot_ladder(full).lines}
    for rung in full.ladder.itertuples():
        costs, ratios = lines[rung.assumption].get_data()
        assert np.interp(0.0009, costs, ratios) == pytest.approx(rung.sharpe)
        assert ratios[-1] <= 0


def test_profit_by_asset_by_year_and_without_the_best_days(full):
    held, panel, table = full.positions, paying(), full.attribution
    np.testing.assert_allclose(table["gain"], (held.shift(1) * panel.diff()).sum())
    np.testing.assert_allclose(table["fees"], 0.0014 * held.diff().abs().sum())
    assert table["profit"].sum() == pytest.approx(full.equity.iloc[-1] - 1e5)
    rest, summary = full.returns.sort_values().iloc[:-10], full.summary()
    assert summary["sharpe_without_best_days"] == pytest.approx(rest.mean() / rest.std() * 252**0.5)
    assert summary["best_days_share"] == pytest.approx(1 - rest.sum() / full.returns.sum())

    result = backtest(market(days=300), **PAIR)
    year = result.equity["2015-12-31":]
    expected = [
        len(year) - 1,
        year.iloc[-1] / year.iloc[0] - 1,
        sharpe(year),
        (1 - year / year.cummax()).max(),
    ]
    np.testing.assert_allclose(result.yearly.loc[2016], expected)


def test_profit_made_on_spikes_is_warned_of():
    panel = paying()
    with warnings.catch_warnings(action="error"):
        assert backtest(panel, **PAIR).summary()["spike_share"] == 0
    panel.iloc[190, 5] *= 4
    with pytest.warns(DataWarning, match="of the profit was made on one-bar spikes"):
        result = backtest(panel, **PAIR)
    gains = (result.positions.shift(1) * panel.diff())["SIM006"] / result.equity.shift(1)
    assert result.summary()["spike_share"] == pytest.approx(
        gains.iloc[190:192].sum() / result.returns.sum()
    )
    share = f"{result.summary()['spike_share']:.0%} of the best combination's profit was made on"
    with pytest.warns(DataWarning, match=share):
        run_sweep(panel, grid={"delay": [0]}, jobs=1, choose_after=20, **PAIR)


def test_the_command_line_takes_share_prices_or_carry(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    panel, shares = market(), simulate_underlying(market())
    carry = option_carry(panel, shares, tenor=45)
    for name, table in (("iv", panel), ("shares", shares), ("carry", carry)):
        table.to_csv(f"{name}.csv")
    expected = backtest(panel, carry=carry, **PAIR).targets
    short = ["signal", "iv.csv", "--in-sample", "60", "--out-of-sample", "20", "--json"]
    short += ["--weights", "SIM006=1,SIM003=-0.6"]
    for words in (["--underlying", "shares.csv", "--tenor", "45"], ["--carry", "carry.csv"]):
        assert main([*short, *words]) == 0
        found = json.loads(capsys.readouterr().out)["positions"]
        assert [x["contracts"] for x in found] == pytest.approx(expected[expected != 0].tolist())
    assert main([*short, "--tenor", "45"]) == 2


def test_with_no_data_the_whole_ladder_shows_and_the_run_keeps_its_numbers(tmp_path, capsys):
    assert main(["--out", str(tmp_path), "--engine", "arrays", "--verbose"]) == 0
    printed, ladder = capsys.readouterr().out, pd.read_csv(tmp_path / "ladder.csv")
    assert ladder["sharpe"].is_monotonic_decreasing
    assert all(f"{x:.2f}" in printed for x in ladder["sharpe"])
    assert re.search(r"(?s)commission of 0.0009 \(.*signal's close +1.30 ", printed)
    assert "--preset robust" not in printed


def test_the_tables_show_each_number_in_its_own_place(full, tmp_path):
    page = write_report(full, tmp_path / "report.html").read_text("utf-8")
    lines = (re.findall("<t[dh].*?>(.*?)</t[dh]>", row) for row in re.findall("<tr.*?</tr>", page))
    shown = {name.strip(): cells for name, *cells in lines}
    returns, summary = full.returns, full.summary()
    fall = (1 - full.equity / full.equity.cummax()).max()
    year = ["2015", "140", f"{(1 + returns).prod() - 1:,.1%}", f"{sharpe(full.equity[FIRST:]):.2f}"]
    assert ["2015", *shown["2015"]] == [*year, f"{fall:.1%}"]
    sums = full.attribution.sum().rename({"gain": "price gain"})
    assert shown["All"] == [f"{round(sums[name.lower()]):,}" for name in shown["Asset"]]

    rows = {name: cells[0] for name, cells in shown.items()}
    net = ((full.positions * paying()).sum(axis=1) / full.equity)[FIRST:]
    assert f"ten days, Sharpe is {summary['sharpe_without_best_days']:.2f}." in page
    assert f"The best ten days gave {summary['best_days_share']:.0%} of the gain" in page
    assert rows["Mean gross, net exposure"] == f"{full.leverage.mean():.2f}, {net.mean():+.2f}"
