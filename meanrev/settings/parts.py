"""Kinds of setting through which users bring their own parts: functions, baskets and tables."""

import os
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

from meanrev.errors import SettingsError
from meanrev.settings.declaration import Choice, Many, Number, refusal
from meanrev.system.loading import load_function

_NUMBER = Number(at_least=-1e100)
_Label = TypeVar("_Label")


def unused_label(name: _Label, taken: Container[object]) -> _Label | str:
    """The name itself, or else the first of name_2, name_3 and so on that is free."""
    label: _Label | str = name
    count = 1
    while label in taken:
        count += 1
        label = f"{name}_{count}"
    return label


class OwnFunction(str):
    """A user's function, which is its own name wherever a built-in part's name would stand."""

    function: Callable[..., Any]

    def __new__(cls, name: str, function: Callable[..., Any]) -> Self:
        named = super().__new__(cls, name)
        named.function = function
        return named

    def __reduce__(self) -> tuple[Any, ...]:
        return OwnFunction, (str(self), self.function)

    def __deepcopy__(self, _: object) -> Self:
        return self

    def call(self, argument: Any, when: str) -> Any:
        """The function's answer. What it raises keeps its own traceback, and gains the date."""
        try:
            return self.function(argument)
        except Exception as error:
            error.add_note(f"meanrev called {self} on {when}.")
            raise

    def bad_answer(self, when: str, fault: str, wanted: str) -> SettingsError:
        return SettingsError(f"On {when}, {self} returned {fault}. It must return {wanted}.")


@dataclass(frozen=True)
class Part(Choice):
    """A built-in part's name, or a function. On the command line, that is FILE.py:NAME."""

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, OwnFunction):
            return value
        if callable(value):
            inner = getattr(value, "func", value)  # a partial
            label = str(getattr(inner, "__name__", type(inner).__name__)).strip("<>")
            return OwnFunction(f"own_{label}" if label in self.options else label, value)
        if not isinstance(value, str) or value not in self.options:
            raise refusal(name, value, f"one of {', '.join(self.options)}, or a function")
        return str(value)

    def parse(self, text: str) -> Any:
        if ":" not in text:
            return text
        return load_function(text)


@dataclass(frozen=True)
class Parts(Many):
    """Several parts. Different functions of one name are numbered."""

    def distinct(self, values: Iterable[Any]) -> tuple[Any, ...]:
        found: dict[str, Any] = {}
        unique = {id(x.function) if isinstance(x, OwnFunction) else x: x for x in values}
        for part in unique.values():
            label = unused_label(str(part), found)
            found[label] = OwnFunction(label, part.function) if str(part) in found else part
        return tuple(found.values())


@dataclass(frozen=True)
class ByAsset:
    """A number, or a mapping from asset to number in which "*" stands for all the others."""

    item: Number

    def check(self, name: str, value: Any) -> Any:
        if not hasattr(value, "items"):
            return self.item.check(name, value)
        return {str(key): self.item.check(f"{name} of {key}", x) for key, x in value.items()}

    def parse(self, text: str) -> Any:
        if "=" not in text:
            return self.item.parse(text)
        return _amounts(",".join(x if "=" in x else f"*={x}" for x in text.split(",")))


@dataclass(frozen=True)
class ByAssetOrDate(ByAsset):
    """That, or a panel. On the command line, a word that is no number names a file."""

    def check(self, name: str, value: Any) -> Any:
        return value if hasattr(value, "columns") else super().check(name, value)

    def parse(self, text: str) -> Any:
        return text if self.names_a_file(text) else super().parse(text)

    def names_a_file(self, word: str) -> bool:
        # Not Path.exists, which raises on a word too long to be a name.
        return isinstance(self.item.parse(word), str) and ("=" not in word or os.path.exists(word))  # noqa: PTH110


@dataclass(frozen=True)
class OwnBaskets:
    """A mapping from asset to contracts, or a list of them."""

    def check(self, name: str, value: Any) -> Any:
        if value is None:
            return None
        listed = [value] if hasattr(value, "items") else value
        if (
            not isinstance(listed, list | tuple)
            or not listed
            or not all(hasattr(one, "items") and not hasattr(one, "columns") for one in listed)
        ):
            raise refusal(
                name, value, "a mapping such as {'KO': 1, 'PEP': -0.6}, or a list of them"
            )
        baskets = []
        for one in listed:
            legs = {str(key): _NUMBER.check(f"{name} of {key}", x) for key, x in one.items()}
            if not any(legs.values()):
                raise refusal(name, value, "baskets that each hold something")
            baskets.append({key: x for key, x in legs.items() if x})
        return tuple(baskets)

    def parse(self, text: str) -> Any:
        return None if text.lower() == "none" else _amounts(text)


@dataclass(frozen=True)
class Table:
    """A DataFrame. On the command line it is a file, which the command reads."""

    wanted: str

    def check(self, name: str, value: Any) -> Any:
        if value is not None and not hasattr(value, "columns"):
            raise refusal(name, value, self.wanted)
        return value

    def parse(self, text: str) -> Any:
        return None if text.lower() == "none" else text


@dataclass(frozen=True)
class Chain(Table):
    """A `Contracts`. On the command line it is files, which the command reads."""

    wanted: str = "what meanrev.feeds.read_contracts returns"

    def check(self, name: str, value: Any) -> Any:
        if value is not None and not is_chain(value):
            raise refusal(name, value, self.wanted)
        return value


class OptionChain(Protocol):
    """`Contracts`, as far as settings can know them without importing pandas."""

    @property
    def has_spreads(self) -> bool: ...


def is_chain(value: object) -> bool:
    return hasattr(type(value), "has_spreads")


def _amounts(text: str) -> dict[str, Any]:
    found = {}
    for word in text.split(","):
        name, equals, value = word.rpartition("=")  # a ticker may hold one too, as ES=F does
        if not equals or name.strip() in found:
            raise SettingsError(f"Give ASSET=NUMBER, once for each asset, and not {word!r}.")
        found[name.strip()] = _NUMBER.parse(value.strip())
    return found


def described(value: Any, exactly: bool = False) -> Any:
    """A setting in built-in types. With `exactly`, two functions differ even under one name."""
    if isinstance(value, OwnFunction):
        if not exactly:
            return str(value)
        from meanrev.system.identity import function_digest

        return f"{value} {function_digest(value.function)}"
    if hasattr(value, "columns"):
        import hashlib

        digest = hashlib.sha256(value.to_csv().encode(errors="backslashreplace")).hexdigest()
        return f"a table of {value.shape[0]} by {value.shape[1]}, SHA-256 {digest[:16]}"
    if is_chain(value):
        return f"{value}, SHA-256 {value.digest[:16]}"
    if isinstance(value, Mapping):
        return {key: described(x, exactly) for key, x in value.items()}
    if isinstance(value, tuple):
        return tuple(described(x, exactly) for x in value)
    return value
