"""Files and frames to a clean panel to backtrader feeds; and the simulated market."""
