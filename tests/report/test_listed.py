"""What the terminal, the page and the figures show of a run in listed options."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from meanrev import backtest, load_results, run_sweep
from meanrev.analyzers import plot_ladder, plot_weights, save_results, write_report
from meanrev.feeds import simulate_contracts
from meanrev.options.contracts import Contracts
from meanrev.report.terminal import print_summary, print_sweep

pytestmark = pytest.mark.filterwarnings("ignore:A held straddle had no live quote")

WHOLE = simulate_contracts(3, 160, mispricing=0.05)
DEAD = WHOLE.shares.index[[80, 81, 120]]
QUOTES = WHOLE.quotes
CONTRACTS = replace(
    WHOLE, quotes=QUOTES.assign(live=~(QUOTES["date"].isin(DEAD) & (QUOTES["asset"] == "SIM001")))
)
PAIR = {"weights": {"SIM001": 1, "SIM002": -1}, "in_sample": 40, "delay": 1, "cash": 2e6}
SERIES = ["The series, filled at the signal's close", "The series, a bar late"]


def run(contracts=CONTRACTS, **settings):
    return backtest(contracts, engine="arrays", **PAIR, **settings)


@pytest.fixture(scope="module")
def result():
    return run(unit="option")


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("listed")
    save_results(result, folder)
    return folder


def page_of(folder):
    """As the terminal's text: a line for each row, with its cells two spaces apart."""
    page = re.sub(r"</t[dh]>", "  ", (folder / "report.html").read_text())
    return html.unescape(re.sub(r"<[^>]*>", "", page))


@pytest.fixture(params=["terminal", "page"])
def shown(request, capsys):
    def shown(folder):
        loaded = load_results(folder)
        if request.param == "page":
            return page_of(folder)
        if loaded.kind == "sweep":
            print_sweep(loaded, loaded.saved)
        else:
            print_summary(loaded.saved)
        return capsys.readouterr().out

    return shown


def cells(text, label):
    line = re.search(rf"(?m)^ *{re.escape(label)}  +(\S.*)", text)[1]
    return re.split(r"  +", line.strip())


def money(text, label):
    return float(cells(text, label)[0].replace(",", ""))


def test_the_ladder_goes_from_the_series_to_the_straddles(result, folder, shown):
    text = shown(folder)
    labels = [*SERIES, "In hedged straddles", "and with their spreads"]
    for label, rung in zip(labels, result.ladder.query("needs == ''").itertuples(), strict=True):
        interval = f"{rung.sharpe_low:.2f} to {rung.sharpe_high:.2f}"
        assert cells(text, label)[:3] == [f"{rung.sharpe:.2f}", interval, f"{rung.break_even:.3g}"]
    for label, share in zip(labels[2:], (0, 1), strict=True):
        alone = run(unit="option", spread_share=share).curve["sharpe"][0.65]
        assert cells(text, label)[0] == f"{alone:.2f}"
    assert "The series cannot be held." in text
    assert "(needs" not in text


def test_costs_are_in_money_and_never_in_points(folder, shown):
    text = shown(folder)
    assert "at a commission of 0.65 a listed contract" in text
    assert "in money per listed contract" in text
    assert not re.search(r"(?i)in points|volatility points|price units|--unit option", text)


def test_basis_points_are_every_fee_over_the_vega_traded_times_its_volatility(
    result, folder, shown
):
    calls = result.trades.query("kind == 'call'").merge(
        WHOLE.expiries.drop(columns="strike"), on=["date", "asset", "expiry"]
    )
    root = np.sqrt((calls["expiry"] - calls["date"]).dt.days / 365)
    d1 = np.log(calls["forward"] / calls["strike"]) / (calls["iv"] * root) + calls["iv"] * root / 2
    vega = 200 * calls["quantity"].abs() * calls["forward"] * root * norm.pdf(d1)
    value = (
        vega @ WHOLE.panel().stack()[list(zip(calls["date"], calls["asset"], strict=True))].array
    )
    text = shown(folder)
    found = float(re.search(r"(?m)^(?:0\.65 .*\(|Your cost, all in \(bp\) +)(\d+)", text)[1])
    assert found == pytest.approx(1e4 * result.trades["fee"].sum() / value, abs=0.51)
    assert re.search(r"basis points.* spreads and hedging", text)


def test_the_profit_by_source_is_that_of_the_trades(result, folder, shown):
    text, trades = shown(folder), result.trades
    options, shares = trades.query("kind != 'shares'"), trades.query("kind == 'shares'")
    commissions, profit = 0.65 * options["quantity"].abs().sum(), result.equity.iloc[-1] - 2e6
    volatility = result.attribution["volatility"].sum()
    expected = {
        "Changes in volatility": volatility,
        "Gamma and theta": profit + trades["fee"].sum() - volatility,
        "Commissions": -commissions,
        "Spreads": commissions - options["fee"].sum(),
        "Hedging": -shares["fee"].sum(),
        "Profit": profit,
        "on an account of": 2e6,
    }
    assert {x: money(text, x) for x in expected} == pytest.approx(expected, abs=0.51)
    assert "trades.csv" in text
    assert (folder / "trades.csv").exists()


def test_the_pages_assets_have_the_same_sources(result, folder):
    text, own = page_of(folder), result.attribution.loc["SIM002"]
    assert cells(text, "Asset")[:4] == ["Profit", "Volatility", "Gamma and theta", "Fees"]
    fees = result.trades.query("asset == 'SIM002'")["fee"].sum()
    expected = own["profit"], own["volatility"], own["gamma_theta"], fees
    assert cells(text, "SIM002") == [f"{x:,.0f}" for x in expected]


def test_model_marks_and_the_account_for_whole_contracts(result, folder, shown):
    text = shown(folder)
    assert money(text, "Straddles marked by a model (bars)") == len(DEAD)
    account = money(text, "Account that whole contracts need")
    held = result.trades.query("kind == 'call'").groupby(["date", "asset"])["quantity"].sum()
    held = held.unstack(fill_value=0).cumsum()
    wanted = held.div(result.equity[held.index], axis=0).abs().to_numpy() * account
    assert np.abs(wanted - wanted.round()).sum() / wanted.sum() == pytest.approx(0.1, abs=0.02)


def test_without_quotes_the_last_rung_asks_for_spreads_and_vega_is_not_a_contract(tmp_path, shown):
    table = WHOLE.expiries[["date", "asset", "expiry", "iv"]]
    result = run(Contracts._of_volatilities(table, WHOLE.shares))
    save_results(result, tmp_path)
    text = shown(tmp_path)
    assert text.count("(needs") == text.count("with their spreads (needs --spread)") == 1
    assert "not for each listed contract" in text
    in_points = 100 * result.ladder["break_even"]["contracts"]
    assert cells(text, "In hedged straddles")[-1] == f"{in_points:.2f}"
    assert plot_ladder(result).get_xlabel().startswith("Cost a unit of vega")


def test_the_figure_has_each_rung_in_a_colour_of_its_own(result, folder):
    ax = plot_ladder(load_results(folder))
    lines = {x.get_label(): x for x in ax.lines if not x.get_label().startswith(("_", "your"))}
    assert list(lines) == [*map(str.lower, SERIES), "in hedged straddles", "with their spreads"]
    assert len({line.get_color() for line in lines.values()}) == 4
    drawn = [np.interp(0.65, *line.get_data()) for line in lines.values()]
    np.testing.assert_allclose(drawn, result.ladder["sharpe"].dropna(), atol=0.01)
    assert ax.get_xlabel() == "Cost, in money per listed contract"
    assert plot_weights(result).figure.axes[-1].get_ylabel() == "Weight (vega per basket)"


def test_a_loaded_result_gives_the_same_page(folder, tmp_path):
    again = write_report(load_results(folder), tmp_path / "report.html")
    assert again.read_text() == (folder / "report.html").read_text()


def test_a_sweep_says_what_its_costs_are(tmp_path, shown):
    walk = {"choose_after": 30, "costs": [0.65], "jobs": 1}
    sweep = run_sweep(WHOLE, grid={"spread_share": [0.5, 1]}, unit="option", **walk, **PAIR)
    save_results(sweep, tmp_path)
    text = shown(tmp_path)
    assert "in money per listed contract" in text
    assert "A cost is the commission alone" in text
    assert "free to pick spread_share" in text
    assert cells(text, "0.65")[0] == f"{sweep.walk_forward['sharpe'][0.65]:.2f}"
