"""Sparse, volatile mean-reverting baskets, after Cuturi and d'Aspremont (arXiv:1509.05954).

The public interface is what `__all__` lists here and in `meanrev.feeds`, `meanrev.strategies` and
`meanrev.analyzers`. Every other module is internal.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from meanrev.errors import (
    BrokerError,
    DataError,
    DataWarning,
    FitError,
    MeanrevError,
    MeanrevWarning,
    SettingsError,
)
from meanrev.system.version import __version__ as __version__

if TYPE_CHECKING:
    from meanrev import analyzers as analyzers
    from meanrev import feeds as feeds
    from meanrev import strategies as strategies
    from meanrev.baskets.basket import Basket
    from meanrev.books.pools import Pool
    from meanrev.books.steps import find_pools, fit_basket
    from meanrev.engine.one_basket import inspect_basket
    from meanrev.measures.inference import deflated_sharpe, probabilistic_sharpe
    from meanrev.report.load import load_results
    from meanrev.results.backtest import BacktestResult
    from meanrev.results.inspection import BasketInspection
    from meanrev.strategies import backtest
    from meanrev.study.experiment import run_study
    from meanrev.study.result import StudyResult
    from meanrev.sweep.result import SweepResult
    from meanrev.sweep.search import run_sweep

__all__ = [
    "BacktestResult",
    "Basket",
    "BasketInspection",
    "BrokerError",
    "DataError",
    "DataWarning",
    "FitError",
    "MeanrevError",
    "MeanrevWarning",
    "Pool",
    "SettingsError",
    "StudyResult",
    "SweepResult",
    "backtest",
    "deflated_sharpe",
    "find_pools",
    "fit_basket",
    "inspect_basket",
    "load_results",
    "probabilistic_sharpe",
    "run_study",
    "run_sweep",
]

# In a checkout, feeds/, strategies/ and analyzers/ sit beside this package and not inside it.
_root = Path(__file__).resolve().parent.parent
if (_root / "run_backtest.py").is_file() and (_root / "pyproject.toml").is_file():
    __path__.append(str(_root))

# Loaded on first use, so that `meanrev --help` does not wait for pandas.
_HOMES = {
    "BacktestResult": "results.backtest",
    "Basket": "baskets.basket",
    "BasketInspection": "results.inspection",
    "Pool": "books.pools",
    "StudyResult": "study.result",
    "SweepResult": "sweep.result",
    "backtest": "strategies",
    "deflated_sharpe": "measures.inference",
    "find_pools": "books.steps",
    "fit_basket": "books.steps",
    "inspect_basket": "engine.one_basket",
    "load_results": "report.load",
    "probabilistic_sharpe": "measures.inference",
    "run_study": "study.experiment",
    "run_sweep": "sweep.search",
}


if not TYPE_CHECKING:  # or a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> Any:
        if name in ("analyzers", "feeds", "strategies"):
            return import_module(f"meanrev.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'meanrev' has no attribute {name!r}")
        return getattr(import_module(f"meanrev.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
