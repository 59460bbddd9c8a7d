"""What can go wrong between the output folder and its reader."""

from pvstream.base.errors import PvstreamError


class OutputError(PvstreamError):
    """A published day is missing, stale, damaged or newer than this version, or cannot be used."""


class FallbackWarning(UserWarning):
    """Some sites of a day were forecast from climatology, for want of weather."""
