"""How good the forecasts were: numeric kernels, one day's scores, and their history."""
