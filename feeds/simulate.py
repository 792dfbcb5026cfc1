"""A seeded market with the look of real implied volatility. No basket is planted in it."""

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.errors import DataError
from meanrev.panels.calendar import DAYS_A_YEAR, days_between
from meanrev.panels.panel import clean_panel, is_simulated
from meanrev.settings.declaration import SEED, Number

_SECTOR_SIZE = 12
_MOST_PRICES = 200_000_000
_PAYBACK = 0.2  # a share moves this much more than implied, for each unit of passing excess
_LEVERAGE = -0.6  # the correlation of the market's return with its change in volatility


def simulate_panel(
    assets: int = 48, days: int = 1260, seed: int = 0
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Simulate a market of daily implied volatility, in which no basket is planted.

    Log volatility is a level near log 0.40, plus persistent market, sector and own factors, shifts
    of regime, jumps that decay, and quote noise. Results on it are labelled as simulated.

    Args:
        assets: The number of series, which are named SIM001 and so on. A sector has about twelve.
        days: The number of weekdays, from 2 January 2015.
        seed: The seed of the random numbers. The same arguments give the same market.

    Returns:
        The panel of dates by assets, as fractions (0.40 is 40%), and each asset's sector.

    Raises:
        SettingsError: If an argument is out of range, or the panel would pass 200 million values.

    Example:
        >>> from meanrev.feeds import simulate_panel
        >>> panel, sectors = simulate_panel(assets=24, days=500)
        >>> panel.shape, sectors["SIM002"]
        ((500, 24), 'Sector 2')
    """
    assets = Number(at_least=1, at_most=100_000, whole=True).check("assets", assets)
    days = Number(at_least=1, at_most=_MOST_PRICES // assets, whole=True).check("days", days)
    rng = np.random.default_rng(SEED.check("seed", seed))
    sectors = simulated_sectors(assets)
    sector, sector_names = pd.factorize(pd.Series(sectors))

    def persistent(series: int, persistence: float, spread: float) -> Floats:
        shocks = rng.standard_t(6, (days, series)) * spread / np.sqrt(1.5)
        shocks[1:] *= np.sqrt(1 - persistence**2)
        return accumulate(shocks, persistence)

    def jumps(series: int, a_year: float, size: float, persistence: float) -> Floats:
        happens = rng.random((days, series)) < a_year / 252
        return accumulate(happens * rng.exponential(size, (days, series)), persistence)

    def regimes(series: int, a_year: float, spread: float) -> Floats:
        regime = np.cumsum(rng.random((days, series)) < a_year / 252, axis=0, dtype=np.intp)
        return np.take_along_axis(rng.normal(0, spread, (days + 1, series)), regime, axis=0)

    market = persistent(1, 0.985, 0.15) + jumps(1, 2, 0.15, 0.93) + regimes(1, 0.5, 0.12)
    log_vol = (
        rng.normal(np.log(0.38), 0.25, assets)
        + market * rng.uniform(0.6, 1.3, assets)
        + persistent(len(sector_names), 0.98, 0.08)[:, sector] * rng.uniform(0.6, 1.3, assets)
        + persistent(assets, 0.97, 0.09)
        + regimes(assets, 0.7, 0.08)
        + jumps(assets, 3, 0.10, 0.8)
        + rng.normal(0, 0.008, (days, assets))
    )
    panel = pd.DataFrame(np.exp(log_vol), index=simulated_dates(days), columns=list(sectors))
    panel.attrs["simulated"] = True
    return clean_panel(panel), sectors


def simulated_sectors(assets: int) -> dict[str, str]:
    """The tickers, which label a market as simulated, and the sector of each."""
    count = max(1, assets // _SECTOR_SIZE)
    return {f"SIM{place + 1:03d}": f"Sector {place % count + 1}" for place in range(assets)}


def simulated_dates(days: int) -> pd.DatetimeIndex:
    return pd.bdate_range("2015-01-02", periods=days, name="date")


def simulate_underlying(panel: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """Simulated share prices, from 100, for a panel that `simulate_panel` made.

    Realised variance is the implied on average, but higher while implied volatility is above its
    recent mean. So, as in real markets, gamma takes back part of what reversion earns.
    """
    panel = clean_panel(panel)
    if not is_simulated(panel) or panel.empty or panel.isna().any(axis=None):
        raise DataError(
            "Share prices are simulated only for a panel from simulate_panel, with no gaps. For "
            "other volatilities, use the shares' real closes."
        )
    # A stream of its own, or the panel's seed would repeat the panel's shocks.
    rng = np.random.default_rng([SEED.check("seed", seed), 1])
    log_prices = np.zeros(panel.shape)
    if len(panel) > 1:
        log_vol = pd.DataFrame(np.log(panel.to_numpy()))
        excess = (log_vol - log_vol.ewm(halflife=40).mean()).to_numpy()
        realised = (panel.to_numpy() * np.exp(_PAYBACK * excess))[:-1]
        years = days_between(pd.DatetimeIndex(panel.index)).mean() / DAYS_A_YEAR
        spread = realised * np.sqrt(years)
        shocks = _share_shocks(np.diff(log_vol, axis=0), rng)
        log_prices[1:] = np.cumsum(spread * shocks - spread**2 / 2, axis=0)
    shares = pd.DataFrame(100 * np.exp(log_prices), panel.index, panel.columns)
    shares.attrs["simulated"] = True
    return clean_panel(shares)


def _share_shocks(vol_changes: Floats, rng: np.random.Generator) -> Floats:
    """Fat-tailed shocks of unit variance, with a market that falls as volatility rises."""
    days, assets = vol_changes.shape
    fear = vol_changes.mean(axis=1, keepdims=True)
    fear /= np.sqrt(np.mean(fear**2)) or 1
    market = _LEVERAGE * fear + np.sqrt(1 - _LEVERAGE**2) * rng.normal(size=(days, 1))
    beta = rng.uniform(0.4, 0.7, assets)
    # Cut off where a move with no news in its volatility would pass for a split.
    own = np.clip(rng.standard_t(6, (days, assets)) / np.sqrt(1.5), -5, 5)
    return np.asarray(beta * market + np.sqrt(1 - beta**2) * own)


def accumulate(shocks: Floats, persistence: float) -> Floats:
    path = shocks.copy()
    for day in range(1, len(path)):
        path[day] += persistence * path[day - 1]
    return path
