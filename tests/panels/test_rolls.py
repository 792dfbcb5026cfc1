"""Seeing that a series steps to another contract each month."""

import numpy as np
import pandas as pd
import pytest

from meanrev import DataWarning, run_sweep
from meanrev.feeds import inspect_panel, read_panel, simulate_panel
from meanrev.strategies import backtest
from tests.markets import dated

THIRD_FRIDAYS = pd.date_range("2020", periods=40, freq="WOM-3FRI")


def front_month(expiries, days_left, assets=6):
    """Each expiry has its own level, and no contract reverts. Also the days of the steps."""
    rng = np.random.default_rng(0)
    panel = dated(0.4 + rng.normal(0, 0.003, (760, assets)).cumsum(axis=0))
    front = expiries.searchsorted(panel.index + pd.Timedelta(days=days_left))
    steps = panel.index[1:][np.diff(front) > 0]
    return panel + rng.normal(0, 0.02, (len(expiries), assets))[front], steps


def rolls_in(panel):
    return [one.message for one in inspect_panel(panel).findings if one.kind == "roll"]


@pytest.mark.parametrize(
    ("expiries", "days_left", "when"),
    [
        (THIRD_FRIDAYS, 13, "11 days before the third Friday"),
        (THIRD_FRIDAYS, 1, "on the third Friday"),
        (THIRD_FRIDAYS - pd.Timedelta(days=7), 0, "4 days before the third Friday"),
        (pd.date_range("2020", periods=40, freq="LWOM-THU"), 0, "1 day after the last Thursday"),
        (pd.date_range("2020", periods=40, freq="LWOM-TUE"), 1, "on the last Tuesday"),
        (pd.date_range("2020", periods=40, freq="WOM-4WED"), 1, "7 days after the third Wednesday"),
        (pd.date_range("2020", periods=40, freq="BME"), 1, "on the last weekday"),
    ],
)
def test_a_roll_is_seen_on_any_exchanges_calendar(expiries, days_left, when):
    (message,) = rolls_in(front_month(expiries, days_left)[0])
    assert when in message


def test_its_size_is_against_other_days():
    panel, steps = front_month(THIRD_FRIDAYS, 13, assets=61)
    moves = np.log(panel).diff().abs().median(axis=1)
    ratio = moves[steps].median() / moves[moves.index.day_of_week == 0].median()
    assert f"move {ratio:.1f} times" in rolls_in(panel)[0]


def test_constant_maturity_and_busy_mondays_are_no_roll():
    for seed in range(20):
        assert not rolls_in(simulate_panel(1 + seed % 3 * 5, 300 + 50 * seed, seed)[0])
    assert not rolls_in(simulate_panel(12, 300)[0])  # the nearest miss of 1,200 panels
    moves = dated(np.random.default_rng(0).normal(0, 0.01, (2000, 8)))
    moves[moves.index.day_of_week == 0] *= 3
    assert not rolls_in(np.exp(moves.cumsum()))


def test_a_run_says_how_much_of_its_profit_falls_on_the_rolls():
    panel, steps = front_month(THIRD_FRIDAYS, 13)
    settings = {"preset": "robust", "commission": 0, "unit": "bp", "out_of_sample": 100}
    with pytest.warns(DataWarning, match="step to the next expiry") as heard:
        result = backtest(panel, engine="arrays", **settings)
    share = result.returns[result.returns.index.isin(steps)].sum() / result.returns.sum()
    summary, message = result.summary(), str(heard[0].message)
    assert summary["roll_share"] == pytest.approx(share)
    assert message.endswith(f"5% of the bars, and gave {share:.0%} of the profit.")
    assert message in summary["caveats"]
    assert not summary["tradable"]

    with pytest.warns(DataWarning, match="step to the next expiry") as heard:
        sweep = run_sweep(panel, grid={"band": [0, 1]}, jobs=1, **settings)
    walk = sweep.walk_forward_returns[0]
    share = walk[walk.index.isin(steps)].sum() / walk.sum()
    assert sweep.summary()["roll_share"] == pytest.approx(share)
    assert f"gave {share:.0%} of the walk's profit" in str(heard[0].message)


@pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
@pytest.mark.parametrize(
    "name", ["stocks_2018_2025.csv", "stocks_2004_2010.csv", "cboe", "etf_prices.csv"]
)
def test_of_the_real_panels_only_the_front_month_one_rolls(vendor_folder, name):
    found = rolls_in(read_panel(vendor_folder / "data" / name))
    assert len(found) == (name == "stocks_2018_2025.csv")
    assert all("11 days before the third Friday" in message for message in found)
