"""From the vega to hold to orders: whole calls and puts, the rolls, and the hedge in shares."""

from fractions import Fraction
from typing import Any

import numpy as np

from meanrev.arrays import Floats
from meanrev.orders.statement import DEAD, LIVE, Holding, Leg, OptionsHeld, Valuation
from meanrev.panels.calendar import date_text
from meanrev.results.held.straddles import HeldStraddles
from meanrev.results.record import RunRecord
from meanrev.trading.fees import in_lots, towards_zero
from meanrev.trading.sizing import LOT_ERROR
from meanrev.trading.trader import Trader

Row = dict[str, Any]


def whole_lots(run: RunRecord) -> Floats:
    """The fewest whole contracts that are a multiple of each asset's lot."""
    lots = np.zeros(len(run.assets)) if run.lots is None else run.lots
    return np.array([max(Fraction(x).limit_denominator(1000).numerator, 1) for x in lots], float)


def listed_orders(
    run: RunRecord, following: Valuation, account: OptionsHeld, wanted: Floats, trader: Trader
) -> tuple[Floats, Row]:
    """The vega that whole contracts come to, and the ticket's entries on how to reach it."""
    new, prices = account.close["new"], run.closes[-1]
    straddles = [following.legs(at, x) if x["live"] else [] for at, x in enumerate(new)]
    # What cannot be closed still has vega, which the straddle need not supply again.
    stuck = np.array(
        [sum(x.vega * n for x, n in legs if x.quote == DEAD) for legs in account.options]
    )
    waiting = ~new["live"] & (wanted != 0)
    each, lots = np.where(new["live"], new["vega"], np.inf), whole_lots(run)
    exact = (wanted - stuck) * (wanted != 0) / each

    def vega_of(counts: Floats) -> Floats:
        return np.where(waiting, account.vega, counts * new["vega"] + stuck)

    counts = in_lots(exact, lots)
    if trader.limits.passed_by(vega_of(counts)[None], trader.ledger).any():
        counts = in_lots(exact, lots, towards_zero)
    error = np.abs(counts - exact) * new["vega"] @ prices / max(np.abs(wanted) @ prices, 1e-200)

    entries: Row = {"orders": [], "withheld": [], "rolls": [], "by_model": []}
    for at, asset in enumerate(run.assets):
        held = account.options[at]
        target = held if waiting[at] else [(leg, float(counts[at])) for leg in straddles[at]]
        for name, rows in _of_asset(following, account, at, target).items():
            entries[name] += [{"asset": asset, **row} for row in rows]
    return vega_of(counts), entries | {
        "left_alone": [_described(one) | {"why": why} for one, why in account.left_alone],
        "has_strikes": following.has_strikes,
        "has_bids_and_asks": run.settings.contracts.has_spreads,
        "lot_error": float(error),
        "account_too_small": bool(error > LOT_ERROR),
        "account_for_whole_contracts": HeldStraddles(run).smallest_account(),
    }


def _of_asset(
    following: Valuation, account: OptionsHeld, at: int, target: list[tuple[Leg, float]]
) -> dict[str, list[Row]]:
    """Each leg's order is its target less what is held, so strays and odd sides come right too."""
    close, options = account.close[at], account.options[at]
    legs = {leg.key: leg for leg, _ in (*options, *target)}
    before, aim = ({leg.key: count for leg, count in x if count} for x in (options, target))
    rolling = bool(close["rolled"] and before and aim and aim != before)
    orders: list[Row] = []
    withheld: list[Row] = []
    delta = 0.0
    for key, leg in legs.items():
        held, after = before.get(key, 0.0), aim.get(key, 0.0)
        if after != held:
            reason = "rebalance" if held and after else "open" if after else "close"
            row = {
                **_contract(leg),
                **_amounts(held, after - held),
                **{name: getattr(leg, name) for name in ("multiplier", "bid", "ask")},
                "reason": "roll" if rolling else reason,
                "strike_is_listed": following.has_strikes or bool(held),
            }
            (withheld if leg.quote == DEAD else orders).append(row)
        delta += leg.delta * (held if leg.quote == DEAD else after)

    shares = float(account.shares[at])
    if bought := float(np.rint(-delta - shares)):
        (orders if close["share_quoted"] else withheld).append(
            {"kind": "shares", "expiry": None, "strike": None}
            | _amounts(shares, bought)
            | {"multiplier": 1.0, "bid": np.nan, "ask": np.nan, "price": float(close["share"])}
            | {"reason": "hedge", "strike_is_listed": None}
        )
    return {
        "orders": orders,
        "withheld": withheld,
        "rolls": [_roll(following, at, close)] if rolling else [],
        "by_model": [
            _contract(leg) | {"held": held, "quote": leg.quote}
            for leg, held in options
            if leg.quote != LIVE
        ],
    }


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


def _described(one: Holding) -> Row:
    return {"asset": one.asset, **_contract(one), "held": one.quantity}


def _amounts(held: float, order: float) -> Row:
    return {"quantity": round(order), "held": held, "to_hold": held + order}
