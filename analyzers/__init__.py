"""Backtrader analyzers, figures and reports."""

import backtrader as _bt

from meanrev.system import host as _host

_host.require_backtrader(_bt)

from meanrev.analyzers.basket_log import BasketLog
from meanrev.analyzers.figures.curves import plot_frontier, plot_sharpe_vs_cost
from meanrev.analyzers.figures.episode import plot_close_up, plot_series
from meanrev.analyzers.figures.history import (
    plot_drawdown,
    plot_equity,
    plot_leverage,
    plot_turnover,
    plot_weights,
)
from meanrev.analyzers.figures.ladder import plot_ladder
from meanrev.analyzers.figures.sweep import plot_heat_map
from meanrev.analyzers.observer import BasketObserver
from meanrev.analyzers.outputs import save_results
from meanrev.analyzers.report import write_report
from meanrev.analyzers.sharpe_vs_cost import SharpeVsCost

_host.refuse_other_cerebros(_bt, BasketLog, BasketObserver, SharpeVsCost)

__all__ = [
    "BasketLog",
    "BasketObserver",
    "SharpeVsCost",
    "plot_close_up",
    "plot_drawdown",
    "plot_equity",
    "plot_frontier",
    "plot_heat_map",
    "plot_ladder",
    "plot_leverage",
    "plot_series",
    "plot_sharpe_vs_cost",
    "plot_turnover",
    "plot_weights",
    "save_results",
    "write_report",
]
