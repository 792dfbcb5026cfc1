"""Write meanrev/settings/keywords.py from the declarations. Run it with `make keywords`.

A type checker cannot read a declaration, so it is given each setting again as a `TypedDict` key.
"""

import json
import subprocess
import sys
import textwrap
from collections.abc import Collection
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from meanrev.settings.catalogue import (
    BACKTEST_ONLY,
    BasketSettings,
    PoolSettings,
    Settings,
    WindowSettings,
)
from meanrev.settings.frictions import NOT_IN_A_STUDY, Frictions

TARGET = Path(__file__).resolve().parents[1] / "meanrev" / "settings" / "keywords.py"

HEAD = '''\
"""The settings as typed keyword arguments, so that an editor completes and checks them.

`make keywords` writes this file from catalogue.py and frictions.py. Edit those, and not this.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict

if TYPE_CHECKING:
    import pandas as pd

    from meanrev.arrays import Floats
    from meanrev.settings.parts import OptionChain
'''

AMOUNTS = "Mapping[Any, float] | pd.Series[Any]"
# What a user's own function is given, for each setting that takes one.
GIVEN = {"criterion": "pd.DataFrame", "rule": "Floats"}


def annotation(name: str, kind: Any) -> str:
    """The type of the values that this kind accepts."""
    item = annotation(name, kind.item) if hasattr(kind, "item") else ""
    literal = f"Literal{json.dumps(getattr(kind, 'options', ()))}"
    types = {
        "ByAsset": f"{AMOUNTS} | {item}",
        "ByAssetOrDate": f"pd.DataFrame | {AMOUNTS} | {item}",
        "Choice": literal,
        "Frequency": "str | None",
        "Many": f"Sequence[{item}]",
        "Number": "int" if getattr(kind, "whole", False) else "float",
        "OrNone": f"{item} | None",
        "OwnBaskets": f"{AMOUNTS} | Sequence[{AMOUNTS}] | None",
        "Part": f"{literal} | Callable[[{GIVEN.get(name, 'Any')}], Any]",
        "SizeRange": f"{item} | Sequence[{item}]",
        "Switch": "bool",
        "Chain": "OptionChain | None",
        "Table": "pd.DataFrame | None",
        "Text": "str",
    }
    if type(kind).__name__ not in types:
        raise KeyError(f"Give {type(kind).__name__}, the kind of {name}, a type in {__file__}.")
    return types[type(kind).__name__] + " | None" * getattr(kind, "optional", False)


def key(declared: "Field[Any]") -> str:
    """A setting's line, and the help that an editor shows for it."""
    meaning = declared.metadata["help"]
    if not meaning.split()[0].endswith(":"):  # which would be one of its choices
        meaning = meaning[0].upper() + meaning[1:]
    default = "" if declared.default is None else f" By default {json.dumps(declared.default)}."
    if isinstance(declared.default, bool | tuple):
        default = f" By default {declared.default}."
    doc = f'"""{meaning}.{default}"""'
    wrapped = textwrap.fill(doc, 96, initial_indent="    ", subsequent_indent="    ")
    return f"    {declared.name}: {annotation(declared.name, declared.metadata['kind'])}\n{wrapped}"


def source() -> str:
    """The whole module, before formatting."""
    declared = {one.name: one for one in (*fields(Settings), *fields(Frictions))}
    held: dict[str, set[str]] = {"TypedDict": set()}
    classes = []

    def write(name: str, bases: str, doc: str, names: Collection[str]) -> None:
        inherited = set().union(*(held[base] for base in bases.split(", ")))
        held[name] = inherited | set(names)
        keys = [key(one) for x, one in declared.items() if x in names and x not in inherited]
        classes.append(
            f'class {name}({bases}, total=False):\n    """{doc}"""\n\n' + "\n".join(keys)
        )

    # The rest are named parameters, or have no meaning in a study.
    sweep = declared.keys() - {"costs"}
    backtest = sweep - {"commission", "cash"}
    study = sweep - {*BACKTEST_ONLY, *NOT_IN_A_STUDY}
    write(
        "_WindowKeywords", "TypedDict", "Those of any refit.", {*WindowSettings.defaults()} & study
    )
    write("_BasketKeywords", "_WindowKeywords", "Those of a fit.", BasketSettings.defaults())
    write("_PoolKeywords", "_WindowKeywords", "Those of a search.", PoolSettings.defaults())
    write("BasketKeywords", "_BasketKeywords", "Those of `fit_basket`.", WindowSettings.defaults())
    write("PoolKeywords", "_PoolKeywords", "Those of `find_pools`.", WindowSettings.defaults())
    write("_RunKeywords", "_BasketKeywords, _PoolKeywords", "Those of every run.", backtest & study)
    write("StudyKeywords", "_RunKeywords", "Those of `run_study`.", study)
    write("BacktestKeywords", "_RunKeywords", "Those of `backtest`.", backtest)
    write("SweepKeywords", "BacktestKeywords", "Those of `run_sweep`.", sweep)
    return "\n\n".join([HEAD, *classes]) + "\n"


if __name__ == "__main__":
    TARGET.write_text(source(), encoding="utf-8")
    subprocess.run([sys.executable, "-m", "ruff", "format", str(TARGET)], check=True)
