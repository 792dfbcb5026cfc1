"""A seeded market with the look of real implied volatility. No basket is planted in it."""

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.panels.panel import clean_panel
from meanrev.settings.declaration import SEED, Number

_SECTOR_SIZE = 12
_MOST_PRICES = 200_000_000


def simulate_panel(
    assets: int = 48, days: int = 1260, seed: int = 0
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Simulated daily implied volatility as fractions, and each asset's sector.

    Log volatility is a level near log 0.40, plus persistent market, sector and own factors, shifts
    of regime, jumps that decay, and quote noise.
    """
    assets = Number(at_least=1, at_most=100_000, whole=True).check("assets", assets)
    days = Number(at_least=1, at_most=_MOST_PRICES // assets, whole=True).check("days", days)
    rng = np.random.default_rng(SEED.check("seed", seed))
    sector_count = max(1, assets // _SECTOR_SIZE)
    sector = np.arange(assets) % sector_count

    def persistent(series: int, persistence: float, spread: float) -> Floats:
        shocks = rng.standard_t(6, (days, series)) * spread / np.sqrt(1.5)
        shocks[1:] *= np.sqrt(1 - persistence**2)
        return _accumulate(shocks, persistence)

    def jumps(series: int, a_year: float, size: float, persistence: float) -> Floats:
        happens = rng.random((days, series)) < a_year / 252
        return _accumulate(happens * rng.exponential(size, (days, series)), persistence)

    def regimes(series: int, a_year: float, spread: float) -> Floats:
        regime = np.cumsum(rng.random((days, series)) < a_year / 252, axis=0, dtype=np.intp)
        return np.take_along_axis(rng.normal(0, spread, (days + 1, series)), regime, axis=0)

    market = persistent(1, 0.985, 0.15) + jumps(1, 2, 0.15, 0.93) + regimes(1, 0.5, 0.12)
    log_vol = (
        rng.normal(np.log(0.38), 0.25, assets)
        + market * rng.uniform(0.6, 1.3, assets)
        + persistent(sector_count, 0.98, 0.08)[:, sector] * rng.uniform(0.6, 1.3, assets)
        + persistent(assets, 0.97, 0.09)
        + regimes(assets, 0.7, 0.08)
        + jumps(assets, 3, 0.10, 0.8)
        + rng.normal(0, 0.008, (days, assets))
    )
    names = [f"SIM{number:03d}" for number in range(1, assets + 1)]
    dates = pd.bdate_range("2015-01-02", periods=days, name="date")
    panel = pd.DataFrame(np.exp(log_vol), index=dates, columns=names)
    panel.attrs["simulated"] = True
    return clean_panel(panel), {
        name: f"Sector {s + 1}" for name, s in zip(names, sector, strict=True)
    }


def _accumulate(shocks: Floats, persistence: float) -> Floats:
    path = shocks.copy()
    for day in range(1, len(path)):
        path[day] += persistence * path[day - 1]
    return path
