"""One Debian guest under QEMU. It has no network device: its agent speaks over QEMU's stdio."""

import datetime as dt
import json
import queue
import shlex
import subprocess
import threading
import time

STEP_LIMIT_S = 1800
WAIT_LIMIT_S = 600
# The kernel has NVMe built in, so it needs no initrd. The second line only makes emulation faster.
KERNEL_OPTIONS = (
    "root=/dev/nvme0n1 rootwait ro console=ttyS0 quiet panic=-1 "
    "mitigations=off norandmaps cryptomgr.notests init_on_alloc=0 tsc=reliable nowatchdog"
)


class Failure(Exception):
    """The guest did not do what the manual says."""


def expect(holds, complaint):
    if not holds:
        raise Failure(complaint)


class Guest:
    """Starts from a fresh copy of Debian. Its clock keeps running while it is off."""

    def __init__(self, debian, media, folder, now, deadline_s):
        self._debian, self._media, self._folder = debian, media, folder
        self._deadline_s = deadline_s
        self._clock_offset = now - dt.datetime.now(dt.UTC)
        self._qemu = None

    def __enter__(self):
        subprocess.run(
            ["cp", "--sparse=always", self._debian / "root.img", self._folder], check=True
        )
        return self

    def __exit__(self, *_):
        self.cut_power()
        (self._folder / "root.img").unlink()

    @property
    def now(self):
        return dt.datetime.now(dt.UTC) + self._clock_offset

    def set_clock(self, now):
        self._clock_offset = now - dt.datetime.now(dt.UTC)
        self.run(f"date --set @{now.timestamp()}")

    def boot(self):
        # `setpriv` ends QEMU if this process dies.
        command = f"""
            setpriv --pdeathsig KILL qemu-system-x86_64 -nodefaults -nic none -display none
            -accel tcg -cpu Nehalem -smp 1 -m 2G -no-reboot
            -rtc base={self.now + dt.timedelta(seconds=1):%Y-%m-%dT%H:%M:%S}
            -device nvme,serial=disks
            -drive file=root.img,format=raw,if=none,id=root -device nvme-ns,drive=root,nsid=1
            -drive file={self._media.name},format=raw,if=none,id=media
            -device nvme-ns,drive=media,nsid=2
            -chardev file,id=console,path=console.log,append=on -serial chardev:console
            -chardev stdio,id=agent,signal=off -device virtio-serial
            -device virtserialport,chardev=agent,name=agent -device virtio-rng
            -append '{KERNEL_OPTIONS}'
        """
        kernel = ["-kernel", self._debian / "vmlinuz"]
        self._qemu = subprocess.Popen(
            [*shlex.split(command), *kernel],
            cwd=self._folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._replies = queue.SimpleQueue()
        threading.Thread(
            target=_relay, args=(self._qemu.stdout, self._replies), daemon=True
        ).start()
        self._reply(WAIT_LIMIT_S)

    def reboot(self):
        self._send("systemctl reboot")
        self._qemu.wait(WAIT_LIMIT_S)
        self.boot()

    def cut_power(self):
        """SIGKILL to QEMU's process id. All that the guest had not written to its disk is lost."""
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()

    def lines(self, script):
        """Run a script as root, and yield its output as it comes, up to a power cut."""
        self._send(script)
        said = []
        while isinstance(reply := self._reply(STEP_LIMIT_S), str):
            said.append(reply)
            yield reply
        if reply:
            raise Failure("\n".join([f"exit status {reply} from:", script[:2000], *said[-40:]]))

    def run(self, script):
        return "\n".join(self.lines(script))

    def succeeds(self, script):
        return self.run(f"if ({script}) >/dev/null 2>&1; then echo yes; fi") == "yes"

    def wait_for(self, script, limit_s=WAIT_LIMIT_S):
        until_s = time.monotonic() + limit_s
        while not self.succeeds(script):
            expect(time.monotonic() < until_s, f"not true after {limit_s} s: {script}")
            time.sleep(2)

    def write(self, path, text):
        self.run(f"printf %s {shlex.quote(text)} > {path}")

    def _send(self, script):
        print(json.dumps(script), file=self._qemu.stdin, flush=True)

    def _reply(self, limit_s):
        left_s = self._deadline_s - time.monotonic()
        expect(left_s > 0, "the time limit is reached")
        try:
            reply = self._replies.get(timeout=min(limit_s, left_s))
        except queue.Empty:
            raise Failure("the guest did not answer in time") from None
        expect(reply is not None or self._qemu.wait() == -9, "QEMU ended by itself")
        return reply


def _relay(stream, replies):
    for line in stream:
        if line.endswith("\n"):
            replies.put(json.loads(line))
    replies.put(None)
