"""The state folder: snapshots of all that has been learned, and the inputs behind them."""
