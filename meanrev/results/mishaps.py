"""What a summary's counts say went wrong, in sentences. Each is an alert, or else only a note.

They read a summary alone, so a result that was saved before they were alerts still gives them.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

Numbers = Mapping[str, Any]

_MANY_FAILED = 0.1  # of the fits
# What a trader is given, and cannot pick.
_ASSUMPTIONS = ("delay", "borrow_rate", "carry", "max_stale", "spread_share", "hedge_cost")


class Mishap(NamedTuple):
    text: str
    matters: bool = True


def that_matter(mishaps: Iterable[Mishap]) -> list[str]:
    return [text for text, matters in mishaps if matters]


def of_backtest(result: Numbers) -> Iterator[Mishap]:
    name, failed, why = result["criterion"], result["failed_refits"], result["first_failure"]
    if result["ruined"]:
        yield Mishap(f"{name}: the account was ruined.")
    elif result["reason"]:
        yield Mishap(f"{name}: {result['reason']}")
    if failed and not any(f"nothing was traded. {why}" in x for x in result.get("warnings", ())):
        yield Mishap(
            f"{name}: {failed} of {result['refits']} refits failed. The first reason: {why}",
            failed > _MANY_FAILED * result["refits"],
        )
    elif not failed and why:
        yield Mishap(f"{name}, first book short of baskets: {why}", False)
    if stale := result.get("stale_closes"):
        yield Mishap(
            f"{name}: legs were closed at a stale price, which nobody could have traded at "
            f"({stale:,} in all)."
        )
    if result.get("execution") == "market":
        how = (f"{name}: market orders were used.", result["why_market"], result["note"])
        yield Mishap(" ".join(filter(None, how)), False)
        if short := result["shortfalls"]:
            yield Mishap(f"{name}: orders were refused or unfilled ({short:,} in all).")


def of_sweep(
    grid: Mapping[str, Sequence[Any]], rows: Mapping[str, int], stale_legs: int
) -> Iterator[Mishap]:
    """`rows` counts them by status, and `stale_legs` is the most that any walk switched."""
    if lost := [f"{n:,} {status}" for status, n in rows.items() if n and status != "ok"]:
        yield Mishap(
            f"Of {sum(rows.values()):,} rows: {', '.join(lost)}. Each counts as a try, and "
            "table.csv has its reason.",
            rows["ruined"] > 0,
        )
    if given := [name for name in _ASSUMPTIONS if len(grid.get(name, ())) > 1]:
        yield Mishap(
            f"The choice was free to pick {' and '.join(given)}, and will favour the kindest "
            "value. If you cannot pick that, fix it at yours."
        )
    if stale_legs:
        yield Mishap(
            f"A walk switched up to {stale_legs:,} legs at their last price, with no quote."
        )


def of_study(summary: Numbers) -> Iterator[Mishap]:
    failed, flat, ruined = (summary[f"{x}_episodes"] for x in ("failed", "flat", "ruined"))
    yield Mishap(
        f"The whole grid: {summary['baskets']:,} baskets and {summary['episodes']:,} episodes, "
        f"of which {failed:,} failed, {flat:,} never traded and {ruined:,} were ruined.",
        ruined > 0 or failed > _MANY_FAILED * summary["episodes"],
    )
