"""The means of declaring a setting: kinds of value that check themselves and parse from text."""

import difflib
import inspect
import math
import re
import reprlib
import textwrap
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import Field, dataclass, field, fields
from itertools import islice
from numbers import Real
from typing import Any, Protocol, Self, TypeVar

from meanrev.errors import SettingsError

T = TypeVar("T")

_AFTER_ARGUMENTS = re.compile(r"\n\n(?=(?:Returns|Raises|Examples?):\n)")


class Kind(Protocol):
    """A set of allowed values."""

    def check(self, name: str, value: Any) -> Any:
        """Return `value` in its plain form, or raise an error that names the setting."""

    def parse(self, text: str) -> Any:
        """Read a command-line word. What cannot be read is passed on for `check` to refuse."""


def refusal(name: str, value: object, wanted: str) -> SettingsError:
    try:
        shown = repr(value) if isinstance(value, float) else reprlib.repr(value)
    except ValueError:  # Python does not print an integer of thousands of digits
        shown = "a number that long"
    return SettingsError(f"{name} must be {wanted}, not {shown}.")


@dataclass(frozen=True, kw_only=True)
class Number:
    """A finite number within bounds. With no limit of its own, it still has a finite square."""

    at_least: float = -math.inf
    above: float = -math.inf
    at_most: float = 1e100
    whole: bool = False
    optional: bool = False

    def check(self, name: str, value: Any) -> Any:
        if value is None and self.optional:
            return None
        if isinstance(value, Real) and not isinstance(value, bool):
            try:
                number = float(value)
            except OverflowError:
                number = math.nan
            in_range = self.at_least <= number <= self.at_most and number > self.above
            if in_range and (number.is_integer() or not self.whole):
                return int(number) if self.whole else number
        raise refusal(name, value, self._wanted())

    def parse(self, text: str) -> Any:
        if text.lower() == "none":
            return None
        try:
            return int(text) if text.lstrip("-").isdigit() else float(text)
        except ValueError:
            return text

    def _wanted(self) -> str:
        bounds = {"at least": self.at_least, "above": self.above, "at most": self.at_most}
        stated = " and ".join(f"{word} {x:,.10g}" for word, x in bounds.items() if math.isfinite(x))
        noun = "a whole number" if self.whole else "a number"
        return f"{noun}, {stated}{', or None' if self.optional else ''}"


@dataclass(frozen=True)
class Choice:
    """One of a few names."""

    options: tuple[str, ...]
    optional: bool = False

    def check(self, name: str, value: Any) -> Any:
        if value is None and self.optional:
            return None
        if not isinstance(value, str) or value not in self.options:
            raise refusal(name, value, f"one of {', '.join(self.options)}")
        return str(value)

    def parse(self, text: str) -> Any:
        return None if self.optional and text.lower() == "none" else text


@dataclass(frozen=True)
class Switch:
    """On or off; or, if `optional`, left open."""

    optional: bool = False

    def check(self, name: str, value: Any) -> Any:
        if value is None and self.optional:
            return None
        if type(value).__name__ not in ("bool", "bool_"):
            raise refusal(name, value, "True or False")
        return bool(value)

    def parse(self, text: str) -> Any:
        return {"true": True, "false": False, "none": None}.get(text.lower(), text)


@dataclass(frozen=True)
class Text:
    """A name, in any letter case."""

    def check(self, name: str, value: Any) -> Any:
        if not isinstance(value, str):
            raise refusal(name, value, "a name")
        return value.upper()

    def parse(self, text: str) -> Any:
        return text


@dataclass(frozen=True)
class Frequency:
    """A pandas frequency, or None."""

    def check(self, name: str, value: Any) -> Any:
        if value is None:
            return None
        from pandas import offsets
        from pandas.tseries.frequencies import to_offset

        with suppress(ValueError, OverflowError):
            offset = to_offset(value) if isinstance(value, str) else None
            if offset is not None and offset.n > 0 and not isinstance(offset, offsets.BusinessHour):
                return str(value)
        raise refusal(name, value, "a pandas frequency such as 'MS' or 'W-FRI', or None")

    def parse(self, text: str) -> Any:
        return None if text.lower() == "none" else text


@dataclass(frozen=True)
class Many:
    """From one to `most` values of a kind. Repeats are dropped."""

    item: Kind
    most: int = 1_000

    def check(self, name: str, value: Any) -> Any:
        given = _first(self.most + 1, value)
        if len(given) > self.most:
            raise SettingsError(f"{name} takes at most {self.most:,} values. Give fewer.")
        checked = self.distinct([self.item.check(name, one) for one in given])
        if not checked:
            raise refusal(name, value, "one or more values")
        return checked

    def distinct(self, values: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(values))

    def parse(self, text: str) -> Any:
        return self.item.parse(text)


@dataclass(frozen=True)
class SizeRange:
    """A smallest and a largest size. One number stands for both."""

    item: Kind = Number(at_least=2, at_most=10_000, whole=True)

    def check(self, name: str, value: Any) -> Any:
        sizes = [self.item.check(name, one) for one in _first(3, value)]
        if len(sizes) not in (1, 2) or sizes[0] > sizes[-1]:
            raise refusal(name, value, "a smallest and a largest size, such as (8, 12)")
        return sizes[0], sizes[-1]

    def parse(self, text: str) -> Any:
        return self.item.parse(text)


@dataclass(frozen=True)
class OrNone:
    """A value of this kind, or None."""

    item: Kind

    def check(self, name: str, value: Any) -> Any:
        return None if value is None else self.item.check(name, value)

    def parse(self, text: str) -> Any:
        return self.item.parse(text)


SEED = Number(at_least=0, whole=True)
WORKERS = Number(at_least=1, at_most=10_000, whole=True, optional=True)
CASH = Number(at_least=1e-9, at_most=1e18)
COST = Number(at_least=0, at_most=1e9)
COSTS = Many(COST, most=5_000)


def _first(count: int, value: Any) -> list[Any]:
    """The first items of what may be endless, or a lone value as a list."""
    if isinstance(value, str | bytes):
        return [value]
    try:
        items = iter(value)
    except TypeError:
        return [value]
    return list(islice(items, count))


def setting(default: T, kind: Kind, help_text: str) -> T:
    """Declare a field of a `Declared` dataclass."""
    return field(default=default, metadata={"kind": kind, "help": help_text})


def refuse_unknown(given: Iterable[str], known: Iterable[str]) -> None:
    """Raise for the first name that is not known, suggesting the nearest that is."""
    names = list(known)
    for name in given:
        if name not in names:
            near = difflib.get_close_matches(name, names, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else f"Choose from {', '.join(names)}."
            raise SettingsError(f"Unknown setting {name!r}. {hint}")


class _Int(int):
    pass


class _Float(float):
    pass


class _Text(str):
    pass


# As a backtrader param, a default is equal to its value in every way but its type.
_NOT_GIVEN = {int: _Int, float: _Float, str: _Text}


@dataclass(frozen=True, kw_only=True)
class Declared:
    """Base of frozen groups of settings, which are checked on construction."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            value = declared.metadata["kind"].check(declared.name, getattr(self, declared.name))
            object.__setattr__(self, declared.name, value)

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Each setting's default, by name."""
        return {declared.name: declared.default for declared in fields(cls)}

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Build from keyword arguments, naming any that is mistyped."""
        refuse_unknown(given, cls.defaults())
        return cls(**given)

    @classmethod
    def default_params(cls) -> list[tuple[str, Any]]:
        """The defaults as backtrader params, which can be told from the same values given."""
        return [
            (name, _NOT_GIVEN[type(x)](x) if type(x) in _NOT_GIVEN else x)
            for name, x in cls.defaults().items()
        ]

    @classmethod
    def of_params(cls, params: Any) -> Self:
        """From the params that were given, so that one beside a preset wins even at its default."""
        given = {}
        for name, default in cls.defaults().items():
            value = getattr(params, name)
            if value is not default or type(default) in _NOT_GIVEN:
                given[name] = value
        return cls.of({x: one for x, one in given.items() if type(one) not in _NOT_GIVEN.values()})

    def as_given(self) -> dict[str, Any]:
        """Each setting by name, in a form that can be passed again."""
        return {name: getattr(self, name) for name in self.defaults()}

    def changed(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        values = self.as_given()
        return {
            name: values[name]
            for name, x in self.defaults().items()
            if (values[name] is not None if x is None else values[name] != x)
        }


def takes(*groups: type[Declared], but: Iterable[str] = ()) -> Callable[[T], T]:
    """Add a table of these settings to a docstring, after its arguments, for `help()`."""
    lines = [
        textwrap.fill(
            f"{one.name}={one.default!r}: {one.metadata['help']}{choices_of(one, ' ({})')}",
            width=96,
            initial_indent="    ",
            subsequent_indent="        ",
        )
        for group in groups
        for one in fields(group)
        if one.name not in but
    ]

    def documented(target: T) -> T:
        before, *after = _AFTER_ARGUMENTS.split(inspect.cleandoc(target.__doc__ or ""), 1)
        target.__doc__ = "\n\n".join([before, "\n".join(["Settings:", *lines]), *after])
        return target

    return documented


def kind_of(declared: "Field[Any]") -> Any:
    """A setting's kind, whether or not it may also be None."""
    kind = declared.metadata["kind"]
    return kind.item if isinstance(kind, OrNone) else kind


def choices_of(declared: "Field[Any]", form: str) -> str:
    """A setting's names in this form, or nothing if it has none."""
    kind = kind_of(declared)
    options = getattr(getattr(kind, "item", kind), "options", ())
    return form.format(", ".join(options)) if options else ""


def workers_for(jobs: Any) -> int | None:
    """A checked number of processes. None, and -1 as in joblib, ask for every core."""
    checked: int | None = WORKERS.check(
        "jobs", None if isinstance(jobs, Real) and jobs == -1 else jobs
    )
    return checked
