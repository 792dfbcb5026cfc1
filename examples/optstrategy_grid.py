"""A grid of settings through optstrategy, deflated for the number tried, on simulated data."""

import backtrader as bt
import pandas as pd

from meanrev import deflated_sharpe
from meanrev.analyzers import SharpeVsCost
from meanrev.feeds import add_panel, simulate_panel
from meanrev.strategies import BasketStrategy, PerContractCommission

COMMISSION = 0.0009

if __name__ == "__main__":
    # Before Python 3.14, backtrader can use more cores.
    cerebro = bt.Cerebro(maxcpus=1)  # pyright: ignore[reportCallIssue]
    add_panel(cerebro, *simulate_panel(assets=12, days=500))
    cerebro.broker.addcommissioninfo(PerContractCommission(commission=COMMISSION))
    cerebro.optstrategy(BasketStrategy, min_variance=[0.1, 0.5], sparsity=[0.3, 0.7])
    cerebro.addanalyzer(SharpeVsCost, keep_returns=True, _name="costs")
    runs = {(run.p.min_variance, run.p.sparsity): run.analyzers.costs for (run,) in cerebro.run()}

    sharpe = pd.Series({key: one.to_frame()["sharpe"][COMMISSION] for key, one in runs.items()})
    returns = pd.DataFrame({key: one.returns[COMMISSION] for key, one in runs.items()})
    table = pd.DataFrame({"sharpe": sharpe, "deflated": deflated_sharpe(returns)})
    print("Simulated data")
    print(table.rename_axis(["min_variance", "sparsity"]).round(3))
