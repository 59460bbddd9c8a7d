"""Inside the guest: print what this process is allowed to do, as one line of JSON."""

import json
import os
import socket
import subprocess
import tempfile
from pathlib import Path


def write_in(folder):
    tempfile.TemporaryFile(dir=folder).close()


def make_setuid_file():
    with tempfile.NamedTemporaryFile(dir="/var/lib/pvstream") as file:
        Path(file.name).chmod(0o4700)


ACTS = {
    "write its own folder": lambda: write_in("/var/lib/pvstream"),
    "write elsewhere": lambda: write_in("/srv/forecasts"),
    "see homes": lambda: Path("/home/feeder").stat(),
    "see /tmp": lambda: Path("/tmp/marker").stat(),
    "see other processes": lambda: Path("/proc/1").stat(),
    "see the disk": lambda: Path("/dev/nvme0n1").stat(),
    "make an IP socket": lambda: socket.socket(socket.AF_INET).close(),
    "make a netlink socket": lambda: socket.socket(socket.AF_NETLINK, socket.SOCK_RAW).close(),
    "make a namespace": lambda: subprocess.run(["unshare", "--user", "true"], check=True),
    "make a setuid file": make_setuid_file,
    "read the key": lambda: os.environ["PVSTREAM_OPEN_METEO_API_KEY"],
    "read the key's file": lambda: Path("/etc/pvstream/environment").read_bytes(),
}


def is_allowed(act):
    try:
        act()
    except (OSError, KeyError, subprocess.CalledProcessError):
        return False
    return True


if __name__ == "__main__":
    print(json.dumps([name for name, act in ACTS.items() if is_allowed(act)]))
