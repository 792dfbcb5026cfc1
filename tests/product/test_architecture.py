"""Imports run downward, and the public names stay."""

import ast
import importlib

import pytest

from tests.markets import ROOT

LAYERS = ("run_backtest", "strategies", "analyzers", "feeds")
FORBIDDEN = {
    "strategies": ["meanrev.run_backtest"],
    "analyzers": ["meanrev.run_backtest", "meanrev.strategies", "meanrev.feeds"],
    "feeds": ["meanrev.run_backtest", "meanrev.strategies", "meanrev.analyzers"],
    "meanrev": [*(f"meanrev.{layer}" for layer in LAYERS), "backtrader"],
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_run_downward_and_always_through_meanrev(folder):
    banned = tuple(f"{name}." for name in (*FORBIDDEN[folder], *LAYERS))
    found = [
        (path.name, name) for path in (ROOT / folder).rglob("*.py") for name in imports_of(path)
    ]
    assert found
    assert [(file, name) for file, name in found if f"{name}.".startswith(banned)] == []


@pytest.mark.parametrize(
    "package", ["meanrev", "meanrev.feeds", "meanrev.strategies", "meanrev.analyzers"]
)
def test_every_public_name_exists_and_is_in_the_reference(package):
    module = importlib.import_module(package)
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert f"`{name}" in reference
