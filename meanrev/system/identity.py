"""A digest of a function's code and values, under which its checkpoints are filed.

It cannot see what the function reads or looks up as it runs. For that, `parallel/checkpoint.py`
computes a saved task again.
"""

import copyreg
import hashlib
import os
import sys
from collections.abc import Callable, Iterable
from functools import cached_property, reduce
from importlib.machinery import EXTENSION_SUFFIXES
from types import (
    CellType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MethodType,
    ModuleType,
)
from typing import Any

from meanrev.system.libraries import release_of
from meanrev.system.loading import LoadedFunction
from meanrev.system.references import references

_ATOMS = (type(None), type(...), bool, int, float, complex, str)
_HEAP_TYPE = 1 << 9  # the flag of a class that was made at run time
# Not the file or the line numbers: moving a function, or a comment in it, changes no result.
_CODE_FIELDS = (
    *("co_name", "co_code", "co_consts", "co_names", "co_exceptiontable", "co_flags"),
    *("co_varnames", "co_freevars", "co_cellvars"),
    *("co_argcount", "co_posonlyargcount", "co_kwonlyargcount"),
)
# What Python itself notes in a class or a module.
_BOOKKEEPING = frozenset(
    (
        *("__module__", "__doc__", "__dict__", "__weakref__", "__slotnames__", "_abc_impl"),
        *("__firstlineno__", "__builtins__", "__spec__", "__loader__", "__cached__"),
        *("__name__", "__file__", "__package__", "__path__", "__warningregistry__"),
    )
)


class UntraceableError(Exception):
    """A value cannot be told from what is in memory."""


def function_digest(function: Callable[..., Any]) -> str:
    """SHA-256, in hex, of a function's code and of all the values and code that it refers to.

    It is the same in every process. Installed libraries count by name and version. If a value
    cannot be followed, such as a connection or a generator, it is random.
    """
    digest = _Digest({})
    try:
        digest.add((sys.implementation.cache_tag, function))
    except Exception:  # an object's own way of pickling may raise anything
        return os.urandom(32).hex()
    return digest.sha.hexdigest()


class _Digest:
    """A running hash. `seen` numbers the objects met so far, and keeps their ids from reuse."""

    def __init__(self, seen: dict[int, tuple[int, object]]) -> None:
        self.sha = hashlib.sha256()
        self._seen = seen

    def add(self, value: Any) -> None:
        kind = type(value)
        if kind in _ATOMS:
            self._write("atom", ascii(value).encode())
        elif kind is bytes:
            self._write("bytes", value)
        elif kind is tuple:
            self._add_each("tuple", value)
        elif kind is CodeType:
            self._add_each("code", [getattr(value, field) for field in _CODE_FIELDS])
        elif kind is frozenset:
            self._add_each("frozenset", sorted(value, key=self._rank))
        elif kind is LoadedFunction:
            self.add(value.__wrapped__)
        elif id(value) in self._seen:
            self._write("again", b"%d" % self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            if kind is set:
                self._add_each("set", sorted(value, key=self._rank))
            else:
                self._add_each("object", _library_name(value) or _parts(value))

    def _add_each(self, tag: str, values: Iterable[object]) -> None:
        self._write(tag, b"(")
        for value in values:
            self.add(value)
        self._write(tag, b")")

    def _write(self, tag: str, content: bytes) -> None:
        self.sha.update(f"{tag} {len(content)} ".encode())
        self.sha.update(content)

    def _rank(self, member: object) -> bytes:
        """A set's own order differs from process to process."""
        trial = _Digest({} if type(member) in _ATOMS else dict(self._seen))
        trial.add(member)
        return trial.sha.digest()


def _library_name(value: Any) -> tuple[str, ...] | None:
    """The name and release of a library's own module, class or function."""
    if isinstance(value, ModuleType):
        module, name = value.__name__, ""
    elif callable(value) and not isinstance(value, MethodType):
        module, name = getattr(value, "__module__", ""), getattr(value, "__qualname__", "")
        if not isinstance(module, str) or not isinstance(name, str):
            return None
        # A wrapper borrows the name of what it wraps, so the name must lead back to it.
        built_in = isinstance(value, type) and not value.__flags__ & _HEAP_TYPE
        if not built_in and _look_up(module, name) is not value:
            return None
    else:
        return None
    if release := release_of(module):
        return "library", module, name, release
    if str(getattr(sys.modules.get(module), "__file__", "")).endswith(tuple(EXTENSION_SUFFIXES)):
        raise UntraceableError(module)  # the user's own compiled code
    return None


def _look_up(module: str, name: str) -> object:
    home = sys.modules.get(module)
    return reduce(lambda owner, part: getattr(owner, part, None), name.split("."), home)


def _parts(value: Any) -> tuple[object, ...]:
    """The kind of a value, and the simpler values that determine it."""
    kind = type(value)
    if kind is list:
        return "list", *value
    if kind in (dict, MappingProxyType):
        return "dict", *value.items()
    if kind is FunctionType:
        return _function_parts(value)
    if kind is CellType:
        return "cell", *(() if value == CellType() else (value.cell_contents,))
    if kind is MethodType:
        return "method", value.__func__, value.__self__
    if kind in (staticmethod, classmethod):
        return kind, value.__func__
    if kind is property:
        return kind, value.fget, value.fset, value.fdel
    if kind is cached_property:
        return kind, value.func
    if isinstance(value, ModuleType):
        return "module", *_members(value)
    if isinstance(value, type):
        return "class", kind, value.__qualname__, value.__bases__, *_members(value)
    if value is sys.stdout or value is sys.stderr:
        return ("console",)
    return _pandas_parts(value) or _pickled_parts(value)


def _function_parts(function: FunctionType) -> tuple[object, ...]:
    code, namespace = function.__code__, function.__globals__
    # A library's wrapper hides the user's function in its closure, not in its globals.
    home = str(namespace.get("__name__"))
    outside = (home, release) if (release := release_of(home)) else references(code, namespace)
    defaults = function.__defaults__, function.__kwdefaults__
    return "function", code, defaults, function.__closure__, *vars(function).items(), *outside


def _members(owner: object) -> list[tuple[str, object]]:
    return [(name, value) for name, value in vars(owner).items() if name not in _BOOKKEEPING]


def _pandas_parts(value: Any) -> tuple[object, ...] | None:
    """Labels and values. A pickle also holds caches and the layout in memory, which use alters."""
    pd = sys.modules.get("pandas")
    if pd is None:
        return None
    if type(value) is pd.DataFrame:
        columns = [(column.dtype, column.to_numpy()) for _, column in value.items()]
        return "frame", value.index, value.columns, value.attrs, *columns
    if type(value) is pd.Series:
        return "series", value.name, value.to_frame(0)
    if isinstance(value, pd.Index):
        step = getattr(value, "freqstr", None)
        return "index", tuple(value.names), value.dtype, step, value.to_numpy()
    return None


def _pickled_parts(value: Any) -> tuple[object, ...]:
    """What pickle would rebuild an object from. Files, locks and generators raise here."""
    kind = type(value)
    reducer = copyreg.dispatch_table.get(kind)
    recipe: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(recipe, str):  # it pickles as a name
        if hasattr(value, "__wrapped__"):  # as under functools.cache
            return kind, *_members(value)
        for module in sorted(sys.modules):  # SciPy's ufuncs do not say where they are from
            held = getattr(sys.modules[module], "__dict__", {}).get(recipe) is value
            if held and (release := release_of(module)):
                return "library", module.partition(".")[0], recipe, release
        raise UntraceableError(recipe)
    # The fourth and fifth entries are iterators over the items of a list and of a dict.
    parts = [tuple(part or ()) if at in (3, 4) else part for at, part in enumerate(recipe)]
    if not release_of(kind.__module__):
        parts.append(object.__getstate__(value))  # the user's own pickling may leave things out
    return kind, *parts
