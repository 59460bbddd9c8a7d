from tests.loopback import loopback_only, manager, open_folder, server  # noqa: F401
