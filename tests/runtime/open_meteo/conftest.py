import pytest

from tests.loopback import loopback_only, server  # noqa: F401
from tests.runtime.open_meteo.fetching import Service


@pytest.fixture
def service(tmp_path, server):  # noqa: F811
    return lambda query="", **options: Service(tmp_path, server.url + query, **options)
