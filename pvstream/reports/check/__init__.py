"""`pvstream check`: what was understood of some files, and whether it fits the sun."""
