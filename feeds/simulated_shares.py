"""A seeded market of shares, in which cointegrated baskets may be planted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.errors import SettingsError
from meanrev.feeds.simulate import accumulate, simulated_dates, simulated_sectors
from meanrev.panels.panel import clean_panel
from meanrev.settings.declaration import SEED, Number

_MOST_PRICES = 50_000_000
_CHEAPEST, _DEAREST = 5.0, 800.0  # on the first day
_DRIFT = 0.07 / 252
# The standard deviations of a day's moves.
_MARKET, _SECTOR, _OWN, _SPREAD = 0.01, 0.005, 0.012, 0.006
_SPREAD_PERSISTENCE = 0.9  # a half-life of 6.6 days
_LARGEST_SHOCK = 8  # standard deviations, past which a move could pass for a split
_DIVIDENDS = 0.0, 0.003, 0.005, 0.008  # each quarter, as a share of the price
_QUARTER = 63


def simulate_shares(
    assets: int = 30, days: int = 1500, seed: int = 0, planted: int = 0
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Simulate the adjusted closes of shares, with or without baskets that revert.

    A day's return is a market's, a sector's and the share's own, all with fat tails, and the market
    has calm and wild spells. Prices start between 5 and 800. Unless baskets are planted, past
    prices say nothing of the next return. Results on the market are labelled as simulated.

    Args:
        assets: The number of shares, which are named SIM001 and so on. A sector has about twelve.
        days: The number of weekdays, from 2 January 2015.
        seed: The seed of the random numbers. The same arguments give the same market.
        planted: The number of cointegrated baskets. They have two legs and three by turns, and each
            lies in one sector. Its first leg strays about 1.4% from a fixed holding of the others,
            and comes half of the way back in 6.6 days. No other share is changed.

    Returns:
        The panel of dates by assets, and each asset's sector. `panel.attrs["planted"]` lists the
        planted baskets, as shares by asset, in the form that `weights=` takes.

    Raises:
        SettingsError: If an argument is out of range, or the baskets need more shares than there
            are.

    Example:
        >>> from meanrev.feeds import simulate_shares
        >>> panel, sectors = simulate_shares(assets=12, days=500, planted=2)
        >>> panel.shape, [list(basket) for basket in panel.attrs["planted"]]
        ((500, 12), [['SIM001', 'SIM002'], ['SIM003', 'SIM004', 'SIM005']])
    """
    assets = Number(at_least=1, at_most=100_000, whole=True).check("assets", assets)
    most_days = min(_MOST_PRICES // assets, 25_000)
    days = Number(at_least=1, at_most=most_days, whole=True).check("days", days)
    planted = Number(at_least=0, at_most=100_000, whole=True).check("planted", planted)
    rng = np.random.default_rng([SEED.check("seed", seed), 3])
    sectors = simulated_sectors(assets)
    panel = pd.DataFrame(_random_walks(sectors, days, rng), simulated_dates(days), list(sectors))

    baskets = []
    for follower, *leaders in _planted_legs(sectors, planted):
        first = panel.iloc[0]
        held = _to_figures(first[follower] / first[leaders].to_numpy() / len(leaders), 3)
        spread = accumulate(_SPREAD * _shocks(rng, days), _SPREAD_PERSISTENCE)
        panel[follower] = panel[leaders].to_numpy() @ held * np.exp(spread)
        baskets.append({follower: 1.0, **dict(zip(leaders, (-held).tolist(), strict=True))})
    panel = pd.DataFrame(_to_figures(panel.to_numpy()), panel.index, panel.columns)
    panel.attrs = {"simulated": True, "planted": baskets}
    return clean_panel(panel), sectors


def _shocks(rng: np.random.Generator, *shape: int) -> Floats:
    """Student's t with four degrees of freedom, scaled to a variance near 1."""
    shocks = rng.standard_t(4, shape) / np.sqrt(2)
    return np.asarray(np.clip(shocks, -_LARGEST_SHOCK, _LARGEST_SHOCK))


def _random_walks(sectors: Mapping[str, str], days: int, rng: np.random.Generator) -> Floats:
    assets = len(sectors)
    sector, names = pd.factorize(pd.Series(sectors))
    first = np.exp(rng.uniform(np.log(_CHEAPEST), np.log(_DEAREST), assets))
    market_beta, sector_beta, own_size = rng.uniform(0.7, 1.3, (3, assets))
    spells = np.exp(accumulate(rng.normal(0, 0.05, (days, 1)), 0.98))
    returns = (
        _DRIFT
        + _MARKET * market_beta * _shocks(rng, days, 1) * spells
        + _SECTOR * sector_beta * _shocks(rng, days, len(names))[:, sector]
        + _OWN * own_size * _shocks(rng, days, assets)
    )
    returns[0] = 0
    return np.asarray(first * np.cumprod(1 + returns, axis=0))


def _planted_legs(sectors: Mapping[str, str], planted: int) -> list[list[str]]:
    """Each basket takes the first free shares of the sector that has the most of them."""
    free: dict[str, list[str]] = {}
    for name, sector in sectors.items():
        free.setdefault(sector, []).append(name)
    baskets = []
    for number in range(planted):
        shares, legs = max(free.values(), key=len), 2 + number % 2
        if len(shares) < legs:
            raise SettingsError(
                f"{len(sectors)} assets have room for {number} planted baskets, and not {planted}. "
                "Lower planted, or raise assets."
            )
        baskets.append(shares[:legs])
        del shares[:legs]
    return baskets


def _to_figures(values: Floats, figures: int = 6) -> Floats:
    """Rounded to significant figures. Whole cents would give a cheap share a reverting error."""
    digits = figures - 1 - np.floor(np.log10(values))
    up, down = 10 ** np.maximum(digits, 0), 10 ** np.maximum(-digits, 0)
    return np.asarray(np.rint(values * up / down) * down / up)


def simulate_bars(panel: pd.DataFrame, seed: int) -> dict[str, pd.DataFrame]:
    """Each share's daily bars, as a vendor gives them, with this panel as their adjusted closes.

    Most shares pay a quarterly dividend, by which their close falls on the ex-date.
    """
    rng = np.random.default_rng([SEED.check("seed", seed), 4])
    adjusted, (days, assets) = panel.to_numpy(), panel.shape
    ex_date = np.arange(days)[:, None] % _QUARTER == rng.integers(_QUARTER, size=assets)
    left = np.cumprod(1 - ex_date * rng.choice(_DIVIDENDS, assets), axis=0)
    close = adjusted * left / left[-1]
    move = np.diff(np.log(adjusted), axis=0, prepend=np.log(adjusted[:1]))
    opening = close * np.exp(rng.normal(0, 0.004, panel.shape) - 0.7 * move)
    above, below = np.exp(np.abs(rng.normal(0, 0.006, (2, days, assets))))
    prices = {
        "Open": opening,
        "High": np.maximum(opening, close) * above,
        "Low": np.minimum(opening, close) / below,
        "Close": close,
        "Adj Close": adjusted,
    }
    usual = rng.lognormal(np.log(1e8), 1, assets) / adjusted[0]
    volume = np.ceil(usual * rng.lognormal(10 * np.abs(move), 0.3)).astype(np.int64)
    fields = {name: _to_figures(x) for name, x in prices.items()} | {"Volume": volume}
    return {
        asset: pd.DataFrame({"Date": panel.index, **{name: x[:, i] for name, x in fields.items()}})
        for i, asset in enumerate(panel.columns)
    }
