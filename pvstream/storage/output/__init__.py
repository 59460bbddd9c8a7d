"""The output folder: writing it, reading it, and handing it to a scheduler."""
