from tests.loopback import loopback_only, server  # noqa: F401
