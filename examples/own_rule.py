"""Your own rule, on simulated data: it waits until a deviation has begun to close.

For plain entry and exit thresholds, use rule="zscore".
"""

import numpy as np

from meanrev import backtest
from meanrev.feeds import simulate_panel

IN_SAMPLE, TREND, RISK = 217, 5, 0.01


def after_the_turn(values: np.ndarray) -> np.ndarray:
    """Fades each basket in proportion to its deviation, but not while that is still growing."""
    mean, spread = values[:IN_SAMPLE].mean(axis=0), values[:IN_SAMPLE].std(axis=0)
    z, earlier = (values[-1] - mean) / spread, (values[-1 - TREND] - mean) / spread
    closing = z * (z - earlier) < 0
    return -RISK * z * closing / spread  # at z = 1, one standard deviation costs this of wealth


if __name__ == "__main__":
    panel, sectors = simulate_panel(assets=24, days=600)
    print(backtest(panel, sectors, rule=after_the_turn, in_sample=IN_SAMPLE))
