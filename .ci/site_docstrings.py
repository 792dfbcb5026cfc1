"""A Griffe extension that gives the site the docstrings that `help()` shows."""

import inspect
import re
from typing import Any

import griffe

SETTINGS = re.compile(r"^Settings:\n((?:    .*\n?)+)", re.M)
SETTING = re.compile(r"^    (\w+)=(.*?): (.*(?:\n {8}.*)*)", re.M)


class AsInHelp(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        # `takes` adds the settings as a module is imported, so they are not in the source.
        if any(one.callable_path.endswith(".takes") for one in getattr(obj, "decorators", ())):
            shown = inspect.cleandoc(griffe.dynamic_import(obj.path).__doc__)
            obj.docstring.value = SETTINGS.sub(as_list, shown)
        # Griffe formats a doctest only under the plural.
        obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
        # It reads what precedes the first colon as a type, so leave that to the signature.
        obj.docstring.value = obj.docstring.value.replace("\nReturns:\n    ", "\nReturns:\n    : ")
        if any(one.callable_path.endswith(".table") for one in getattr(obj, "decorators", ())):
            # A result's table is written as a method, and read as an attribute.
            attribute = griffe.Attribute(obj.name, annotation=obj.returns, docstring=obj.docstring)
            obj.parent.set_member(obj.name, attribute)


def as_list(section: re.Match[str]) -> str:
    rows = (
        f"    - `{name}={default}`: {' '.join(meaning.split())}\n"
        for name, default, meaning in SETTING.findall(section[1])
    )
    return "Settings:\n" + "".join(rows)
