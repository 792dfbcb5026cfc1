"""`find_pools` and `fit_basket`: the two steps of a refit, for a user to take one at a time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar, Unpack

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.baskets.basket import Basket, diagnose, estimate_one
from meanrev.baskets.reversion import fit_ar
from meanrev.books.pools import FRESH_SHARE, TOO_FEW_ELIGIBLE, Pool
from meanrev.books.window import Universe, Window
from meanrev.errors import DataError, SettingsError
from meanrev.panels.panel import match_sectors, name_some, price_table
from meanrev.settings.catalogue import BasketSettings, PoolSettings, WindowSettings, preset_values
from meanrev.settings.declaration import Declared, refuse_unknown, takes
from meanrev.settings.keywords import BasketKeywords, PoolKeywords

_Group = TypeVar("_Group", bound=Declared)


@takes(PoolSettings, WindowSettings)
def find_pools(
    prices: pd.DataFrame | Floats,
    sectors: Mapping[str, str] | None = None,
    **settings: Unpack[PoolKeywords],
) -> list[Pool]:
    """Rank candidate pools in an in-sample window of prices, as a backtest's refit does.

    Pools are sought within each sector, or across them all if no sector has enough assets. An asset
    takes part if it quotes on the last bar and on 90% of them, and is neither constant nor a copy.

    Args:
        prices: A row for each bar and a column for each asset. A gap is NaN, or a value that is
            not positive.
        sectors: Each asset's sector. Assets with none form one group.
        **settings: The size and number of pools, as listed below. A `preset` supplies those of its
            values that are in the list.

    Returns:
        A list of `Pool`, best first.

    Raises:
        DataError: If there are too few bars, or fewer than two assets can take part.
        SettingsError: If a setting is unknown or out of range, or the preset uses no pools.

    Example:
        >>> from meanrev import find_pools
        >>> from meanrev.feeds import simulate_panel
        >>> panel, sectors = simulate_panel(assets=24, days=250)
        >>> best, *others = find_pools(panel, sectors, pool_size=4)
        >>> len(best), {sectors[asset] for asset in best} == {best.sector}
        (4, True)
    """
    chosen, view = _settings(PoolSettings, settings)
    values, columns = price_table(prices)
    if len(values) < (needed := view.bars_for(min(chosen.pool_size[1], len(columns)) + 2)):
        raise DataError(f"The pool search needs at least {needed} bars, and got {len(values)}.")
    window = _window(prices, _with_gaps(values), view, match_sectors(columns, sectors))
    pools = list(window.pools(chosen))
    if not pools:
        raise DataError(TOO_FEW_ELIGIBLE)
    names = list(columns)
    return [Pool(tuple(names[i] for i in pool), pool.score, pool.sector) for pool in pools]


@takes(BasketSettings, WindowSettings)
def fit_basket(
    prices: pd.DataFrame | Floats,
    pool: Iterable[Any] | None = None,
    **settings: Unpack[BasketKeywords],
) -> Basket:
    """Fit one sparse, mean-reverting basket to the prices of a pool of assets.

    Given a backtest's whole window, one of its pools and its settings, this repeats its refit.

    Args:
        prices: A row for each bar and a column for each asset, in one unit unless you `rebase`.
            With `neutral="beta"`, all of these columns make up the market.
        pool: The assets that may be legs, such as a `Pool` from `find_pools`. Gaps in `prices` are
            then treated as in a backtest. By default it is every column, and none may have gaps.
        **settings: How to estimate the basket, as listed below. A `preset` supplies those of its
            values that are in the list.

    Returns:
        The `Basket`: its weights, and its diagnostics on these same prices.

    Raises:
        DataError: If there are too few bars or assets, or a series has gaps or is constant.
        FitError: If no basket reaches the variance floor, or the solver finds no optimum.
        SettingsError: If a setting is unknown or out of range, or the preset uses no pools.

    Example:
        >>> from meanrev import find_pools, fit_basket
        >>> from meanrev.feeds import simulate_panel
        >>> panel, _ = simulate_panel(assets=8, days=250)
        >>> basket = fit_basket(panel, criterion="portmanteau", size=3, min_variance=0.2)
        >>> len(basket.legs), round(basket.variance, 3) >= 0.2
        (3, True)
        >>> pool = find_pools(panel, pool_size=5)[0]
        >>> basket = fit_basket(panel, pool, size=3, min_variance=0, neutral="vega")
        >>> bool(abs(basket.weights.sum()) < 1e-9)
        True
    """
    chosen, view = _settings(BasketSettings, settings)
    values, columns = price_table(prices)
    members = list(range(len(columns))) if pool is None else _places(pool, columns)
    needed = view.bars_for(chosen.fewest_bars)
    if len(members) < 2 or len(values) < needed:
        raise DataError(
            f"A basket needs at least 2 assets and {needed} bars, "
            f"and got {len(members)} and {len(values)}."
        )
    # A preset's size is a most, as it is in a backtest.
    if "size" in settings and (chosen.size or 0) > len(members):
        raise SettingsError(f"size={chosen.size} is more than the {len(members)} assets. Lower it.")
    if pool is None:
        _require_whole(values, columns, view.rebase or chosen.neutral in ("dollar", "beta"))
    window = _window(prices, values if pool is None else _with_gaps(values), view)
    if pool is not None or view.mean_window:
        _require_eligible(window, members)
    sample = window.sample(members, chosen)
    found = estimate_one(sample, chosen)
    return Basket(
        weights=pd.Series(found.weights / window.levels[members], columns[members], name="weight"),
        half_life=fit_ar(sample.prices @ found.weights, window.known_mean).half_life,
        **diagnose(sample.moments, found),
    )


def _settings(group: type[_Group], given: Mapping[str, Any]) -> tuple[_Group, WindowSettings]:
    """As given, over those of a preset's values that apply."""
    refuse_unknown(given, group.defaults() | WindowSettings.defaults())
    name = WindowSettings(preset=given.get("preset")).preset
    values = preset_values(given) | dict(given)
    if (book := values.get("book", "pools")) != "pools":
        raise SettingsError(
            f"preset={name!r} has book={book!r}, which does not take its baskets from these pools. "
            "Leave it out, or run a backtest and read its refits."
        )
    own = group(**{x: values[x] for x in group.defaults() if x in values})
    return own, WindowSettings(**{x: values[x] for x in WindowSettings.defaults() if x in values})


def _window(
    prices: pd.DataFrame | Floats,
    values: Floats,
    view: WindowSettings,
    sectors: Sequence[str | None] = (),
) -> Window:
    frame = pd.DataFrame(prices)
    dates = frame.index.sort_values() if isinstance(frame.index, pd.DatetimeIndex) else frame.index
    assets = len(frame.columns)
    universe = Universe(list(frame.columns), sectors or [None] * assets, np.ones(assets))
    return Window(values, dates, universe, view.rebase, view.mean_window)


def _with_gaps(values: Floats) -> Floats:
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _places(pool: Iterable[Any], columns: pd.Index) -> list[int]:
    listed = list(pool) if isinstance(pool, Iterable) and not isinstance(pool, str) else [pool]
    names = list(columns)
    if wrong := [x for x in listed if names.count(x) != 1 or listed.count(x) != 1]:
        raise DataError(
            f"pool must list columns of prices, once each, which is not so of {name_some(wrong)}."
        )
    return [names.index(x) for x in listed]


def _require_eligible(window: Window, members: list[int]) -> None:
    if unfit := [window.universe.names[i] for i in np.setdiff1d(members, window.eligible())]:
        raise DataError(
            f"A leg must move, and quote on the last bar and on {FRESH_SHARE:.0%} of all. Take "
            f"{name_some(unfit)} out of the pool."
        )


def _require_whole(values: Floats, columns: pd.Index, positive: bool) -> None:
    if len(gappy := np.flatnonzero(~np.isfinite(values).all(axis=0))):
        raise DataError(
            f"prices has gaps or infinite values in {name_some(columns[gappy])}. "
            "Fill them (prices.ffill().dropna()) or drop those assets."
        )
    if len(constant := np.flatnonzero(np.ptp(values, axis=0) == 0)):
        raise DataError(f"These assets are constant: {name_some(columns[constant])}. Drop them.")
    if positive and len(signed := np.flatnonzero((values <= 0).any(axis=0))):
        raise DataError(
            "rebase, and dollar or beta neutrality, need prices above zero, which is not so of "
            f"{name_some(columns[signed])}. Leave out the setting, or those assets."
        )
