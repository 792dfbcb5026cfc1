"""Each row of a sweep is its own backtest, and shared work is done once."""

import cProfile
import re
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, DataWarning, MeanrevWarning, SettingsError, run_sweep
from meanrev.strategies import backtest
from meanrev.sweep import trading
from tests.markets import SHORT, market, paying, ragged

pytestmark = pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
QUICK = {"jobs": 1, "choose_after": 20, "choose_every": 10}
PANEL = ragged(days=170)
CARRY = (PANEL * 0 + np.random.default_rng(0).normal(0, 1e-3, PANEL.shape)).fillna(0)
MARKS = pd.DataFrame(
    np.random.default_rng(1).random(PANEL.shape) < 0.02, PANEL.index, PANEL.columns
)
A, B, C = PANEL.columns[-3:]


def fade(size):
    return lambda values: size * (values.mean(axis=0) - values[-1])


def last_two(prices):
    return np.r_[np.zeros(prices.shape[1] - 2), 1.0, -1.0]


def sweep_of(grid, panel=PANEL, costs=(0.0, 0.002), **more):
    fixed = {name: x for name, x in (SHORT | {"criterion": "pca"}).items() if name not in grid}
    fixed = {name: x for name, x in (fixed | more).items() if x is not ...}
    return run_sweep(panel, grid=grid, costs=costs, **(QUICK | fixed))


def assert_rows_are_backtests(sweep, panel=PANEL, **account):
    for number, rows in sweep.table.groupby("combination"):
        row, settings = rows.iloc[number % len(rows)], sweep.settings_of(number)
        with warnings.catch_warnings(action="ignore"):
            alone = backtest(
                panel, costs=rows["cost"], **{"commission": row["cost"]} | account, **settings
            )
        assert alone.returns.std() > 0
        # A sweep scores a ruined row as a backtest does its headline, and not as it does its curve.
        ratios, curve = ["sharpe", "sharpe_low", "sharpe_high"], rows[alone.curve.columns].copy()
        curve.loc[curve["ruined"], ratios] = np.nan
        np.testing.assert_allclose(curve.astype(float), alone.curve.astype(float), 1e-9, 1e-9)
        if row["ruined"] and "commission" not in account:
            assert row[ratios].tolist() == pytest.approx([alone.summary()[x] for x in ratios])
        assert row["failed_refits"] == len(alone.refits.query("status == 'failed' and basket == 0"))
        assert row["refits"] == alone.refits["date"].nunique()
        if "commission" not in account:
            ours = sweep.returns[row.name].dropna()
            assert ours.index.equals(alone.returns.index)
            np.testing.assert_allclose(ours, alone.returns, rtol=0, atol=1e-11)
            assert row["missing_carry"] == alone.summary()["missing_carry"]


def test_rows_equal_runs_of_cerebro():
    sweep = sweep_of({"min_variance": [0, 0.4], "band": [0, 1]}, criterion="crossing")
    assert list(sweep.table.columns[:4]) == ["min_variance", "band", "cost", "sharpe"]
    assert sweep.table["min_variance"].tolist() == [0] * 4 + [0.4] * 4
    assert sweep.table["band"].tolist() == [0, 0, 1, 1] * 2
    assert_rows_are_backtests(sweep)


@pytest.mark.parametrize(
    ("grid", "fixed", "account"),
    [
        ({"kelly": [0.02, 0.5], "max_leverage": [None, 0.5, 2]}, {}, {}),
        ({"borrow_rate": [0, 0.3], "delay": [0, 2]}, {"band": 0.5}, {"spread": 0.001}),
        ({"in_sample": [50, 70], "out_of_sample": [15, 30]}, {}, {"min_fee": 3, "cash": 5e3}),
        ({"pool_size": [3, (4, 6)], "rebase": [False, True]}, {"baskets": 2}, {"unit": "bp"}),
        ({"criterion": ["box_tiao", last_two], "rule": [fade(9), fade(20)]}, {}, {}),
        ({"weights": [{A: 1, B: -1}, [{A: 1, C: -0.5}, {B: 1, C: -1}]]}, {"criterion": ...}, {}),
        ({"lot": [None, 500], "max_stale": [2, 21]}, {}, {"seed": 3}),
        ({"carry": [None, CARRY.mask(MARKS)], "blackout": [None, MARKS]}, {}, {}),
        ({"risk_aversion": [1, 4], "periods_per_year": [None, 52]}, {}, {}),
        ({"preset": [None, "robust"]}, {"criterion": last_two}, {}),
        ({"band": [0, 1], "kelly": [0.1, 3]}, {"book": "factor", "rule": "filtered"}, {}),
        ({"band": [0, 1]}, {}, {"commission": {"*": 0.001, A: 0.004}}),
    ],
    ids=lambda part: "-".join(part),
)
def test_rows_equal_their_own_backtests(grid, fixed, account):
    fixed = fixed | {"criterion": ...} if "book" in fixed else fixed
    sweep = sweep_of(grid, costs=[0, 20] if "unit" in account else [0, 0.002], **fixed, **account)
    assert_rows_are_backtests(sweep, engine="arrays", **account)


def test_a_sparse_book_survives_being_kept_as_arrays():
    panel = market(80, 85)
    sweep = sweep_of({"band": [0]}, panel, [0.001], book="anchored", criterion=last_two)
    assert_rows_are_backtests(sweep, panel, engine="arrays")


def test_cutting_up_the_batches_changes_nothing(monkeypatch):
    grid = {"band": [0, 1, 2], "delay": [0, 1]}
    whole = sweep_of(grid)
    monkeypatch.setattr(trading, "_ACCOUNTS_A_BATCH", 4)
    parts = sweep_of(grid)
    pd.testing.assert_frame_equal(parts.table, whole.table, rtol=1e-9)
    pd.testing.assert_frame_equal(parts.walk_forward, whole.walk_forward, rtol=1e-9)


def test_a_users_functions_are_called_once_for_all_the_combinations_that_share_them():
    calls = Counter()

    def counted(name, function):
        return lambda argument: calls.update([name]) or function(argument)

    def first_two(prices):
        return last_two(prices)[::-1]

    panel, criteria = market(16, 125), [counted(x, x) for x in (first_two, last_two)]
    rules = [counted("rule", fade(size)) for size in (9, 20)]
    for criterion in criteria:
        backtest(panel, engine="arrays", criterion=criterion, rule=rules[0], **SHORT)
    alone = calls.copy()
    assert alone[first_two] >= 4 <= alone[last_two]  # each window, and each pool passed over
    calls.clear()
    grid = {"criterion": criteria, "rule": rules, "delay": [0, 1], "band": [0, 1]}
    grid |= {"max_leverage": [1, 2], "borrow_rate": [0, 0.1]}
    run_sweep(panel, grid=grid, costs=[0], **QUICK, **SHORT)
    assert calls == {**alone, "rule": 2 * alone["rule"]}


def effort(function, *arguments, **keywords):
    """How long a call takes, by a clock that a busy machine cannot slow: calls of any function."""
    function(*arguments, **keywords)  # which imports what it needs
    with cProfile.Profile() as profile:
        function(*arguments, **keywords)
    return sum(entry.callcount for entry in profile.getstats())


def effort_of_search(function, panel, **keywords):
    """What it adds to search for large pools in sectors of 30, over searching for pairs."""
    sectors = {name: f"S{i // 30}" for i, name in enumerate(panel)}
    large, pairs = (
        effort(function, panel, sectors, **SHORT | keywords | {"pool_size": size})
        for size in ((8, 12), 2)
    )
    assert large > pairs
    return large - pairs


def test_a_refit_searches_only_the_sectors_that_could_hold_the_best_pool():
    panel = market(120, 125) * np.repeat([1, 100, 100, 100], 30)  # so the first holds it
    four, first = (
        effort_of_search(backtest, part, criterion="pca", engine="arrays")
        for part in (panel, panel.iloc[:, :30])
    )
    assert four < 1.5 * first


def test_criteria_share_a_search_and_a_sweep_searches_no_more_than_a_backtest():
    panel, grid = market(60, 125), {"criterion": ["pca", "box_tiao"], "band": [0, 1]}
    alone = effort_of_search(backtest, panel, criterion="pca", engine="arrays")
    assert effort_of_search(run_sweep, panel, grid=grid, costs=[0], **QUICK) < 1.5 * alone


def test_combinations_that_differ_only_in_their_accounts_share_a_pass_over_the_bars():
    one, together, apart = (
        effort(sweep_of, grid, costs=[0])
        for grid in (
            {"band": [0]},
            {"band": [0, 1], "kelly": [0.01, 0.02], "borrow_rate": [0, 0.1]},
            {"delay": range(8)},  # each of which needs a pass of its own
        )
    )
    assert together - one < (apart - one) / 2


def test_combinations_that_cannot_run_keep_their_rows_and_reasons():
    grid = {"min_variance": [0.3, 1e6, -1], "in_sample": [60, 500]}
    with pytest.warns(DataWarning) as heard:
        sweep = sweep_of(grid, market(days=100), [0], criterion="crossing")
    table = sweep.table
    assert table["status"].tolist() == ["ok", "invalid", "failed", *["invalid"] * 3]
    for row, words in ((1, "501 bars"), (2, "out of reach"), (4, "min_variance must be")):
        assert words in table["reason"][row]
    assert table["sharpe"].notna().tolist() == [True] + [False] * 5
    assert sweep.summary()["rows"] == {"ok": 1, "flat": 0, "ruined": 0, "failed": 1, "invalid": 4}
    assert [str(x.message)[:23] for x in heard] == [
        f"{n} of 6 combinations {x}" for n, x in ((4, "can"), (1, "fai"))
    ]
    assert set(sweep.choices["combination"]) == {0}
    assert sweep.overfitting["rivals"].tolist() == [1]


def test_a_limit_that_only_a_refit_meets_spoils_only_its_own_rows():
    fixed = {"pool_size": 30, "size": 15, "criterion": "sparse_pca"}
    table = sweep_of({"method": ["exact", "sdp"]}, market(30, 70), [0], **fixed).table
    assert table["status"].tolist() == ["invalid", "ok"]
    assert "supports" in table["reason"][0]


def test_a_band_that_never_trades_is_flat():
    table = sweep_of({"band": [0, 1e8]}, paying()).table
    assert table["status"].tolist() == ["ok", "ok", "ok", "flat"]


@pytest.mark.parametrize("part", ["criterion", "rule"])
def test_a_users_own_exception_keeps_its_traceback(part):
    def broken(_):
        raise ValueError("mine")

    with pytest.raises(ValueError, match="mine") as caught:
        sweep_of({part: [broken]})
    assert caught.traceback[-1].name == "broken"


@pytest.mark.parametrize(
    ("grid", "more", "words"),
    [
        ({"bnad": [0]}, {}, "Did you mean 'band'"),
        ({"band": [0]}, {"kely": 1}, "Did you mean 'kelly'"),
        ({"band": [0]}, {"kelly": -1}, "kelly must be"),
        ({"band": [0]}, {"band": 1}, "both in the grid and fixed"),
        ({"band": [-1, -2]}, {}, "band must be"),
        ({"band": []}, {}, "from 1 to 10,000 values"),
        ({}, {}, "grid must be"),
        ({"commission": [0, 1]}, {}, "as costs"),
        ({"band": [0]}, {"execution": "market"}, "delay=1"),
        ({"band": [0]}, {"choose_every": 0}, "choose_every must be"),
        ({"band": range(200), "kelly": range(1, 200)}, {}, "limit is 10,000"),
        ({"band": range(30)}, {"costs": range(4000)}, "limit is 100,000"),
        ({"in_sample": [400, 500]}, {}, "401 bars"),
    ],
)
def test_a_mistake_is_an_error_before_any_work(grid, more, words):
    with pytest.raises((SettingsError, DataError), match=words):
        sweep_of(grid, progress=lambda *_: pytest.fail("work began"), **more)


def test_a_setting_is_called_unused_only_if_no_combination_uses_it():
    sweep_of({"book": ["pools", "factor"]})
    with pytest.warns(MeanrevWarning, match="does not use criterion"):
        sweep_of({"band": [0, 1]}, book="factor")


def test_values_are_named_apart_and_repeats_are_dropped():
    grid = {"rule": [fade(1), fade(2)], "max_leverage": [None, 1, 1.0], "pool_size": [(4, 5)]}
    sweep = sweep_of(grid, costs=[0])
    assert sweep.grid == {
        "rule": ["lambda", "lambda_2"],
        "max_leverage": [None, 1],
        "pool_size": ["4-5"],
    }
    assert sweep.table["max_leverage"].tolist() == [None, 1, None, 1]


def test_the_commission_joins_the_costs_only_if_it_is_given():
    assert sweep_of({"band": [0]}, costs=[0.001, 0.003]).commission == 0.001
    sweep = sweep_of({"band": [0]}, costs=[0.001, 0.003], commission=0.002)
    assert (sweep.commission, sweep.table["cost"].tolist()) == (0.002, [0.001, 0.002, 0.003])


@pytest.mark.parametrize(
    ("panel", "more", "words"),
    [
        (PANEL, {"lot": 1e5}, "too small for its lots"),
        (PANEL, {"carry": CARRY.mask(MARKS)}, "Carry is missing"),
        (PANEL * ([1] * 7 + [100]), {}, "levels differ"),
        (PANEL, {"choose_after": 110}, "needs 171 bars"),
    ],
)
def test_a_sweep_warns_of_what_it_doubts(panel, more, words):
    with pytest.warns(DataWarning, match=words):
        sweep = sweep_of({"band": [0]}, panel, **more)
    assert any(words in doubt for doubt in sweep.summary()["warnings"])


@pytest.mark.parametrize("values", [[0.2, 0.0002], [0.0002, 0.2]], ids=str)
def test_lots_that_spoil_any_row_are_warned_of(values):
    settings = {"weights": {"SIM001": 1, "SIM002": -1}, "lot": 500, "in_sample": 60}
    with pytest.warns(MeanrevWarning, match="too small for its lots") as alone:
        backtest(PANEL, kelly=0.0002, engine="arrays", **settings)
    share = re.search(r"changed \d+%", str(alone[0].message))[0]
    with pytest.warns(DataWarning, match=share):
        run_sweep(
            PANEL, grid={"kelly": values}, costs=[0.0009], jobs=1, choose_after=20, **settings
        )
