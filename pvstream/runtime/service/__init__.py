"""The daemon: the pipeline with a clock, an inbox and systemd."""
