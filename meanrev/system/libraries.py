"""Tell installed libraries, which a version identifies, from the user's own modules."""

import sys
import sysconfig
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from meanrev.system.version import __version__


def release_of(module: str) -> str | None:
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
