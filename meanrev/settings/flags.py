"""The command line's grammar, derived from the declared settings. It imports nothing heavy."""

import argparse
import os
from collections.abc import Iterable, Sequence
from dataclasses import Field, fields
from functools import partial
from typing import Any, NoReturn

from meanrev.errors import SettingsError
from meanrev.settings.catalogue import (
    BACKTEST_ONLY,
    CRITERIA,
    GRID_NAMES,
    OF_ONE_BASKET,
    Settings,
    StudyGrid,
)
from meanrev.settings.declaration import (
    Many,
    Number,
    SizeRange,
    Switch,
    choices_of,
    kind_of,
    refuse_unknown,
)
from meanrev.settings.frictions import NOT_IN_A_STUDY, Frictions
from meanrev.settings.help import COMMANDS, every_flag, one_screen
from meanrev.settings.parsing import KINDS, pairs, parsed_as, parsed_grid, read_config
from meanrev.settings.parts import ByAsset, ByAssetOrDate, OwnBaskets, Part, Table
from meanrev.system.files import as_path
from meanrev.system.version import __version__

READING_OPTIONS = ("value", "where", "dayfirst", "duplicates", "decimal", "encoding")
# These say how a computer writes its files, so they reach every file. The rest are about DATA.
FORMAT_OPTIONS = ("dayfirst", "decimal", "encoding")
# The options that each side file takes as its own, as in --carry-value.
SIDE_FILES = {
    **dict.fromkeys(("sectors", "blackout", "underlying", "longer", "holdings"), READING_OPTIONS),
    **dict.fromkeys(("carry", "spread", "volume"), (*READING_OPTIONS, "dates")),
    "contracts": (*READING_OPTIONS[1:], "columns", "ticker", "date", "strike_scale"),
}
_WITHOUT_DATA = {"fetch": "SYMBOL... --out DIR", "simulate": "--out DIR"}
_PAIRS = {
    **dict.fromkeys(("where", *(f"{file}_where" for file in SIDE_FILES)), "COLUMN=VALUE"),
    "contracts_columns": "ROLE=COLUMN",
}
_METAVARS: dict[type, str] = {
    Number: "X",
    SizeRange: "X",
    ByAsset: "X",
    ByAssetOrDate: "X|FILE",
    Table: "FILE",
    OwnBaskets: "KO=1,PEP=-0.6",
}

# A backtest's options that `meanrev basket` has no use for.
_OF_RUNNING = ("engine", "jobs", "seed")
_OF_TRADING = [x for x in Settings.defaults() | Frictions.defaults() if x not in OF_ONE_BASKET]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SettingsError(f"{message}. See {self.prog} --help.")


class _Help(argparse.Action):
    """Prints what its `const` makes of the parser, and exits."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(self.const(parser), flush=True)
        parser.exit()


def parse(words: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """The command, and the options that were given: a config file's, overridden by flags."""
    command = words[0] if words and words[0] in COMMANDS else "backtest"
    parser = _parser(command)
    parsed, unknown = parser.parse_known_intermixed_args(
        words[bool(words) and words[0] == command :]
    )
    names = [x.dest for x in parser._actions if x.dest not in ("help", "help_all", "version")]
    if unknown:
        flags = [flag for action in parser._actions for flag in action.option_strings]
        refuse_unknown([word.partition("=")[0] for word in unknown], flags)
    given = {name: value for name, value in vars(parsed).items() if value != []}
    if command in _WITHOUT_DATA:
        return command, given

    _reclaim_data(given)
    config = read_config(as_path(given.pop("config")), names) if "config" in given else {}
    options = config | given
    if command == "basket" and (idle := [x for x in options if x in (*_OF_TRADING, *_OF_RUNNING)]):
        raise SettingsError(
            "meanrev basket looks at one basket, with one fit and no account, so it has no use for "
            f"{', '.join('--' + x.replace('_', '-') for x in idle)}. Leave that out, or run a "
            "backtest."
        )
    for name, kind in KINDS.items():
        if name in options:
            options[name] = parsed_as(options[name], kind)
    if command == "sweep":
        # A flag overrides the file, whichever of the two sweeps the setting.
        flagged = pairs("--grid", given.get("grid", []), "NAME=A,B,C")
        flagged = {name.replace("-", "_"): text for name, text in flagged.items()}
        filed = {name: x for name, x in config.get("grid", {}).items() if name not in given}
        options = {name: x for name, x in options.items() if name in given or name not in flagged}
        options["grid"] = parsed_grid(filed | flagged)
    for name, form in _PAIRS.items():
        if isinstance(options.get(name), list):
            options[name] = pairs(f"--{name.replace('_', '-')}", options[name], form)
    return command, options


def _parser(command: str) -> _Parser:
    parser = _Parser(
        prog="meanrev" if command == "backtest" else f"meanrev {command}",
        usage=f"%(prog)s {_WITHOUT_DATA.get(command, '[DATA...]')} [options]",
        add_help=False,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    add = parser.add_argument
    brief, full = (partial(show, command=command) for show in (one_screen, every_flag))
    add("-h", "--help", action=_Help, nargs=0, const=brief, help="show one screen of help")
    add("--help-all", action=_Help, nargs=0, const=full, help="list every flag, by subject")
    add("--version", action="version", version=f"meanrev {__version__}")
    if command == "fetch":
        add("symbols", nargs="+", metavar="SYMBOL", help="such as VIX, VXN or VXAPL")
        add("--out", required=True, metavar="DIR", help="the folder to save into")
        add("--base-url", metavar="URL", help="where the files are (default: Cboe)")
        add("--timeout", type=float, metavar="SECONDS", help="time allowed for each attempt")
        add("--retries", type=int, metavar="N", help="further attempts after a failure")
        return parser
    if command == "simulate":
        add("--out", required=True, metavar="DIR", help="the folder to save into")
        add(
            "--assets",
            type=int,
            metavar="N",
            help="tickers (default: 12; with --shares, 30)",
        )
        add(
            "--days",
            type=int,
            metavar="N",
            help="weekdays (default: 504; with --shares, 1500)",
        )
        add("--seed", type=int, metavar="N", help="of the random numbers (default: 0)")
        about = "a reverting error in implied volatility: 0.05 is 5%% (default: 0, a fair market)"
        add("--mispricing", type=float, metavar="X", help=about)
        add("--shares", action="store_true", help="write a price file for each share, and no chain")
        about = "with --shares, the number of baskets that truly revert (default: 0)"
        add("--planted", type=int, metavar="N", help=about)
        return parser

    simulated = "" if command == "inspect" else " (default: a simulated market)"
    add("data", nargs="*", default=[], metavar="DATA", help=f"files, folders or globs{simulated}")
    add("--config", metavar="FILE.toml", help="options by name; flags override them")
    add("--json", action="store_true", help="print JSON and not tables")
    about = "print every table and note, and how each file was read"
    add("--verbose", action="store_true", help="it always is" if command == "inspect" else about)
    if command == "basket":
        _add_basket_options(parser)
        return parser
    if command != "inspect":
        _add_run_options(parser, command)
    else:
        add("--underlying", metavar="FILE", help="share prices, to check against --contracts")
        add("--tenor", metavar="DAYS", help="of the panel made from --contracts (default: 30)")
    held = "" if command in ("study", "inspect") else ", in whose hedged straddles vega is held"
    add(
        "--contracts",
        nargs="+",
        action="extend",
        metavar="FILE",
        help=f"option chains or volatility by expiry{held}; with no DATA, they give the panel",
    )
    _add_reading_options(parser)
    return parser


def _add_reading_options(parser: _Parser) -> None:
    files = [action.dest for action in parser._actions if action.dest in SIDE_FILES]
    add = parser.add_argument
    add("--value", metavar="COLUMN", help="the column that holds the prices; * takes every column")
    add(
        "--where",
        action="append",
        metavar="COLUMN=VALUE",
        help="keep such rows, or sheet=NAME; may be repeated",
    )
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="01/02 is the 1st of February")
    add("--duplicates", metavar="HOW", help="for two values on a date: error, first, last or mean")
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1252")
    forms: dict[str, dict[str, Any]] = {
        "where": {"action": "append"},
        "columns": {"action": "append"},
        "dayfirst": {"action": argparse.BooleanOptionalAction},
        "strike_scale": {"type": float},
    }
    for file in files:
        for name in SIDE_FILES[file]:
            add(f"--{file}-{name.replace('_', '-')}", **forms.get(name, {}), help=argparse.SUPPRESS)


def _add_run_options(parser: _Parser, command: str) -> None:
    add, study = parser.add_argument, command == "study"
    add("--sectors", metavar="FILE", help="a table of tickers and their sectors")
    if command == "sweep":
        _add_sweep_options(parser)
    elif not study:
        engines = "cerebro (default), or arrays: the same, and quicker"
        if command == "signal":
            engines = "arrays (default), or cerebro, which market orders use"
        add("--engine", metavar="NAME", help=engines)
        add(
            "--jobs", type=int, metavar="N", help="processes for the refits, on arrays (default: 1)"
        )
    add("--underlying", metavar="FILE", help="share prices, for option carry and for hedges")
    if command == "study":  # elsewhere it is a setting
        add(
            "--tenor",
            type=float,
            metavar="DAYS",
            help="calendar days to expiry of DATA (default: 30)",
        )
    add("--longer", metavar="FILE", help="volatility at a longer tenor, for the roll-down")
    add("--longer-tenor", type=float, metavar="DAYS", help="its days to expiry")
    for side in ("before", "after"):
        add(f"--blackout-{side}", type=int, metavar="BARS", help=f"flat {side} each date too")
    if command == "signal":
        add("--holdings", metavar="FILE", help="what you hold now, such as a broker's export")
        add("--cash", type=float, metavar="X", help="your account's whole value now")
        add("--force", action="store_true", help="give orders that fail the last check")
    else:
        add("--out", metavar="DIR", help="the folder for results (default: results)")
        add("--seed", type=int, metavar="N", help="of the bootstrap (default: 0)")
    if study:
        add("--quick", action="store_true", help="a small grid, for a first look")
        _add_workers(parser)
        _add_declared(parser, fields(StudyGrid))
    # A ticket has no curve, and its --cash is above. A study says why it cannot take some.
    absent = ("costs", "cash") if command == "signal" else ()
    frictions = [one for one in fields(Frictions) if one.name not in absent]
    _add_declared(parser, frictions, unlisted=NOT_IN_A_STUDY if study else ())
    left_out = (*GRID_NAMES, *BACKTEST_ONLY) if study else ("contracts",)
    settings = [one for one in fields(Settings) if one.name not in left_out]
    _add_declared(parser, settings)


def _add_basket_options(parser: _Parser) -> None:
    add = parser.add_argument
    add("--sectors", metavar="FILE", help="a table of tickers and their sectors")
    add("--out", metavar="DIR", help="the folder for basket.png (default: results)")
    _add_reading_options(parser)
    # A backtest's other options are known, so that they are not taken for misspellings.
    declared = (*fields(Settings), *fields(Frictions))
    _add_declared(parser, declared, unlisted=[*_OF_TRADING, "rule"])
    for name in _OF_RUNNING:
        add(f"--{name}", help=argparse.SUPPRESS)


def _add_workers(parser: _Parser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="processes (default: every core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _add_sweep_options(parser: _Parser) -> None:
    add = parser.add_argument
    add(
        "--grid",
        action="append",
        metavar="NAME=A,B,C",
        help="a setting and its values, once for each setting; a pool_size is 8-12, and values "
        "with commas of their own are parted by semicolons",
    )
    add("--choose-after", type=int, metavar="BARS", help="before the first choice (default: 126)")
    add("--choose-every", type=int, metavar="BARS", help="between choices (default: 21)")
    _add_workers(parser)


def _add_declared(
    parser: _Parser, declared: Iterable["Field[Any]"], unlisted: Sequence[str] = ()
) -> None:
    aliases = {many: one for one, many in GRID_NAMES.items()}
    for one in declared:
        kind, default = kind_of(one), one.default
        several = isinstance(kind, Many | SizeRange) or one.name == "criterion"
        item = kind.item if isinstance(kind, Many) else kind
        choices = choices_of(one, "{}, or FILE.py:NAME; " if isinstance(item, Part) else "{}; ")
        shown = " ".join(map(str, default)) if isinstance(default, tuple) else default
        names = [one.name, *([aliases[one.name]] if one.name in aliases else [])]
        form: dict[str, Any] = {
            "nargs": "+" if several else None,
            "action": "append" if isinstance(kind, OwnBaskets) else None,  # once for each basket
            "metavar": _METAVARS.get(type(item), "NAME"),
        }
        if isinstance(kind, Switch):
            form = {"action": argparse.BooleanOptionalAction}
        meaning = one.metadata["help"]
        if "by default" not in meaning:
            meaning += f" ({choices}default: {shown})"
        parser.add_argument(
            *(f"--{name.replace('_', '-')}" for name in names),
            **form,
            help=argparse.SUPPRESS if one.name in unlisted else meaning.replace("%", "%%"),
        )


def _reclaim_data(given: dict[str, Any]) -> None:
    """A flag that takes several values swallows a DATA path that follows it. Give that back."""
    for name, values in list(given.items()):
        if name not in ("data", "weights", "grid", "contracts", *_PAIRS) and isinstance(
            values, list
        ):
            while len(values) > 1 and _is_a_path(values[-1]):
                given.setdefault("data", []).insert(0, values.pop())


def _is_a_path(word: str) -> bool:
    is_value = word in CRITERIA or not isinstance(Number().parse(word), str)
    # Not Path.exists, which raises on a word too long to be a name, such as a list of costs.
    return not is_value and os.path.exists(as_path(word))  # noqa: PTH110
