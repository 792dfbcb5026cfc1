"""The caller's answers to what a file leaves open, and the notes taken while reading."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict

from meanrev.errors import SettingsError
from meanrev.panels.panel import name_some

EVERY_COLUMN = "*"
DUPLICATE_RULES = ("error", "first", "last", "mean")

DAYFIRST_HINT = (
    "dayfirst=True (--dayfirst) for day/month, or dayfirst=False (--no-dayfirst) for month/day"
)
DECIMAL_HINT = "decimal='.' or decimal=',' (--decimal)"
DUPLICATES_HINT = "duplicates='first', 'last' or 'mean' (--duplicates)"
ENCODING_HINT = "encoding='cp1250' or the like (--encoding)"
WIDE_HINT = f"value='{EVERY_COLUMN}' (--value '{EVERY_COLUMN}')"


def value_hint(column: str) -> str:
    """How to choose `column`, in Python and on the command line."""
    return f"value={column!r} (--value {_quote(column)})"


def dates_hint(column: str) -> str:
    """How to date the rows by `column`, on the command line."""
    return f"--dates {_quote(column)}"


def where_hint(column: str, wanted: str) -> str:
    """How to filter on `column`, in Python and on the command line."""
    return f"where={{{column!r}: {wanted!r}}} (--where {_quote(f'{column}={wanted}')})"


def _quote(argument: str) -> str:
    return f'"{argument}"' if " " in argument else argument


class Keywords(TypedDict, total=False):
    """The options that every reader takes beside `dayfirst`."""

    value: str | None
    where: Mapping[str, object]
    duplicates: str
    decimal: str | None
    encoding: str | None


@dataclass(frozen=True)
class Options:
    """The keywords of `read_panel`, checked.

    Attributes:
        signed: What is read, if it is no price: "carry", "spread" or "volume".
        closes: Whether share prices are wanted, and not their volatility.
        as_traded: Whether those are to be compared with strikes, and so not adjusted.
        dates: The column that dates what is `signed`, where there are several.
    """

    value: str | None = None
    where: Mapping[str, object] = field(default_factory=dict)
    dayfirst: bool | None = None
    duplicates: str = "error"
    decimal: str | None = None
    encoding: str | None = None
    signed: str | None = None
    closes: bool = False
    dates: str | None = None
    as_traded: bool = False

    def __post_init__(self) -> None:
        checks = {
            "value": (self.value is None or isinstance(self.value, str), "a column's name"),
            "dates": (self.dates is None or isinstance(self.dates, str), "a column's name"),
            "where": (isinstance(self.where, Mapping), "a mapping such as {'days': 30}"),
            "dayfirst": (self.dayfirst in (None, True, False), "True, False or None"),
            "duplicates": (self.duplicates in DUPLICATE_RULES, f"one of {DUPLICATE_RULES}"),
            "decimal": (self.decimal in (None, ".", ","), "'.' or ','"),
            "encoding": (_is_encoding(self.encoding), "a text encoding such as 'cp1252'"),
        }
        for name, (valid, expected) in checks.items():
            if not valid:
                raise SettingsError(
                    f"{name} (--{name}) must be {expected}, not {getattr(self, name)!r}."
                )


def _is_encoding(name: str | None) -> bool:
    try:
        "a".encode(codecs.lookup("utf-8" if name is None else name).name)
    except (LookupError, TypeError, ValueError):
        return False
    return True


class Notes:
    """What the reader set aside or assumed. All go to the report; alerts are also warnings.

    What is said in the same words `about` many files is said once, with their names before it.
    """

    def __init__(self) -> None:
        self._subjects: dict[str, dict[str, None]] = {}
        self.pieces: list[Any] = []  # the series that were read, each with its table
        self._urgent: set[str] = set()
        self._taken: dict[str, dict[str, None]] = {}

    def took(self, what: str, source: str | None = None) -> None:
        """Record a choice, such as the column that the "dates" came from."""
        sources = self._taken.setdefault(what, {})
        if source is not None:
            sources[source] = None

    @property
    def taken(self) -> list[str]:
        return [
            f"{what} from {name_some(sources, 3)}" if sources else what
            for what, sources in self._taken.items()
        ]

    def note(self, text: str, about: str | None = None) -> None:
        subjects = self._subjects.setdefault(text, {})
        if about is not None:
            subjects[about] = None

    def alert(self, text: str, about: str | None = None) -> None:
        self.note(text, about)
        self._urgent.add(text)

    @property
    def texts(self) -> list[str]:
        return [self._compose(text) for text in self._subjects]

    @property
    def alerts(self) -> list[str]:
        return [self._compose(text) for text in self._subjects if text in self._urgent]

    def _compose(self, text: str) -> str:
        return f"{name_some(self._subjects[text])}: {text}" if self._subjects[text] else text
