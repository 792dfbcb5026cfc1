"""Alerts that are no Python warnings: the preset that suits shares, and overfitted baskets.

Every test here runs with warnings as errors, as some users' programs do.
"""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from meanrev import DataWarning, MeanrevWarning, backtest, run_study, run_sweep
from meanrev.feeds import read_panel, simulate_panel, simulate_shares
from meanrev.run_backtest import main
from meanrev.strategies import PerContractCommission
from tests.markets import cerebro_for

APART = simulate_shares(assets=10, days=300)[0]
SHARES = 50 * APART / APART.iloc[0]
SUGGESTION = "preset='shares' (--preset shares)"
RECIPE = {"unit": "bp", "rebase": True}


def alerts(panel, about="", **settings):
    found = backtest(panel, engine="arrays", costs=[1], **settings).summary()["alerts"]
    return [alert for alert in found if about in alert]


@pytest.mark.parametrize(
    "settings", [{}, RECIPE, {"preset": "robust"}, {"weights": {"SIM001": 1, "SIM002": -1}}]
)
def test_shares_get_one_line_that_suggests_the_preset(settings):
    (line,) = alerts(SHARES, **settings)
    assert SUGGESTION in line


@pytest.mark.parametrize(
    "settings",
    [
        {"preset": "shares"},
        {"preset": "pairs"},
        {"tradable": False},
        RECIPE | {"min_variance": 0},
        {"weights": {"SIM001": 1, "SIM002": -1}, "commission": 0.005},
    ],
)
def test_there_is_no_suggestion_once_the_user_has_seen_to_it(settings):
    assert alerts(SHARES, **settings) == []


@pytest.mark.parametrize("settings", [{}, RECIPE])
@pytest.mark.parametrize("scale", [1, 100])
def test_volatility_gets_none_as_fractions_or_in_points(scale, settings):
    panel = scale * simulate_panel(10, 400)[0].rename(columns=lambda name: name[2:])
    assert alerts(panel, SUGGESTION, **settings) == []


def test_levels_and_a_commission_for_fractions_join_that_line_which_is_then_a_warning():
    with pytest.warns(DataWarning) as caught:
        (line,) = alerts(APART, commission=0.0009)
    assert [str(x.message) for x in caught] == [line]
    assert line.startswith("Price levels differ greatly")
    assert "look like dollars" in line
    assert line.count(SUGGESTION) == 1


def test_a_users_cerebro_a_sweep_and_a_ticket_get_it_but_a_study_has_no_presets(tmp_path, capsys):
    own = cerebro_for(SHARES, PerContractCommission(commission=0.005)).run()[0].result()
    sweep = run_sweep(SHARES, grid={"band": [0, 1]}, jobs=1, choose_after=20)
    SHARES.to_csv(prices := tmp_path / "prices.csv")
    (holdings := tmp_path / "held.csv").write_text("symbol,quantity\nSIM001,5\n")
    account = ["--cash", "50000", "--holdings", str(holdings), "--json"]
    assert main(["signal", str(prices), *account]) == 0
    for summary in (own.summary(), sweep.summary(), json.loads(capsys.readouterr().out)):
        assert sum(SUGGESTION in alert for alert in summary["alerts"]) == 1
    with pytest.warns(MeanrevWarning, match="Use rebase=True"):
        study = run_study(APART, windows=1, pools=1, criteria=["pca"], jobs=1)
    assert "preset" not in str(study.summary()["alerts"])


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [(RECIPE, SUGGESTION), ({"preset": "shares", "min_variance": 0.3}, "give min_variance=0")],
)
@pytest.mark.parametrize("assets", [2, 20])  # among many, some baskets are net short
def test_a_floor_that_unhedges_baskets_is_named_with_their_net_value(assets, settings, remedy):
    panel = simulate_shares(assets=assets, days=700, planted=1)[0]
    result = backtest(panel, engine="arrays", **settings)
    legs = [pd.Series(x.weights) * panel.loc[x.date] for x in result.refits.itertuples()]
    net = np.mean([abs(values.sum()) / values.abs().sum() for values in legs])
    (line,) = [alert for alert in result.summary()["alerts"] if "variance floor" in alert]
    assert f"net value was {net:.0%} of their gross" in line
    assert remedy in line


def half_lives(line):
    return tuple(map(float, re.search(r"is (\S+) bars in sample and (\S+) out", line).groups()))


def shares(planted, days=900):
    return simulate_shares(assets=20, days=days, planted=planted)[0]


def test_baskets_of_random_walks_are_overfitted_by_the_summarys_own_figures():
    summary = backtest(shares(0), preset="shares", engine="arrays").summary()
    (line,) = summary["alerts"]
    expected = round(summary["half_life"], 1), round(summary["half_life_out_of_sample"])
    assert half_lives(line) == expected


@pytest.mark.parametrize("settings", [{}, {"mean_window": 21}, {"out_of_sample": 5, "baskets": 1}])
def test_random_walks_are_told_from_planted_baskets(settings):
    assert alerts(shares(0), "overfitted", preset="shares", **settings)
    assert not alerts(shares(3), preset="shares", **settings)


def test_the_drift_of_a_moving_mean_is_not_taken_for_reversion():
    panel = shares(0)
    result = backtest(panel, preset="shares", engine="arrays", mean_window=21)
    both = []
    for row in result.refits.itertuples():
        value, bar = (
            panel[list(row.weights)] @ pd.Series(row.weights),
            panel.index.get_loc(row.date),
        )
        gap, move = value - value.rolling(21).mean(), value.diff().shift(-1)
        stretches = slice(bar - 196, bar), slice(bar, min(bar + 38, len(panel) - 1))
        kept = np.array([1 + gap[x] @ move[x] / (gap[x] @ gap[x]) for x in stretches])
        both.append(np.where(kept < 1, np.log(0.5) / np.log(kept), np.inf))
    before, after = np.median(both, axis=0)
    (line,) = result.summary()["alerts"]
    assert half_lives(line) == (round(before, 1), round(after))


def test_nothing_is_said_of_a_few_refits_or_of_weights_that_were_given():
    assert not alerts(shares(0, days=500), preset="shares")
    given = [{"SIM001": 1, f"SIM00{i}": -1} for i in range(2, 7)]
    assert not alerts(shares(0, days=3000), preset="shares", weights=given, in_sample=60)


def test_a_sweep_says_so_of_its_best_combination():
    sweep = run_sweep(shares(0), preset="shares", grid={"band": [0, 1]}, jobs=1)
    (line,) = sweep.summary()["alerts"]
    assert line.startswith("The best combination's baskets are overfitted")
    assert half_lives(line) == half_lives(*alerts(shares(0), preset="shares"))


def test_baskets_of_real_etfs_are_overfitted(vendor_folder):
    with warnings.catch_warnings(action="ignore"):
        (line,) = alerts(read_panel(vendor_folder / "data/etf_prices.csv"), "overfitted", **RECIPE)
    assert half_lives(line) == (6.7, 55)
