"""Small configs and files."""

import pytest

from pvstream.config.load import parse_config
from pvstream.inputs import read_history


@pytest.fixture(scope="session")
def configure():
    """A config with the named sites near Frankfurt, and any other tables."""

    def make(*names, latitude=50, longitude=10, capacity=10, **tables):
        place = {"latitude": latitude, "longitude": longitude, "capacity": capacity}
        sites = [{"name": name, **place} for name in names or ["roof"]]
        return parse_config({"sites": sites, **tables}, "test")

    return make


@pytest.fixture
def write(tmp_path):
    """Save text or bytes under a name."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def load(write, configure):
    """The history of one file."""

    def read(content, *sites, name="data.csv", **tables):
        return read_history([write(content, name)], configure(*sites, **tables))

    return read
