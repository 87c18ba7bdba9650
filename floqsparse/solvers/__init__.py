"""One thin file for each public call, with the results and the machinery behind them."""
