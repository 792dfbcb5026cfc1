"""Each result shows itself as a short table under its verdict, and draws its main figure."""

import html
import re
from dataclasses import replace

import backtrader as bt
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

from meanrev import analyzers, backtest, load_results, run_study, run_sweep
from meanrev.feeds import add_panel, simulate_contracts
from meanrev.strategies import BasketStrategy, PerContractCommission
from tests.markets import ROOT, SHORT, market

FIGURES = {
    "backtest": analyzers.plot_ladder,
    "several": analyzers.plot_sharpe_vs_cost,
    "study": analyzers.plot_sharpe_vs_cost,
    "sweep": analyzers.plot_heat_map,
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """By kind, the live result and the loaded one."""
    runs = [backtest(market(), criterion=x, engine="arrays", **SHORT) for x in ("pca", "box_tiao")]
    quick = {"criterion": "pca", "jobs": 1, **SHORT}
    live = {
        "backtest": runs[0],
        "several": runs,
        "study": run_study(market(), windows=2, pools=1, **quick),
        "sweep": run_sweep(market(), grid={"band": [0, 1]}, choose_after=20, **quick),
    }
    folder = tmp_path_factory.mktemp("results")
    for kind, result in live.items():
        analyzers.save_results(result, folder / kind)
    return {kind: (result, load_results(folder / kind)) for kind, result in live.items()}


def words_of(result):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", result._repr_html_())).split())


def drawn(ax):
    lines = [np.asarray(line.get_ydata()).round(9).tolist() for line in ax.lines]
    return ax.get_title("left"), lines, [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("kind", ["backtest", "sweep"])
def test_the_verdict_leads_one_short_table(results, kind):
    for result in results[kind]:
        summary, words = result.summary(), words_of(result)
        assert words.startswith(summary["verdict_text"])
        assert repr(result).startswith(summary["verdict_text"])
        assert all(text in words for text in (*summary["caveats"], summary["cost_unit"]))
        assert result._repr_html_().count("<table") == 1


def test_the_tables_hold_the_results_numbers(results):
    run, late = results["backtest"][0], backtest(market(), criterion="pca", delay=1, **SHORT)
    row = "{sharpe:.2f} {sharpe_low:.2f} {sharpe_high:.2f} {break_even:.3g}".format
    assert f"a bar late {row(**late.summary())}" in words_of(run)
    runs, several = results["several"]
    for one in runs:
        assert f"{one.criterion}. {one.summary()['verdict_text']}" in words_of(several)
        assert f"{one.criterion} 0.0009 {row(**one.summary())}" in words_of(several)
    study = results["study"][0]
    pooled = study.curves.set_index("cost").loc[0.0009].filter(like="pooled_")
    numbers = {name.removeprefix("pooled_"): x for name, x in pooled.items()}
    assert row(**numbers, break_even=study.frontier["pooled_break_even"][0]) in words_of(study)


@pytest.mark.parametrize("kind", FIGURES)
def test_plot_draws_the_main_figure_live_or_loaded(results, kind):
    expected = drawn(FIGURES[kind](results[kind][0], ax=Figure().subplots()))
    assert expected[1] or expected[2]
    for result in results[kind][kind == "several" :]:
        ax = Figure().subplots()
        assert result.plot(ax) is ax
        assert drawn(ax) == expected
    ax = result.plot()
    assert drawn(ax) == expected
    plt.close(ax.figure)


@pytest.mark.parametrize(
    "summary",
    sorted((ROOT / "tests/results").glob("*/*/summary.json")),
    ids=lambda path: "/".join(path.parts[-3:-1]),
)
def test_a_folder_of_any_release_shows_and_plots(summary):
    old = load_results(summary.parent)
    assert "Sharpe ratios are annualised" in words_of(old)
    assert "Sharpe" in old.plot(Figure().subplots()).get_title("left")


def test_contracts_show_each_asset_and_keep_text_as_text():
    contracts = simulate_contracts(assets=14, days=30)
    table = contracts.expiries.assign(iv=0.25, spread=0.004)
    contracts = replace(contracts, expiries=table, warnings=["<b> is odd."])
    words = words_of(contracts)
    assert words.startswith("Warning: <b> is odd. Simulated options on 14 assets")
    assert "SIM012 30 25.00 0.4 Days" in words
    assert "first 12 of 14 rows" in words


def test_a_commission_study_leads_with_its_break_even_cost(tmp_path):
    cerebro = bt.Cerebro(stdstats=False)
    add_panel(cerebro, market())
    cerebro.broker.addcommissioninfo(PerContractCommission())
    cerebro.addstrategy(BasketStrategy, criterion="pca", **SHORT)
    cerebro.addanalyzer(analyzers.SharpeVsCost, costs=[0, 0.01, 0.02], _name="costs")
    costs = cerebro.run()[0].analyzers.costs
    curve = backtest(market(), criterion="pca", costs=[0, 0.01, 0.02], **SHORT).curve
    lead = (
        f"Sharpe ratio is {curve['sharpe'][0]:.2f} at a cost of 0, and {curve['sharpe'][0.02]:.2f} "
        f"at a cost of 0.02. It breaks even at {curve.attrs['break_even']:.3g}."
    )
    assert lead in words_of(costs).partition("What this leaves out")[0]
    page = analyzers.write_report(costs, tmp_path / "costs.html").read_text("utf-8")
    assert lead in re.search('class="verdict">(.*?)<', page)[1]
    assert "Exact" in re.search("(?s)<details.*?</details>", page)[0]
