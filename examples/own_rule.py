"""Your own rule: entry and exit thresholds and a stop, on simulated data."""

import numpy as np

from meanrev import backtest
from meanrev.feeds import simulate_panel

IN_SAMPLE, ENTRY, EXIT, STOP, RISK = 217, 1.5, 0.25, 4.0, 0.02


def thresholds(values: np.ndarray) -> np.ndarray:
    """Walks the bars since the refit again on each call, so it needs no memory of its own."""
    mean, spread = values[:IN_SAMPLE].mean(axis=0), values[:IN_SAMPLE].std(axis=0)
    side, stopped = np.zeros(len(mean)), np.zeros(len(mean), dtype=bool)
    for z in (values[IN_SAMPLE - 1 :] - mean) / spread:
        stopped |= abs(z) > STOP  # and stay out until the next refit
        side = np.where(side * z > -EXIT, 0, side)
        side = np.where(abs(z) > ENTRY, -np.sign(z), side) * ~stopped
    return RISK * side / spread  # one standard deviation costs this share of wealth


if __name__ == "__main__":
    print(backtest(*simulate_panel(assets=24, days=600), rule=thresholds, in_sample=IN_SAMPLE))
