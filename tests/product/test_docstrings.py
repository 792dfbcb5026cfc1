"""`help()` answers the caller of each public name, and its examples are true."""

import doctest
import importlib
import inspect
import re

import pytest

import meanrev

PACKAGES = ["meanrev", "meanrev.feeds", "meanrev.strategies", "meanrev.analyzers"]
PUBLIC = {
    name: getattr(package, name)
    for package in map(importlib.import_module, PACKAGES)
    for name in package.__all__
}
WITH_EXAMPLES = [
    *("backtest", "run_study", "run_sweep"),
    *("fit_basket", "find_pools", "probabilistic_sharpe", "deflated_sharpe", "option_carry"),
    *("read_panel", "read_sectors", "read_blackout", "inspect_panel", "simulate_panel"),
]


def examples_of(name):
    """Those of a class include its methods'. Each starts with no names, as a user's would."""
    return [x for x in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}) if x.examples]


@pytest.mark.parametrize("name", [x for x in PUBLIC if x in WITH_EXAMPLES or examples_of(x)])
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert examples_of(name)
    for example in examples_of(name):
        report = []
        failed, _ = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
        assert not failed, "".join(report)


def test_the_settings_are_listed_after_the_arguments():
    headings = [line for line in meanrev.fit_basket.__doc__.splitlines() if line.endswith(":")]
    assert headings == ["Args:", "Settings:", "Returns:", "Raises:", "Example:"]


def test_backtest_is_one_function_under_both_names():
    assert meanrev.backtest is meanrev.strategies.backtest
    assert inspect.isfunction(meanrev.backtest)
    with pytest.raises(AttributeError, match="run_swep"):
        meanrev.run_swep  # noqa: B018


@pytest.mark.parametrize("name", [x for x in PUBLIC if inspect.isfunction(PUBLIC[x])])
def test_a_function_says_what_it_takes_and_returns(name):
    signature, doc = inspect.signature(PUBLIC[name]), inspect.getdoc(PUBLIC[name])
    arguments = doc.partition("\nArgs:\n")[2].partition("\n\n")[0]
    described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^    ([*\w, ]+):", arguments)))
    assert sorted(described) == sorted(signature.parameters)
    assert "\nReturns:\n" in doc or signature.return_annotation in (None, "None")
