"""One forecaster in one file, for programs that drive it themselves."""

from pathlib import Path

from pvstream.base import atomic
from pvstream.base.errors import StateError
from pvstream.config import Config
from pvstream.model.forecaster import Forecaster
from pvstream.storage.state.snapshot import Snapshot, read_snapshot, write_snapshot


def save_forecaster(forecaster: Forecaster, path: str | Path) -> None:
    """Write all that a forecaster has learned. An earlier file is replaced only by a whole one.

    >>> pvstream.save_forecaster(pvstream.Forecaster(pvstream.load_config()), "roof.sqlite")
    """
    with atomic.staging(Path(path)) as staged:
        write_snapshot(Snapshot({}, {}, {"forecaster": forecaster.get_state()}), staged)


def load_forecaster(config: Config, path: str | Path) -> Forecaster:
    """Go on from a file that `save_forecaster` wrote. Sites may have been added or removed.

    `config` gives the settings and sites to go on with. A bad file raises `StateError`.

    >>> forecaster = pvstream.Forecaster(pvstream.load_config())
    >>> forecast = forecaster.forecast(pvstream.Weather(dt.date(2025, 6, 1)))
    >>> pvstream.save_forecaster(forecaster, "roof.sqlite")
    >>> pvstream.load_forecaster(forecaster.config, "roof.sqlite").last_issued
    datetime.date(2025, 6, 1)
    """
    state = read_snapshot(Path(path)).state
    if "forecaster" not in state:
        raise StateError(f"{path} belongs to a state folder; it was not written by save_forecaster")
    return Forecaster.from_state(config, state["forecaster"])
