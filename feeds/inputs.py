"""The files that a command's options name, read into what the library takes."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pandas as pd

from meanrev.errors import DataError, SettingsError
from meanrev.feeds.amounts import read_amounts
from meanrev.feeds.blackout import mark_events
from meanrev.feeds.carry import option_carry
from meanrev.feeds.chains.contracts import read_chain
from meanrev.feeds.chains.shares import without_splits
from meanrev.feeds.chains.vendors import ChainOptions
from meanrev.feeds.positions import read_holdings, read_positions
from meanrev.feeds.reading.lists.listings import Assets
from meanrev.feeds.reading.lists.sectors import gather_sectors
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.options import Options as Reading
from meanrev.feeds.reading.panels import read_signed, read_source
from meanrev.feeds.reading.series.spreads import SPREAD_NAMES
from meanrev.feeds.reading.series.volumes import volume_beside
from meanrev.feeds.reading.tables import NoTableError
from meanrev.feeds.simulate import simulate_panel
from meanrev.feeds.simulated_shares import simulate_shares
from meanrev.options.contracts import Contracts
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import clean_panel, name_some
from meanrev.results.verdict import Tradability, carry_kind
from meanrev.settings.catalogue import Settings
from meanrev.settings.flags import FORMAT_OPTIONS, READING_OPTIONS, SIDE_FILES
from meanrev.settings.frictions import asks_for_shares, reads_adjusted_closes
from meanrev.system.files import as_path
from meanrev.system.hearing import warn, withheld

Options = dict[str, Any]
# From a path and its reading options to the content, with a record of what was read.
_Reader = Callable[[Any, Options, Notes], Any]

_FLAG = re.compile(rf"(?<![\w-])--(no-)?({'|'.join(SIDE_FILES['carry'])})\b")


def read_market(
    options: Options,
    say: Callable[[str], None],
    note: Callable[[str], None],
    find_volume: bool = False,
    brief: bool = False,
) -> tuple[pd.DataFrame | Contracts, dict[str, str] | None]:
    """Take the data's options out of `options`, and return the panel and its sectors.

    Every other file that they name is replaced by its content, and a line says what that is.
    With no DATA, contracts stand in the panel's place. `note` takes the routine notes on DATA.
    With `find_volume`, that beside DATA's prices joins the options, unless they have their own.
    With `brief`, each line has how much a file gave, and not how it was read.
    """
    reading = {name: options.pop(name) for name in READING_OPTIONS if name in options}
    files = _SideFiles(options, reading, say, brief)
    contracts = _read_contracts(options, files)
    if data := options.pop("data", []):
        how, notes = Reading(**reading, closes=reads_adjusted_closes(options)), Notes()
        panel = clean_panel(read_source(data[0] if len(data) == 1 else data, how, notes))
        if find_volume and contracts is None and "volume" not in options:
            _find_volume(options, notes.pieces, panel.index, how, say, brief)
        for text in panel.attrs["warnings"]:
            if text not in panel.attrs.get("alerts", ()):  # which were warnings
                note(text)
        sectors = _read_sectors(options, files)
    elif idle := [x for x in reading if x not in FORMAT_OPTIONS or not files.paths] + [
        x for x in files.paths if x == "sectors" and contracts is None
    ]:
        own = f", or use --contracts-{idle[0]}" if contracts and idle[0] != "value" else ""
        raise SettingsError(f"--{idle[0]} needs DATA. Name a file to read{own}.")
    elif contracts is not None:
        panel = contracts.panel(options.get("tenor", Settings.tenor))
        sectors = _read_sectors(options, files)
    elif asks_for_shares(options):
        say("No DATA given, so this runs on simulated shares, with three baskets planted.")
        panel, sectors = simulate_shares(planted=3)[0], None
    else:
        say("No DATA given, so this runs on a simulated market.")
        panel, sectors = simulate_panel()
        if options.get("preset") or options.get("book", "pools") != "pools":
            sectors = None  # which only the search for pools uses
    _read_tables(options, panel, files)
    return (panel if data or contracts is None else contracts), sectors


def _find_volume(
    options: Options,
    pieces: list[Any],
    dates: Any,
    how: Reading,
    say: Callable[[str], None],
    brief: bool,
) -> None:
    if (volume := volume_beside(pieces, how, notes := Notes())) is not None:
        options["volume"] = volume.reindex(dates)
        say(f"Read the volume in DATA, for capacity: {_taken(volume, notes, brief)}.")
    for text in notes.texts:
        say(text)


def _read_contracts(options: Options, files: "_SideFiles") -> Contracts | None:
    """With the share prices, since what the contracts are decides which of those are wanted."""

    def closes(as_traded: bool) -> pd.DataFrame | None:
        wanted = {"closes": True, "as_traded": as_traded}
        files.read("underlying", lambda path, how, notes: _prices(path, how | wanted, notes))
        return options.get("underlying")

    files.read(
        "contracts", lambda paths, how, notes: read_chain(paths, closes, ChainOptions(**how), notes)
    )
    contracts: Contracts | None = options.get("contracts")
    if contracts is not None and "underlying" in files.paths:  # which now serves only the carry
        options["underlying"] = without_splits(options["underlying"], contracts.adjustments)
    return contracts


def _read_sectors(options: Options, files: "_SideFiles") -> dict[str, str] | None:
    files.read("sectors", lambda path, how, notes: gather_sectors(path, Reading(**how), notes))
    sectors: dict[str, str] | None = options.pop("sectors", None)
    return sectors


class _SideFiles:
    """The files beside DATA that a command names, each with its own reading options."""

    def __init__(
        self, options: Options, reading: Options, say: Callable[[str], None], brief: bool
    ) -> None:
        self._options, self._say, self._brief = options, say, brief
        self._shared = {name: reading[name] for name in FORMAT_OPTIONS if name in reading}
        if not options.get("contracts"):
            options.pop("contracts", None)
        self.paths = {x: options[x] for x in SIDE_FILES if isinstance(options.get(x), str)}
        if "contracts" in options:  # which alone may be several files
            self.paths["contracts"] = options["contracts"]
        self._own: dict[str, Options] = {}
        for file, names in SIDE_FILES.items():
            own = {x: options.pop(f"{file}_{x}") for x in names if f"{file}_{x}" in options}
            if own and file not in self.paths:
                raise SettingsError(
                    f"--{file}-{next(iter(own)).replace('_', '-')} needs --{file} FILE."
                )
            self._own[file] = own

    def read(self, file: str, reader: _Reader) -> None:
        """Put a file's content in place of its path, if it is named, and say what was taken."""
        if file not in self.paths:
            return

        def with_own_flags(message: object) -> str:
            return _FLAG.sub(rf"--\1{file}-\2", str(message))

        try:
            content, notes, caught = self._read(file, reader)
        except (DataError, SettingsError) as error:
            raise type(error)(with_own_flags(error)) from error
        self._options[file] = content
        path = self.paths[file]
        named = name_some(path, 2) if isinstance(path, list) else path
        brief = self._brief and file != "holdings"  # a row that is passed over may be a position
        self._say(f"Read --{file} {named}: {_taken(content, notes, brief)}.")
        for warning in caught:
            warn(with_own_flags(warning.message), warning.category, stacklevel=2)

    def _read(self, file: str, reader: _Reader) -> tuple[Any, Notes, list[warnings.WarningMessage]]:
        """An option meant for every file yields to one that proves to be written another way."""
        path, own = self.paths[file], self._own[file]
        shared = dict(self._shared)
        if "encoding" in shared and (file == "contracts" or _is_utf8(path)):
            del shared["encoding"]  # a chain is too large to try, and its tickers are ASCII

        def attempt(how: Options) -> tuple[Any, Notes, list[warnings.WarningMessage]]:
            notes = Notes()
            with withheld() as caught:
                return reader(path, how | own, notes), notes, caught

        try:
            return attempt(shared)
        except DataError as error:
            if shared.pop("decimal", None):
                with suppress(DataError):
                    return attempt(shared)
            raise error


def _is_utf8(path: str) -> bool:
    try:
        as_path(path).read_bytes().decode()
    except (OSError, ValueError):
        return False
    return True


def _taken(content: Any, notes: Notes, brief: bool) -> str:
    return "; ".join([_extent(content), *([] if brief else notes.taken)])


def _extent(content: pd.DataFrame | dict[str, Any] | list[Any] | Contracts) -> str:
    """How much a file gave."""
    if isinstance(content, Contracts):
        return repr(content)
    if isinstance(content, list):
        return _count(len(content), "position")
    if isinstance(content, dict):
        return _count(len(content), "asset")
    marks = all(dtype.kind == "b" for dtype in content.dtypes)
    filled = content if marks else content.notna()
    dates = filled.index[filled.any(axis=1)]
    ends = dict.fromkeys(map(date_text, (*dates[:1], *dates[-1:])))
    span = f", {' to '.join(ends)}" if ends else ""
    cells = _count(int(filled.to_numpy().sum()), "marked close" if marks else "value")
    return f"{cells} of {_count(int(filled.any().sum()), 'asset')}{span}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _read_tables(options: Options, panel: pd.DataFrame, files: _SideFiles) -> None:
    sides = {
        x: options.pop(f"blackout_{x}") for x in ("before", "after") if f"blackout_{x}" in options
    }
    if sides and "blackout" not in files.paths:
        raise SettingsError(f"--blackout-{next(iter(sides))} needs --blackout FILE.")
    files.read(
        "blackout",
        lambda path, how, notes: mark_events(path, panel, Reading(**how), notes, **sides),
    )
    _read_carry(options, panel, files)
    files.read("volume", lambda path, how, notes: _by_date(path, "volume", panel, how, notes))
    files.read("spread", lambda path, how, notes: _spreads(path, panel, how, notes))
    files.read("holdings", lambda path, how, notes: _holdings(path, options, panel, how, notes))


def _holdings(path: str, options: Options, panel: pd.DataFrame, how: Options, notes: Notes) -> Any:
    if "contracts" in options:
        chain = options["contracts"]
        forwards = chain.expiries.groupby(["date", "asset"])["forward"].first().unstack()
        closes = chain.shares.combine_first(forwards) if len(chain.quotes) else chain.shares
        return read_positions(path, panel.columns, closes=closes, notes=notes, **how)
    shares = _holds_share_prices(options, panel)
    return read_holdings(path, panel, shares=shares, notes=notes, **how)


def _holds_share_prices(options: Options, panel: pd.DataFrame) -> bool:
    in_bp = options.get("unit", "bp" if asks_for_shares(options) else None) == "bp"
    carry = carry_kind(options.get("carry"))
    return Tradability.of(options.get("tradable"), panel.to_numpy(), in_bp, carry, None).tradable


def _read_carry(options: Options, panel: pd.DataFrame, files: _SideFiles) -> None:
    given = [x for x in ("underlying", "tenor", "longer", "longer_tenor") if x in options]
    # With contracts, these two have a use apart from the carry.
    held = "contracts" in files.paths
    if held and (given == ["tenor"] or (options.get("carry") and "longer" not in given)):
        given = []
    if given and "underlying" not in given:
        raise SettingsError(f"--{given[0].replace('_', '-')} needs --underlying FILE.")
    if given and options.get("carry"):
        raise SettingsError("--underlying works out the carry, so give it or --carry, not both.")
    files.read("carry", lambda path, how, notes: _by_date(path, "carry", panel, how, notes))
    if not held:
        files.read(
            "underlying", lambda path, how, notes: _prices(path, how | {"closes": True}, notes)
        )
    files.read("longer", _prices)
    if given:
        options["carry"] = option_carry(panel, **{name: options[name] for name in given})
    for name in ("underlying", "longer", "longer_tenor", *([] if held else ["tenor"])):
        options.pop(name, None)


def _by_date(path: str, what: str, panel: pd.DataFrame, how: Options, notes: Notes) -> pd.DataFrame:
    table, assets = read_signed(path, what, notes=notes, **how), Assets.of(panel.columns)
    if strangers := [name for name in table.columns if name not in assets]:
        notes.took(f"not in the data, so left out: {name_some(strangers)}")
    return table


def _prices(path: str, how: Options, notes: Notes) -> pd.DataFrame:
    return clean_panel(read_source(path, Reading(**how), notes))


def _spreads(path: str, panel: pd.DataFrame, how: Options, notes: Notes) -> Any:
    """A table by date and asset, or else one by asset alone."""
    try:
        return _by_date(path, "spread", panel, how, notes)
    except NoTableError as by_date:
        if "dates" in how:
            raise
        try:
            return read_amounts(
                path, panel.columns, "spread", names=SPREAD_NAMES, notes=notes, **how
            )
        except DataError as by_asset:
            message = f"As spreads by date: {by_date} As spreads by asset: {by_asset}"
            raise DataError(message) from by_asset
