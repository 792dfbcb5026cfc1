"""A run in listed options, fill by fill: its trades, its profit by source, and its size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats, Ints
from meanrev.options.straddles import Straddles
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import name_some
from meanrev.results.fills import Fills
from meanrev.trading.fees import CommissionSchedule, Fees
from meanrev.trading.listed import leg_commission, leg_spreads
from meanrev.trading.market import Market

TRADE_COLUMNS = (
    *("date", "asset", "kind", "expiry", "strike"),
    *("quantity", "multiplier", "price", "fee", "reason", "price_source"),
)
SOURCES = ("volatility", "gamma_theta", "commissions", "spreads", "hedging")
LOT_ERROR = 0.1  # the share of the positions that rounding may change before they no longer hedge


class Orders(NamedTuple):
    """Straddles bought or sold, in order of bar."""

    bar: Ints
    asset: Ints
    quantity: Floats
    straddle: Straddles
    reason: Any
    at_last_mark: Bools  # as opposed to this close's price


@dataclass(frozen=True, eq=False)
class ListedRecord:
    """The straddles and the shares held after each close, as `(bars, assets)`.

    Nothing is traded on the last bar.
    """

    contracts: Floats
    shares: Floats
    closes: Straddles

    def before(self, held: Floats) -> Floats:
        """Those amounts, as they stood a bar earlier."""
        return np.concatenate([np.zeros_like(held[:1]), held[:-1]])

    @property
    def held(self) -> Bools:
        """Where a straddle was held coming into a bar, and so made that bar's gain."""
        return np.asarray(self.before(self.contracts) != 0)

    @property
    def unquoted(self) -> Bools:
        """Where a held straddle had no live quote.

        One that has expired in a gap has no vega, and does not count while it waits to be settled.
        """
        closes = self.closes
        waiting = ~closes["share_quoted"] & (closes["old"]["vega"] == 0)
        return np.asarray(self.held & ~closes["old"]["live"] & ~waiting)

    @property
    def model_marks(self) -> Ints:
        """For each asset, the bars on which a held straddle had no live quote."""
        return np.asarray(self.unquoted.sum(axis=0))

    @property
    def inferred(self) -> Bools:
        """Where a held straddle went through an inferred adjustment, or to an adjusted root."""
        closes = self.closes
        adjusted = (closes["split"] != 1) | (closes["dividend"] != 0)
        return np.asarray(self.held & (adjusted | closes["moved"]))

    def orders(self) -> Orders:
        carried = (self.before(self.contracts) * self.closes["contracts"])[:-1]
        after, closes = self.contracts[:-1], self.closes[:-1]
        rolled = closes["rolled"]
        kind = np.select([carried == 0, after == 0, rolled], ["open", "close", "roll"], "rebalance")
        parts = []
        for quantity, side in ((-carried * rolled, "old"), (after - carried * ~rolled, "new")):
            at = np.nonzero(quantity)
            parts.append((*at, quantity[at], closes[side][at], kind[at], closes["moved"][at]))
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return Orders(*(column[order] for column in columns))

    def hedges(self) -> Floats:
        """The shares bought at each close."""
        bought = self.shares - self.before(self.shares) * self.closes["split"]
        bought[-1] = 0.0
        return np.asarray(bought)

    def smallest_account(self, equity: Floats, prices: Floats) -> float:
        """The wealth from which whole contracts change at most `LOT_ERROR` of the positions."""
        held = np.nonzero(self.contracts[:-1] * (equity[:-1, None] > 0))
        if not len(held[0]):
            return np.nan
        each, value = (
            np.abs(self.contracts[held]) / equity[held[0]],
            self.closes["new"]["vega"][held],
        )
        value = value * prices[held]
        low, high = 1e-2 / each.max(), 1e2 / np.median(each)
        for _ in range(20):
            wanted = each * (middle := np.sqrt(low * high))
            too_small = np.abs(np.rint(wanted) - wanted) @ value > LOT_ERROR * (wanted @ value)
            low, high = (middle, high) if too_small else (low, middle)
        return float(high)


@dataclass(frozen=True, eq=False, kw_only=True)
class ListedFills(Fills):
    """Straddles as fills of vega, and then each hedge as a fill of none."""

    orders: Orders
    spreads: tuple[Floats, Floats]  # paid on each order's calls, and on its puts
    hedging: Floats

    @classmethod
    def of_listed(
        cls, listed: ListedRecord, prices: Floats, commissions: CommissionSchedule, market: Market
    ) -> Self:
        orders, hedges = listed.orders(), listed.hedges()
        hedged, at = np.nonzero(hedges), (orders.bar, orders.asset)
        bar, asset = (np.concatenate(pair) for pair in zip(at, hedged, strict=True))
        size = np.pad(orders.quantity * orders.straddle["vega"], (0, len(hedged[0])))
        call, put = leg_spreads(
            orders.straddle, None if market.spread is None else market.spread[at]
        )
        more: dict[str, Any] = {
            "orders": orders,
            "spreads": (np.abs(orders.quantity) * call, np.abs(orders.quantity) * put),
            "hedging": np.abs(hedges[hedged]) * listed.closes["share_fee"][hedged],
        }
        parts = bar, bar + 1, asset, size, np.zeros(len(size)), prices[bar, asset]
        fee = cls(*parts, size, **more).fees_of(commissions.as_charged(), 0, commissions, market)
        return cls(*parts, fee, **more)

    def leg_commissions(self, fees: Fees, account: int) -> Floats:
        """On each order's calls, and the same again on its puts."""
        _, asset, quantity, straddle, *_ = self.orders
        by_value = fees.proportional[account, asset] * self.price[: len(asset)]
        return leg_commission(
            np.abs(quantity), straddle, fees.fixed[account, asset] + by_value, fees
        )

    def fees_of(
        self, fees: Fees, account: int, commissions: CommissionSchedule, market: Market
    ) -> Floats:
        options = 2 * self.leg_commissions(fees, account) + np.add(*self.spreads)
        return np.concatenate([options, self.hedging])


def profit_by_source(listed: ListedRecord, fills: ListedFills, fees: Fees) -> dict[str, Floats]:
    """By asset. The first two of `SOURCES` are gains, and the rest are costs."""
    contracts, shares, closes = (
        listed.before(listed.contracts),
        listed.before(listed.shares),
        listed.closes,
    )
    volatility = (contracts * closes["volatility_gain"]).sum(axis=0)
    gain = (contracts * closes["option_gain"] + shares * closes["share_gain"]).sum(axis=0)
    ordered, count = fills.orders.asset, len(gain)
    costs = (
        np.bincount(ordered, 2 * fills.leg_commissions(fees, 0), count),
        np.bincount(ordered, np.add(*fills.spreads), count),
        np.bincount(fills.asset[len(ordered) :], fills.hedging, count),
    )
    amounts = volatility, gain - volatility, *(cost.astype(float) for cost in costs)
    return dict(zip(SOURCES, amounts, strict=True))


def events_of(listed: ListedRecord, dates: pd.DatetimeIndex, assets: Sequence[str]) -> list[str]:
    """A warning for each kind of event that a held straddle met, with the assets and dates."""

    def named(marks: Bools, word: str) -> str:
        places = zip(*np.nonzero(marks), strict=True)
        return name_some([f"{assets[at]} {word} {date_text(dates[bar])}" for bar, at in places])

    moved = listed.held & listed.closes["moved"]
    gaps = listed.held & ~listed.closes["share_quoted"] & ~moved
    starts = np.diff(gaps, axis=0, prepend=False) & gaps
    unended = np.logical_and.accumulate(gaps[::-1])[::-1]
    events = {
        "A held straddle was carried through a split or a dividend that was inferred from the "
        "strikes: {}. Check that it happened.": (listed.inferred & ~moved, "on"),
        "A held straddle and its hedge were closed at their last marks before the contracts moved "
        "to an adjusted root: {}. What they gained or lost since is left out.": (moved, "on"),
        "A straddle was held while its share had no price: {}. It could not be traded or hedged, "
        "and the whole move was booked when prices returned.": (starts & ~unended, "from"),
        "A straddle is still held at its last mark, because its share has had no price: {}. What "
        "it has gained or lost since is left out.": (starts & unended, "since"),
    }
    return [text.format(named(*where)) for text, where in events.items() if where[0].any()]


def trade_table(
    listed: ListedRecord, fills: ListedFills, fees: Fees, dates: pd.DatetimeIndex, assets: pd.Index
) -> pd.DataFrame:
    """A row for each fill. Within a date and asset: adjustments, then options, then the hedge."""
    commission, hedges = fills.leg_commissions(fees, 0), listed.hedges()
    hedged, closes = np.nonzero(hedges), listed.closes
    price = np.where(closes["moved"], listed.before(closes["share"]), closes["share"])[hedged]
    parts = [
        *_adjustments(listed),
        _option_rows(fills.orders, *(commission + spread for spread in fills.spreads)),
        _share_rows(hedged, hedges[hedged], price, fills.hedging, "hedge", closes["moved"][hedged]),
    ]
    table = pd.concat(parts, ignore_index=True).sort_values(["bar", "asset"], kind="stable")
    table = table.assign(date=dates[table["bar"]], asset=assets[table["asset"]])
    return table[list(TRADE_COLUMNS)].reset_index(drop=True)


def _adjustments(listed: ListedRecord) -> list[pd.DataFrame]:
    """A split or a dividend swaps the old holding for the new at the last close's value."""
    closes, contracts, shares = (
        listed.closes,
        listed.before(listed.contracts),
        listed.before(listed.shares),
    )
    adjusted = (closes["split"] != 1) | (closes["dividend"] != 0) | (closes["contracts"] != 1)
    bar, asset = at = np.nonzero(adjusted & (contracts != 0))
    was, now, split = closes["new"][bar - 1, asset], closes["old"][at], closes["split"][at]
    now["call"], now["put"] = was["call"] / split, was["put"] / split
    free, reason = np.zeros(len(bar)), np.full(len(bar), "adjustment")
    price, held, last = closes["share"][bar - 1, asset], shares[at], np.ones(len(bar), bool)
    become, lowered = contracts[at] * closes["contracts"][at], closes["dividend"][at]
    rows = [
        _option_rows(Orders(bar, asset, -contracts[at], was, reason, last), free, free),
        _option_rows(Orders(bar, asset, become, now, reason, last), free, free),
        _share_rows(at, -held, price, free, "adjustment", last),
        _share_rows(at, held * split, price / split - lowered, free, "adjustment", last),
    ]
    return [part[part["quantity"] != 0] for part in rows]


def _option_rows(orders: Orders, call_fee: Floats, put_fee: Floats) -> pd.DataFrame:
    straddle = orders.straddle
    both = {
        **{name: getattr(orders, name) for name in ("bar", "asset", "quantity", "reason")},
        **{name: straddle[name] for name in ("strike", "multiplier")},
        "expiry": straddle["expiry"].astype("datetime64[D]").astype("datetime64[us]"),
        "price_source": _price_source(orders.at_last_mark, straddle["modelled"]),
    }
    legs = (
        pd.DataFrame({**both, "kind": kind, "price": straddle[kind], "fee": fee})
        for kind, fee in (("call", call_fee), ("put", put_fee))
    )
    return pd.concat(legs).sort_index(kind="stable")


def _share_rows(
    at: tuple[Ints, ...], quantity: Floats, price: Floats, fee: Floats, reason: str, old: Bools
) -> pd.DataFrame:
    columns = {"bar": at[0], "asset": at[1], "quantity": quantity, "price": price, "fee": fee}
    return pd.DataFrame(columns).assign(
        kind="shares", multiplier=1.0, reason=reason, price_source=_price_source(old, False)
    )


def _price_source(at_last_mark: Bools, modelled: Bools | bool) -> Any:
    return np.where(at_last_mark, "last_mark", np.where(modelled, "model", "market"))
