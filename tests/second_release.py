"""The runs whose folders and checkpoints e726dc8 wrote, on simulated data.

The stored files are never regenerated, so nothing that decides a run here may change.
"""

import shutil
import warnings
from pathlib import Path

import pandas as pd

from meanrev import run_study, run_sweep
from meanrev.feeds import option_carry
from meanrev.strategies import backtest

SWEEP_TABLES = ("table", "returns", "walk_forward", "walk_forward_returns", "choices")
SWEEP_TABLES += ("overfitting", "best")
TESTS = Path(__file__).parent
RESULTS = TESTS / "results/e726dc8"
SHORT = {"in_sample": 60, "out_of_sample": 20, "pool_size": (4, 5), "costs": [0, 0.001]}


def simulated(name="iv"):
    return pd.read_csv(RESULTS / f"simulated_{name}.csv", index_col=0, parse_dates=True)


# These two refer to no library, whose version would be part of their checkpoints' names.
def ends(prices):
    return prices.iloc[0] / prices.iloc[-1] - 1


def fade(values):
    return 0.1 * (values.mean(axis=0) - values[-1]) / values.std(axis=0)


def with_frictions():
    carry = option_carry(simulated(), simulated("shares"))
    return backtest(simulated(), carry=carry, spread=0.0005, **SHORT)


def market_orders():
    return backtest(simulated(), execution="market", **SHORT)


def two_criteria():
    return [backtest(simulated(), criterion=name, **SHORT) for name in ("pca", "crossing")]


def study(**more):
    grid = {"criteria": ["pca", "crossing"], "min_variances": [0.3], "sparsities": [0.5]}
    return run_study(simulated(), windows=2, pools=1, jobs=1, **(grid | SHORT | more))


def sweep(**more):
    grid = {"grid": {"criterion": ["pca", "box_tiao"], "band": [0, 1]}}
    walk = {"choose_after": 20, "choose_every": 10}
    return run_sweep(simulated(), jobs=1, **(grid | walk | SHORT | more))


def own_study(**more):
    return study(criteria=["pca", ends], rule=fade, **more)


def own_sweep(**more):
    return sweep(grid={"criterion": ["pca", ends], "rule": ["jurek_yang", fade]}, **more)


def sweep_with_frictions(**more):
    """The carry is rounded, since its every digit is part of the checkpoints' names."""
    carry = (simulated("shares").pct_change() ** 2 - 0.0004).round(5)
    account = {"commission": 0.0005, "spread": 0.0005, "min_fee": 1, "carry": carry}
    return sweep(grid={"delay": [1, 2]}, preset="robust", **account, **more)


def study_with_sector_codes(**more):
    """The codes are as pandas reads a column of them that has a gap: 10.0, and not 10."""
    codes = pd.Series([10.0] * 5 + [None], simulated().columns)
    return study(sectors=codes, criteria=["pca"], **more)


def sweep_with_padded_sectors(**more):
    padded = dict.fromkeys(simulated().columns, "Energy  ")
    return sweep(sectors=padded, grid={"band": [0, 1]}, criterion="pca", **more)


def resumed(run, stored, folder):
    """`run`'s result from a copy of the `stored` checkpoints, none of which may be made again."""

    def files():
        return {path: path.stat().st_mtime_ns for path in folder.rglob("*.npz")}

    shutil.copytree(stored, folder, dirs_exist_ok=True)
    before = files()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Resuming from .* other versions")
        result = run(checkpoint=folder)
    assert files() == before
    return result
