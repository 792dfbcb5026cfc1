"""What a function's code reaches for outside itself: globals, and modules that it imports."""

import dis
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import takewhile
from types import CodeType, ModuleType
from typing import Any

from meanrev.system.libraries import release_of


def references(code: CodeType, namespace: dict[str, Any]) -> Iterator[tuple[str, object]]:
    """The name and value of each global and import in `code`, and in the code nested in it."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for at, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
            if step.argval in namespace:
                attributes = takewhile(_takes_attribute, steps[at + 1 :])
                yield step.argval, _narrow(namespace[step.argval], attributes)
        elif step.opname == "IMPORT_NAME":
            level, names = steps[at - 2].argval, steps[at - 1].argval
            yield step.argval, _imported(step.argval, namespace, names, level)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from references(constant, namespace)


def _takes_attribute(step: dis.Instruction) -> bool:
    return step.opname in ("LOAD_ATTR", "LOAD_METHOD")


def _narrow(value: object, attributes: Iterator[dis.Instruction]) -> object:
    """`helpers.score` depends on that function, and not on the rest of its module."""
    for step in attributes:
        if not isinstance(value, ModuleType) or not hasattr(value, step.argval):
            break
        value = getattr(value, step.argval)
    return value


def _imported(name: str, namespace: dict[str, Any], names: Any, level: int) -> object:
    """A library's release, None for a missing module, or else the user's module itself."""
    if not level:
        if release := release_of(name):
            return release
        if find_spec(name.partition(".")[0]) is None:
            return None
    return __import__(name, namespace, None, names, level)
