"""Imports run downward, and the public names stay."""

import ast
import graphlib
import importlib

import pytest

from tests.markets import ROOT

# From the ground up. A part may import only from floors below its own.
FLOORS = (
    ["errors", "arrays"],
    ["system"],
    ["settings"],
    ["panels"],
    ["baskets", "options", "drawing"],
    ["trading"],
    ["books", "measures"],
    ["results"],
    ["orders"],
    ["parallel", "feeds"],
    ["engine"],
    ["study", "sweep"],
    ["report"],
    ["analyzers"],
    ["strategies"],
    ["run_backtest"],
)
FLOOR_OF = {part: number for number, parts in enumerate(FLOORS) for part in parts}
LINKED = ("feeds", "analyzers", "strategies")
BESIDE = (*LINKED, "run_backtest")  # in a checkout


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", FLOOR_OF)
def test_imports_run_downward_and_always_through_meanrev(part):
    home = ROOT / ("" if part in BESIDE else "meanrev") / part
    files = list(home.rglob("*.py")) if home.is_dir() else [home.with_suffix(".py")]
    assert files
    for path in files:
        for top, second, *_ in (f"{name}.".split(".") for name in imports_of(path)):
            assert top not in BESIDE, path
            assert top != "backtrader" or part in BESIDE, path
            if top == "meanrev" and second not in ("", part):
                assert FLOOR_OF[second] < FLOOR_OF[part], f"{path} imports {second}"


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checkers count too."""
    files = [x for part in ("meanrev", *LINKED) for x in (ROOT / part).rglob("*.py")]
    modules = {}
    for path in (x for x in files if x == x.resolve()):
        parts = path.relative_to(ROOT).with_suffix("").parts
        name = ".".join(parts if parts[0] == "meanrev" else ("meanrev", *parts))
        modules[name.removesuffix(".__init__")] = set(imports_of(path))
    graph = {
        name: {x if x in modules else x.rpartition(".")[0] for x in imported} & modules.keys()
        for name, imported in modules.items()
    }
    # This one is in a function that runs on a Dask worker, to ask which version is there.
    graph["meanrev.parallel.cluster"] -= {"meanrev"}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_every_part_has_a_floor():
    parts = {path.stem for path in (ROOT / "meanrev").iterdir() if path.stem[0].isalpha()}
    assert parts - {"py"} <= set(FLOOR_OF)


@pytest.mark.parametrize("package", LINKED)
def test_a_link_shows_editors_each_package_that_sits_beside_meanrev(package):
    link = ROOT / "meanrev" / package
    if (ROOT / "PKG-INFO").exists():
        pytest.skip("an sdist holds no links")
    # On Windows, git writes a link as a text file.
    target = link.readlink().as_posix() if link.is_symlink() else link.read_text(encoding="utf-8")
    assert target == f"../{package}"


@pytest.mark.parametrize(
    "package", ["meanrev", "meanrev.feeds", "meanrev.strategies", "meanrev.analyzers"]
)
def test_every_public_name_exists_and_is_in_the_reference(package):
    module = importlib.import_module(package)
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert f"`{name}" in reference
