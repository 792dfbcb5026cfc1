"""What a ticket comes to: the margin and the greeks after it, and its premium and cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from meanrev.arrays import Floats
from meanrev.options.greeks import POINT, MoneyGreeks
from meanrev.orders.statement import Leg
from meanrev.results.record import RunRecord
from meanrev.trading.costs import Quote
from meanrev.trading.ledger import Ledger
from meanrev.trading.margin import ESTIMATE, option_margin, share_margin

Row = dict[str, Any]


def series_totals(ledger: Ledger, targets: Floats, held: Floats, are_shares: bool) -> Row:
    """`targets` and `held` are in units of each series."""
    margin = share_margin(targets, ledger.holdings.prices).sum() if are_shares else np.nan
    cost = _cost(ledger, np.abs(targets - held), ledger.holdings.quote())
    return {"margin": float(margin), "net_premium": 0.0, "expected_cost": cost}


def position_totals(options: Sequence[tuple[Leg, float]], shares: float, price: float) -> Floats:
    """One asset's margin, and then its `MoneyGreeks`."""
    strikes: dict[Any, dict[str, tuple[float, float]]] = {}
    found = np.array([share_margin(np.array(shares), np.array(price)), 0, 0, 0, shares * price])
    for leg, count in options:
        contract = leg.expiry, leg.strike, leg.root, leg.multiplier
        strikes.setdefault(contract, {})[leg.kind] = count, leg.price * leg.multiplier
        terms = np.array([leg.vega * count, leg.delta * count, leg.volatility, leg.years, price])
        found[1:] += MoneyGreeks.of(*terms)
    for (*_, multiplier), sides in strikes.items():
        (calls, call), (puts, put) = (sides.get(kind, (0.0, 0.0)) for kind in ("call", "put"))
        found[0] += option_margin(*np.array([calls, puts, call, put, multiplier * price]))
    return found


def listed_totals(run: RunRecord, ledger: Ledger, orders: Sequence[Row], after: Floats) -> Row:
    """`after` is the sum of each asset's `position_totals`."""

    def column(name: str) -> Floats:
        return np.array([row[name] for row in orders], dtype=float)

    asset = np.array([run.assets.index(row["asset"]) for row in orders], dtype=int)
    options = np.array([row["kind"] != "shares" for row in orders], dtype=float)
    vega, multiplier, price = column("vega") / POINT, column("multiplier"), column("price")
    quoted = (column("ask") - column("bid")) / 2 * multiplier * run.settings.spread_share
    given = 0.0 if run.market.spread is None else run.market.spread[-1, asset] * vega
    spread = np.where(np.isnan(quoted), given, quoted)
    hedge_fee = (1 - options) * price * run.settings.hedge_cost / 1e4
    quote = Quote(asset, vega * run.closes[-1, asset], vega, options, options, spread, hedge_fee)
    return {
        "margin": float(after[0]),
        "net_premium": float(column("quantity") * multiplier * price @ options),
        "expected_cost": _cost(ledger, np.abs(column("quantity")), quote),
        "greeks": dict(zip(MoneyGreeks._fields, after[1:].tolist(), strict=True)),
    }


def _cost(ledger: Ledger, sizes: Floats, quote: Quote) -> float:
    return float(sum(paid.sum() for paid in ledger.costs.of_trade(sizes[None], quote).values()))


def margin_alerts(margin: float, wealth: float) -> list[str]:
    """A warning if the account cannot carry the position."""
    text = (
        f"The account cannot carry this position: it needs about {margin:,.0f} of margin, and is "
        f"worth {wealth:,.0f}. Give --max-margin 0.8, or another share of it. {ESTIMATE}"
    )
    return [text] if margin > wealth * (1 + 1e-9) else []
