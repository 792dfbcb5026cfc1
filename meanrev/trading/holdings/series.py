"""Exposure held in the series itself, as a share or a fund is."""

import numpy as np

from meanrev.arrays import Bools, Floats, any_true
from meanrev.trading.costs import Quote
from meanrev.trading.holdings.protocol import Gain, Orders
from meanrev.trading.margin import OF_SHARES
from meanrev.trading.market import Bar

_EVERY_ASSET = slice(None)


class SeriesHoldings:
    """The `Holdings` that gain `h[t] . (p[t+1] - p[t] + carry[t+1])`.

    An asset whose price is NaN keeps its last one. Leading axes of a bar are separate episodes.
    """

    lapsed: Bools | None = None
    drift: Floats | None = None

    def __init__(self, first: Bar, accounts: int, lots: Floats | None) -> None:
        *episodes, assets = first.prices.shape
        self.exposure: Floats = np.zeros((*episodes, accounts, assets))
        self.prices: Floats = np.nan_to_num(first.prices)
        self.unit_values = self.prices
        self.stale: Bools = np.isnan(first.prices)
        self._bar, self._lots = first, lots

    def quote(self) -> Quote:
        return Quote(_EVERY_ASSET, self.prices, None, self._bar.options, None, self._bar.spread)

    def margins(self) -> tuple[Floats, Floats]:
        return (each := OF_SHARES * self.prices), each

    def lot_sizes(self) -> Floats | None:
        return self._lots

    def plan(self, wanted: Floats) -> Orders:
        return Orders(wanted - self.exposure, self.quote(), (wanted,))

    def fill(self, orders: Orders) -> None:
        (self.exposure,) = orders.after

    def adopt(self, exposure: Floats) -> None:
        self.exposure = exposure

    def mark(self, bar: Bar) -> list[Gain]:
        self._bar, before, self.stale = bar, self.prices, np.isnan(bar.prices)
        self.prices = (
            np.where(self.stale, before, bar.prices) if any_true(self.stale) else bar.prices
        )
        self.unit_values = self.prices
        gains = [Gain("gain", self.exposure, self.prices - before)]
        if bar.carry is not None:
            gains.append(Gain("carry", self.exposure, np.where(np.isnan(bar.carry), 0, bar.carry)))
        return gains

    def positions(self) -> dict[str, Floats]:
        return {"exposure": self.exposure}
