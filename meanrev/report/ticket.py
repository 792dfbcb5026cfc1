"""The order ticket, on standard output."""

from collections.abc import Mapping
from typing import Any

from meanrev.report import phrases
from meanrev.report.terminal import print_table


def print_ticket(now: Mapping[str, Any]) -> None:
    whose = "the backtest's wealth" if now["wealth_is_the_backtests"] else "a wealth"
    print(
        f"Trade at the next {now['trade_at']}, expected on {now['trade_date']}, for {whose} of "
        f"{now['wealth']:,.2f}. The data ends on {now['date']}, and the signal is that of "
        f"{now['signal_date']}."
    )
    if now["simulated"]:
        print(phrases.SIMULATED)
    if now["unit"] == "vega":
        print(
            "Amounts are units of vega, not listed contracts: each gains "
            f"{now['gain_a_point']:g} when volatility rises by one point. Nobody can hold the "
            "series itself, and options held in its place will not earn what the backtest shows."
        )
    else:
        print("Amounts are units of each asset, such as shares.")
    print(
        f"The baskets were fitted on {now['refit']}. The next refit is in "
        f"{now['bars_to_next_refit']} bars, about {now['next_refit']}. {now['failure']}".strip()
    )
    if now["refits_counted_from"]:
        print(
            f"Refits are counted from the data's first row, {now['refits_counted_from']}. If you "
            "drop old rows, the refit dates and the baskets change. --refit-every MS fixes them to "
            "the calendar."
        )
    if now["baskets"]:
        header = ["Basket", "Value", "Mean", "Deviation (s.d.)", "Baskets to hold", ""]
        print_table([header, *map(_basket_row, now["baskets"])])
    if not now["positions"]:
        print("Hold nothing.")
        return
    orders = ["Held", "Order"] * ("order" in now["positions"][0])
    header = [
        "Asset",
        "Price",
        "Vega to hold" if now["unit"] == "vega" else "Units to hold",
        *orders,
        "",
    ]
    print_table([header, *map(_position_row, now["positions"])])
    if any(row["stale"] for row in now["positions"]):
        print("A stale leg has no price on this bar. It is held, until max_stale bars close it.")


def _basket_row(basket: Mapping[str, Any]) -> list[str]:
    return [
        phrases.legs(basket["weights"]).replace("\N{NO-BREAK SPACE}", " "),
        *(f"{basket[name]:.4g}" for name in ("value", "mean")),
        f"{basket['deviation']:+.2f}",
        f"{basket['units']:+,.2f}",
        "stale" * basket["stale"],
    ]


def _position_row(row: Mapping[str, Any]) -> list[str]:
    amounts = [f"{row[name] + 0.0:+,.2f}" for name in ("contracts", "held", "order") if name in row]
    flags = [f"STALE since {row['last_quoted']}"] * row["stale"] + ["blackout"] * row["blackout"]
    return [row["asset"], f"{row['price']:g}", *amounts, ", ".join(flags)]
