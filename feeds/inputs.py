"""The files that a command's options name, read into what the library takes."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from meanrev.errors import DataError, DataWarning, SettingsError
from meanrev.feeds.amounts import read_amounts
from meanrev.feeds.blackout import read_blackout
from meanrev.feeds.carry import option_carry
from meanrev.feeds.reading import read_panel, read_sectors
from meanrev.feeds.reading.tables import NoTableError
from meanrev.feeds.signed import read_signed
from meanrev.feeds.simulate import simulate_panel, simulate_underlying
from meanrev.settings.flags import READING_OPTIONS

Options = dict[str, Any]

_SIMULATED_SPREAD = 0.001
_CONTRACTS = ("contracts", "quantity", "qty", "position", "size", "shares", "units", "held")


def read_market(
    options: Options, say: Callable[[str], None]
) -> tuple[pd.DataFrame, dict[str, str] | None]:
    """Take the data's options out of `options`, and return the panel and its sectors.

    Every other file that they name is replaced by its content.
    """
    reading = {name: options.pop(name) for name in READING_OPTIONS if name in options}
    data, table = options.pop("data", []), options.pop("sectors", None)
    if data:
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # each is a note too
            panel = read_panel(data[0] if len(data) == 1 else data, **reading)
        for note in panel.attrs["warnings"]:
            say(f"warning: {note}")
        sectors = None if table is None else read_sectors(table)
    elif reading or table:
        raise SettingsError(f"--{next(iter(reading), 'sectors')} needs DATA. Name a file to read.")
    else:
        say("No DATA given, so this runs on a simulated market.")
        panel, sectors = simulate_panel()
        if options.get("preset") or options.get("book", "pools") != "pools":
            sectors = None  # which only the search for pools uses
    _read_tables(options, panel, reading.get("dayfirst"))
    return panel, sectors


def _read_tables(options: Options, panel: pd.DataFrame, dayfirst: bool | None) -> None:
    sides = {
        x: options.pop(f"blackout_{x}") for x in ("before", "after") if f"blackout_{x}" in options
    }
    if options.get("blackout"):
        options["blackout"] = read_blackout(options["blackout"], panel, dayfirst=dayfirst, **sides)
    elif sides:
        raise SettingsError(f"--blackout-{next(iter(sides))} needs --blackout FILE.")
    _read_carry(options, panel, dayfirst)
    if isinstance(options.get("spread"), str):
        options["spread"] = _spreads(options["spread"], list(panel.columns), dayfirst)
    if "holdings" in options:
        assets = list(panel.columns[panel.notna().any()])
        options["holdings"] = read_amounts(
            options["holdings"], assets, "holdings", names=_CONTRACTS
        )


def _read_carry(options: Options, panel: pd.DataFrame, dayfirst: bool | None) -> None:
    names = ("underlying", "tenor", "longer", "longer_tenor")
    given = {name: options.pop(name) for name in names if name in options}
    if given and "underlying" not in given:
        raise SettingsError(f"--{next(iter(given)).replace('_', '-')} needs --underlying FILE.")
    if given and options.get("carry"):
        raise SettingsError("--underlying works out the carry, so give it or --carry, not both.")
    if given:
        for name in {"underlying", "longer"} & given.keys() if dayfirst is not None else ():
            given[name] = read_panel(given[name], dayfirst=dayfirst)
        options["carry"] = option_carry(panel, **given)
    elif options.get("carry"):
        options["carry"] = read_signed(options["carry"], "carry", dayfirst)


def simulated_frictions(panel: pd.DataFrame) -> dict[str, Any]:
    """Carry and half-spreads for the simulated market's own ladder."""
    carry = option_carry(panel, simulate_underlying(panel))
    return {"carry": carry.to_numpy(), "spread": np.full(panel.shape, _SIMULATED_SPREAD)}


def _spreads(path: str, assets: list[str], dayfirst: bool | None) -> Any:
    """A table by date and asset, or else one by asset alone."""
    try:
        return read_signed(path, "spread", dayfirst)
    except NoTableError as by_date:
        try:
            return read_amounts(path, assets, "spread", names=("half spread", "spread"))
        except DataError as by_asset:
            message = f"As spreads by date: {by_date} As spreads by asset: {by_asset}"
            raise DataError(message) from by_asset
