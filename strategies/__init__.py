"""The basket strategy, its commission scheme, and functions that run a Cerebro."""

from meanrev.strategies.basket import BasketStrategy
from meanrev.strategies.commission import PerContractCommission
from meanrev.strategies.rerun import rerun_at_costs
from meanrev.strategies.runner import backtest

__all__ = ["BasketStrategy", "PerContractCommission", "backtest", "rerun_at_costs"]
