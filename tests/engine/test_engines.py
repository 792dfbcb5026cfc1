"""The arrays engine gives what a Cerebro gives."""

import numpy as np
import pandas as pd
import pytest

from meanrev import SettingsError
from meanrev.settings.catalogue import Settings
from meanrev.strategies import backtest
from tests.chains import chain, contracts_of
from tests.markets import SHORT, market, ragged, short

PANEL = ragged(days=165)
TABLE = pd.DataFrame(
    np.random.default_rng(0).normal(0, 0.002, PANEL.shape), PANEL.index, PANEL.columns
)
CASES = [
    {},
    {
        "criterion": "portmanteau",
        "method": "paper",
        "min_variance": 0.1,
        "sparsity": 0.7,
        "lags": 2,
    },
    {"method": "exact", "size": 2, "l1_penalty": 0, "lag_penalty": 2, "pools_per_sector": 5},
    {"baskets": 3, "band": 1, "delay": 2, "risk_aversion": 2, "borrow_rate": 0.05, "max_stale": 8},
    {"rule": "literal", "kelly": 1, "max_leverage": None, "periods_per_year": 300, "solver": "SCS"},
    {
        "weights": {"SIM006": 1, "SIM003": -0.6},
        "rule": lambda x: x.mean(0) - x[-1],
        "execution": "close",
    },
    {
        "criterion": lambda x: x.std() - x.std().mean(),
        "rebase": True,
        "unit": "bp",
        "commission": 7,
    },
    {"preset": "robust", "lot": 1, "min_fee": 1, "spread": TABLE.abs(), "carry": TABLE},
    {"book": "factor", "blackout": TABLE > 0.004, "commission": {"*": 0.001, "SIM002": 0.003}},
    {"volume": TABLE.abs() * 1e9, "impact": 0.5, "tradable": True},
    {"refit_every": "MS", "tradable": True, "max_margin": 0.1, "mean_window": 15},
    {"rule": "zscore", "z_entry": 1, "z_exit": 0.2, "z_stop": 3, "max_hold": 30, "neutral": "vega"},
]
LISTED = {"contracts": contracts_of(chain()), "tenor": 40, "spread_share": 0.5, "hedge_cost": 3}
LIVE = {"dry_run": True, "max_order": 0.001}


def assert_same(one, other):
    for name in ("equity", "returns", "leverage", "net_exposure", "turnover", "targets"):
        pd.testing.assert_series_equal(
            getattr(one, name), getattr(other, name), rtol=1e-9, atol=1e-9
        )
    for name in ("positions", "curve", "refits", "stale_closes", "attribution", "round_trips"):
        pd.testing.assert_frame_equal(
            getattr(one, name), getattr(other, name), rtol=1e-9, atol=1e-8
        )
    assert one.curve.attrs == pytest.approx(other.curve.attrs, nan_ok=True)


@pytest.mark.parametrize("settings", CASES, ids=lambda x: " ".join(x))
@pytest.mark.filterwarnings("ignore:refit_every takes the place")
def test_the_engines_agree(settings):
    assert_same(*(backtest(PANEL, engine=x, **short(**settings)) for x in ("cerebro", "arrays")))


@pytest.mark.parametrize(
    "settings",
    [
        {"unit": "option", "preset": "robust", "lot": 1, "min_fee": 30, "cash": 1e8},
        {
            "unit": "option",
            "max_margin": 0.2,
            "band": 1,
            "delay": 1,
            "commission": {"*": 0.5, "SIM002": 2},
        },
        {"unit": "bp", "blackout": TABLE > 0.004, "carry": TABLE},
        {},
    ],
    ids=lambda x: " ".join(x),
)
@pytest.mark.filterwarnings("ignore:A held straddle had no live quote")
@pytest.mark.filterwarnings("ignore:carry has no effect")
def test_the_engines_agree_on_listed_options(settings):
    panel = LISTED["contracts"].panel(40)
    panel = panel.mask(np.random.default_rng(0).random(panel.shape) < 0.03)
    one, other = (
        backtest(panel, engine=x, in_sample=40, **LISTED, **settings) for x in ("cerebro", "arrays")
    )
    assert_same(one, other)
    assert {"open", "roll", "rebalance", "hedge"} <= set(one.trades["reason"])
    pd.testing.assert_frame_equal(one.trades, other.trades, rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize("engine", ["cerebro", "arrays"])
def test_a_backtest_ignores_the_live_settings_and_says_so(engine):
    with pytest.warns(UserWarning, match="ignores dry_run and max_order"):
        found = backtest(PANEL, engine=engine, **SHORT, **LIVE)
    assert_same(found, backtest(PANEL, engine="arrays", **SHORT))


def test_every_setting_is_among_those_cases():
    assert set(Settings.defaults()) <= set(SHORT).union(*CASES, LISTED, LIVE)


@pytest.mark.parametrize("frequency", ["D", "W-FRI", "90min"])
def test_they_agree_on_other_calendars(frequency):
    panel = market(days=110).set_axis(pd.date_range("2021", periods=110, freq=frequency))
    assert_same(
        *(backtest(panel, engine=x, borrow_rate=0.1, **SHORT) for x in ("cerebro", "arrays"))
    )


def test_any_number_of_jobs_gives_the_same_result():
    done = []
    spread = backtest(PANEL, engine="arrays", jobs=2, progress=lambda *x: done.append(x), **SHORT)
    assert_same(spread, backtest(PANEL, engine="arrays", **SHORT))
    assert done[-1] == (165, 165)


@pytest.mark.parametrize(
    "bad", [{"engine": "numpy"}, {"jobs": 2}, {"execution": "market", "engine": "arrays"}], ids=str
)
def test_what_an_engine_cannot_do_is_named(bad):
    with pytest.raises(SettingsError, match=next(iter(bad))):
        backtest(PANEL, **SHORT, **bad)
