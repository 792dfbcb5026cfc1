"""`inspect_basket`: from prices and weights to a look at that basket."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.baskets.basket import Basket
from meanrev.baskets.moving import less_moving_mean
from meanrev.baskets.reversion import fit_ar
from meanrev.books.pools import FRESH_SHARE, fill_gaps
from meanrev.books.refit import refit
from meanrev.engine.arrays import signals_from, window_at
from meanrev.engine.prepared import PreparedRun, SectorSource
from meanrev.errors import DataError, FitError, MeanrevWarning, SettingsError
from meanrev.feeds.data import as_panel
from meanrev.panels.calendar import date_text
from meanrev.panels.dated import by_asset
from meanrev.panels.panel import is_simulated, name_some
from meanrev.results.idle_settings import of_universe, overruled
from meanrev.results.inspection import BasketInspection
from meanrev.settings.catalogue import ANCHORED_POOL, SHARE_PRESETS, Settings
from meanrev.settings.declaration import Number, refusal
from meanrev.settings.frictions import Frictions
from meanrev.system.hearing import warn
from meanrev.trading.book import Book
from meanrev.trading.market import Market
from meanrev.trading.rules import Ending, Signal

# Checked here, since `Settings` would put a shorter window down to its pools.
_IN_SAMPLE = Number(at_least=ANCHORED_POOL + 2, at_most=1e9, whole=True)


def inspect_basket(
    prices: pd.DataFrame | str | os.PathLike[str],
    weights: "Mapping[Any, float] | pd.Series[float] | Basket",
    in_sample: int = Settings.in_sample,
    *,
    z_entry: float = Settings.z_entry,
    z_exit: float = Settings.z_exit,
    z_stop: float | None = None,
    max_hold: int | None = None,
    mean_window: int | None = None,
) -> BasketInspection:
    """Fit a basket's mean on the first bars, and see whether it reverts on the rest.

    The bars are counted from the first date by which every leg has had a price. If the weights
    were fitted to any bar after the window, then the tests there flatter them. The entries and
    exits are the signals of `rule="zscore"` from the window's last bar on, with no refit or delay.

    Args:
        prices: A panel of dates by assets, or whatever `read_panel` reads. For the adjusted
            closes of files that have both kinds, pass `read_panel(files, value="Adj Close")`.
        weights: The contracts or shares of each asset, negative if short; or a `Basket`.
        in_sample: The number of bars that give the mean and the standard deviation.
        z_entry: The size of z at which a trade opens.
        z_exit: How near to 0 z must come back for it to close.
        z_stop: The size of z beyond which it is stopped out.
        max_hold: The bars after which it is closed.
        mean_window: The bars in a moving mean, to use in place of the in-sample mean.

    Returns:
        A `BasketInspection`, whose `summary()` has the tests and whose `plot()` draws it.

    Raises:
        SettingsError: If a weight is not a number, or names an asset that is not in the prices, or
            if the thresholds are out of order.
        DataError: If the prices cannot be read, end within the window or have too many gaps in
            it, or if the basket's value does not move there.

    Example:
        >>> import meanrev
        >>> panel, _ = meanrev.feeds.simulate_panel(assets=8, days=500)
        >>> basket = meanrev.fit_basket(panel.iloc[:217], size=3)
        >>> numbers = meanrev.inspect_basket(panel, basket).summary()
        >>> numbers["bars_out_of_sample"], 0 <= numbers["adf_pvalue_out_of_sample"] <= 1
        (283, True)
    """
    thresholds = {"z_entry": z_entry, "z_exit": z_exit, "z_stop": z_stop, "max_hold": max_hold}
    given = {"weights": _one_basket(weights), "in_sample": _IN_SAMPLE.check("in_sample", in_sample)}
    settings = Settings.of(given | thresholds | {"rule": "zscore", "mean_window": mean_window})
    return _given_basket(as_panel(prices), settings)


def first_basket(
    panel: pd.DataFrame, sectors: SectorSource, options: Mapping[str, Any]
) -> BasketInspection:
    """The basket of the options' `weights`, or else the first that a backtest would fit."""
    settings = Settings.of({**options, "rule": "zscore"})
    prepared = PreparedRun.of(panel, sectors, settings, Frictions())
    for idle in (*overruled(settings), *of_universe(settings, prepared.universe)):
        warn(idle, MeanrevWarning, 2)
    if settings.weights:
        if len(settings.weights) > 1:
            raise SettingsError("basket looks at one basket. Give --weights once.")
        if settings.preset and settings.preset not in SHARE_PRESETS:  # which choose what is read
            raise SettingsError(
                f"weights gives the basket, so preset={settings.preset!r} would do nothing. Leave "
                "one out."
            )
        return _given_basket(prepared.panel, settings)
    prepared = prepared.for_rolling()
    found = refit(window_at(prepared, settings.in_sample - 1), settings)
    if not found.book.count:
        raise FitError(
            f"No basket was fitted on the first {settings.in_sample} bars. {found.slots[0].reason} "
            "Change the settings, or give --weights."
        )
    columns, weights = found.book.legs(0)
    note = "These weights were fitted in sample, as the first basket of a backtest's first refit."
    return _followed(prepared.bars.iloc[:, columns], weights, settings, is_simulated(panel), [note])


def _given_basket(panel: pd.DataFrame, settings: Settings) -> BasketInspection:
    weights = by_asset(settings.weights[0], list(panel.columns), "weights", 0.0)
    legs = weights != 0
    bars, notes = _shared_bars(panel.loc[:, legs])
    _require_a_window(bars, weights[legs], settings.in_sample)
    return _followed(bars, weights[legs], settings, is_simulated(panel), notes)


def _followed(
    bars: pd.DataFrame, weights: Floats, settings: Settings, simulated: bool, notes: Sequence[str]
) -> BasketInspection:
    """Fit the basket of these legs once, and let the z-score rule follow it to the last bar."""
    market = Market(pd.DatetimeIndex(bars.index), bars.to_numpy())
    values = fill_gaps(market.prices[: settings.in_sample]) @ weights
    history = less_moving_mean(values, settings.mean_window)
    fit = fit_ar(history, 0.0 if settings.mean_window else None)
    book = Book.of(weights[None], [fit], history[:, None])
    signals = signals_from(settings, market, {settings.in_sample - 1: book})
    trips = _trips(signals, market.dates[settings.in_sample - 1 :])
    return BasketInspection(bars, book, 0, settings, trips, simulated=simulated, notes=notes)


def _trips(signals: Sequence[Signal], dates: pd.DatetimeIndex) -> pd.DataFrame:
    """Those of a book of one basket, which is flat for at least a bar between two of them."""
    sides = np.sign([signal.demand[0] for signal in signals]).astype(int)
    z = np.array([signal.book.z(signal.values)[0] for signal in signals])
    endings = [Ending(x.trades.ending[0]).name for x in signals if x.trades]
    changes = np.flatnonzero(np.diff(sides, prepend=0, append=0))
    entered, left = changes[::2], np.minimum(changes[1::2], len(sides) - 1)
    return pd.DataFrame(
        {
            "side": sides[entered],
            "entry_date": dates[entered],
            "exit_date": dates[left],
            "bars": left - entered,
            "entry_z": z[entered],
            "exit_z": z[left],
            "reason": np.array([*endings, Ending.open.name])[changes[1::2]],
        }
    )


def _one_basket(weights: Any) -> Any:
    given = weights.weights if isinstance(weights, Basket) else weights
    if not isinstance(given, Mapping | pd.Series):
        wanted = "one basket: a mapping such as {'KO': 1, 'PEP': -0.6}, a Series or a Basket"
        raise refusal("weights", weights, wanted)
    names = pd.Index([str(name) for name, _ in given.items()])
    if names.has_duplicates:
        raise SettingsError(f"weights names {names[names.duplicated()][0]!r} twice. Keep one.")
    return given


def _shared_bars(prices: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The legs' own bars, from when all have started; and a note if that left some out."""
    if len(empty := prices.columns[prices.isna().all()]):
        raise DataError(f"There are no prices for {name_some(empty)}. Leave that out of weights.")
    prices = prices.dropna(how="all")
    starts = prices.notna().to_numpy().argmax(axis=0)
    late, bars = prices.columns[starts.argmax()], prices.iloc[starts.max() :]
    note = f"The window starts on {date_text(bars.index[0])}, with the first price of {late}."
    return bars, [note] if starts.any() else []


def _require_a_window(bars: pd.DataFrame, weights: Floats, in_sample: int) -> None:
    if len(bars) <= in_sample:
        raise DataError(
            f"in_sample={in_sample} leaves no bar to judge the basket on: there are {len(bars)} "
            f"from {date_text(bars.index[0])}, when every leg has had a price. Give more data, or "
            "lower in_sample."
        )
    window = bars.iloc[:in_sample]
    if len(gappy := window.columns[window.isna().mean() > 1 - FRESH_SHARE + 1e-12]):
        raise DataError(
            f"Under {FRESH_SHARE:.0%} of the first {in_sample} bars have a price for "
            f"{name_some(gappy)}. Start later, or keep only the dates that the legs share."
        )
    values = fill_gaps(window.to_numpy()) * weights
    if not values.sum(axis=1).std() > 1e-9 * np.abs(values).max():
        raise DataError(
            f"The basket's value does not move in the first {in_sample} bars, so it has no z. "
            "Check for stale prices, or for a leg that is a blend of the others."
        )
