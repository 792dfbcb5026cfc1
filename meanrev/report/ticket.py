"""The order ticket, on standard output."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from meanrev.options.greeks import POINT
from meanrev.orders.statement import DEAD
from meanrev.report import phrases
from meanrev.report.terminal import print_table
from meanrev.trading.margin import ESTIMATE

_AT_THE_FILL = (
    "Set each hedge at the fill, as the backtest does. The share orders are for the last close's "
    "prices, and a hedge that is a day old adds risk. Delta is in shares a contract, and gamma is "
    "its change as the share's price rises by 1."
)


def print_ticket(now: Mapping[str, Any]) -> None:
    print(now["verdict_text"])
    for alert in now["alerts"]:
        print(f"Warning: {alert}")
    whose = "the backtest's wealth" if now["wealth_is_the_backtests"] else "a wealth"
    print(
        f"\nTrade at the next {now['trade_at']}, expected on {now['trade_date']}, for {whose} of "
        f"{now['wealth']:,.2f}. The data ends on {now['date']}, and the signal is that of "
        f"{now['signal_date']}."
    )
    if now["simulated"]:
        print(phrases.SIMULATED)
    if "orders" in now:
        print(
            "Each asset's vega is held in a listed straddle, and hedged with shares. Vega is in "
            "money a point of volatility."
        )
    elif now["unit"] == "vega":
        print(
            "Amounts are units of vega, not listed contracts: each gains "
            f"{now['gain_a_point']:g} when volatility rises by one point. Nobody can hold the "
            "series itself, and options held in its place will not earn what the backtest shows."
        )
    else:
        print("Amounts are units of each asset, such as shares.")
    print(
        f"The baskets were fitted on {now['refit']}. The next refit is in "
        f"{now['bars_to_next_refit']} bar{'s' * (now['bars_to_next_refit'] != 1)}, "
        f"about {now['next_refit']}. {now['failure']}".strip()
    )
    if now["refits_counted_from"]:
        print(
            f"Refits are counted from the data's first row, {now['refits_counted_from']}. If you "
            "drop old rows, the refit dates and the baskets change. --refit-every MS fixes them to "
            "the calendar."
        )
    if now["holdings"]:
        print("\nYour holdings were read as these. Check them against your account.")
        _print([["Ticker", "Symbol", "Kind", "Held"], *map(_holding_row, now["holdings"])])
    elif now["holdings"] is not None:
        print("Your holdings were read as none at all. Check that against your account.")
    if now["baskets"]:
        size = "Vega for a weight of 1" if "orders" in now else "Baskets to hold"
        header = ["Basket", "Value", "Mean", "Deviation (s.d.)", size, ""]
        _print([header, *(_basket_row(x, _scale(now)) for x in now["baskets"])])
    if now["positions"]:
        _print_positions(now)
    else:
        print("Hold nothing.")
    if "orders" in now:
        _print_orders(now)
    print(*_totals(now), sep="\n")


def _print(rows: phrases.Rows, repeats: Collection[str] = ()) -> None:
    """Every row, without the columns that are empty or that `repeats` names."""
    columns = [x for x in zip(*rows, strict=True) if any(x[1:]) and x[0] not in repeats]
    print_table([list(row) for row in zip(*columns, strict=True)])


def _scale(now: Mapping[str, Any]) -> float:
    """With options, an amount of vega is shown as money a point."""
    return POINT if "orders" in now else 1.0


def _totals(now: Mapping[str, Any]) -> Iterator[str]:
    what = "These orders" if now["holdings"] is not None else "From flat, the orders"
    text = f"{what} should cost about {now['expected_cost']:,.2f} in fees and spreads."
    if premium := now["net_premium"]:
        text += f" They {'pay' if premium > 0 else 'bring in'} {abs(premium):,.0f} of premium, net."
    yield text
    if greeks := now.get("greeks"):
        yield (
            "After them, vega is {vega:+z,.0f} a point, theta {theta:+z,.0f} a day, delta "
            "{delta:+z,.0f}, and gamma {gamma:+z,.0f} of delta for a rise of 1%."
        ).format_map(greeks)
    if not math.isnan(margin := now["margin"]):
        share = (
            f", which is {margin / now['wealth']:.0%} of the account" if now["wealth"] > 0 else ""
        )
        yield f"The position needs about {margin:,.0f} of margin{share}. {ESTIMATE}"


def _print_positions(now: Mapping[str, Any]) -> None:
    orders = ["Held", "Order"] * ("order" in now["positions"][0])
    if "orders" in now:  # where an order is a number of contracts
        orders = ["Vega held", "Change"]
    header = [
        "Asset",
        "Volatility" if "orders" in now else "Price",
        "Vega to hold" if "orders" in now else "Units to hold",
        *orders,
        *["Vega a point"] * (now["unit"] == "vega" and "orders" not in now),
        "",
    ]
    repeats = ("Vega held", "Change") if now.get("from_flat") else ()
    _print([header, *(_position_row(row, now) for row in now["positions"])], repeats)
    if any(row["stale"] for row in now["positions"]):
        print("A stale leg has no price on this bar. It is held, until max_stale bars close it.")


def _holding_row(row: Mapping[str, Any]) -> list[str]:
    return [row["asset"], row["symbol"] or "", row["kind"], _signed(row["held"])]


def _basket_row(basket: Mapping[str, Any], scale: float) -> list[str]:
    return [
        phrases.legs(basket["weights"]).replace("\N{NO-BREAK SPACE}", " "),
        *(f"{basket[name]:.4g}" for name in ("value", "mean")),
        f"{basket['deviation']:+.2f}",
        f"{basket['units'] * scale:+,.2f}",
        "stale" * basket["stale"],
    ]


def _position_row(row: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    sizes = [row[name] * _scale(now) for name in ("contracts", "held", "order") if name in row]
    if now["unit"] == "vega" and "orders" not in now:
        sizes.append(row["contracts"] * now["gain_a_point"])
    amounts = [f"{size + 0.0:+,.2f}" for size in sizes]
    flags = [f"STALE since {row['last_quoted']}"] * row["stale"] + ["blackout"] * row["blackout"]
    return [row["asset"], f"{row['price']:g}", *amounts, ", ".join(flags)]


def _print_orders(now: Mapping[str, Any]) -> None:
    if now["orders"]:
        header = ["Ticker", "Expiry", "Strike", "Kind", "Order", "Bid", "Ask", "Held", "To hold"]
        rows = [[*header, "Reason", "Symbol", "Delta", "Gamma"], *map(_order_row, now["orders"])]
        from_flat = now["from_flat"] and all(x["quantity"] == x["to_hold"] for x in now["orders"])
        _print(rows, ("Held", "To hold") * from_flat)
    else:
        print("\nThere are no orders.")
    if now["hedges"]:
        print(f"\n{_AT_THE_FILL}")
        header = ["Ticker", "Share price", "Shares to hold", "More for each rise of 1"]
        _print([header, *map(_hedge_row, now["hedges"])])
    print()
    for remark in _remarks(now):
        print(remark)


def _order_row(row: Mapping[str, Any]) -> list[str]:
    strike = "" if row["strike"] is None else _plain(row["strike"])
    return [
        row["asset"],
        row["expiry"] or "",
        f"near {row['strike']:.2f}" if row["strike_is_listed"] is False else strike,
        row["kind"],
        f"{row['quantity']:+,}",
        *("" if math.isnan(row[side]) else _price(row[side]) for side in ("bid", "ask")),
        *(_signed(row[name]) for name in ("held", "to_hold")),
        row["reason"],
        row["symbol"] or "",
        *("" if row["kind"] == "shares" else f"{row[x]:+.3g}" for x in ("delta", "gamma")),
    ]


def _hedge_row(row: Mapping[str, Any]) -> list[str]:
    shares, more = _signed(row["shares"]), f"{row['for_each_rise']:+,.1f}"
    return [row["asset"], _price(row["price"]), shares, more]


def _remarks(now: Mapping[str, Any]) -> Iterator[str]:
    if now["from_flat"]:
        yield "No --holdings were given, so these orders open the whole position from flat."
    if not now["has_strikes"]:
        yield (
            "The source has volatility by expiry, and no listed strikes. To open a straddle, take "
            "the listed strike nearest the share price, and check the hedge against its own delta."
        )
    if now["has_bids_and_asks"]:
        yield f"Bids and asks are those of {now['date']}. A positive order buys."
    else:
        yield "The source has no bids and asks, so none are shown. A positive order buys."
    near = "" if now["has_strikes"] else "near "
    for roll in now["rolls"]:
        yield (
            f"Roll due: {roll['asset']} {roll['expiry']} {_plain(roll['strike'])} will have "
            f"{roll['days_left']} days left and a delta of {roll['delta']:+.2f}. It goes to "
            f"{roll['new_expiry']} {near}{_plain(roll['new_strike'])}."
        )
    for row in now["by_model"]:
        why = "it has no live quote"
        if row["quote"] != DEAD:
            why = "the data has no quotes of it. Check its quote before you trade it"
        yield f"Valued by model: {_named(row, row['held'])}, as {why}."
    for row in now["withheld"]:
        yield f"NOT ordered, as it has no live quote: {_named(row, row['quantity'])}."
    if now["not_quoted"]:
        yield (
            f"No straddle can be traded in {', '.join(now['not_quoted'])}, for want of a live "
            "quote. Nothing is opened there, and a basket with such a leg may wait as a whole."
        )
    for row in now["left_alone"]:
        yield f"Left alone, and not hedged: {_named(row, row['held'])}, as {row['why']}."
    if now["account_too_small"]:
        needed = now["account_for_whole_contracts"]
        yield (
            "The account is too small for whole contracts to hedge: rounding changes "
            f"{now['lot_error']:.0%} of this position."
            + f" Over the backtest, they needed about {needed:,.0f}."
            * (needed > now["wealth"])
        )


def _named(row: Mapping[str, Any], quantity: float) -> str:
    option = f" {row['expiry']} {_plain(row['strike'])}" if row["expiry"] else ""
    kind = f" {row['kind']}" * (row["kind"] != "other")
    return f"{_signed(quantity)} {row['asset']}{option}{kind}"


def _plain(number: float) -> str:
    return f"{number:.3f}".rstrip("0").rstrip(".")


def _price(price: float) -> str:
    """In cents, or finer where the quote is."""
    return f"{price:.4f}".removesuffix("0").removesuffix("0")


def _signed(quantity: float) -> str:
    return f"{quantity:+,.10g}" if quantity else "0"
