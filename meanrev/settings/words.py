"""Words of a command line or a config file, as the values that settings take."""

import os
from collections.abc import Iterable
from typing import Any

from meanrev.errors import SettingsError
from meanrev.settings.declaration import Number, SizeRange
from meanrev.settings.parts import ByAsset, OwnBaskets, Table

NUMBER = Number()


def is_file(word: str) -> bool:
    """Of an option that takes a number, numbers by asset, or a file."""
    return isinstance(NUMBER.parse(word), str) and ("=" not in word or os.path.exists(word))  # noqa: PTH110


def parsed_as(value: Any, kind: Any) -> Any:
    """Words as values. A list may be given with spaces or with commas."""
    if isinstance(kind, ByAsset | OwnBaskets | Table):  # whose commas are their own
        each = [
            kind.parse(x) if isinstance(x, str) else x
            for x in (value if isinstance(value, list) else [value])
        ]
        return each[0] if len(each) == 1 else each
    if not isinstance(value, list):
        if not isinstance(value, str):
            return value
        return parsed_as([value], kind) if "," in value else kind.parse(value)
    words = [part for one in value for part in (one.split(",") if isinstance(one, str) else [one])]
    return [
        kind.parse(word.strip()) if isinstance(word, str) else word for word in words if word != ""
    ]


def parsed_grid(grid: dict[str, Any], kinds: dict[str, Any]) -> dict[str, Any]:
    """Each swept setting's words as values."""
    if not grid:
        raise SettingsError("sweep needs a grid, such as --grid band=0,0.5,1.")
    for name in grid.keys() & kinds.keys():  # the sweep refuses any other
        kind, listed = kinds[name], grid[name]
        if isinstance(kind, Table):
            raise SettingsError(f"To sweep {name}, pass its tables to run_sweep in Python.")
        if isinstance(listed, str):
            own_commas = ";" in listed or isinstance(kind, OwnBaskets)
            listed = [x.strip() for x in listed.split(";" if own_commas else ",") if x.strip()]
        grid[name] = [_swept(x, kind) for x in (listed if isinstance(listed, list) else [listed])]
    return grid


def _swept(value: Any, kind: Any) -> Any:
    if not isinstance(value, str):
        return value
    return (
        parsed_as(value.replace("-", ","), kind)
        if isinstance(kind, SizeRange)
        else kind.parse(value)
    )


def pairs(flag: str, words: Iterable[str], form: str) -> dict[str, str]:
    found = {}
    for word in words:
        name, equals, value = str(word).partition("=")
        if not equals or name.strip() in found:
            raise SettingsError(f"{flag} takes {form}, once for each name, and got {word!r}.")
        found[name.strip()] = value.strip()
    return found
