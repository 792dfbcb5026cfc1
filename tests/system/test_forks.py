"""Forks of backtrader, by stand-ins that differ from it as they do."""

import json
import runpy
import subprocess
import sys
from types import SimpleNamespace

import backtrader as bt
import pytest

from meanrev import MeanrevError
from meanrev.analyzers import BasketLog, BasketObserver, SharpeVsCost
from meanrev.feeds import add_panel
from meanrev.strategies import BasketStrategy, PerContractCommission
from tests.markets import ROOT, SHORT, market

REMEDY = "fork .*pip install backtrader"


class Cerebro:
    """Like backtrader_next's: it has the original's methods, and is no subclass of it."""

    def addstrategy(self, cls):
        cls()

    def adddata(self, feed):
        feed.setenvironment(self)

    def value(self, scheme):
        return scheme._fast_value_path


@pytest.mark.parametrize("package", ["feeds", "strategies", "analyzers"])
def test_a_backtrader_without_metaclasses_is_refused_on_import(monkeypatch, package):
    plain = type("Plain", (), {})
    fork = SimpleNamespace(Strategy=plain, Analyzer=plain, CommInfoBase=plain, __version__="1.3.0")
    monkeypatch.setitem(sys.modules, "backtrader", fork)
    with pytest.raises(MeanrevError, match=REMEDY):
        runpy.run_path(str(ROOT / package / "__init__.py"))


@pytest.mark.parametrize("cls", [BasketStrategy, SharpeVsCost, BasketLog, BasketObserver])
def test_another_packages_cerebro_is_refused(cls):
    with pytest.raises(MeanrevError, match=REMEDY):
        Cerebro().addstrategy(cls)


def test_feeds_and_commissions_refuse_it_too():
    with pytest.raises(MeanrevError, match=REMEDY):
        add_panel(Cerebro(), market())
    with pytest.raises(MeanrevError, match=REMEDY):
        Cerebro().value(PerContractCommission())
    assert not hasattr(PerContractCommission(), "_fast_value_path")


def test_a_fork_under_backtraders_name_is_refused_for_what_it_lacks():
    cerebro = bt.Cerebro()
    cerebro.p = SimpleNamespace()  # backtrader_next has dropped oldsync
    with pytest.raises(MeanrevError, match=REMEDY):
        (lambda self: BasketStrategy())(cerebro)


def test_a_subclass_of_cerebro_runs():
    cerebro = type("Cerebro", (bt.Cerebro,), {"__module__": __name__})(stdstats=False)
    cerebro.broker.addcommissioninfo(PerContractCommission())
    add_panel(cerebro, market().iloc[:70])
    cerebro.addstrategy(BasketStrategy, **SHORT)
    cerebro.addanalyzer(BasketLog)
    assert cerebro.run()[0].analyzers[0].to_frame()["status"].tolist() == ["ok"]


def test_a_fork_published_under_another_name_still_has_a_version(tmp_path):
    script = f"""
from importlib import metadata
import backtrader

def version(name, real=metadata.version):
    return real("not-installed" if name == "backtrader" else name)

metadata.version, backtrader.__version__ = version, "1.9.76"
from meanrev import analyzers, backtest
from tests.markets import SHORT, market
analyzers.save_results(backtest(market(), criterion="pca", **SHORT), {str(tmp_path)!r})
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
    assert json.loads((tmp_path / "summary.json").read_text())["versions"]["backtrader"] == "1.9.76"
