"""What can go wrong between the output folder and its reader."""

from pvstream.base.errors import PvstreamError


class OutputError(PvstreamError):
    """A day or update is missing, stale, damaged or newer than this version, or cannot be used.

    >>> pvstream.open_day("output", "2025-06-02")
    Traceback (most recent call last):
    pvstream.storage.output.errors.OutputError: output: no forecast for 2025-06-02; ...
    """


class FallbackWarning(UserWarning):
    """Some sites of a day or update were forecast from climatology, for want of weather.

    To refuse such a day, make the warning an error:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=pvstream.FallbackWarning):
    ...     day = pvstream.open_day("output", "2025-06-01")
    """
