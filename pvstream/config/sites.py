"""`[[sites]]`: the plants."""

from pydantic import Field, field_validator

from pvstream.config.section import Section, TimeZoneName


class Site(Section):
    """One plant.

    name: What the input and output files call it.
    latitude, longitude: Degrees north and east.
    capacity: Rated power, in any unit. It sets the unit of all power, and is no ceiling.
    tilt, azimuth: Degrees from horizontal, and clockwise from north. Optional.
    altitude: Metres above sea level.
    ac_limit: A ceiling on power, in the unit of `capacity`. Optional.
    timezone: The zone of its stamps in input files, if that is not the day's. Optional.

    >>> roof = pvstream.Site(name="roof", latitude=48.1, longitude=11.6, capacity=10, ac_limit=8)
    """

    name: str
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    capacity: float = Field(gt=0, le=1e15)
    tilt: float | None = Field(None, ge=0, le=90)
    azimuth: float | None = Field(None, ge=0, le=360)
    altitude: float = Field(0.0, ge=-500, le=7000)
    ac_limit: float | None = Field(None, gt=0)
    timezone: TimeZoneName | None = None

    @field_validator("azimuth", mode="before")
    @classmethod
    def _azimuth_is_from_north(cls, azimuth: object) -> object:
        if isinstance(azimuth, int | float) and azimuth < 0:
            raise ValueError("it runs clockwise from north, 0 to 360: east is 90 and south is 180")
        return azimuth

    @field_validator("name", mode="before")
    @classmethod
    def _name_is_printable(cls, name: object) -> object:
        if isinstance(name, int) and not isinstance(name, bool):
            return str(name)
        if isinstance(name, str) and (not name or name != name.strip() or not name.isprintable()):
            raise ValueError("a name needs printable characters, and no space at either end")
        return name
