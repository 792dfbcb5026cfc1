"""The journal of a run that held listed straddles, and shares as their hedge."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats, Ints
from meanrev.options.contracts import CARRY
from meanrev.options.greeks import MoneyGreeks
from meanrev.options.straddles import Straddles
from meanrev.panels.calendar import DAYS_A_YEAR, date_text
from meanrev.panels.panel import name_some
from meanrev.results.held.own_volatility import OwnVolatility
from meanrev.results.held.protocol import Legs
from meanrev.results.record import RunRecord
from meanrev.results.replay import retraded
from meanrev.trading.costs import Commission, Hedging, Spread
from meanrev.trading.holdings.straddles import HEDGE, OLD, leg_spreads, margin_of
from meanrev.trading.sizing import LOT_ERROR

_SOURCES = "volatility", "gamma_theta"
_ADJUSTED = (
    "A held straddle was carried through a split or a dividend that was inferred from the "
    "strikes: {}. Check that it happened."
)
_MOVED = (
    "A held straddle and its hedge were closed at their last marks before the contracts moved "
    "to an adjusted root: {}. What they gained or lost since is left out."
)
_GAP = (
    "A straddle was held while its share had no price: {}. It could not be traded or hedged, "
    "and the whole move was booked when prices returned."
)
_UNENDED_GAP = (
    "A straddle is still held at its last mark, because its share has had no price: {}. What "
    "it has gained or lost since is left out."
)


class _StraddleFills(NamedTuple):
    """Straddles bought or sold, in order of bar."""

    bar: Ints
    asset: Ints
    quantity: Floats
    straddle: Straddles
    reason: Any
    at_last_mark: Bools  # as opposed to this close's price


class HeldStraddles:
    """The `Held` of listed options. Its tables are `(bars, assets)`, after each close."""

    in_options = True
    itemised: tuple[str, ...] = (*_SOURCES, Commission.name, Spread.name, Hedging.name)

    def __init__(self, run: RunRecord) -> None:
        assert run.market.straddles is not None
        self._run, self._closes, self._fills = run, run.market.straddles, run.journal.fills
        self._contracts, self._shares = (run.journal.positions[x] for x in ("contracts", "shares"))
        self._came_in = _before(self._contracts) != 0  # and so made that bar's gain

    @cached_property
    def _unquoted(self) -> Bools:
        """Where a held straddle had no live quote.

        One that has expired in a gap has no vega, and does not count while it waits to be settled.
        """
        closes = self._closes
        waiting = ~closes["share_quoted"] & (closes["old"]["vega"] == 0)
        return np.asarray(self._came_in & ~closes["old"]["live"] & ~waiting)

    @cached_property
    def _inferred(self) -> Bools:
        """Where a held straddle went through an inferred adjustment, or to an adjusted root."""
        closes = self._closes
        adjusted = (closes["split"] != 1) | (closes["dividend"] != 0)
        return np.asarray(self._came_in & (adjusted | closes["moved"]))

    def _straddle_fills(self) -> _StraddleFills:
        fills = self._fills
        of_options = fills.row != HEDGE
        at = fills.bar[of_options], fills.asset[of_options]
        close = self._closes[at]
        straddle = np.where(fills.row[of_options] == OLD, close["old"], close["new"])
        changes = ~self._came_in[at], self._contracts[at] == 0, close["rolled"]
        reason = np.select(changes, ["open", "close", "roll"], "rebalance")
        return _StraddleFills(*at, fills.quantity[of_options], straddle, reason, close["moved"])

    def trades(self) -> pd.DataFrame:
        """Within a date and asset: adjustments, then options, then the hedge."""
        fills, closes, spread = self._fills, self._closes, self._run.market.spread
        options, hedge = self._straddle_fills(), fills.row == HEDGE
        given = None if spread is None else spread[options.bar, options.asset]
        call, put = (np.abs(options.quantity) * x for x in leg_spreads(options.straddle, given))
        fee, at = fills.fee[~hedge], (fills.bar[hedge], fills.asset[hedge])
        price = np.where(closes["moved"], _before(closes["share"]), closes["share"])[at]
        hedges = fills.quantity[hedge], price, fills.fee[hedge], "hedge", closes["moved"][at]
        parts = [
            *self._adjustments(),
            _option_rows(options, (fee + call - put) / 2, (fee - call + put) / 2),
            _share_rows(at, *hedges),
        ]
        return pd.concat(parts, ignore_index=True).sort_values(["bar", "asset"], kind="stable")

    def _adjustments(self) -> list[pd.DataFrame]:
        """A split or a dividend swaps the old holding for the new at the last close's value."""
        closes, contracts, shares = self._closes, _before(self._contracts), _before(self._shares)
        adjusted = (closes["split"] != 1) | (closes["dividend"] != 0) | (closes["contracts"] != 1)
        bar, asset = at = np.nonzero(adjusted & (contracts != 0))
        was, now, split = closes["new"][bar - 1, asset], closes["old"][at], closes["split"][at]
        now["call"], now["put"] = was["call"] / split, was["put"] / split
        free, reason = np.zeros(len(bar)), np.full(len(bar), "adjustment")
        price, held, last = closes["share"][bar - 1, asset], shares[at], np.ones(len(bar), bool)
        become, lowered = contracts[at] * closes["contracts"][at], closes["dividend"][at]
        rows = [
            _option_rows(_StraddleFills(bar, asset, -contracts[at], was, reason, last), free, free),
            _option_rows(_StraddleFills(bar, asset, become, now, reason, last), free, free),
            _share_rows(at, -held, price, free, "adjustment", last),
            _share_rows(at, held * split, price / split - lowered, free, "adjustment", last),
        ]
        return [part[part["quantity"] != 0] for part in rows]

    def gains(self) -> dict[str, Floats]:
        none = np.zeros(len(self._run.assets))
        whole = sum((gain.sum(axis=0) for gain in self._run.journal.gains.values()), none)
        volatility = OwnVolatility(self._run).gains()
        return dict(zip(_SOURCES, (volatility, whole - volatility), strict=True))

    def margin(self) -> Floats:
        closes, last = self._closes, slice(-1, None)
        each = margin_of(closes["new"], closes["share"], self._contracts, self._shares)
        # Nothing is rolled on the last bar.
        held = self._contracts[last], self._shares[last]
        each[last] = margin_of(closes["old"][last], closes["share"][last], *held)
        return np.asarray(each.sum(axis=1))

    def greeks(self) -> MoneyGreeks:
        return MoneyGreeks(*(x.sum(axis=1) for x in OwnVolatility(self._run).greeks()))

    def decided(self) -> Bools:
        """Vega drifts, and is rolled, with no decision. So only a close is sure to be one."""
        return np.asarray(self._came_in[1:] & (self._contracts[1:] == 0))

    def counts(self) -> dict[str, Ints]:
        return {"model_marks": self._unquoted.sum(axis=0)}

    def legs(self, columns: Ints) -> Legs:
        closes, contracts = self._closes[:, columns], self._contracts[:-1, columns]
        was, now, gains = closes["new"][:-1], closes["old"][1:], closes[1:]
        worth = was["vega"] * was["iv"]
        hedged = gains["option_gain"] - was["delta"] * gains["share_gain"]
        real = was["live"] & now["live"] & ~self._inferred[1:, columns]
        real &= bool(len(self._run.settings.contracts.quotes))  # or every price is a model's

        comparable = real & (gains["split"] == 1) & (gains["dividend"] == 0) & (contracts != 0)
        before, after = (np.where(comparable, x["forward"], 1.0) for x in (was, now))
        shares = np.where(comparable, closes["share"][:-1], 1.0)
        error = self._shares[:-1, columns] * (gains["share_gain"] - shares * (after / before - 1))
        days = self._run.market.dates[:-1].to_numpy().astype("datetime64[D]").astype(float)
        years = (was["expiry"] - days[:, None]) / DAYS_A_YEAR
        traded, unpaid = self._traded()[:, :-1, columns]
        return Legs(
            held=contracts * worth,
            moves=hedged / np.where(worth > 0, worth, np.nan),
            unreal=~real & (contracts != 0),
            traded=traded,
            unpaid=unpaid,
            forward_gap=np.where(comparable, np.abs(np.log(before / shares)) - CARRY * years, 0.0),
            hedge_error=error * comparable,
        )

    def _traded(self) -> Floats:
        """At each close, the value of all straddles traded, and of those with a spread unpaid."""
        bar, asset, quantity, straddle, *_ = self._straddle_fills()
        spreads = self._fills.paid.get(Spread.name, self._fills.fee)
        paid = spreads[self._fills.row != HEDGE] > 0
        if self._run.settings.spread_share < 1:  # which cuts the quoted spreads, not those given
            paid &= np.isnan(straddle["call_spread"])
        value = np.abs(quantity) * straddle["vega"] * straddle["iv"]
        both = np.zeros((2, *self._contracts.shape))
        np.add.at(both[0], (bar, asset), value)
        np.add.at(both[1], (bar, asset), value * ~paid)
        return both

    def numbers(self, attribution: pd.DataFrame) -> dict[str, Any]:
        return {
            "profit_by_source": {name: float(attribution[name].sum()) for name in self.itemised},
            "model_marks": int(self._unquoted.sum()),
            "account_for_whole_contracts": self.smallest_account(),
        }

    def smallest_account(self) -> float:
        """The wealth from which whole contracts change at most `LOT_ERROR` of the positions."""
        run = self._run
        if run.lots is not None:  # what was rounded away cannot be seen in its own positions
            unrounded = replace(run, settings=replace(run.settings, lot=None))
            again = retraded(unrounded, run.settings.delay, run.market)
            return HeldStraddles(again).smallest_account()
        held = np.nonzero(self._contracts[:-1] * (run.equity[:-1, None] > 0))
        if not len(held[0]):
            return np.nan
        each = np.abs(self._contracts[held]) / run.equity[held[0]]
        value = self._closes["new"]["vega"][held] * run.closes[held]
        low, high = 1e-2 / each.max(), 1e2 / np.median(each)
        for _ in range(20):
            wanted = each * (middle := np.sqrt(low * high))
            too_small = np.abs(np.rint(wanted) - wanted) @ value > LOT_ERROR * (wanted @ value)
            low, high = (middle, high) if too_small else (low, middle)
        return float(high)

    def unquoted_bars(self) -> str:
        if not (marks := int(self._unquoted.sum())):
            return ""
        return f"{marks:,} of its bars ({marks / self._came_in.sum():.1%})"

    def events(self) -> list[str]:
        """One for each kind that a held straddle met, with the assets and dates."""
        dates, assets = self._run.market.dates, self._run.assets

        def named(marks: Bools, word: str) -> str:
            places = zip(*np.nonzero(marks), strict=True)
            return name_some([f"{assets[at]} {word} {date_text(dates[bar])}" for bar, at in places])

        moved = self._came_in & self._closes["moved"]
        gaps = self._came_in & ~self._closes["share_quoted"] & ~moved
        starts = np.diff(gaps, axis=0, prepend=False) & gaps
        unended = np.logical_and.accumulate(gaps[::-1])[::-1]
        events = {
            _ADJUSTED: (self._inferred & ~moved, "on"),
            _MOVED: (moved, "on"),
            _GAP: (starts & ~unended, "from"),
            _UNENDED_GAP: (starts & unended, "since"),
        }
        return [text.format(named(*where)) for text, where in events.items() if where[0].any()]


def _before(table: Floats) -> Floats:
    """As it stood a bar earlier."""
    return np.concatenate([np.zeros_like(table[:1]), table[:-1]])


def _option_rows(fills: _StraddleFills, call_fee: Floats, put_fee: Floats) -> pd.DataFrame:
    straddle = fills.straddle
    both = {
        **{name: getattr(fills, name) for name in ("bar", "asset", "quantity", "reason")},
        **{name: straddle[name] for name in ("strike", "multiplier")},
        "expiry": straddle["expiry"].astype("datetime64[D]").astype("datetime64[us]"),
        "price_source": _price_source(fills.at_last_mark, straddle["modelled"]),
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
