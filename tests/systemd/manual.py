"""What an operator does in the guest. The commands come from docs/deploy.md, as they stand."""

import datetime as dt
import json
import math
import random
import re
import shlex
from zoneinfo import ZoneInfo

from guest import expect

HOME = "/var/lib/pvstream"
OUTPUT = f"{HOME}/output"
CONFIG = "/etc/pvstream/pvstream.toml"
PVSTREAM = "/opt/pvstream/bin/pvstream"
DAY = dt.timedelta(days=1)
# Those of deploy/pvstream.toml, whose one site is `roof`.
ZONE = ZoneInfo("Europe/Berlin")
ISSUE_TIME = "10:00"


def at(day, time):
    return dt.datetime.combine(day, dt.time.fromisoformat(time), ZONE).astimezone(dt.UTC)


def today(guest):
    return guest.now.astimezone(ZONE).date()


def table(days, *columns):
    """A CSV file for the roof. Each day has its own cloudiness."""
    rows = [",".join(["site", "time", *columns])]
    for day in days:
        rng = random.Random(day.toordinal())
        clearness = rng.uniform(0.3, 1)
        for hour in range(24):
            ghi = 850 * clearness * max(math.sin((hour - 5) / 15.5 * math.pi), 0)
            values = {"ghi": ghi, "power": 0.09 * ghi * rng.uniform(0.8, 1.1)}
            cells = [f"{values[column]:.2f}" for column in columns]
            rows.append(",".join(["roof", at(day, f"{hour:02}:00").isoformat(), *cells]))
    return "\n".join(rows) + "\n"


def weather(day):
    return {f"weather-{day}.csv": table([day], "ghi")}


def power(day):
    return {f"power-{day}.csv": table([day], "power")}


def page(guest, version="current"):
    return guest.run(f"cat /media/{version}/docs/deploy.md")


def blocks(guest, heading, version="current"):
    """The shell blocks under a heading, to be run in a clone that only root can enter."""
    section = page(guest, version).split(f"\n## {heading}\n")[1].split("\n## ")[0]
    guest.run(f"[ -d /root/{version} ] || cp -r /media/{version} /root")
    # Each block has a shell of its own, with a strict umask that the page must not depend on.
    found = re.findall(r"^```sh\n(.*?)^```$", section, re.DOTALL | re.MULTILINE)
    return [f"cd /root/{version}\nexport HOME=/root\numask 077\n{block}" for block in found]


def quoted(guest, start):
    """The first command or setting in the page's prose that starts so."""
    return re.search(rf"`({re.escape(start)}[^`\n]*)`", page(guest))[1]


def install(guest, version):
    """Install, replay five days up to yesterday, start, and let the user `feeder` deliver."""
    files, start, *_ = blocks(guest, "Install", version)
    guest.run(files)
    guest.run(f"printf '[output]\\nscenarios = 20\\n' >> {CONFIG}")
    days = [today(guest) - back * DAY for back in range(5, 0, -1)]
    guest.write("/tmp/history.csv", table(days, "ghi", "power"))
    if version == "release":
        # Its page counts on the first block's umask, and asks for the status too early.
        start = re.sub(r".* status .*", "", start).replace("umask 077", "umask 022")
    guest.run(start)
    guest.run("useradd --create-home feeder; useradd reader")
    guest.run(quoted(guest, "usermod").replace("USER", "feeder"))


def edit_unit(guest, *settings):
    """`systemctl edit`, which wants a terminal and an editor, and a restart."""
    guest.write("/run/override", "\n".join(["[Service]", *settings, ""]))
    edit = quoted(guest, "systemctl edit ")
    guest.run(f"SYSTEMD_EDITOR='cp /run/override' script -qec '{edit}' /dev/null")
    guest.run(quoted(guest, "systemctl restart"))


def as_user(user, script):
    return f"runuser -u {user} -- sh -ec {shlex.quote(script)}"


def stage(guest, files):
    """Write files into the inbox under temporary names. Gives the script that delivers them."""
    lines = [f"printf %s {shlex.quote(text)} > {name}.tmp" for name, text in files.items()]
    # Only the group may read them. Their times differ, as those set the order of reading.
    steps = "; sleep 0.02\n".join(lines)
    guest.run(as_user("feeder", f"cd {HOME}/inbox; umask 027\n{steps}\nsync *.tmp"))
    moves = "; ".join(f"mv {name}.tmp {name}" for name in files)
    return as_user("feeder", f"cd {HOME}/inbox; {moves}; sync .")


def deliver(guest, files):
    """Drop files in, and wait until they are taken."""
    guest.run(stage(guest, files))
    guest.wait_for(f"! ls {HOME}/inbox/*.csv")
    expect(not guest.succeeds(f"ls {HOME}/inbox/rejected/*"), "a file was rejected")


def issue(guest, day):
    """Let the clock pass the time at which `day` is due, and wait for it."""
    guest.set_clock(at(day - DAY, ISSUE_TIME) - dt.timedelta(seconds=3))
    guest.wait_for(f"[ $(readlink {OUTPUT}/latest) = {day} ]")


def status(guest):
    """As a user without rights. Its exit status is not 0 while there is an alarm."""
    return json.loads(
        guest.run(as_user("reader", f"{PVSTREAM} status --json --config {CONFIG} || true"))
    )


def expect_informed(guest, *days):
    """A user without rights finds that each was made from weather and the newest whole day."""
    code = "import sys, pyarrow as pa\nfor name in sys.argv[1:]:\n"
    code += "    found = pa.ipc.open_file(name).read_all().schema.metadata\n"
    code += "    print(found[b'fallback_sites'].decode(), found[b'last_learned'].decode())"
    files = [f"{OUTPUT}/{day}/trajectories.arrow" for day in days]
    command = shlex.join(["/opt/pvstream/bin/python", "-c", code, *files])
    found = guest.run(as_user("reader", command)).splitlines()
    wanted = [f"[] {day - 2 * DAY}" for day in days]
    expect(found == wanted, f"fallback sites and last day learned are {found}, not {wanted}")


def digests(guest, folder, pattern="2*/*"):
    lines = guest.run(f"cd {folder}; sha256sum {pattern}").splitlines()
    return {name: digest for digest, name in map(str.split, lines)}


def unit_property(guest, name, unit="pvstream"):
    return guest.run(f"systemctl show --value --property {name} {unit}")


def log(guest, unit="pvstream"):
    """Since the last boot."""
    return guest.run(f"journalctl --sync; journalctl --boot --output cat --unit {unit}")
