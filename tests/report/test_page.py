"""The order of a report's sections, and what it shows of the baskets, trips and greeks."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from meanrev import load_results, run_study, run_sweep
from meanrev.analyzers import plot_weights, save_results, write_report
from meanrev.drawing import style
from meanrev.feeds import simulate_contracts
from meanrev.report import pages
from meanrev.strategies import backtest
from tests.markets import SHORT, WINDOWS, market

QUICK = {"criterion": "pca", "engine": "arrays"} | SHORT
LEADING = ["Equity", "Sharpe against cost"]
MIDDLE = ["Baskets", "Round trips", "Where the profit came from", "Capital"]


@pytest.fixture
def page_of(tmp_path):
    def page(source):
        text = write_report(source, tmp_path / "report.html").read_text("utf-8")
        return re.sub(r'src="data:[^"]*"', "", text)

    return page


@pytest.fixture
def pictures(monkeypatch):
    """The two Axes of each basket that a page draws."""
    found = []

    def render(draw, *how):
        def watched(figure: Figure):
            draw(figure)
            if "legs, by value" in figure.axes[0].get_title("left"):
                found.append(figure.axes)

        return style.render(watched, *how)

    monkeypatch.setattr(pages, "render", render)
    return found


def sections(page):
    parts = re.split("<h2>(?!Caveats)(.*?)</h2>", page)
    assert 'class="verdict"' in parts[0]
    assert not re.search("<table|<img", parts[0])
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def rows_in(text):
    rows = (re.findall("<td>(.*?)</td>", row) for row in re.findall("<tr.*?</tr>", text))
    return [[html.unescape(cell) for cell in row] for row in rows if row]


def test_a_backtest_goes_from_the_verdict_to_the_settings(page_of):
    panel = market()
    volume = 0 * panel + 1e9
    page = page_of(backtest(panel, volume=volume, tradable=True, **QUICK))
    found = sections(page)
    assert list(found) == [*LEADING, *MIDDLE, "Capacity", "Settings"]
    figures = {name: re.findall('alt="Figure: (.*?)"', text) for name, text in found.items()}
    assert figures["Equity"] == ["equity", "drawdown"]
    assert figures["Sharpe against cost"] == ["sharpe vs cost", "ladder"]
    assert figures["Baskets"][0] == "basket"
    assert "Peak margin" in found["Capital"]
    assert "fills at the signal&#39;s own close" in found["Equity"]
    for once in ("Total return", "Maximum drawdown", "best ten days gave", "share won", "Peak m"):
        assert page.count(once) == 1
    assert "flatter" not in page
    assert not re.search(r"[a-z]\.[A-Z][a-z ]", re.sub("<[^>]*>", " ", page))  # a lost space


def test_a_study_and_a_sweep_do_too(page_of):
    study = run_study(market(), windows=2, pools=1, jobs=1, criteria=["pca"], **SHORT)
    found = list(sections(page_of(study)))
    assert found == [*LEADING, "What the floor and sparsity buy", "Baskets", "Capital", "Settings"]
    sweep = run_sweep(market(), grid={"band": [0, 1]}, choose_after=20, jobs=1, **SHORT)
    first, *_, last = sections(page_of(sweep)).items()
    assert "Figure: walk forward" in first[1]
    assert last[0] == "Settings"


def test_the_picture_is_of_the_latest_basket_that_closed_a_trip(page_of, pictures, tmp_path):
    panel = market(days=142)  # so that the last refit has two bars after it
    result = backtest(panel, rule="zscore", z_entry=1.0, **QUICK)
    trips, refits = result.round_trips, result.refits.set_index("date")
    begun = refits.index[refits.index.searchsorted(trips["entry_date"], side="right") - 1]
    date = begun[trips["reason"] != "open"].max()
    assert date < refits.index.max()

    save_results(result, tmp_path / "saved")
    page = page_of(load_results(tmp_path / "saved"))
    assert f"basket 0 of the refit of {date.date()}:" in page
    assert "Later refits have too little to show" in page
    weights = pd.Series(refits["weights"][date])
    legs = (panel[weights.index] * weights).iloc[panel.index.get_loc(date) - 59 :]
    value = legs.sum(axis=1)
    z = (value - value.iloc[:60].mean()) / value.iloc[:60].std()
    assert len(pictures) == 2
    for above, below in pictures:
        (line,) = [x for x in below.lines if len(x.get_ydata()) > 2]
        np.testing.assert_allclose(line.get_ydata(), z)
        marks = [x for x in below.collections if x.get_label() in ("bought", "sold")]
        heights = np.concatenate([x.get_offsets()[:, 1] for x in marks])
        np.testing.assert_allclose(sorted(heights), sorted(z[trips["entry_date"][begun == date]]))
        for line in above.lines[: len(weights)]:
            np.testing.assert_allclose(line.get_ydata(), legs[line.get_label().split()[-1]].abs())

    listed = [row[:3] for row in rows_in(sections(page)["Baskets"]) if row[0][:2] == "20"]
    assert listed == [
        [
            f"{day.date()}{' (pictured)' * (day == date)}",
            *(f"{x:.1f}".replace("inf", "never").replace("nan", "n/a") for x in lives),
        ]
        for day, *lives in refits[["half_life", "half_life_out_of_sample"]][::-1].itertuples()
    ]


def test_with_no_trips_it_is_the_latest_with_bars_after_it(page_of):
    result = backtest(market(days=142), rule="filtered", **QUICK)
    page = page_of(result)
    assert f"refit of {result.refits['date'].iloc[-2].date()}:" in page
    assert "sizes the book as a whole" in sections(page)["Round trips"]


def test_a_dense_basket_saves_only_its_largest_legs(page_of, pictures):
    page_of(backtest(market(10), **QUICK | {"pool_size": (10, 10)}))
    assert pictures[0][0].get_title("left").startswith("The 6 largest of 10 legs")


def test_half_lives_about_a_moving_mean_are_said_to_flatter(page_of):
    results = [backtest(market(), **QUICK), backtest(market(), mean_window=10, **QUICK)]
    warned = re.findall('class="caveats">(.*?)flatter', sections(page_of(results))["Baskets"])
    assert warned == ["pca (mean_window=10): The half-lives below "]


def test_the_trips_by_their_ending_add_up_to_the_run(page_of):
    result = backtest(market(), rule="zscore", z_entry=1.0, max_hold=3, **QUICK)
    rows = {x[0]: x[1:] for x in rows_in(sections(page_of(result))["Round trips"]) if len(x) == 4}
    timed = result.round_trips.query("reason == 'time'")
    assert rows["Held too long"] == [str(len(timed)), "3.0", f"{timed['profit'].sum():,.0f}"]
    profit = sum(float(row[-1].replace(",", "")) for row in rows.values())
    assert profit == pytest.approx(result.equity.iloc[-1] - 1e5, abs=2)


def test_the_greeks_are_those_of_the_bars_that_were_hedged(page_of):
    result = backtest(simulate_contracts(5, 130), unit="option", **QUICK)
    rows = {x[0]: x[1:] for x in rows_in(sections(page_of(result))["Capital"])}
    for name, label in (("vega", "Vega, for a point"), ("delta", "Delta")):
        own = result.greeks[name].to_numpy()[59:-1]
        expected = own.mean(), abs(own).mean(), max(own, key=abs)
        assert rows[label] == [f"{x:z,.0f}" for x in expected]


@pytest.mark.filterwarnings("error:constrained_layout")
def test_users_names_stay_text_in_the_baskets_section(page_of, pictures, tmp_path):
    names = ["z", "<img src=x>", r"$\frac$", "=1+1", "date"]
    panel = market(5).set_axis(names, axis=1)

    def own(prices):
        return prices.std()

    own.__name__ = r"<i>$\bad$ and so long a name that a figure's title has to be wrapped"
    results = [backtest(panel, **QUICK | {"criterion": own, "pool_size": (5, 5)})] * 2
    save_results(results, tmp_path / "saved")
    page = page_of(load_results(tmp_path / "saved"))
    assert "&lt;img src=x&gt;" in sections(page)["Baskets"]
    assert not re.search("<img src=x|<i>", page)
    legend = " ".join(text.get_text() for text in pictures[-1][0].get_legend().get_texts())
    assert all(name.replace("$", r"\$") in legend for name in names)


@pytest.fixture(scope="module")
def copies():
    """A book whose two baskets are each other's mirror image, so that each trip is made twice."""
    panel = market()
    first, second = panel.columns[:2]
    weights = [{first: 1, second: -1}, {first: -1, second: 1}]
    rule = {"rule": "zscore", "z_entry": 0.5}
    return panel, backtest(panel, weights=weights, engine="arrays", **rule, **WINDOWS)


def test_trips_that_are_one_bet_are_also_given_together(copies, page_of):
    panel, result = copies
    trips = result.round_trips
    count, worst = len(trips) // 2, 2 * trips["profit"].min()
    assert f"are {count} round trips, and the worst one's profit is {worst:,.0f}." in (
        html.unescape(page_of(result))
    )
    assert "same legs" not in page_of(backtest(panel, **QUICK))


def test_a_few_baskets_are_drawn_by_what_was_held_and_do_not_cancel(copies, tmp_path):
    panel, result = copies
    held = (result.positions * panel).div(result.equity, axis=0).abs().iloc[:, :2]
    first, second = result.refits["date"].unique()[:2]
    expected = 100 * held[(held.index >= first) & (held.index < second)].mean()
    assert expected.min() > 0
    save_results(result, tmp_path)
    for source in (result, load_results(tmp_path)):
        drawn = plot_weights(source, Figure().subplots()).images[0].get_array()
        np.testing.assert_allclose(drawn[:2, 0], expected)
