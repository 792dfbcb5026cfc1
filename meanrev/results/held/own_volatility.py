"""Each held straddle's own implied volatility, which with a skew is not that of its expiry."""

from functools import cached_property

import numpy as np

from meanrev.arrays import Bools, Floats
from meanrev.books.pools import fill_gaps
from meanrev.options.black import black, implied_volatility
from meanrev.options.greeks import MoneyGreeks
from meanrev.options.straddles import Straddles
from meanrev.panels.calendar import DAYS_A_YEAR
from meanrev.results.record import RunRecord


class OwnVolatility:
    """Tables are `(bars, assets)`, and are of the straddle that is held after each close."""

    def __init__(self, run: RunRecord) -> None:
        assert run.market.straddles is not None
        self._closes, positions = run.market.straddles, run.journal.positions
        self._contracts, self._shares = positions["contracts"], positions["shares"]
        self._days = run.market.dates.to_numpy().astype("datetime64[D]").astype(float)[:, None]
        self.held: Straddles = self._closes["new"].copy()
        self.held[-1] = self._closes["old"][-1]  # nothing is rolled on the last bar

    def _years(self, straddles: Straddles) -> Floats:
        return np.asarray((straddles["expiry"] - self._days) / DAYS_A_YEAR)

    def _implied(self, straddles: Straddles, wanted: Bools) -> Floats:
        """NaN where a mark stands still, or leaves no time value."""
        found = np.where(wanted & self._closes["share_quoted"], straddles["iv"], np.nan)
        found[self._closes["moved"]] = np.nan
        quoted = ~np.isnan(found) & ~straddles["modelled"]
        some, years = straddles[quoted], self._years(straddles)[quoted]
        price = some["call"] + some["put"]
        found[quoted] = implied_volatility(price, some["forward"], some["strike"], years)
        return found

    @cached_property
    def _on_arrival(self) -> Floats:
        """That of the straddle which was held coming into each bar."""
        came_in = np.roll(self._contracts != 0, 1, axis=0)
        return self._implied(self._closes["old"], came_in)

    @cached_property
    def _volatility(self) -> Floats:
        held, rolled = self._contracts != 0, self._closes["rolled"].copy()
        rolled[-1] = False
        new = held & (rolled | ~np.roll(held, 1, axis=0))
        opened = self._implied(self.held, new)
        found = np.where(new, np.where(np.isnan(opened), self.held["iv"], opened), self._on_arrival)
        return np.where(held, fill_gaps(found), 0.0)

    @cached_property
    def _vega_and_delta(self) -> tuple[Floats, Floats]:
        """Of the whole position in options: money for a unit of volatility, and shares."""
        at, (vega, delta) = self._contracts != 0, np.zeros((2, *self._contracts.shape))
        some, years = self.held[at], self._years(self.held)[at]
        each = black(some["forward"], some["strike"], self._volatility[at], years)
        size = self._contracts[at] * some["multiplier"]
        vega[at] = size * each.vega
        delta[at] = size * each.delta * some["forward"] / self._closes["share"][at]
        return vega, delta

    def gains(self) -> Floats:
        """By asset, each close's vega times the change in its own volatility by the next."""
        changes = np.nan_to_num(self._on_arrival[1:] - self._volatility[:-1])
        return np.asarray((self._vega_and_delta[0][:-1] * changes).sum(axis=0))

    def greeks(self) -> MoneyGreeks:
        vega, delta = self._vega_and_delta
        years, share = self._years(self.held), self._closes["share"]
        return MoneyGreeks.of(vega, delta + self._shares, self._volatility, years, share)
