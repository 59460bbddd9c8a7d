"""Data to try pvstream on: a public set, and a simulated fleet of any size."""
