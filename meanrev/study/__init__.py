"""The paper's experiment: many windows, pools, estimators and costs, without Cerebro."""
