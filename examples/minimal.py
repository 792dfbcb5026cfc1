"""The strategy in a plain Cerebro, on simulated data."""

import backtrader as bt

from meanrev.analyzers import BasketLog, SharpeVsCost
from meanrev.feeds import add_panel, simulate_panel
from meanrev.strategies import BasketStrategy, PerContractCommission

panel, sectors = simulate_panel(assets=24, days=600)  # or read_panel("iv.csv")

cerebro = bt.Cerebro()
add_panel(cerebro, panel, sectors=sectors)
cerebro.broker.addcommissioninfo(PerContractCommission(commission=0.0009))
cerebro.addstrategy(BasketStrategy, criterion="crossing", min_variance=0.3, sparsity=0.3)
cerebro.addanalyzer(SharpeVsCost, _name="costs")
cerebro.addanalyzer(BasketLog, _name="log")
analyzers = cerebro.run()[0].analyzers

print("Simulated data")
print(analyzers.costs.to_frame()[["sharpe", "cost_bp", "total_return"]].round(2))
print(analyzers.log.to_frame()[["date", "status", "half_life", "half_life_out_of_sample"]])
