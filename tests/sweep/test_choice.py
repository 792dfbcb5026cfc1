"""The walk-forward record, the deflated Sharpe ratio and the probability of overfitting."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata

from meanrev import deflated_sharpe, run_sweep
from meanrev.measures.inference import bootstrap_sharpes
from meanrev.measures.selection import overfitting
from meanrev.strategies import backtest
from tests.markets import SHORT, ar1, dated, market, ragged

pytestmark = pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
WALK = {"jobs": 1, "choose_after": 20, "choose_every": 7}
PAIRS = [{f"A{i}": 1, f"A{i + 1}": -1} for i in range(0, 8, 2)]


def ratio(returns):
    return returns.mean() / returns.std() * np.sqrt(252)


def walks(seed, bars):
    return 5 + np.random.default_rng(seed).normal(0, 0.01, (bars, 8)).cumsum(axis=0)


def by_hand(panel, runs, cash, rates, least, lag):
    """The walk in a plain loop over whole backtests. `rates` is of each bar and asset."""
    returns = pd.concat(
        [run.returns for run in runs], axis=1, sort=True, ignore_index=True
    ).dropna()
    commission, spread = rates
    wealth, old, earned, log = cash, None, {}, []
    for at in range(20 + lag, len(returns)):
        today, tomorrow = returns.index[at - 1 : at + 1]
        new = old if (at - 20 - lag) % 7 else ratio(returns.iloc[: at - lag]).idxmax()
        run, gain, fee = runs[new], returns[new][tomorrow], 0.0
        if new != old:
            held = run.positions.loc[today] / run.equity[today]
            before = (
                0
                if old is None
                else runs[old].positions.shift().loc[today] / runs[old].equity[today]
            )
            size = (wealth * (held - before)).abs()
            fee = (np.maximum(size * commission.loc[today], least) + size * spread)[size > 0].sum()
            gain = (held * panel.ffill().diff().loc[tomorrow]).sum() - fee / wealth
            stale = panel.loc[today][size > 0].isna().sum()
            log.append((today, new, ratio(returns.iloc[: at - lag])[new], fee / wealth, stale))
        earned[tomorrow], wealth, old = gain, wealth * (1 + gain), new
    names = ["date", "combination", "past_sharpe", "switch_cost", "stale"]
    return pd.Series(earned), pd.DataFrame(log, columns=names), returns


@pytest.mark.parametrize(
    ("account", "cost", "delay"),
    [({"min_fee": 4, "spread": 0.0005, "cash": 2e4}, 0.001, 0), ({"unit": "bp"}, 25, 1)],
)
def test_the_walk_equals_a_plain_loop_over_backtests(account, cost, delay):
    panel = ragged(days=220, seed=4)
    grid = {"in_sample": [45, 60], "band": [0, 3], "criterion": ["pca", "box_tiao"]}
    fixed = {"out_of_sample": 20, "pool_size": (4, 5), "delay": delay}
    sweep = run_sweep(panel, grid=grid, costs=[0, cost], **WALK, **account, **fixed)
    runs = [
        backtest(panel, None, cost, [cost], engine="arrays", **account, **sweep.settings_of(i))
        for i in range(8)
    ]
    commission = panel.ffill() * cost / 1e4 if "unit" in account else panel.fillna(0) * 0 + cost
    rates, least = (commission, account.get("spread", 0)), account.get("min_fee", 0)
    earned, log, common = by_hand(panel, runs, account.get("cash", 1e5), rates, least, delay)

    assert len(log) > 3
    assert sweep.walk_forward_returns.index.equals(earned.index)
    np.testing.assert_allclose(sweep.walk_forward_returns[cost], earned, rtol=0, atol=1e-11)
    switches = sweep.choices.query("cost == @cost and switched").reset_index()
    pd.testing.assert_frame_equal(switches[log.columns[:4]], log.iloc[:, :4], check_dtype=False)
    wealth, best = (1 + earned).cumprod(), ratio(common).idxmax()
    resampled = np.sort(bootstrap_sharpes(earned.to_numpy()[:, None], 252, 0)[:, 0])
    assert sweep.walk_forward.loc[cost].to_dict() == pytest.approx(
        {
            "sharpe": ratio(earned),
            "sharpe_low": resampled[24],
            "sharpe_high": resampled[975],
            "hindsight_sharpe": ratio(common[best][earned.index]),
            "total_return": wealth.iloc[-1] - 1,
            "max_drawdown": (1 - wealth / wealth.cummax().clip(lower=1)).max(),
            "ruined": False,
            "switches": len(log),
            "switch_cost": log["switch_cost"].sum(),
            "stale_legs": log["stale"].sum(),
        }
    )
    rows = sweep.table[sweep.table["cost"] == cost]
    np.testing.assert_allclose(rows["common_sharpe"], ratio(common))
    np.testing.assert_allclose(rows["deflated_sharpe"], deflated_sharpe(common))
    assert sweep.best.loc[cost, "combination"] == best
    expected = overfitting(common.to_numpy(), 252)
    assert sweep.overfitting.loc[cost].tolist() == pytest.approx([*expected, 8])
    summary = sweep.summary()
    assert (
        summary["results"][1]["last_choice"]
        == rows[list(grid)].iloc[log["combination"].iloc[-1]].to_dict()
    )
    assert summary["walked_from"] == str(log["date"][0].date())
    assert summary["compared_from"] == str(panel.index[59].date())


def test_changing_or_adding_later_prices_changes_no_earlier_choice():
    panel, last = market(days=220), 59 + 20 + 7 * 9
    other = panel.copy()
    other.iloc[last + 1 :] *= np.random.default_rng(0).lognormal(
        0, 0.3, other.iloc[last + 1 :].shape
    )
    grid = {"criterion": ["pca", "box_tiao"], "kelly": [0.02, 0.1], "band": [0, 2]}
    first, *others = (
        run_sweep(one, grid=grid, costs=[0.001], max_leverage=None, **WALK, **SHORT)
        for one in (panel, other, panel.iloc[: last + 2])
    )
    assert first.choices["combination"][:10].nunique() > 1
    assert others[0].table["ruined"].sum() > first.table["ruined"].sum()
    for sweep in others:
        pd.testing.assert_frame_equal(sweep.choices[:10], first.choices[:10], rtol=1e-9)
        ours, theirs = (x.walk_forward_returns.loc[: panel.index[last]] for x in (sweep, first))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9)


def test_on_random_walks_the_walk_earns_nothing_and_overfitting_is_a_half():
    found = []
    for seed in range(24):
        sweep = run_sweep(
            dated(walks(seed, 200)),
            grid={"weights": PAIRS},
            costs=[0],
            in_sample=40,
            out_of_sample=80,
            **WALK,
        )
        found.append(
            [
                *sweep.walk_forward.loc[0, ["sharpe", "hindsight_sharpe"]],
                sweep.overfitting["probability"][0],
            ]
        )
    (walk, hindsight, chance), errors = np.mean(found, 0), np.std(found, 0) / np.sqrt(len(found))
    assert abs(walk) < 2.5 * errors[0]
    assert hindsight > 3 * errors[1]
    assert abs(chance - 0.5) < 2.5 * errors[2] < 0.15


def test_the_walk_finds_a_planted_setting():
    prices = walks(0, 500)
    prices[:, 5] = prices[:, 4] + ar1(0.5, 0.01, 500, np.random.default_rng(1))
    sweep = run_sweep(dated(prices), grid={"weights": PAIRS}, costs=[1e-4], in_sample=60, jobs=1)
    assert set(sweep.choices["combination"]) == {2}
    (result,) = sweep.summary()["results"]
    assert (
        result["last_choice"] == {"weights": "A4=1,A5=-1"} == {"weights": result["best"]["weights"]}
    )
    assert result["walk_forward"]["sharpe_low"] > 2
    assert result["overfitting"]["probability"] < 0.01
    assert result["best"]["deflated_sharpe"] > 0.95


def test_combinations_that_failed_still_deflate():
    sweep = run_sweep(market(), grid={"band": [0, 9, -1, -2]}, costs=[0.001], **WALK, **SHORT)
    chances = sweep.table["deflated_sharpe"][:2]
    np.testing.assert_allclose(chances, deflated_sharpe(sweep.returns.fillna(0))[:2])
    assert not np.allclose(chances, deflated_sharpe(sweep.returns[[0, 1]]))


@pytest.mark.parametrize(("crash", "followed"), [(70, False), (121, True), (122, True)])
def test_a_ruined_row_is_passed_over_from_its_ruin_and_not_before(crash, followed):
    """Long a pair that climbs and then crashes, or long one that only sinks."""
    prices = walks(0, 160)
    prices[:, 0] += 0.05 * np.arange(160) * (np.arange(160) < crash)
    prices[:, 2] -= 0.01 * np.arange(160)
    prices[:60] = 5 + np.random.default_rng(0).normal(0, 0.01, (60, 8))
    fixed = {"in_sample": 60, "out_of_sample": 999, "max_leverage": None}
    grid = {"weights": PAIRS[:2], "rule": [lambda values: 0.4]}
    sweep = run_sweep(dated(prices), grid=grid, costs=[0.001], **WALK, **fixed)
    assert sweep.table["status"].tolist() == ["ruined", "ok"]
    assert sweep.best["combination"].tolist() == [1]
    chosen = sweep.choices.set_index("date")["combination"]
    assert (chosen[sweep.returns[0].idxmin() :] != 0).all()
    assert (0 in chosen.to_numpy()) == followed == sweep.walk_forward["ruined"].item()
    if followed:
        returns = sweep.walk_forward_returns[0.001]
        assert returns[sweep.returns[0].idxmin() :].tolist() == [-1] + [0] * (159 - crash)
        assert sweep.walk_forward["sharpe"].item() <= 0


def brute_force(returns, blocks):
    parts, found = np.array_split(np.arange(len(returns)), blocks), []

    def scores(rows):
        half = pd.DataFrame(returns[rows])
        return ratio(half).mask((half <= -1).any(), -np.inf)

    for half in combinations(range(blocks), blocks // 2):
        rows = np.concatenate([parts[i] for i in half])
        inside, outside = scores(rows), scores(np.delete(np.arange(len(returns)), rows)).fillna(0)
        best = inside.idxmax()
        rank = rankdata(outside)[best] / (returns.shape[1] + 1)
        found.append((np.log(rank / (1 - rank)), inside[best], outside[best]))
    logit, inside, outside = np.transpose(found)
    chance = np.mean(logit < 0) + np.mean(logit == 0) / 2
    return chance, np.mean(outside < 0), np.median(inside), np.median(outside)


@pytest.mark.parametrize("accounts", [2, 5, 12])
def test_cross_validation_equals_brute_force(accounts):
    returns = np.random.default_rng(accounts).normal(0, 0.01, (203, accounts))
    if accounts > 2:
        returns[:, 1] = returns[:, 0] = returns[:, 0] + 0.0005
        returns[30:, 2] = 0
        returns[:, 3] += 0.002
        returns[150, 3], returns[151:, 3] = -1, 0
    assert overfitting(returns, 252, blocks=8) == pytest.approx(brute_force(returns, 8))


def test_cross_validation_needs_rivals_and_bars():
    returns = np.random.default_rng(0).normal(0, 0.01, (32, 2))
    assert not np.isnan(overfitting(returns, 252)).any()
    assert np.isnan([overfitting(returns[:31], 252), overfitting(returns[:, :1], 252)]).all()
    assert overfitting(returns[:, [0, 0, 0]], 252).probability == 0.5
