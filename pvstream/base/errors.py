"""Errors that a user can mend. The command line prints them without a traceback and exits 2."""


class PvstreamError(Exception):
    """Base of every error raised on purpose. The message names the place and the cause.

    >>> try:
    ...     pvstream.load_config("missing.toml")
    ... except pvstream.PvstreamError as error:
    ...     print(error)
    missing.toml: No such file or directory
    """


class ConfigError(PvstreamError):
    """The configuration is wrong, or has changed in a way that the state cannot follow.

    >>> pvstream.Forecaster(pvstream.Config())
    Traceback (most recent call last):
    pvstream.base.errors.ConfigError: no sites are configured: ...
    """


class InputError(PvstreamError):
    """Weather or measurements cannot be read, or can be read in more than one way.

    >>> pvstream.read_history(["missing.csv"], pvstream.load_config())
    Traceback (most recent call last):
    pvstream.base.errors.InputError: missing.csv: ...
    """


class StateError(PvstreamError):
    """The state folder is missing, locked, damaged or from a newer version.

    >>> try:
    ...     pvstream.load_forecaster(pvstream.load_config(), "pvstream.toml")
    ... except pvstream.StateError as error:
    ...     print(error)
    pvstream.toml is damaged (file is not a database)
    """
