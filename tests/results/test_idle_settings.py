"""A setting that has no effect, or that makes a run hold nothing, is named."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from meanrev import SettingsError, backtest, run_study, run_sweep
from meanrev.feeds import simulate_contracts
from meanrev.settings.catalogue import SDP_CRITERIA, Settings
from meanrev.settings.frictions import Frictions
from meanrev.strategies import BasketStrategy
from tests.markets import cerebro_over, market
from tests.stand_ins import LiveBroker, build, heard, live_feeds, scripts, trio

PANEL = market(assets=9, days=72) * np.linspace(1, 2, 9)
WIDE = market(assets=14, days=72) * np.linspace(1, 4, 14)
CONTRACTS = simulate_contracts(assets=3, days=72)
BRIEF = {"in_sample": 60, "engine": "arrays"}
PAIR = {"SIM001": 1, "SIM002": -1}


def fade(values):
    return (values.mean(axis=0) - values[-1]) / 10


def calm(prices):
    return np.linalg.eigh(np.cov(prices, rowvar=False))[1][:, 1]


def told(data=PANEL, *sectors, **settings):
    """The result, and its alerts. Each was a warning once, and no warning is missing."""
    result, said = heard(lambda: backtest(data, *sectors, **BRIEF | settings))
    assert len(said) == len(set(said))
    assert set(said) <= set(result.summary()["alerts"])
    return result, " ".join(said)


RUNS = {
    **{x: {"criterion": x} for x in ("crossing", "predictability", "portmanteau")},
    **{x: {"criterion": x} for x in ("pca", "sparse_pca", "box_tiao", "johansen")},
    "own criterion": {"criterion": calm},
    "own rule": {"criterion": "pca", "rule": fade},
    "thresholds": {"rule": "zscore", "z_entry": 1, "book": "anchored"},
    "size": {"size": 4},
    "one lag": {"lags": 1},
    "anchored": {"book": "anchored"},
    "factor": {"book": "factor"},
    "weights": {"weights": PAIR},
    "calendar": {"criterion": "pca", "refit_every": "W-FRI"},
    "contracts": {"weights": PAIR, "contracts": CONTRACTS, "unit": "option"},
}
OTHER_VALUES = {
    "criterion": "pca",
    "method": "paper",
    "min_variance": 2.0,
    "sparsity": 0.7,
    "size": 5,
    "l1_penalty": 3.0,
    "lags": 9,
    "lag_penalty": 50.0,
    "solver": "SCS",
    "neutral": "dollar",
    "pool_size": 5,
    "in_sample": 50,
    "out_of_sample": 5,
    "rule": "literal",
    "kelly": 1e-4,
    "max_leverage": 1e-4,
    "delay": 2,
    "baskets": 2,
    "band": 1.0,
    "risk_aversion": 3.0,
    "borrow_rate": 0.5,
    "weights": {"SIM002": 1, "SIM003": -1},
    "blackout": pd.DataFrame({"date": ["1999-01-04"], "ticker": "*"}),
    "carry": WIDE / 100,
    "rebase": True,
    "mean_window": 10,
    "lot": 7,
    "book": "factor",
    "preset": "robust",
    "refit_every": "3B",
    "tenor": 45,
    "spread_share": 0.5,
    "hedge_cost": 9.0,
    "dry_run": True,
    "max_order": 0.1,
    "max_margin": 1e-4,
    "z_entry": 0.7,
    "z_exit": 0.9,
    "z_stop": 1.3,
    "max_hold": 1,
    "impact": 0.5,
    "commission": 0.002,
    "cash": 5e4,
    "unit": "bp",
    "min_fee": 50.0,
    "spread": 0.001,
}
# Limits that may never be reached, what shapes only the reading of a run, and the data itself.
EXEMPT = {
    *("pools_per_sector", "max_stale", "execution"),
    *("periods_per_year", "tradable", "costs", "contracts", "volume"),
}


def test_every_setting_is_tried():
    assert {*OTHER_VALUES, *EXEMPT} == {*Settings.defaults(), *Frictions.defaults()}


@pytest.mark.parametrize("run", RUNS)
def test_a_setting_either_changes_the_trades_or_is_named(run):
    data = CONTRACTS.panel() if run == "contracts" else WIDE
    plain, said = told(data, costs=[0], **RUNS[run])
    assert not said
    wrong = []
    for name, value in OTHER_VALUES.items():
        if isinstance(value, str) and value == plain.settings.get(name):
            continue
        if name == "solver" and plain.criterion in SDP_CRITERIA:
            continue  # another solver finds the same optimum
        try:
            result, said = heard(
                lambda x={name: value}: backtest(data, costs=[0], **BRIEF | RUNS[run] | x)
            )
        except SettingsError:
            continue
        same = np.allclose(result.equity, plain.equity, rtol=1e-13, atol=0)
        idle = rf"^{name} (has no|does no)|(not use|place of|ignores) {name}\b"
        if same != any(re.search(idle, text) for text in said):
            wrong.append((name, same, said))
    assert not wrong


def test_a_presets_values_and_switches_left_off_are_not_given():
    settings = Settings.of({"preset": "robust", "lags": 3, "size": None, "dry_run": False})
    assert settings.given() == ["lags", "preset"]
    assert replace(settings, delay=2).given() == ["lags", "preset"]
    assert Settings.of(settings.as_given() | {"band": 1}).given() == ["band", "preset"]


def test_a_preset_is_not_blamed_also_when_a_results_settings_are_given_again():
    result, said = told(preset="robust", commission=0)
    assert not said
    assert not told(commission=0, **result.settings)[1]
    assert "band has no effect" in told(preset="robust", commission=0, band=0.25)[1]


def test_a_baseline_holds_the_whole_pool_whatever_the_size():
    result, said = told(criterion="johansen", size=2)
    assert len(result.refits["weights"][0]) >= 8
    assert said.startswith("size has no effect on the trades: only the criteria sparse_pca,")


@pytest.mark.parametrize(
    ("labels", "words", "traded"),
    [
        ("aaabbbccc", "so the sectors are not used", None),
        ("aabb-----", "only the assets without a sector can be traded", "-"),
        ("aaaabbcc-", "5 of the 9 assets cannot be traded", "a"),
        ("aaaabbbbc", "", "ab"),
    ],
)
def test_sectors_that_leave_most_assets_without_a_pool(labels, words, traded):
    sectors = {name: x for name, x in zip(PANEL, labels, strict=True) if x != "-"}
    result, said = told(PANEL, sectors, pool_size=4, criterion="pca")
    assert words in said if words else "pool" not in said
    held = {x for x, any in zip(labels, result.positions.any(), strict=True) if any}
    assert len(held) > 1 if traded is None else held <= set(traded)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"pool_size": 12}, "there are only 9 assets"),
        ({"pool_size": 9, "baskets": 2}, "no refit found a second basket"),
    ],
)
def test_pools_that_cannot_be_filled(settings, words):
    assert words in told(criterion="pca", **settings)[1]


def test_sectors_beside_weights():
    assert "sectors are not used" in told(PANEL, dict.fromkeys(PANEL, "a"), weights=PAIR)[1]


@pytest.mark.parametrize("engine", ["arrays", "cerebro"])
@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"band": 1e6}, "no signal leaves the band"),
        ({"lot": 1e12}, "every position rounds to no lots"),
        ({"blackout": PANEL > 0}, "blackout covers every bar"),
        ({"rule": lambda values: [0]}, "its rule never asked"),
    ],
)
def test_a_run_that_holds_nothing_says_why(settings, cause, engine):
    result, said = told(weights=PAIR, engine=engine, **settings)
    assert not result.positions.any(axis=None)
    assert f"held nothing, because {cause}" in said


def test_a_blackout_of_the_next_bar_is_not_idle():
    marks = pd.DataFrame({"date": [PANEL.index[-1] + pd.offsets.BDay()], "ticker": "*"})
    assert not told(weights=PAIR, blackout=marks)[1]


def test_a_strategy_that_never_decides_and_its_params():
    class Absent(BasketStrategy):
        def next(self):
            pass

    cerebro = cerebro_over(PANEL)
    cerebro.addstrategy(Absent, in_sample=60, criterion="pca", size=2)
    (strategy,), said = heard(cerebro.run)
    assert [text.split()[0] for text in said] == ["size", "The"]
    assert set(said) <= set(strategy.result().summary()["alerts"])


def test_a_live_run_is_told_at_its_start_and_not_of_what_only_it_uses():
    when = []

    class Watched(BasketStrategy):
        def next(self):
            when.append(len(said))
            super().next()

    feeds = live_feeds(scripts(trio(), 25))
    cerebro = build(feeds, strategy=Watched, broker=LiveBroker(), lags=2, max_order=5, dry_run=True)
    with pytest.warns(UserWarning) as said:  # noqa: PT030
        (strategy,) = cerebro.run()
    assert str(said[0].message).startswith("lags has no effect")
    assert when[0] >= 1
    alerts = " ".join(strategy.result().summary()["alerts"])
    assert "lags has no effect" in alerts
    assert not re.search("ignores|held nothing", alerts)


LISTED = {"weights": PAIR, "unit": "option"}


def test_a_tenor_that_is_not_listed():
    longest = (CONTRACTS.expiries["expiry"] - CONTRACTS.expiries["date"]).max().days
    with pytest.raises(SettingsError, match=f"list nothing past {longest} days"):
        told(CONTRACTS, tenor=180, **LISTED)
    result, said = told(CONTRACTS, tenor=longest + 1, **LISTED)
    assert len(result.trades)
    assert "tenor is not met" in said


def test_a_commission_for_an_option_that_is_charged_on_vega():
    assert "unit='option'" in told(CONTRACTS, weights=PAIR, commission=0.65)[1]
    assert not told(CONTRACTS, weights=PAIR, commission=0.001)[1]


@pytest.mark.parametrize(
    ("panel", "settings", "named"),
    [
        (CONTRACTS.panel(60), {}, True),
        (CONTRACTS.panel(60).round(4), {}, True),
        (CONTRACTS.panel(60), {"tenor": 30}, False),
        (CONTRACTS.panel().round(3), {}, False),
        (CONTRACTS.panel() ** 2, {}, False),
    ],
)
def test_a_panel_of_another_tenor(panel, settings, named):
    said = told(panel, contracts=CONTRACTS, **LISTED, **settings)[1]
    assert "Give tenor=60" in said if named else not said


def test_spreads_serve_only_where_the_contracts_have_none():
    table = CONTRACTS.expiries[["date", "asset", "expiry", "iv"]]
    bare = type(CONTRACTS)._of_volatilities(table, CONTRACTS.shares)
    assert not told(bare, spread=0.01, **LISTED)[1]
    assert "spread_share has no effect" in told(bare, spread_share=0.5, **LISTED)[1]


def test_assets_without_share_prices_are_in_the_alerts():
    contracts = replace(CONTRACTS, shares=CONTRACTS.shares.drop(columns="SIM003"))
    assert "Left out, with no share prices" in told(contracts, **LISTED)[1]
    assert "leg in SIM003" in told(CONTRACTS.panel(), contracts=contracts, **LISTED)[1]


@pytest.mark.parametrize(
    ("criteria", "named"), [(["pca", "johansen"], True), (["pca", "crossing"], False)]
)
def test_a_sweep_or_a_study_names_what_none_of_its_runs_uses(criteria, named):
    fixed = {"in_sample": 60, "out_of_sample": 10, "size": 2, "jobs": 1}
    for run in (
        lambda: run_sweep(PANEL, grid={"criterion": criteria}, choose_after=5, **fixed),
        lambda: run_study(PANEL, criteria=criteria, windows=1, pools=1, **fixed),
    ):
        result, said = heard(run)
        for texts in (said, result.summary()["alerts"]):
            assert sum(text.startswith("size has no effect") for text in texts) == named
