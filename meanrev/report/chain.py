"""What `meanrev inspect --contracts` says of a chain."""

from collections.abc import Iterator
from typing import Any

from meanrev.options.contracts import Contracts
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import name_some


def describe_contracts(contracts: Contracts) -> dict[str, Any]:
    """The notes of the reading and what it kept, as plain values."""
    hedged = contracts.shares.reindex(columns=contracts.assets).notna().any()
    adjustments = contracts.adjustments.to_dict("records")
    spreads = contracts.spreads().median().dropna()
    return {
        "title": repr(contracts),
        "simulated": contracts.simulated,
        **contracts.notes,
        "expiries_kept": len(contracts.expiries),
        "straddles_kept": len(contracts.quotes),
        "median_spread": float(spreads.median()) if len(spreads) else None,
        "no_share_prices": list(hedged.index[~hedged]),
        "adjustments": [row | {"date": date_text(row["date"])} for row in adjustments],
        "warnings": list(contracts.warnings),
    }


def contracts_lines(about: dict[str, Any]) -> Iterator[str]:
    """That description in words."""
    yield about["title"]
    if "rows" in about:
        yield f"rows read: {about['rows']:,}"
    for what in about.get("read", ()):
        yield f"  {what}"
    for reason, count in about.get("set_aside", {}).items():
        yield f"set aside: {count:,} {reason}"
    straddles = f", and {about['straddles_kept']:,} straddles" if about["straddles_kept"] else ""
    yield f"kept, over all days: {about['expiries_kept']:,} expiries{straddles}"
    if about["median_spread"] is not None:
        yield f"median half-spread at 30 days: {100 * about['median_spread']:.2f} points"
    for row in about["adjustments"]:
        change = f"divided by {row['ratio']:g}" if row["ratio"] != 1 else f"less {row['shift']:g}"
        yield f"adjusted: {row['asset']} on {row['date']}, strikes {change}"
    if about["no_share_prices"]:
        yield f"no share prices (--underlying) to hedge: {name_some(about['no_share_prices'])}"
