"""Backtrader analyzers, figures and reports."""

import backtrader as _bt

from meanrev.system import host as _host

_host.require_backtrader(_bt)

from meanrev.analyzers.baskets import BasketLog, BasketObserver
from meanrev.analyzers.sharpe_vs_cost import SharpeVsCost
from meanrev.report.figures.curves import plot_frontier, plot_ladder, plot_sharpe_vs_cost
from meanrev.report.figures.episode import plot_close_up, plot_series
from meanrev.report.figures.sweep import plot_heat_map
from meanrev.report.figures.timelines import (
    plot_drawdown,
    plot_equity,
    plot_leverage,
    plot_turnover,
    plot_weights,
)
from meanrev.report.save import save_results, write_report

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
