"""Keeping one input that provokes a bug from stopping the service for good.

The daemon repeats uncommitted work when it starts, so it would meet the same bug every time.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)


class ErrorGuard:
    """Off until `is_on` is set: a replay has someone watching, and should fail aloud."""

    def __init__(self) -> None:
        self.is_on = False
        self._met: set[str] = set()
        self._news: str | None = None

    @contextmanager
    def on_error(self, consequence: str) -> Iterator[None]:
        """Go on after the block if it fails, unless the machine is at fault and a retry may do."""
        try:
            yield
        except Exception as error:
            if not self.is_on or isinstance(error, OSError | MemoryError):
                raise
            if consequence not in self._met:
                self._met.add(consequence)
                self._news = f"{consequence}, after an internal error ({error!r})"
                log.exception("%s", self._news)

    def pop_notice(self) -> str | None:
        """The newest failure since the last call."""
        news, self._news = self._news, None
        return news
