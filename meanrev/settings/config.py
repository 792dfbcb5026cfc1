"""Options from a TOML file."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from meanrev.errors import SettingsError
from meanrev.settings.catalogue import GRID_NAMES
from meanrev.settings.declaration import refuse_unknown
from meanrev.settings.words import is_file
from meanrev.system.files import as_path
from meanrev.system.loading import load_function

# Options that name a file.
_PATHS = ("sectors", "out", "holdings", "blackout", "carry", "underlying", "longer")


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
    for name in ("json", "quick"):
        if not isinstance(config.get(name, False), bool):
            raise SettingsError(f"{name} must be true or false in {path}.")
    # Paths are relative to the file, so that it works from any folder.
    if "data" in config:
        listed = config["data"] if isinstance(config["data"], list) else [config["data"]]
        config["data"] = [str(path.parent / as_path(str(one))) for one in listed]
    if "grid" in config:
        if not isinstance(config["grid"], dict):
            raise SettingsError(f"In {path}, give the grid as a [grid] table: band = [0, 0.5, 1].")
        config["grid"] = {name.replace("-", "_"): x for name, x in config["grid"].items()}
    for part in (config, config.get("grid", {})):
        for name in {"criterion", "criteria", "rule"} & part.keys():
            part[name] = _functions_beside(path, part[name])
    paths = [x for x in _PATHS if x in config and str(config[x]).lower() != "none"]
    paths += ["spread"] * (isinstance(config.get("spread"), str) and is_file(config["spread"]))
    return config | {name: str(path.parent / as_path(str(config[name]))) for name in paths}


def _functions_beside(config: Path, value: Any) -> Any:
    if isinstance(value, list):
        return [_functions_beside(config, one) for one in value]
    return load_function(value, config.parent) if isinstance(value, str) and ":" in value else value
