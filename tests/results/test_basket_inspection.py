"""One basket's tests, against planted answers and against statsmodels."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import num2date
from matplotlib.figure import Figure

import meanrev
from meanrev import DataError, SettingsError, inspect_basket
from meanrev.drawing import basket as drawing
from meanrev.drawing import style
from tests.markets import ar1, dated, market, planted_pair

SPREAD = {"A0": 1, "A1": -1}


def pair_with(spread, seed=0):
    walk = 500 + np.random.default_rng(seed + 1000).normal(0, 1, len(spread)).cumsum()
    return dated(np.column_stack([walk + spread, walk]))


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_stretch_has_its_own_planted_half_life_and_crossings():
    rng, bars = np.random.default_rng(0), 8000
    spread = 7 + np.append(ar1(0.5, 1, bars, rng), ar1(0.9, 1, bars, rng))
    found = inspect_basket(pair_with(spread), SPREAD, bars).summary()
    assert found["mean"] == pytest.approx(7, abs=0.1)
    assert found["standard_deviation"] == pytest.approx(1 / np.sqrt(1 - 0.5**2), rel=0.03)
    for suffix, kept in (("", 0.5), ("_out_of_sample", 0.9)):
        assert found[f"half_life{suffix}"] == pytest.approx(np.log(0.5) / np.log(kept), rel=0.1)
        # Rice's formula for a Gaussian series.
        assert found[f"crossings{suffix}"] == pytest.approx(
            bars * np.arccos(kept) / np.pi, rel=0.07
        )
    assert found["adf_pvalue_out_of_sample"] < 1e-6


def test_a_series_short_enough_to_work_out_by_hand():
    prices = dated(np.array([[9, 11, 9, 11, 9, 11, 9, 11, 18, 14, 12, 11, 10, 9.5, 10, 9, 12.0]]).T)
    look = inspect_basket(prices, {"A0": 2}, 8)
    found = look.summary()
    assert (found["mean"], found["standard_deviation"]) == pytest.approx((20, np.sqrt(32 / 7)))
    assert look.deviation.iloc[8] == 16
    assert found["last_z"] == look.z.iloc[-1] == pytest.approx(4 / np.sqrt(32 / 7))
    assert (found["crossings"], found["crossings_out_of_sample"]) == (7, 2)  # a touch is none
    assert (found["bars"], found["bars_out_of_sample"]) == (8, 9)
    assert (found["start"], found["fitted_on"], found["end"]) == (
        *("2020-01-01", "2020-01-10", "2020-01-23"),
    )
    kept = (8 + 32 + 8 + 2 - 2) / (1 + 64 + 16 + 4 + 1 + 0.25 + 1)
    assert found["half_life_out_of_sample"] == pytest.approx(np.log(0.5) / np.log(kept))


@pytest.mark.filterwarnings("ignore:adfuller currently returns")
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_adf_test_is_statsmodels_on_the_later_bars_alone_in_any_unit(unit):
    from statsmodels.tsa.stattools import adfuller

    spread = ar1(0.95, 1, 400, np.random.default_rng(1))
    found = inspect_basket(pair_with(spread) * unit, SPREAD).summary()
    assert found["adf_pvalue_out_of_sample"] == pytest.approx(adfuller(spread[217:])[1])


def test_about_one_random_walk_in_twenty_passes():
    walks = dated(500 + np.random.default_rng(2).normal(size=(320, 400)).cumsum(axis=0))
    looks = (inspect_basket(walks[[name]], {name: 1}, 20) for name in walks)
    passed = sum(look.summary()["adf_pvalue_out_of_sample"] < 0.05 for look in looks)
    assert 10 <= passed <= 32  # 99% of a binomial of 400 at 5%


def test_a_moving_mean_makes_a_walk_look_good_but_does_not_help_it_pass():
    walk = dated(500 + np.random.default_rng(3).normal(size=(2000, 1)).cumsum(axis=0))
    fixed, moving = (inspect_basket(walk, {"A0": 1}, mean_window=x) for x in (None, 21))
    kept = 1 - 3 / (2 * 21 - 1)  # the autocorrelation of a walk less its mean of 21 bars
    assert moving.summary()["half_life_out_of_sample"] == pytest.approx(
        np.log(0.5) / np.log(kept), rel=0.25
    )
    pvalues = [look.summary()["adf_pvalue_out_of_sample"] for look in (fixed, moving)]
    assert pvalues[0] == pvalues[1] > 0.05
    assert "no evidence" in repr(moving)
    assert "even a random walk" in moving.plot().get_title("left")


def test_a_basket_that_settles_at_another_level_does_not_revert_to_its_mean():
    spread = ar1(0.5, 1, 500, np.random.default_rng(0)) + 30 * (np.arange(500) >= 217)
    found = inspect_basket(pair_with(spread), SPREAD).summary()
    assert found["crossings_out_of_sample"] == 0
    assert found["half_life_out_of_sample"] > 200


@pytest.mark.parametrize(
    ("later", "why"),
    [
        (np.random.default_rng(0).normal(size=38), "needs 100 bars, and has 38"),
        (np.ones(150), "does not move"),
        (np.append(np.ones(149), 2), "too seldom"),
        (np.arange(150) % 2, "too regularly"),
    ],
)
def test_a_stretch_that_cannot_be_tested_gives_nan_and_says_why(later, why):
    prices = dated(50 + np.append(ar1(0.5, 1, 217, np.random.default_rng(0)), later)[:, None])
    look = inspect_basket(prices, {"A0": 1})
    assert np.isnan(look.summary()["adf_pvalue_out_of_sample"])
    assert why in look.summary()["notes"][0]
    assert why in repr(look)
    assert why in look._repr_html_()


def marks(ax):
    """Each kind of mark, as the dates and the heights at which it is drawn."""
    points = {x.get_label(): x.get_offsets() for x in ax.collections if x.get_label()[0] != "_"}
    return {
        label: [(f"{num2date(x):%Y-%m-%d}", pytest.approx(y)) for x, y in xy.tolist()]
        for label, xy in points.items()
    }


def test_entries_and_exits_are_marked_where_z_meets_the_thresholds():
    window = [-1] * 4 + [1] * 4 + [0]  # a mean of 0 and a standard deviation of 1
    later = [1.6, 1, 0.4, -1.7, -3.5, -2, 0, 2, 1, 1, 1, -1.5]
    prices = dated(10 + np.array([window + later]).T).set_axis(pd.date_range("2020", periods=21))
    look = inspect_basket(prices, {"A0": 1}, 9, z_entry=1.5, z_exit=0.5, z_stop=3, max_hold=3)
    trips = look.round_trips[["side", "bars", "reason"]].to_numpy().tolist()
    assert trips == [[-1, 2, "mean"], [1, 1, "stop"], [-1, 3, "time"], [1, 0, "open"]]
    assert look.summary()["round_trips"] == 4
    ax = look.plot()
    assert marks(ax) == {
        "sold": [("2020-01-10", 1.6), ("2020-01-17", 2)],
        "bought": [("2020-01-13", -1.7), ("2020-01-21", -1.5)],
        "closed at the mean": [("2020-01-12", 0.4)],
        "closed: stop, time": [("2020-01-14", -3.5), ("2020-01-20", 1)],
    }
    levels = {line.get_ydata()[0] for line in ax.lines if line.get_linestyle() != "-"}
    assert levels == {1.5, -1.5, 0.5, -0.5, 3, -3}
    with pytest.raises(SettingsError, match="z_exit=2 must be below z_entry=1"):
        inspect_basket(prices, {"A0": 1}, 9, z_entry=1, z_exit=2)


def test_its_trips_are_those_of_a_backtest_that_never_refits():
    prices, rule = planted_pair(), {"z_entry": 1.5, "z_exit": 0.2, "z_stop": 2.5, "max_hold": 6}
    prices.iloc[400:405, 0] = np.nan
    found = inspect_basket(prices, SPREAD, **rule).round_trips
    run = {"weights": SPREAD, "rule": "zscore", "out_of_sample": 1000, "engine": "arrays"}
    traded = meanrev.backtest(prices, **run, **rule).round_trips
    assert set(found["reason"]) >= {"mean", "stop", "time"}
    pd.testing.assert_frame_equal(found, traded[found.columns])


def test_the_future_changes_no_z_before_it():
    prices = planted_pair()
    changed = prices.copy()
    changed.iloc[300:, 0] *= 2
    before, after = (inspect_basket(x, SPREAD).z.iloc[:300] for x in (prices, changed))
    pd.testing.assert_series_equal(before, after)


def test_weights_and_prices_come_in_any_form(tmp_path):
    panel = market(6, 330)
    basket = meanrev.fit_basket(panel.iloc[:217], size=3)
    panel.to_csv(tmp_path / "prices.csv")
    long = panel.reset_index().melt("date", var_name="ticker", value_name="close")
    lower = {name.lower(): x for name, x in basket.legs.items()}
    forms = [(panel, basket), (tmp_path / "prices.csv", basket.weights), (long, lower)]
    for look in (inspect_basket(*form) for form in forms):
        assert look.weights.to_dict() == basket.legs.to_dict()
        assert look.value.tolist() == pytest.approx((panel @ basket.weights).tolist())
        assert look.summary()["half_life"] == pytest.approx(basket.half_life)
        assert "simulated" in repr(look)
    json.dumps(look.summary())


def test_gaps_are_left_out_and_a_late_leg_moves_the_window():
    prices = planted_pair()
    prices.iloc[:50, 1] = prices.iloc[400:420, 0] = np.nan
    look = inspect_basket(prices, SPREAD)
    spread = prices["A0"] - prices["A1"]
    assert look.summary()["mean"] == pytest.approx(spread.iloc[50:267].mean())
    assert look.z.isna().sum() == 20
    assert look.summary()["half_life_out_of_sample"] == pytest.approx(3.1, rel=0.25)
    assert look.summary()["notes"] == [
        "The window starts on 2020-03-11, with the first price of A1.",
        "The tests leave out 20 of the bars after the window, for gaps in A0.",
    ]


@pytest.mark.parametrize(
    ("weights", "in_sample", "error", "words"),
    [
        ({"A0": 1, "KO": -1}, 217, SettingsError, "'KO', which is not in the panel"),
        ({"A0": 0}, 217, SettingsError, "hold something"),
        ({"A0": np.nan}, 217, SettingsError, "weights of A0 must be a number"),
        ([1, -1], 217, SettingsError, "must be one basket"),
        ([SPREAD, SPREAD], 217, SettingsError, "must be one basket"),
        (pd.Series([1, -1], ["A0", "A0"]), 217, SettingsError, "'A0' twice"),
        (SPREAD, 0.5, SettingsError, "in_sample must be a whole number"),
        (SPREAD, 700, DataError, "leaves no bar.*there are 700"),
        ({"A0": 1, "empty": 1}, 217, DataError, "no prices for empty"),
        ({"A0": 1, "gappy": 1}, 217, DataError, "Under 90% .* gappy"),
        ({"A0": 3, "triple": -1}, 217, DataError, "does not move"),
    ],
)
def test_bad_input_is_refused_with_the_reason(weights, in_sample, error, words):
    prices = planted_pair()
    prices = prices.assign(empty=np.nan, gappy=prices["A1"].iloc[::2], triple=3 * prices["A0"])
    with pytest.raises(error, match=words):
        inspect_basket(prices, weights, in_sample)


def test_the_picture_has_the_legs_and_z_and_says_that_it_is_simulated():
    panel = market(3, 330)
    look = inspect_basket(panel, {"SIM001": 1, "SIM002": -0.01})
    above, below = look.plot().figure.axes
    assert labels(above) == ["long 1 SIM001", "short 0.01 SIM002"]
    assert above.lines[1].get_ydata() == pytest.approx(0.01 * panel["SIM002"].to_numpy())
    assert any(np.array_equal(line.get_ydata(), look.z) for line in below.lines)
    assert "simulated" in above.get_title("left")
    alone = Figure().subplots()
    assert look.plot(alone) is alone
    assert "simulated" in alone.get_title("left")
    with pytest.raises(SettingsError, match="one Axes or two"):
        look.plot(Figure().subplots(3))


@pytest.mark.filterwarnings("error")  # as when a legend leaves no room for the axes
def test_many_legs_with_odd_names_are_drawn_and_shown_as_text():
    names = ["$x^$", "_under", "<b>", "A very long name " * 9, *(f"N{i}" for i in range(26))]
    prices = dated(50 + np.random.default_rng(0).normal(size=(260, 30))).set_axis(names, axis=1)
    look = inspect_basket(prices, dict(zip(names, range(30, 0, -1), strict=True)))
    drawn = []
    style.render(lambda figure: drawn.append(look.plot(drawing.two_axes(figure))), drawing.SIZE)
    shown = labels(drawn[0].figure.axes[0])
    assert (shown[:2], shown[-1]) == ([r"long 30 \$x^\$", "long 29 _under"], "24 smaller legs")
    assert "&lt;b&gt;" in look._repr_html_()
    assert len(repr(look).splitlines()) < 13


def test_statsmodels_is_loaded_only_for_the_test():
    script = "import sys, meanrev; meanrev.inspect_basket, meanrev.backtest; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "statsmodels" not in run.stdout
