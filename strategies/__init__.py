"""The basket strategy, its commission scheme, and functions that run a Cerebro."""

import backtrader as _bt

from meanrev.system import host as _host

_host.require_backtrader(_bt)

from meanrev.strategies.basket import BasketStrategy
from meanrev.strategies.commission import PerContractCommission
from meanrev.strategies.rerun import rerun_at_costs
from meanrev.strategies.runner import backtest

_host.refuse_other_cerebros(_bt, BasketStrategy, needs=["oldsync"])
_host.refuse_other_cerebros(_bt, PerContractCommission)

__all__ = ["BasketStrategy", "PerContractCommission", "backtest", "rerun_at_costs"]
