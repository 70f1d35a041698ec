"""Following paths through time, and the reflectors behind them."""
