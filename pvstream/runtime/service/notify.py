"""Telling systemd that the service is ready, alive or stopping (see `man sd_notify`)."""

import logging
import math
import os
import socket
import time

_log = logging.getLogger(__name__)

_LONGEST_STATUS = 500
# Pings come only between pieces of work, so most of the period is left for the longest piece.
_PINGS_PER_PERIOD = 10


class Notifier:
    """Sends datagrams to `$NOTIFY_SOCKET`, and does nothing where that is not set.

    It has no thread of its own: when the work stops calling `keep_alive`, the watchdog starves.
    """

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._ping_gap_s = _watchdog_period_s() / _PINGS_PER_PERIOD
        self._last_ping_s = -math.inf
        self._warned = False

    def ready(self) -> None:
        """Start-up is over."""
        self._send("READY=1")

    def stopping(self) -> None:
        """A clean shutdown has begun."""
        self._send("STOPPING=1")

    def status(self, text: str) -> None:
        """Set the line that `systemctl status` shows."""
        # A line break would begin another assignment.
        self._send("STATUS=" + " ".join(text.replace("\0", " ").split())[:_LONGEST_STATUS])

    def keep_alive(self) -> None:
        """The work is making progress. Cheap enough to call in any loop."""
        now_s = time.monotonic()
        is_due = math.isfinite(self._ping_gap_s) and now_s - self._last_ping_s >= self._ping_gap_s
        if is_due and self._send("WATCHDOG=1"):
            self._last_ping_s = now_s

    def _send(self, message: str) -> bool:
        if not self._address:
            return False
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.settimeout(1.0)
                channel.sendto(message.encode(errors="replace"), self._address)
        except OSError as error:
            if not self._warned:
                _log.warning("cannot notify systemd through NOTIFY_SOCKET: %s", error)
            self._warned = True
            return False
        return True


def _watchdog_period_s() -> float:
    """Infinite unless a watchdog is set for this very process."""
    period_us = os.environ.get("WATCHDOG_USEC", "")
    is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    return int(period_us) / 1e6 if is_ours and period_us.isdecimal() else math.inf
