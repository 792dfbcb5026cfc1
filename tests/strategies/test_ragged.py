"""Gaps, series that end, refits that fail, and runs that could never trade."""

import numpy as np
import pytest

from meanrev import DataError, DataWarning, SettingsError, find_pools
from meanrev.errors import SolverError
from meanrev.strategies import backtest
from tests.markets import SHORT, WINDOWS, dated, identity, market, pandas_feed, ragged, run


def with_hole(start, end, **settings):
    """A backtest in which a leg of the first basket is stale from `start` to `end`."""
    panel = market()
    leg, other = backtest(panel, **SHORT).refits["weights"][0]
    panel.loc[panel.index[start:end], leg] = np.nan
    result = backtest(panel, **SHORT, **settings)
    np.testing.assert_allclose(
        result.equity, identity(panel, result.positions, 1e5, 0.0009), rtol=1e-9
    )
    return result, panel, leg, other


def test_the_whole_basket_holds_while_a_leg_is_stale():
    result, *_ = with_hole(65, 70)
    moved = result.positions.diff().any(axis=1)
    assert moved.iloc[64:71].tolist() == [True, False, False, False, False, False, True]
    assert result.stale_closes.empty


def test_across_a_refit_only_the_stale_leg_is_held():
    result, panel, leg, _ = with_hole(75, 85)
    held = result.positions
    assert held[leg].iloc[74] != 0
    assert (held[leg].iloc[75:85] == held[leg].iloc[74]).all()
    assert held[leg].iloc[85] == 0
    assert set(panel.columns[held.iloc[79] != 0]) == {leg, *result.refits["weights"][1]}


def test_a_held_over_leg_counts_against_the_leverage_cap():
    result, *_ = with_hole(75, 85, kelly=5)
    assert result.positions.iloc[79:85].diff().iloc[1:].any(axis=1).all()
    assert result.leverage.iloc[20:26].max() == pytest.approx(1)


def test_a_leg_stale_for_too_long_is_closed_at_its_last_price_and_recorded():
    result, panel, leg, other = with_hole(65, 160, max_stale=5)
    (record,) = result.stale_closes.to_dict("records")
    assert record == {
        "date": panel.index[69],
        "asset": leg,
        "contracts": result.positions[leg].iloc[64],
        "price": panel[leg].iloc[64],
        "last_quoted": panel.index[64],
    }
    assert not result.positions[[leg, other]].iloc[69:79].any().any()
    assert result.summary()["stale_closes"] == 1


@pytest.mark.parametrize("seed", range(6))
def test_nothing_trades_on_a_stale_price_unrecorded(seed):
    panel = ragged(seed=seed)
    result = backtest(panel, **SHORT, baskets=1 + seed % 3, delay=seed % 2, max_stale=7)
    stale_trades = (result.positions.diff().fillna(0) != 0) & panel.isna()
    assert stale_trades.sum().sum() == len(result.stale_closes)
    assert not result.positions[stale_trades].any().any()
    for close in result.stale_closes.itertuples():
        assert len(panel[close.last_quoted : close.date]) == 8
    assert np.isfinite(result.equity).all()


def test_nan_padded_and_zero_closes_in_other_feeds_are_gaps_and_are_left_as_they_were():
    panel = ragged()
    expected = run(panel).books.equity
    dirty = panel.copy()
    dirty.iloc[:, 2:4] = dirty.iloc[:, 2:4].fillna(0.0)
    feeds = [pandas_feed(dirty[name]) for name in dirty]
    with pytest.warns(DataWarning, match=f"^{(dirty == 0).sum().sum()} non-positive"):
        equity = run(feeds).books.equity
    np.testing.assert_allclose(equity, expected, rtol=1e-12)
    np.testing.assert_array_equal(np.array([feed.close.array for feed in feeds]).T, dirty)


def test_a_date_with_no_quote_is_no_bar():
    panel = market()
    panel.iloc[70] = np.nan
    expected = backtest(panel.dropna(), **SHORT, cash=10_000).equity
    assert backtest(panel, **SHORT, cash=10_000).equity.equals(expected)
    padded = run([pandas_feed(panel[name]) for name in panel]).books.equity
    np.testing.assert_allclose(np.delete(padded, 70), expected, rtol=1e-12)


def test_a_failed_pool_gives_way_to_the_next_and_is_recorded():
    opening = market().iloc[:60]
    best = opening[list(find_pools(opening, pool_size=(4, 5))[0].assets)]

    def fails_on_the_best(prices):
        if np.array_equal(prices, best):
            raise SolverError("status AlmostSolved")
        return np.linalg.eigh(prices.cov())[1][:, 0]

    result = backtest(market(), criterion=fails_on_the_best, **SHORT)
    first = result.refits.iloc[0]
    assert first["pool"] == find_pools(opening, pool_size=(4, 5))[1].assets
    assert (first["status"], first["reason"]) == ("ok", "Skipped 1 pool: status AlmostSolved")
    assert result.summary()["pools_skipped"] == 1


def test_a_floor_out_of_reach_stays_flat_and_says_why():
    result = backtest(market(), min_variance=500, **SHORT)
    summary = result.summary()
    assert summary["failed_refits"] == summary["refits"] == 5
    assert "highest floor" in summary["first_failure"]
    assert "flat" in summary["reason"]
    assert np.isnan(summary["sharpe"])
    assert (result.equity == 1e5).all()


def test_a_window_with_too_few_eligible_assets_stays_flat():
    panel = market(3, 130)
    panel.iloc[79, :2] = np.nan
    result = backtest(panel, **WINDOWS)
    assert result.refits["status"].tolist() == ["ok", "failed", "ok", "ok"]
    assert "eligible" in result.refits["reason"][1]
    assert not result.positions.iloc[80:99].any().any()


def test_a_basket_that_does_not_revert_is_not_traded():
    time = np.arange(70)[:, None]
    result = backtest(
        dated(1 + np.exp(time * [0.1, 0.2]) * [1e-3, 1e-6]),
        criterion="crossing",
        min_variance=1.5,
        **WINDOWS,
    )
    assert "does not revert" in result.refits["reason"][0]
    assert not result.positions.any().any()


@pytest.mark.filterwarnings("ignore:baskets has no effect")
def test_a_short_book_is_recorded():
    result = backtest(market(4, 130), baskets=3, **SHORT)
    assert "Only 1 of 3" in result.refits["reason"][1]
    assert (result.summary()["short_books"], result.summary()["failed_refits"]) == (4, 0)


@pytest.mark.parametrize("entry", [lambda panel: backtest(panel, **SHORT), run])
def test_a_run_that_could_never_trade_says_what_it_needs(entry):
    with pytest.raises(DataError, match=r"61 bars.*there are 60"):
        entry(market(days=60))
    with pytest.raises(DataError, match="2 assets"):
        entry(market(1))


@pytest.mark.parametrize(
    "entry", [lambda **x: backtest(market(), **(SHORT | x)), lambda **x: run(market(), **x)]
)
@pytest.mark.parametrize(
    "settings",
    [
        {"min_varaince": 0.3},
        {"criterion": "Crossings"},
        {"sparsity": 1.5},
        {"sparsity": "0.3"},
        {"kelly": 0},
        {"kelly": float("nan")},
        {"delay": 0.5},
        {"baskets": True},
        {"pool_size": (12, 8)},
        {"in_sample": 5},
        {"size": 9},
        {"solver": "NONESUCH"},
        {"risk_aversion": 2, "rule": "literal"},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(entry, settings):
    with pytest.raises(SettingsError, match=next(iter(settings))) as caught:
        entry(**settings)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    "argument", [{"cash": 0}, {"commission": -1}, {"commission": {"NO": 1}}, {"costs": []}]
)
def test_a_bad_argument_is_named(argument):
    with pytest.raises(SettingsError, match=next(iter(argument))):
        backtest(market(), **SHORT, **argument)
