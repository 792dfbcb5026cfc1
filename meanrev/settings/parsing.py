"""The words of a command line or a TOML config file, as the values that settings take."""

import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from meanrev.errors import SettingsError
from meanrev.settings.catalogue import GRID_NAMES, Settings, StudyGrid
from meanrev.settings.declaration import SizeRange, kind_of, refuse_unknown
from meanrev.settings.frictions import Frictions
from meanrev.settings.parts import ByAsset, ByAssetOrDate, OwnBaskets, Table
from meanrev.system.files import as_path
from meanrev.system.loading import load_function

KINDS = {x.name: kind_of(x) for group in (Settings, Frictions, StudyGrid) for x in fields(group)}
# Options that name a file, and are not declared.
_PATHS = ("sectors", "out", "holdings", "underlying", "longer")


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


def parsed_grid(grid: dict[str, Any]) -> dict[str, Any]:
    """Each swept setting's words as values."""
    if not grid:
        raise SettingsError("sweep needs a grid, such as --grid band=0,0.5,1.")
    for name in grid.keys() & Settings.defaults():  # the sweep refuses any other
        kind, listed = KINDS[name], grid[name]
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


def read_config(path: Path, names: Sequence[str]) -> dict[str, Any]:
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        raise SettingsError(f"Cannot read {path} as a UTF-8 TOML file: {error}.") from error
    config = {name.replace("-", "_"): value for name, value in table.items()}
    config = {
        name if name in names else GRID_NAMES.get(name, name): x for name, x in config.items()
    }
    refuse_unknown(config, [name for name in names if name != "config"])
    for name in ("json", "quick", "verbose"):
        if not isinstance(config.get(name, False), bool):
            raise SettingsError(f"{name} must be true or false in {path}.")
    # Paths are relative to the file, so that it works from any folder.
    for name in {"data", "contracts"} & config.keys():
        listed = config[name] if isinstance(config[name], list) else [config[name]]
        listed = [one for one in listed if name == "data" or str(one).lower() != "none"]
        config[name] = [str(path.parent / as_path(str(one))) for one in listed]
    if "grid" in config:
        if not isinstance(config["grid"], dict):
            raise SettingsError(f"In {path}, give the grid as a [grid] table: band = [0, 0.5, 1].")
        config["grid"] = {name.replace("-", "_"): x for name, x in config["grid"].items()}
    for part in (config, config.get("grid", {})):
        for name in {"criterion", "criteria", "rule"} & part.keys():
            part[name] = _functions_beside(path, part[name])
    paths = [name for name, value in config.items() if _names_a_file(name, value)]
    return config | {name: str(path.parent / as_path(str(config[name]))) for name in paths}


def _names_a_file(name: str, value: Any) -> bool:
    kind = KINDS.get(name)
    if isinstance(kind, ByAssetOrDate):
        return isinstance(value, str) and kind.names_a_file(value)
    is_file = name in _PATHS or (isinstance(kind, Table) and name != "contracts")
    return is_file and str(value).lower() != "none"


def _functions_beside(config: Path, value: Any) -> Any:
    if isinstance(value, list):
        return [_functions_beside(config, one) for one in value]
    return load_function(value, config.parent) if isinstance(value, str) and ":" in value else value
