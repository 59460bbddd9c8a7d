"""Errors that a user can mend. The command line prints them without a traceback and exits 2."""


class PvstreamError(Exception):
    """Base of every error raised on purpose. The message names the place and the cause."""


class ConfigError(PvstreamError):
    """The configuration is wrong, or has changed in a way that the state cannot follow."""


class InputError(PvstreamError):
    """Weather or measurements cannot be read, or can be read in more than one way."""


class StateError(PvstreamError):
    """The state folder is missing, locked, damaged or from a newer version."""
