"""The order ticket: what to hold after the next close, which is the first that can be traded."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats
from meanrev.books.pools import last_known
from meanrev.options.greeks import POINT
from meanrev.options.straddles import Straddles
from meanrev.orders.last_check import require_in_line
from meanrev.orders.listed import WholeContracts, described, listed_orders, whole_lots
from meanrev.orders.statement import Holding, Valuation
from meanrev.orders.totals import margin_alerts, series_totals
from meanrev.panels.calendar import bars_after, date_text
from meanrev.panels.panel import name_some
from meanrev.results.backtest import BacktestResult, run_of, verdict_on
from meanrev.results.next_position import (
    NextPosition,
    decided_from,
    next_in_straddles,
    next_position,
)
from meanrev.results.record import RunRecord
from meanrev.trading.signals import FURTHEST, bars_to_next_refit
from meanrev.trading.trader import Trader

_NO_VERDICT = (
    "No verdict: only the last refits were run, so nothing here says that this strategy pays. "
    "meanrev backtest with the same settings gives its verdict."
)
_MOST_STEPS = 200
_SAME = 1e-6  # of the largest position


def _settled(step: Callable[[Floats], Floats], held: Floats | None, first: Floats) -> Floats:
    """The position that deciding again and again comes back to, from what is `held`.

    A band, a cap and rounding each nudge the other's result. Without this, a ticket that was filled
    and handed back would ask for more.
    """
    seen, position = [] if held is None else [held], first
    for _ in range(_MOST_STEPS):
        for earlier in seen:
            if (np.abs(position - earlier) <= _SAME * np.abs(earlier).max()).all():
                return earlier
        seen.append(position)
        position = step(position)
    return position


def _of_series(run: RunRecord, wealth: float, held: Floats | None) -> NextPosition:
    position = next_position(run, wealth, held)
    again = partial(decided_from, run, position.trader, wealth)
    return position._replace(targets=_settled(again, held, position.targets))


def _listed(
    run: RunRecord, wealth: float, holdings: Sequence[Holding] | None
) -> tuple[NextPosition, Floats, dict[str, Any]]:
    """The position in whole contracts, the vega that is held now, and the orders between them."""
    following = Valuation(run)
    account, unrounded = following.account(holdings or ()), replace(run.settings, lot=None)
    real = () if holdings is None else (account.close, account.vega)
    position = next_in_straddles(replace(run, settings=unrounded), following, wealth, *real)
    trader, new, netted = position.trader, account.close["new"], run.signals[-1].risk is not None
    if netted:  # legs trade apart
        wanted = position.targets
    elif holdings is None:
        wanted = _without_broken_baskets(position, ~new["live"])
    else:
        wanted = _with_missing_legs(run, position, new)
    if holdings is None:
        wanted = wanted * new["live"]
    whole, filled = WholeContracts(run, account, trader), account.close.copy()
    filled["old"], filled["rolled"] = new, False
    trader.ledger.mark(trader.ledger.bar._replace(straddles=filled, options=filled["options"]))
    wanted_for = {(first := whole.vega(wanted)).tobytes(): wanted}

    def again(vega: Floats) -> Floats:
        trader.adopt(wealth, vega)
        trader.trade()
        now = position._replace(targets=trader.ledger.exposure[0])
        aim = now.targets if netted else _with_missing_legs(run, now, new)
        wanted_for.setdefault((vega := whole.vega(aim)).tobytes(), aim)
        return vega

    vega = _settled(again, account.vega, first)
    wanted = wanted_for.get(vega.tobytes(), wanted if np.allclose(vega, first) else vega)
    entries = listed_orders(run, following, whole, wanted)
    legs, assets = trader.book.held_assets() | (account.vega != 0), np.array(run.assets)
    entries["not_quoted"] = assets[legs & ~new["live"]].tolist()
    entries["from_flat"] = holdings is None
    entries["vega_wanted"] = dict(zip(assets[legs].tolist(), wanted[legs].tolist(), strict=True))
    return position._replace(targets=whole.vega(wanted)), account.vega, entries


def _without_broken_baskets(position: NextPosition, dead: Bools) -> Floats:
    """From flat, a basket with a leg that cannot be opened would be no hedge, so it is dropped."""
    trader, book = position.trader, position.trader.book
    broken = book.touches(dead) & (trader.units != 0)
    trader.units = trader.units * ~broken
    changed = book.legs_of(broken)[0] & (position.targets != 0)
    return np.where(changed, book.contracts(trader.units)[0], position.targets)


def _with_missing_legs(run: RunRecord, position: NextPosition, straddles: Straddles) -> Floats:
    """Inside its band a basket's legs are left to drift, but a leg that is missing is no drift."""
    wanted, trader, _, blackout = position
    book, stale = trader.book, ~straddles["live"] | np.isnan(run.market.prices[-1])
    whole = book.contracts(trader.units)[0]
    free = ~stale if blackout is None else ~stale & ~blackout
    missing = (wanted * whole <= 0) & (np.abs(whole) > whole_lots(run) * straddles["vega"] / 2)
    mended = book.touches(missing & free) & ~book.touches(stale)
    return np.where(book.legs_of(mended[None])[0] & free, whole, wanted)


def order_ticket(
    result: BacktestResult,
    wealth: float | None,
    holdings: Mapping[str, float] | Sequence[Holding] | None,
    force: bool = False,
) -> dict[str, Any]:
    """What a backtest would trade next, with its verdict. The other arguments are `ticket`'s."""
    run, verdict = run_of(result), verdict_on(result)
    now = ticket(run, verdict["tradable"], wealth, holdings, force)
    judged = {name: verdict[name] for name in ("verdict", "verdict_text")}
    alerts = [*now["alerts"], *verdict["alerts"]]
    return now | judged | {"alerts": alerts, "simulated": result.simulated}


def ticket(
    run: RunRecord,
    tradable: bool,
    wealth: float | None,
    holdings: Mapping[str, float] | Sequence[Holding] | None,
    force: bool = False,
) -> dict[str, Any]:
    """A run's next orders, in built-in types.

    `wealth` and `holdings` are a real account's, to use in place of the run's. It raises if the
    orders fail the last check, unless they are `force`d.
    """
    settings, dates, own = run.settings, run.market.dates, float(run.equity[-1])
    in_vega = not tradable or settings.contracts is not None
    held: Floats | None = None
    worth = own if wealth is None else wealth
    if isinstance(holdings, Mapping):
        held = np.array([holdings.get(x, 0.0) for x in run.assets])
        holdings = [Holding(name, "asset", None, None, x) for name, x in holdings.items() if x]
    if settings.contracts is None:
        position, multiplier = _of_series(run, worth, held), run.commissions.multiplier
        before = np.zeros(len(run.assets)) if held is None else held
        exposures = position.targets * multiplier, before * multiplier
        more = series_totals(position.trader.ledger, *exposures, tradable)
    else:
        position, held, more = _listed(run, worth, holdings)
    bars_left = bars_to_next_refit(settings, dates)
    upcoming = pd.DatetimeIndex(bars_after(dates.to_numpy(), min(bars_left, FURTHEST)))
    refit = max((x for x in run.refits if x <= position.signal_bar), default=min(run.refits))
    now = {
        "verdict": None,
        "verdict_text": _NO_VERDICT,
        "date": date_text(dates[-1]),
        "trade_date": date_text(upcoming[0]),
        "trade_at": "open" if run.fills_late else "close",
        "signal_date": date_text(dates[position.signal_bar]),
        "unit": "vega" if in_vega else "asset",
        "gain_a_point": run.cost_scale / 100 if in_vega else np.nan,
        "wealth": worth,
        "wealth_is_the_backtests": wealth in (None, own),
        "refit": date_text(dates[refit]),
        "refit_every": settings.refit_every,
        "refits_counted_from": None if settings.refit_every else date_text(dates[0]),
        "bars_to_next_refit": bars_left,
        "next_refit": date_text(upcoming[-1]) if bars_left <= FURTHEST else "never",
        "failure": next((x.reason for x in run.refits[refit].slots if x.failure), ""),
        "holdings": None if holdings is None else list(map(described, holdings)),
        "baskets": _baskets(run, position.trader),
        "positions": _positions(run, position, held),
        **more,
        "alerts": [*margin_alerts(more["margin"], worth), *_legs_left_behind(run, position)],
    }
    if not force:
        require_in_line(run, now)
    return now


def _legs_left_behind(run: RunRecord, position: NextPosition) -> list[str]:
    """A book that is sized as a whole trades on without a leg that has no quote."""
    trader, multiplier = position.trader, run.commissions.multiplier
    if run.signals[-1].risk is None:
        return []
    wanted = trader.book.contracts(trader.units)[0] / multiplier
    behind = trader.ledger.holdings.stale & ~np.isclose(wanted, position.targets)
    scale, unit = (1, "") if run.settings.contracts is None else (POINT, " of vega a point")
    legs = [
        f"{run.assets[i]} stays at {position.targets[i] * scale:+z,.0f}{unit}, where its baskets "
        f"want about {wanted[i] * scale:+z,.0f}"
        for i in np.flatnonzero(behind).tolist()
    ]
    text = (
        f"Some legs have no live quote, and are not ordered: {name_some(legs)}. The other legs are "
        "ordered all the same, as in the backtest, so their baskets are not hedged until then."
    )
    return [text] if legs else []


def _baskets(run: RunRecord, trader: Trader) -> list[dict[str, Any]]:
    book = trader.book
    values = book.value(np.nan_to_num(last_known(run.market.prices)))
    moving = book.value(run.moving_means[-1])
    deviations = book.z(values - moving)
    stale = book.touches(np.isnan(run.market.prices[-1]))
    return [
        {
            "weights": {run.assets[i]: float(x) for i, x in zip(*book.legs(place), strict=True)},
            "value": float(values[place]),
            "mean": float(book.mean[place] + moving[place]),
            "deviation": float(deviations[place]),
            "units": float(trader.units[0, place]),
            "stale": bool(stale[place]),
        }
        for place in trader.places().tolist()
    ]


def _positions(run: RunRecord, position: NextPosition, held: Floats | None) -> list[dict[str, Any]]:
    market, rows, (targets, trader, _, blackout) = run.market, [], position
    shown = (targets != 0) | trader.book.held_assets() | (held is not None and held != 0)
    for i in np.flatnonzero(shown).tolist():
        quoted = int(np.flatnonzero(~np.isnan(market.prices[:, i]))[-1])
        row = {
            "asset": run.assets[i],
            "symbol": run.assets[i],
            "contracts": float(targets[i]),
            "price": float(market.prices[quoted, i]),
            "last_quoted": date_text(market.dates[quoted]),
            "stale": quoted < len(market) - 1,
            "blackout": blackout is not None and bool(blackout[i]),
        }
        if held is not None:
            order = float(targets[i] - held[i])
            row |= {"held": float(held[i]), "order": order * (abs(order) > 1e-9 * abs(held[i]))}
        rows.append(row)
    return rows
