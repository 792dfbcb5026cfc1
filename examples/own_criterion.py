"""Your own criterion: Engle and Granger's regression hedge, on simulated data."""

import numpy as np
import pandas as pd

from meanrev import backtest
from meanrev.feeds import simulate_panel


def regression_hedge(prices: pd.DataFrame) -> pd.Series:
    """Long the pool's most volatile asset, and short its best fit on the two closest to it."""
    target = prices.std().idxmax()
    hedges = prices.corr()[target].drop(target).nlargest(2).index
    centred = prices - prices.mean()
    ratios = np.linalg.lstsq(centred[hedges], centred[target])[0]
    return pd.Series([1, *-ratios], [target, *hedges])


if __name__ == "__main__":
    print(backtest(*simulate_panel(assets=24, days=600), criterion=regression_hedge))
