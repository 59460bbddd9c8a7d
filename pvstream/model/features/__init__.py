"""From a day's weather and measurements to what the models learn from."""
