"""What a sweep reports when there is nothing to find: the figures in docs/sweep.md.

python -m benchmarks.choice
"""

import warnings

import joblib
import numpy as np
import pandas as pd

from meanrev import DataWarning, run_sweep

MARKETS, ASSETS, BARS = 100, 12, 1000
GRID = {
    "min_variance": [0, 0.3],
    "size": [2, 4],
    "rule": ["jurek_yang", "literal"],
    "kelly": [0.005, 0.02],
}


def _sweep_of_walks(seed: int) -> dict[str, float]:
    steps = 1 + 0.01 * np.random.default_rng(seed).standard_normal((BARS, ASSETS))
    panel = pd.DataFrame(0.4 * steps.cumprod(axis=0), pd.bdate_range("2015", periods=BARS))
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        (result,) = run_sweep(panel, grid=GRID, costs=[0], jobs=1).summary()["results"]
    walk = result["walk_forward"]
    return {
        "Walk-forward Sharpe": walk["sharpe"],
        "Best in hindsight, on the same bars": walk["hindsight_sharpe"],
        "Probability of overfitting": result["overfitting"]["probability"],
        "Share with the walk's interval above zero": float(walk["sharpe_low"] > 0),
        "Share with a deflated Sharpe above 0.95": float(result["best"]["deflated_sharpe"] > 0.95),
    }


def main() -> None:
    table = pd.DataFrame(joblib.Parallel(-1)(map(joblib.delayed(_sweep_of_walks), range(MARKETS))))
    print(f"{MARKETS} simulated markets of {ASSETS} random walks and {BARS:,} bars, at no cost")
    for name, values in table.items():
        print(f"{name}: {values.mean():.2f} +/- {values.sem():.2f}")
    print(f"The probability's standard deviation: {table['Probability of overfitting'].std():.2f}")


if __name__ == "__main__":
    main()
