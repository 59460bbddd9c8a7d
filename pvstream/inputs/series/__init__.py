"""From samples to a day's steps."""
