"""Inside the guest: run each script that the host sends, and send back its lines and its status."""

import json
import subprocess
from pathlib import Path

PORT = Path("/dev/virtio-ports/agent")


def main():
    with PORT.open("r+b", buffering=0) as port:
        replies = open(port.fileno(), "w", buffering=1, closefd=False)  # noqa: SIM115
        print(json.dumps(0), file=replies)
        for request in open(port.fileno(), closefd=False):  # noqa: SIM115
            Path("/run/script").write_text(json.loads(request))
            with subprocess.Popen(
                ["bash", "-e", "/run/script"],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                errors="replace",
            ) as shell:
                for line in shell.stdout:
                    print(json.dumps(line.rstrip("\n")), file=replies)
            print(json.dumps(shell.returncode), file=replies)


if __name__ == "__main__":
    main()
