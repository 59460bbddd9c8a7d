"""`[events]`: the windows and thresholds of the three events."""

from pydantic import Field

from pvstream.config.section import Section


class EventsConfig(Section):
    """The defaults are those of Golestaneh, Pinson and Gooi (2016)."""

    k: float = Field(11.0, ge=0, lt=24)
    """The middle of every window, in hours on the local clock."""
    h: float = Field(4.0, gt=0, le=24)
    """The width in hours of the windows of the intermittent and the gradient event."""
    h_long_lasting: float = Field(2.0, gt=0, le=24)
    """The width in hours of the window of the long-lasting event."""
    xi: float = Field(0.2, gt=0, le=2)
    """The threshold, as a share of capacity."""

    def width_hours(self, event: str) -> float:
        """The `h` of an event."""
        return self.h_long_lasting if event == "long_lasting" else self.h
