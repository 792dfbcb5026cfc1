"""A look at one of the baskets that a run fitted, with the trades that it made in it."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date as Date
from typing import Any

import numpy as np
import pandas as pd

from meanrev.errors import SettingsError
from meanrev.panels.calendar import date_text
from meanrev.results.inspection import BasketInspection
from meanrev.results.record import RunRecord
from meanrev.results.round_trips import NO_TRIPS, TRIP_COLUMNS, has_trips
from meanrev.settings.declaration import Number, refusal

_PLACE = Number(at_least=0, at_most=1e9, whole=True)


def traded_basket(
    run: RunRecord, trips: pd.DataFrame, date: Any, basket: int, simulated: bool
) -> BasketInspection:
    """`trips` are the run's, each with the date of the `refit` that it was opened under."""
    place = _PLACE.check("basket", basket)
    bar = _latest_refit(run, place) if date is None else _refit_in_force(run, date, place)
    own = trips[(trips["refit"] == run.market.dates[bar]) & (trips["basket"] == place)]
    return BasketInspection(
        run.prices.iloc[bar + 1 - run.settings.in_sample :],
        run.refits[bar].book,
        place,
        run.settings,
        own[list(TRIP_COLUMNS)],
        simulated=simulated,
        notes=list(_notes(run, trips, bar, place)),
    )


def origin_of(trips: pd.DataFrame, trip: int) -> tuple[pd.Timestamp, int]:
    """The date of the refit that a row of the round trips was opened under, and its place there."""
    if (row := _PLACE.check("trip", trip)) >= len(trips):
        raise SettingsError(f"trip={row} is not among the {len(trips)} rows of round_trips.")
    return trips["refit"].iloc[row], int(trips["basket"].iloc[row])


def _traded_refits(run: RunRecord) -> list[int]:
    """One on the last bar was never traded, and is not in `refits`."""
    return [bar for bar in run.refits if bar < len(run.market) - 1]


def _latest_refit(run: RunRecord, place: int) -> int:
    counts = {bar: run.refits[bar].book.count for bar in _traded_refits(run)}
    if not any(counts.values()):
        raise SettingsError("No basket was fitted in this run. Its refits table says why.")
    if place >= (most := max(counts.values())):
        raise SettingsError(f"basket={place} is past this run's last, {most - 1}. The first is 0.")
    return max(bar for bar, count in counts.items() if place < count)


def _refit_in_force(run: RunRecord, date: Any, place: int) -> int:
    when, dates, bars = _timestamp(date), run.market.dates, _traded_refits(run)
    _latest_refit(run, place)  # which refuses a place that no refit has
    if when < dates[bars[0]] or when.normalize() > dates[-1]:
        raise SettingsError(
            f"There was no basket on {date_text(when)}. Give a date from the first refit, on "
            f"{date_text(dates[bars[0]])}, to the last bar, on {date_text(dates[-1])}."
        )
    bar = max(bar for bar in bars if dates[bar] <= when)
    if place >= (found := run.refits[bar]).book.count:
        why = [slot.reason for slot in found.slots if slot.failure]
        missing = f"The refit of {date_text(dates[bar])} has no basket {place}."
        raise SettingsError(" ".join([missing, *why, "Choose a date and a basket from refits."]))
    return bar


def _timestamp(date: Any) -> pd.Timestamp:
    if isinstance(date, Date | np.datetime64 | str):
        with suppress(ValueError, OverflowError):
            # Only the ISO form of text, since 01/02 may be either of two days.
            if pd.notna(when := pd.to_datetime(date, format="ISO8601")):
                return when.tz_localize(None)
    raise refusal("date", date, "a date, or text such as '2024-01-31'")


def _notes(run: RunRecord, trips: pd.DataFrame, bar: int, place: int) -> Iterator[str]:
    dates, settings = run.market.dates, run.settings
    if later := [x for x in _traded_refits(run) if x > bar]:
        yield (
            f"The next refit was on {date_text(dates[later[0]])}. The tests go on to the last bar, "
            "with this refit's weights."
        )
    if np.ptp(run.commissions.multiplier[run.refits[bar].book.legs(place)[0]]):
        yield "The weights apply to prices. For contracts, divide each by its leg's multiplier."
    if not has_trips(run):
        yield NO_TRIPS
        return
    lag = settings.delay + run.fills_late
    if lag:
        yield f"Trades are marked at their fills, {lag} bar{'s' * (lag > 1)} after the signal."
    legs = {run.assets[i] for i in run.refits[bar].book.legs(place)[0].tolist()}
    older = trips[trips["refit"] < dates[bar]]
    outlasted = (older["exit_date"] > dates[min(bar + lag, len(dates) - 1)]) | (
        older["reason"] == "open"
    )
    for trip in older[outlasted | (older["entry_date"] >= dates[bar])].to_dict("records"):
        if trip["basket"] == place or set(trip["legs"]) == legs:
            yield (
                f"The trade that was entered on {date_text(trip['entry_date'])} is an earlier "
                f"refit's: see inspect_basket({date_text(trip['refit'])!r}, {trip['basket']})."
            )
