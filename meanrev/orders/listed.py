"""From the vega to hold to orders: whole calls and puts, the rolls, and the hedge in shares."""

from fractions import Fraction
from typing import Any

import numpy as np

from meanrev.arrays import Bools, Floats
from meanrev.options.greeks import POINT
from meanrev.orders.statement import DEAD, LIVE, Holding, Leg, OptionsHeld, Valuation, usual_root
from meanrev.orders.totals import listed_totals, position_totals
from meanrev.panels.calendar import date_text
from meanrev.results.held.straddles import HeldStraddles
from meanrev.results.record import RunRecord
from meanrev.trading.fees import in_lots, towards_zero
from meanrev.trading.sizing import LOT_ERROR
from meanrev.trading.trader import Trader

Row = dict[str, Any]
_TERMS = ("multiplier", "bid", "ask", "price", "delta", "gamma")


def whole_lots(run: RunRecord) -> Floats:
    """The fewest whole contracts that are a multiple of each asset's lot."""
    lots = np.zeros(len(run.assets)) if run.lots is None else run.lots
    return np.array([max(Fraction(x).limit_denominator(1000).numerator, 1) for x in lots], float)


class WholeContracts:
    """Rounds the vega that is wanted to an account's whole straddles, within every cap."""

    def __init__(self, run: RunRecord, account: OptionsHeld, trader: Trader) -> None:
        self.account, self.trader, self._lots = account, trader, whole_lots(run)
        self._new = account.close["new"]
        # What cannot be closed still has vega, which the straddle need not supply again.
        self._stuck = np.array(
            [sum(x.vega * n for x, n in legs if x.quote == DEAD) for legs in account.options]
        )

    def waiting(self, wanted: Floats) -> Bools:
        return np.asarray(~self._new["live"] & (wanted != 0))

    def exact(self, wanted: Floats) -> Floats:
        each = np.where(self._new["live"], self._new["vega"], np.inf)
        return np.asarray((wanted - self._stuck) * (wanted != 0) / each)

    def counts(self, wanted: Floats) -> Floats:
        nearest, trader = in_lots(self.exact(wanted), self._lots), self.trader
        if trader.limits.passed_by(self._vega_of(nearest, wanted)[None], trader.ledger).any():
            return in_lots(self.exact(wanted), self._lots, towards_zero)
        return nearest

    def vega(self, wanted: Floats) -> Floats:
        """What the account then holds."""
        return self._vega_of(self.counts(wanted), wanted)

    def _vega_of(self, counts: Floats, wanted: Floats) -> Floats:
        held = counts * self._new["vega"] + self._stuck
        return np.where(self.waiting(wanted), self.account.vega, held)


def listed_orders(
    run: RunRecord, following: Valuation, whole: WholeContracts, wanted: Floats
) -> Row:
    """The ticket's entries on how to reach this vega."""
    account, prices = whole.account, run.closes[-1]
    new, counts, waiting = account.close["new"], whole.counts(wanted), whole.waiting(wanted)
    straddles = [
        following.legs(at, x, account.roots[at]) if x["live"] else [] for at, x in enumerate(new)
    ]
    rounded = np.abs(counts - whole.exact(wanted)) * new["vega"]
    error = rounded @ prices / max(np.abs(wanted) @ prices, 1e-200)

    entries: Row = {"orders": [], "withheld": [], "hedges": [], "rolls": [], "by_model": []}
    after = np.zeros(5)
    for at, asset in enumerate(run.assets):
        held = account.options[at]
        target = held if waiting[at] else [(leg, float(counts[at])) for leg in straddles[at]]
        found, totals = _of_asset(following, account, asset, at, target)
        after += totals
        for name, rows in found.items():
            entries[name] += [{"asset": asset, **row} for row in rows]
    return entries | {
        **listed_totals(run, whole.trader.ledger, entries["orders"], after),
        "left_alone": [described(one) | {"why": why} for one, why in account.left_alone],
        "has_strikes": following.has_strikes,
        "has_bids_and_asks": run.settings.contracts.has_spreads,
        "lot_error": float(error),
        "account_too_small": bool(error > LOT_ERROR),
        "account_for_whole_contracts": HeldStraddles(run).smallest_account(),
    }


def _of_asset(
    following: Valuation, account: OptionsHeld, asset: str, at: int, target: list[tuple[Leg, float]]
) -> tuple[dict[str, list[Row]], Floats]:
    """An asset's rows of the ticket, and the `position_totals` that its orders leave.

    Each leg's order is its target less what is held, so strays and odd sides come right too.
    """
    close, options = account.close[at], account.options[at]
    legs = {leg.key: leg for leg, _ in (*options, *target)}
    before, aim = ({leg.key: count for leg, count in x if count} for x in (options, target))
    rolling = bool(close["rolled"] and close["old"]["expiry"] and before and aim and aim != before)
    orders: list[Row] = []
    withheld: list[Row] = []
    kept: list[tuple[Leg, float]] = []
    for key, leg in legs.items():
        held, after = before.get(key, 0.0), aim.get(key, 0.0)
        if after != held:
            reason = "rebalance" if held and after else "open" if after else "close"
            is_listed = following.has_strikes or bool(held)
            row = {
                "symbol": _symbol(leg, asset) if is_listed else None,
                **_contract(leg),
                **_amounts(held, after - held),
                **{name: getattr(leg, name) for name in _TERMS},
                "vega": leg.vega * POINT,
                "reason": "roll" if rolling else reason,
                "strike_is_listed": is_listed,
            }
            (withheld if leg.quote == DEAD else orders).append(row)
        kept.append((leg, held if leg.quote == DEAD else after))

    delta, gamma = (sum(getattr(leg, x) * n for leg, n in kept) for x in ("delta", "gamma"))
    shares = float(account.shares[at])
    bought = float(np.rint(-delta - shares))
    hedge = {"price": float(close["share"]), "shares": shares + bought, "for_each_rise": -gamma}
    if bought:
        (orders if close["share_quoted"] else withheld).append(
            {"symbol": asset, "kind": "shares", "expiry": None, "strike": None}
            | _amounts(shares, bought)
            | {"multiplier": 1.0, "bid": np.nan, "ask": np.nan, "price": float(close["share"])}
            | {"delta": 1.0, "gamma": 0.0, "vega": 0.0, "reason": "hedge", "strike_is_listed": None}
        )
    rows = {
        "orders": orders,
        "withheld": withheld,
        "hedges": [hedge] if gamma else [],
        "rolls": [_roll(following, at, close)] if rolling else [],
        "by_model": [
            _contract(leg) | {"held": held, "quote": leg.quote}
            for leg, held in options
            if leg.quote != LIVE
        ],
    }
    return rows, position_totals(kept, shares + bought * close["share_quoted"], close["share"])


def _roll(following: Valuation, at: int, close: Any) -> Row:
    old, new = (following.legs(at, close[side])[0] for side in ("old", "new"))
    return {
        "expiry": date_text(old.expiry),
        "strike": old.strike,
        "days_left": (old.expiry - following.date).days,
        "delta": float(close["old"]["delta"] / old.multiplier),
        "new_expiry": date_text(new.expiry),
        "new_strike": new.strike,
    }


def _contract(one: Leg | Holding) -> Row:
    expiry = None if one.expiry is None else date_text(one.expiry)
    return {"kind": one.kind, "expiry": expiry, "strike": one.strike}


def described(one: Holding) -> Row:
    """A holding, as it was read."""
    symbol = None if one.kind == "other" else _symbol(one, one.asset)
    return {"asset": one.asset, "symbol": symbol, **_contract(one), "held": one.quantity}


def _symbol(one: Leg | Holding, asset: str) -> str:
    """An option's OCC symbol, under its asset's ticker if it has no other root; or that ticker."""
    if one.expiry is None or one.strike is None:
        return asset
    right, thousandths = one.kind[0].upper(), round(one.strike * 1000)
    return f"{one.root or usual_root(asset):<6}{one.expiry:%y%m%d}{right}{thousandths:08d}"


def _amounts(held: float, order: float) -> Row:
    return {"quantity": round(order), "held": held, "to_hold": held + order}
