"""`mean_window`, against pandas' rolling mean."""

import json

import numpy as np
import pandas as pd
import pytest

from meanrev import (
    DataError,
    SettingsError,
    backtest,
    find_pools,
    fit_basket,
    inspect_basket,
    run_study,
    run_sweep,
)
from meanrev.analyzers import BasketObserver
from meanrev.run_backtest import main
from meanrev.strategies import BasketStrategy
from tests.markets import FIRST, SHORT, WINDOWS, cerebro_for, dated, market, ragged, short
from tests.stand_ins import LiveBroker, build, finish, heard, live_feeds, scripts, trio

M = 8
PANEL = market(days=170) * [1, 1.5, 0.9, 1.3, 1.2, 0.8, 1.1]
GAPPY = PANEL.copy()
GAPPY.iloc[[30, 57, 58, 70, 71, 72, 97], 1] = GAPPY.iloc[[75, 110], 3] = np.nan
LEGS = pd.Series({"SIM002": 1.0, "SIM004": -1.3})
GIVEN = WINDOWS | {"weights": dict(LEGS), "mean_window": M}
ENGINES = pytest.mark.parametrize("engine", ["cerebro", "arrays"])


def deviations(prices, bars=M):
    known = prices.ffill()
    return known - known.rolling(bars).mean()


def fit_at(series, bar):
    """The AR coefficient about zero, the residuals' variance, and the standard deviation."""
    x = series.iloc[bar - FIRST + M - 1 : bar + 1].to_numpy()
    a = x[1:] @ x[:-1] / (x[:-1] @ x[:-1])
    return a, ((x[1:] - a * x[:-1]) ** 2).sum() / (len(x) - 2), x.std(ddof=1)


def refit_before(bar):
    return bar - (bar - FIRST) % 20


def half_life(a):
    return np.log(0.5) / np.log(abs(a))


@ENGINES
def test_positions_and_half_lives_follow_the_deviation_over_gaps(engine):
    result, _ = heard(lambda: backtest(GAPPY, engine=engine, max_leverage=None, **GIVEN))
    series, quoted = deviations(GAPPY[LEGS.index]) @ LEGS, GAPPY[LEGS.index].notna().all(axis=1)
    for bar in FIRST + np.flatnonzero(quoted.iloc[FIRST:-1]):
        a, noise, _ = fit_at(series, refit_before(bar))
        units = -0.02 * (1 - a) * series.iloc[bar] / noise * result.equity.iloc[bar]
        np.testing.assert_allclose(result.positions.iloc[bar][LEGS.index], units * LEGS, rtol=1e-8)
    for bar, (_, refit) in zip(range(FIRST, 169, 20), result.refits.iterrows(), strict=True):
        after = series.where(quoted).iloc[bar : bar + 21]
        pairs = pd.concat([after, after.shift()], axis=1).dropna().to_numpy()
        later = pairs[:, 0] @ pairs[:, 1] / (pairs[:, 1] @ pairs[:, 1])
        assert (refit["date"], refit["ar_mean"]) == (GAPPY.index[bar], 0)
        assert refit["half_life"] == pytest.approx(half_life(fit_at(series, bar)[0]))
        assert refit["half_life_out_of_sample"] == pytest.approx(half_life(later))


@pytest.mark.parametrize("book", ["pools", "anchored", "factor"])
def test_each_book_chooses_what_it_would_on_the_deviations(book):
    settings = short(book=book) | {"engine": "arrays"}
    result = backtest(PANEL[:62], mean_window=M, **settings)
    lifted = deviations(PANEL[:62]).dropna() + 10  # which no covariance notices
    plain = backtest(lifted, **settings | {"in_sample": 61 - M})
    assert list(result.refits["pool"]) == list(plain.refits["pool"])
    for ours, theirs in zip(result.refits["weights"], plain.refits["weights"], strict=True):
        assert ours == pytest.approx(theirs, abs=1e-4)


def test_levels_and_neutrality_go_by_the_real_prices():
    window, shared = PANEL[:60], {"rebase": True, "mean_window": M}
    pool = find_pools(window, pool_size=(4, 5), **shared)[0]
    rebased = deviations(window / window.mean()).dropna()[list(pool)]
    assert pool.score == pytest.approx(np.linalg.eigvalsh(rebased.cov())[0])
    free = fit_basket(window, pool, size=3, **shared).weights * window.mean()[list(pool)]
    np.testing.assert_allclose(free, fit_basket(rebased, size=3).weights, atol=1e-6)

    shared |= {"size": 3, "neutral": "dollar"}
    basket = fit_basket(window, pool, **shared)
    assert basket.weights @ window.iloc[-1][list(pool)] == pytest.approx(0, abs=1e-12)
    refit = backtest(PANEL[:62], engine="arrays", **SHORT, **shared).refits.iloc[0]
    assert refit["weights"] == pytest.approx(basket.legs.to_dict())
    assert refit["half_life"] == pytest.approx(basket.half_life)


@ENGINES
def test_a_users_criterion_and_rule_are_shown_deviations(engine):
    shown = {}

    def criterion(prices):
        shown["prices"] = prices.copy()
        return LEGS

    def rule(values):
        shown["values"] = values[:, 0].copy()
        return -values[-1]

    prices = GAPPY[LEGS.index][:75]
    heard(
        lambda: backtest(
            prices, criterion=criterion, rule=rule, engine=engine, mean_window=M, **WINDOWS
        )
    )
    expected = deviations(prices).dropna()
    assert list(shown["prices"].index) == list(expected.index[: 61 - M])
    np.testing.assert_allclose(shown["prices"], expected[: 61 - M], atol=1e-12)
    values = expected @ (LEGS / np.linalg.norm(LEGS) * -1)
    np.testing.assert_allclose(shown["values"], values, atol=1e-12)


def test_a_users_rule_is_shown_the_deviation_of_a_basket_that_was_skipped():
    panel, shown = PANEL[:75].copy(), []
    panel.iloc[:20, 0] = np.nan

    def rule(values):
        shown.append(values[-1, 1])
        return -values[-1]

    settings = GIVEN | {"weights": [LEGS, {"SIM001": 1, "SIM003": -1}], "rule": rule}
    heard(lambda: backtest(panel, engine="arrays", **settings))
    expected = deviations(panel["SIM001"] - panel["SIM003"])
    np.testing.assert_allclose(shown, expected[FIRST:], atol=1e-12)


@ENGINES
def test_a_trade_that_outlasts_a_refit_leaves_at_its_own_moving_mean(engine):
    rule = {"rule": "zscore", "z_entry": 1.0, "mean_window": M, "engine": engine}
    result = backtest(PANEL, **SHORT | rule | {"out_of_sample": 4})
    weights, carried = result.refits.set_index("date")["weights"], 0
    for trip in result.round_trips.query("reason == 'mean'").itertuples():
        refit = weights.index.asof(trip.entry_date)
        legs, fitted = pd.Series(weights[refit]), PANEL.index.get_loc(refit)
        series = deviations(PANEL[legs.index]) @ legs
        z = (series / fit_at(series, fitted)[2])[trip.entry_date : trip.exit_date]
        assert (trip.entry_z, trip.exit_z) == pytest.approx((z.iloc[0], z.iloc[-1]))
        assert list(trip.side * z >= 0) == [False] * (len(z) - 1) + [True]
        carried += PANEL.index.get_loc(trip.exit_date) > fitted + 4
    assert carried > 3


class EveryThirdBarOff(BasketStrategy):
    def next(self):
        if len(self) % 3 != 1:
            super().next()


@pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
@pytest.mark.parametrize("strategy", [BasketStrategy, EveryThirdBarOff])
def test_the_observer_and_the_ticket_show_the_value_and_its_moving_mean(strategy, tmp_path, capsys):
    cerebro = cerebro_for(panel := GAPPY[:78], strategy=strategy, **GIVEN)
    cerebro.addobserver(BasketObserver)
    (ran,) = cerebro.run()
    value = panel[LEGS.index].ffill() @ LEGS
    mean = value.rolling(M).mean()
    z = (value - mean) / fit_at(value - mean, FIRST)[2]
    lines = next(x for x in ran.observers if isinstance(x, BasketObserver)).lines
    panel.to_csv(data := tmp_path / "iv.csv")
    words = f"--weights SIM002=1,SIM004=-1.3 --in-sample 60 --mean-window {M} --json".split()
    assert not main(["signal", str(data), *words])
    (basket,) = json.loads(capsys.readouterr().out)["baskets"]
    for line, key, expected in (
        ("value", "value", value),
        ("mean", "mean", mean),
        ("z", "deviation", z),
    ):
        np.testing.assert_allclose(getattr(lines, line).get(size=19), expected[FIRST:], rtol=1e-8)
        assert basket[key] == pytest.approx(expected.iloc[-1])


@pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"baskets": 2, "delay": 1},
        {"rule": "zscore", "z_entry": 1, "baskets": 2},
        {"preset": "robust"},
    ],
    ids=str,
)
def test_the_engines_agree_and_the_future_changes_no_past_position(settings):
    panel, settings = ragged(), short(mean_window=M, neutral="beta", costs=[0], **settings)
    other = panel.copy()
    other.iloc[125:] *= np.random.default_rng(0).uniform(0.9, 1.1, other.iloc[125:].shape)
    known = backtest(panel, engine="arrays", **settings).positions
    np.testing.assert_allclose(backtest(panel, **settings).positions, known, rtol=1e-7, atol=1e-6)
    changed = backtest(other, engine="arrays", **settings).positions
    np.testing.assert_allclose(changed[:125], known[:125], rtol=1e-12)
    assert known[:125].any(axis=None)
    assert not np.allclose(changed, known)


def test_a_sweep_shares_no_window_between_different_means(tmp_path):
    settings, means = SHORT | {"costs": [0.0009]}, [None, 5, 20]
    each = [backtest(PANEL, mean_window=x, engine="arrays", **settings) for x in means]
    for _ in ("fitted", "resumed"):
        grid = {"mean_window": means}
        sweep = run_sweep(
            PANEL, grid=grid, choose_after=30, jobs=1, checkpoint=tmp_path, **settings
        )
        assert list(sweep.table["sharpe"]) == pytest.approx([x.summary()["sharpe"] for x in each])


@pytest.mark.parametrize("rule", [{"rule": "zscore", "z_entry": 1.2}, {"refit_every": "W-FRI"}])
def test_a_live_restart_carries_on_as_if_it_had_never_stopped(rule):
    panel = trio(90)

    def run(history, broker):
        feeds = live_feeds(scripts(panel, history))
        cerebro = build(feeds, broker=broker, execution="market", mean_window=M, **rule)
        if "refit_every" in rule:
            del cerebro.strats[0][0][2]["out_of_sample"]
        return finish(cerebro)[0]

    whole = run(25, LiveBroker())
    held = whole.positions
    for restart in (45, 52, 61):
        broker = LiveBroker(held=dict(held.iloc[restart]))
        broker.cash = whole.equity.iloc[restart] - held.iloc[restart] @ panel.iloc[restart]
        np.testing.assert_allclose(
            run(restart, broker).positions[restart:], held[restart:], atol=1e-6
        )
    assert held[61:].any(axis=None)


def test_a_random_walk_seems_to_revert_and_pays_nothing():
    walks = dated(500 + np.random.default_rng(0).normal(size=(3000, 2)).cumsum(axis=0))
    settings = {"weights": {"A0": 1, "A1": -1}, "in_sample": 1000, "out_of_sample": 1000}
    result = backtest(walks, mean_window=21, commission=0, engine="arrays", **settings)
    expected = half_life(1 - 3 / (2 * 21 - 1))
    assert result.refits["half_life_out_of_sample"].mean() == pytest.approx(expected, rel=0.25)
    assert result.summary()["sharpe_low"] < 0


def test_a_straight_line_and_a_copy_with_other_gaps_are_in_no_pool():
    window = PANEL[:60].assign(line=np.linspace(1, 2, 60), copy=GAPPY["SIM002"])
    pools = find_pools(window, pool_size=3, mean_window=M)
    assert not {"line", "copy"} & {asset for pool in pools for asset in pool}
    with pytest.raises(DataError, match="Take line out"):
        fit_basket(window, ["SIM001", "line"], mean_window=M)


@pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
def test_a_look_at_the_basket_has_the_deviation_that_is_traded():
    settings = GIVEN | {"rule": "zscore", "out_of_sample": 1000}
    result = backtest(GAPPY, engine="arrays", **settings)
    series, quoted = deviations(GAPPY[LEGS.index]) @ LEGS, GAPPY[LEGS.index].notna().all(axis=1)
    a, _, spread = fit_at(series, FIRST)
    for look in (result.inspect_basket(), inspect_basket(GAPPY, LEGS, 60, mean_window=M)):
        np.testing.assert_allclose(look.z, series.where(quoted) / spread, rtol=1e-8)
        numbers = look.summary()
        assert numbers["half_life"] == pytest.approx(half_life(a))
        assert numbers["mean"] == pytest.approx((GAPPY[LEGS.index][-M:] @ LEGS).mean())
        assert any("no evidence" in note for note in numbers["notes"])
        assert list(look.round_trips["entry_date"]) == list(result.round_trips["entry_date"]) != []


def test_too_long_a_mean_and_a_study_are_refused():
    with pytest.raises(SettingsError, match="Raise in_sample to at least 61"):
        backtest(PANEL, mean_window=55, **SHORT)
    heard(lambda: backtest(PANEL, mean_window=54, engine="arrays", **SHORT))
    for step in (find_pools, fit_basket):
        with pytest.raises(DataError, match="at least"):
            step(PANEL[:60], mean_window=58)
    with pytest.raises(SettingsError, match="run a sweep with it"):
        run_study(PANEL, mean_window=M)
