"""A user's function, from `my.py:name` or `package.module:name`."""

import hashlib
import importlib
import os
import sys
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from meanrev.errors import SettingsError

_FORMS = "Write it as my.py:name or package.module:name."
_folders: set[Path] = set()  # those from which the user's code has been loaded


class LoadedFunction:
    """A function from a folder that a worker may not search. It pickles as the way to load it.

    A file's source travels too, so an edit during a run does not reach the workers.
    """

    def __init__(self, folder: Path, home: str, name: str, source: bytes | None) -> None:
        _search_first(folder)
        module = _import(home) if source is None else _run(folder / home, source)
        self.__wrapped__ = _find(module, name, home)
        self.__name__ = self.__qualname__ = name
        self.__module__ = home.removesuffix(".py")
        self._recipe = folder, home, name, source

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return LoadedFunction, self._recipe

    def __repr__(self) -> str:
        return f"{self._recipe[1]}:{self.__name__}"


def load_function(text: str, relative_to: Path | None = None) -> Callable[..., Any]:
    """The function that `text` names. An error in the user's own code is raised as it is.

    Files and modules are looked for in the folder `relative_to`, by default the current one.

    Raises:
        SettingsError: If there is no such file, module or name, or it cannot be called.
    """
    # The last colon, since a Windows path has one of its own.
    home, _, name = (part.strip() for part in text.rpartition(":"))
    if not home or not _is_dotted(name) or text.strip().lower().endswith(".py"):
        raise SettingsError(f"{text!r} does not name a function. {_FORMS}")
    folder = (relative_to or Path()).resolve()
    if _is_dotted(home) and not home.lower().endswith(".py"):
        if _holds(folder, home):
            return LoadedFunction(folder, home, name, None)
        return _find(_import(home), name, home)
    path = folder / os.path.expanduser(home)  # noqa: PTH111 - pathlib's raises on an unknown ~name
    try:
        source = path.read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise SettingsError(f"Cannot read {path}: {cause}. Check the path in {text!r}.") from None
    path = path.resolve()
    return LoadedFunction(path.parent, path.name, name, source)


def _is_dotted(text: str) -> bool:
    return all(part.isidentifier() for part in text.split("."))


def _holds(folder: Path, module: str) -> bool:
    top = module.partition(".")[0]
    return (folder / top).is_dir() or (folder / f"{top}.py").is_file()


def _search_first(folder: Path) -> None:
    """Let the user's code import its neighbours, as a script can."""
    # Python would otherwise hand it the `helpers` of a file that was loaded from another folder.
    for other in _folders - {folder}:
        for name, module in list(sys.modules.items()):
            stem = str(other / name.partition(".")[0])
            file = str(getattr(module, "__dict__", {}).get("__file__"))
            if file.startswith((f"{stem}.py", stem + os.sep)) and _holds(folder, name):
                del sys.modules[name]
    _folders.add(folder)
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
    importlib.invalidate_caches()


def _import(home: str) -> ModuleType:
    try:
        return importlib.import_module(home)
    except ModuleNotFoundError as error:
        if not f"{home}.".startswith(f"{error.name}."):
            raise  # the module is there, and one of its own imports is not
        raise SettingsError(f"There is no module {home!r}. Is it installed? {_FORMS}") from None


def _run(path: Path, source: bytes) -> ModuleType:
    """Run a file once, under a name of its own, so that a `signal.py` replaces no module."""
    name = f"_loaded_{hashlib.sha256(os.fsencode(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)  # dataclasses look it up while it runs
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _find(module: ModuleType, name: str, home: str) -> Callable[..., Any]:
    try:
        found: object = reduce(getattr, name.split("."), module)
    except AttributeError:
        own = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        ]
        remedy = f"Choose among {', '.join(own[:10])}" if own else "Define it at the top level"
        raise SettingsError(f"{home} has no {name!r}. {remedy}.") from None
    if not callable(found):
        raise SettingsError(
            f"{name!r} in {home} cannot be called: its type is {type(found).__name__}. Name a "
            "function."
        )
    return found
