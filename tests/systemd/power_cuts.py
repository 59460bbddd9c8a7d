"""End QEMU while the daemon works, and see what the disk holds at the next boot."""

import datetime as dt
import hashlib
import random

import manual
from guest import expect
from manual import CONFIG, DAY, HOME, OUTPUT, PVSTREAM, power, today, weather

CUTS_PER_PACE = 10
DAYS_PER_BACKLOG = 2
AT_BOOT = "/run/at-boot"
# scores.arrow as each cut left it. They are opened together, as PyArrow is slow to load.
KEPT = "/root/scores"
READ_ALL = "import sys, pyarrow as pa; [pa.ipc.open_file(a).read_all() for a in sys.argv[1:]]"


class PowerCuts:
    """Remembers, outside the guest, every file delivered and every published file seen."""

    def __init__(self, guest):
        self.guest, self.rng = guest, random.Random(0)
        self.delivered, self.seen = {}, manual.digests(guest, OUTPUT)
        self.cuts = self.in_inbox = self.uncommitted = 0

    def repeat(self, prepare):
        """`prepare` gives the script that brings work, and the last day that it publishes."""
        self.guest.run(f"mkdir -p {KEPT}")
        steps = self._work(*prepare(), cut_after=None)
        for _ in range(3 * CUTS_PER_PACE):
            script, day = prepare()
            self._work(script, day, cut_after=self.rng.randint(1, steps))
            self.guest.cut_power()
            self._recover(day)
            if self.cuts == CUTS_PER_PACE:
                break
        expect(self.cuts == CUTS_PER_PACE, f"only {self.cuts} cuts fell during work")
        self.guest.run(f"/opt/pvstream/bin/python -c '{READ_ALL}' {KEPT}/*")

    def stage(self, files):
        self.delivered |= files
        return manual.stage(self.guest, files)

    def summary(self):
        return (
            f"{self.cuts} cuts during work ({self.in_inbox} left files in the inbox, "
            f"{self.uncommitted} uncommitted work); {len(self.delivered)} inputs kept, "
            f"{len(self.seen)} published files unchanged"
        )

    def _work(self, script, day, cut_after):
        steps = 0
        for line in self.guest.lines(f"{script}\npython3 /media/watch.py {day}"):
            if line.startswith("file "):
                _, name, digest = line.split()
                expect(self.seen.setdefault(name, digest) == digest, f"{name} has changed")
            steps += line == "step"
            if steps == cut_after:
                break
        return steps

    def _recover(self, day):
        guest = self.guest
        guest.boot()
        # As the cut left them: a day that was not yet on the disk may be absent, but only whole.
        left = manual.digests(guest, f"{AT_BOOT}/output")
        guest.run(f"[ -d {AT_BOOT}/output/latest/ ]")
        guest.run(f"grep -q ^pvstream_ {AT_BOOT}/output/metrics.prom")
        guest.run(f"cp {AT_BOOT}/output/scores.arrow $(mktemp {KEPT}/XXXXXX); sync {KEPT}/*")
        self._expect_inputs(f"{AT_BOOT}/state/archive {AT_BOOT}/inbox")
        in_inbox = guest.succeeds(f"find {AT_BOOT}/inbox -name '*.csv' | grep .")

        # A blocking wait, which leaves the guest's one CPU to the daemon.
        guest.run("systemctl start pvstream")
        self._work("", day, cut_after=None)
        mended = manual.digests(guest, OUTPUT)
        days_left = {name.split("/")[0] for name in left}
        whole = {name: digest for name, digest in mended.items() if name.split("/")[0] in days_left}
        expect(left == whole, f"damaged by the cut: {dict(left.items() ^ whole.items())}")
        expect(not (lost := dict(self.seen.items() - mended.items())), f"changed or lost: {lost}")
        self.seen = mended
        self._expect_inputs(f"{HOME}/state/archive")
        log = manual.log(guest)
        for sign in "Traceback", "damaged", "left out", "rejected", "fell back", "Failed":
            expect(sign not in log, f"after the cut:\n{log}")

        uncommitted = "were not committed" in log
        self.cuts += in_inbox or uncommitted
        self.in_inbox += in_inbox
        self.uncommitted += uncommitted
        print(f"  cut {self.cuts}: {in_inbox=}, {uncommitted=}", flush=True)

    def _expect_inputs(self, folders):
        kept = self.guest.run(f"find {folders} -name '*.csv' -exec sha256sum {{}} +")
        for name, text in self.delivered.items():
            expect(hashlib.sha256(text.encode()).hexdigest() in kept, f"{name} is not in {folders}")


def cuts_by_the_clock(guest):
    """The deployed config: files come in just before the issue time."""
    trial, days = PowerCuts(guest), []

    def prepare():
        day = dt.date.fromisoformat(guest.run(f"readlink {OUTPUT}/latest")) + DAY
        days.append(day)
        guest.set_clock(manual.at(day - DAY, "09:00"))
        script = trial.stage(weather(day) | power(day - 2 * DAY))
        # Another user's files must lie still for 10 s.
        soon = manual.at(day - DAY, manual.ISSUE_TIME) - dt.timedelta(seconds=18)
        guest.set_clock(soon)
        return script, day

    trial.repeat(prepare)
    manual.expect_informed(guest, *days)
    return trial.summary()


def cuts_in_a_backlog(guest):
    """A new state without `issue_time`, so that a replay gives the files that are to come out."""
    guest.run(f"systemctl stop pvstream; rm -r {HOME}/state {OUTPUT}/*")
    guest.run(f"sed -i /^issue_time/d {CONFIG}; systemctl start pvstream")
    days = [today(guest) - 100 * DAY]
    manual.deliver(guest, first := weather(days[0]) | power(days[0]))
    guest.wait_for(f"[ -e {OUTPUT}/latest ]")
    trial = PowerCuts(guest)
    trial.delivered |= first

    def prepare():
        files = {}
        for _ in range(DAYS_PER_BACKLOG):
            days.append(days[-1] + DAY)
            files |= weather(days[-1]) | power(days[-1])
        return trial.stage(files), days[-1]

    trial.repeat(prepare)
    guest.run("mkdir /tmp/replay")
    for name, text in trial.delivered.items():
        guest.write(f"/tmp/replay/{name}", text)
    guest.run(f"cd /tmp/replay; {PVSTREAM} replay *.csv --config {CONFIG} --state s --output o")
    guest.run("systemctl stop pvstream")
    ours, replayed = (
        manual.digests(guest, at, "2*/* scores.arrow") for at in (OUTPUT, "/tmp/replay/o")
    )
    expect(ours == replayed, f"unlike a replay: {sorted(dict(ours.items() ^ replayed.items()))}")
    return f"{trial.summary()}; all equal a replay's"
