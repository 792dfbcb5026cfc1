"""A digest of a function's code and values, under which its checkpoints are filed.

It cannot see what the function reads or looks up as it runs. For that, `parallel/checkpoint.py`
computes a saved task again.
"""

import copyreg
import dis
import hashlib
import os
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, cached_property, reduce
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path
from types import (
    CellType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MethodType,
    ModuleType,
)
from typing import Any

from meanrev.system.loading import LoadedFunction
from meanrev.system.version import __version__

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
        *("__annotate_func__", "__annotations_cache__"),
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
    if release := _release_of(module):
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
    outside = (home, release) if (release := _release_of(home)) else _references(code, namespace)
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
            if held and (release := _release_of(module)):
                return "library", module.partition(".")[0], recipe, release
        raise UntraceableError(recipe)
    # The fourth and fifth entries are iterators over the items of a list and of a dict.
    parts = [tuple(part or ()) if at in (3, 4) else part for at, part in enumerate(recipe)]
    if not _release_of(kind.__module__):
        parts.append(object.__getstate__(value))  # the user's own pickling may leave things out
    return kind, *parts


def _references(code: CodeType, namespace: dict[str, Any]) -> Iterator[tuple[str, object]]:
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
            yield from _references(constant, namespace)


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
        if release := _release_of(name):
            return release
        if find_spec(name.partition(".")[0]) is None:
            return None
    return __import__(name, namespace, None, names, level)


def _release_of(module: str) -> str | None:
    """The release that a module belongs to, or None if it is the user's. It is not imported.

    An editable install is the user's, since its code changes while its version does not.
    """
    top = module.partition(".")[0]
    if top == "meanrev":
        return __version__
    if top == "__main__" or not top:
        return None
    spec = getattr(sys.modules[top], "__spec__", None) if top in sys.modules else find_spec(top)
    if spec is None:
        return None
    if spec.origin in ("built-in", "frozen"):
        return sys.version
    return _release_at(top, spec.origin or next(iter(spec.submodule_search_locations or ()), ""))


@cache
def _release_at(top: str, location: str) -> str | None:
    from importlib import metadata

    path = Path(location).resolve()
    if not {"site-packages", "dist-packages"} & set(path.parts):
        homes = (sysconfig.get_path("stdlib"), Path(sys.base_prefix, "DLLs"))
        standard = any(path.is_relative_to(Path(home).resolve()) for home in homes)
        return sys.version if standard and top in sys.stdlib_module_names else None
    try:
        found = [metadata.distribution(top)]
    except metadata.PackageNotFoundError:
        found = [metadata.distribution(name) for name in _distributions().get(top, ())]
    # One installed from a folder or from git changes with no new version, but its RECORD tells.
    releases = (
        f"{one.version} {one.read_text('direct_url.json') and one.read_text('RECORD')}"
        for one in found
    )
    return " ".join(sorted(releases)) or None


@cache
def _distributions() -> Mapping[str, list[str]]:
    from importlib import metadata

    return metadata.packages_distributions()  # slow: it reads every package's list of files
