"""The service under systemd. Each check returns what it saw, or raises `Failure`."""

import json
import re
import time

import manual
from guest import expect
from manual import DAY, HOME, OUTPUT, power, today, unit_property, weather

BIDS = "/var/lib/pvstream-bid"
WATCHDOG_S = 60


def upgrade(guest):
    manual.install(guest, "release")
    day = today(guest)
    manual.deliver(guest, weather(day + DAY))
    manual.issue(guest, day + DAY)
    guest.set_clock(manual.at(day + DAY, "08:00"))
    manual.deliver(guest, power(day))
    published = manual.digests(guest, OUTPUT)
    module = "/opt/pvstream/lib/python3*/site-packages/pvstream"
    is_current = f"diff -r -x __pycache__ {module} /media/current/pvstream"
    expect(not guest.succeeds(is_current), "the release was not what ran")

    guest.run(*manual.blocks(guest, "Upgrade"))
    guest.run(is_current)
    manual.deliver(guest, weather(day + 2 * DAY))
    manual.issue(guest, day + 2 * DAY)
    # Only the release was given that day's measurements.
    manual.expect_informed(guest, day + 2 * DAY)
    expect(published.items() <= manual.digests(guest, OUTPUT).items(), "old files changed")
    expect(unit_property(guest, "NRestarts") == "0", "the service died")
    guest.run(f"python3 /media/watch.py {day + 2 * DAY}")
    counted = manual.status(guest)["counters"]["files_accepted"]
    expect(counted == 3, f"{counted} of 3 files are counted")
    return f"the next day follows on from the release's state; {len(published)} files unchanged"


def install(guest):
    expect(guest.run("ls /sys/class/net") == "lo", "the guest has a network device")
    manual.install(guest, "current")
    return guest.run("systemctl --version").splitlines()[0]


def start_at_boot(guest):
    guest.reboot()
    guest.wait_for("systemctl is-active pvstream")
    expect(unit_property(guest, "WatchdogUSec") == "10min", "the watchdog is not as on the page")
    expect(guest.succeeds("systemctl is-system-running --wait"), guest.run("systemctl --failed"))
    stop = guest.run("journalctl --boot -1 --output cat --unit pvstream")
    expect("Deactivated successfully" in stop, f"no clean stop at shutdown:\n{stop}")
    return "stopped cleanly at shutdown, and ready after the boot"


def forecast(guest):
    day = today(guest) + DAY
    manual.deliver(guest, weather(day))
    manual.issue(guest, day)
    manual.expect_informed(guest, day)
    guest.run(f"python3 /media/watch.py {day}")
    guest.run(manual.as_user("reader", manual.blocks(guest, "Install")[-1].splitlines()[-1]))
    for user, folder in ("reader", "inbox"), ("feeder", "output"), ("feeder", "state"):
        wrote = guest.succeeds(manual.as_user(user, f"touch {HOME}/{folder}/.mine"))
        expect(not wrote, f"{user} can write to the {folder}")
    return f"{day} from the feeder's file; a third user reads it and a healthy status"


def sandbox(guest):
    """The same probe as the service's user: outside the unit, and inside it."""
    guest.run("touch /tmp/marker; install -d -o pvstream /srv/forecasts")
    guest.run("umask 077; echo PVSTREAM_OPEN_METEO_API_KEY=made-up > /etc/pvstream/environment")
    probe = "/usr/bin/python3 /media/probe.py"

    def allowed_with(*settings):
        manual.edit_unit(guest, f"ExecStartPost=sh -c '{probe} > {HOME}/allowed'", *settings)
        return set(json.loads(guest.run(f"cat {HOME}/allowed; rm {HOME}/allowed")))

    outside, inside = set(json.loads(guest.run(manual.as_user("pvstream", probe)))), allowed_with()
    expect(inside == {"write its own folder", "make an IP socket", "read the key"}, inside)
    expect(len(outside) == 10, f"outside the unit, only these are allowed: {outside}")
    process = guest.run(f"cat /proc/{unit_property(guest, 'MainPID')}/status")
    for line in "CapBnd:\t0000000000000000", "NoNewPrivs:\t1", "Seccomp:\t2":
        expect(line in process, f"the daemon lacks {line}")

    changes = re.findall(r"`(\w+=[^`]*)`", manual.page(guest).split("| To |")[1].split("\n\n")[0])
    changed = allowed_with(*changes)
    expect(changed == {"write its own folder", "write elsewhere", "read the key"}, changed)
    expect(unit_property(guest, "WatchdogUSec") == "30min", "WatchdogSec was not changed")
    return f"{len(outside - inside)} things are denied by the unit alone; the page's changes work"


def watchdog(guest):
    manual.edit_unit(guest, f"WatchdogSec={WATCHDOG_S}s")
    process = unit_property(guest, "MainPID")
    time.sleep(1.2 * WATCHDOG_S)
    expect("Watchdog timeout" not in manual.log(guest), "a sound daemon was aborted")

    guest.run(f"kill -STOP {process}")
    guest.wait_for("journalctl -u pvstream | grep \"result 'watchdog'\"", 3 * WATCHDOG_S)
    guest.run("systemctl revert pvstream")
    guest.run(manual.stage(guest, power(today(guest) - DAY)))
    guest.wait_for(f"systemctl is-active pvstream && ! ls {HOME}/inbox/*.csv")
    expect(unit_property(guest, "NRestarts") == "1", "it was not restarted once")
    log = manual.log(guest)
    for line in "Watchdog timeout", "Fatal Python error: Aborted", "most recent call first":
        expect(line in log, f"the log lacks '{line}':\n{log}")
    return "a frozen daemon was aborted with a traceback, restarted, and took the waiting file"


def bid(guest):
    first = today(guest) + DAY
    guest.run(*manual.blocks(guest, "Bid on each forecast"))
    wanted = []

    def expect_bids(*more):
        wanted.extend(f"{day}, revision {revision}" for day, revision in more)
        guest.wait_for(f"journalctl -u pvstream-bid | grep '{wanted[-1]}:'")
        guest.wait_for("sleep 2; ! systemctl list-jobs | grep pvstream-bid")
        made = re.findall(r"^(.*): expected revenue", manual.log(guest, "pvstream-bid"), re.M)
        expect(made == wanted, f"bids were made on {made}, not {wanted}")

    expect_bids((first, 0))
    for day in first + DAY, first + 2 * DAY:
        guest.set_clock(manual.at(day - DAY, "09:00"))
        # This rewrites the scores and metrics, which must cause no bid.
        manual.deliver(guest, weather(day) | power(day - 2 * DAY))
        manual.issue(guest, day)
        expect_bids((day, 0))
        expect(guest.run(f"wc -l < {BIDS}/{day}.csv") == "25", f"the bid for {day} is not whole")

    # A fallback, whose revision comes while the bid service is held up after its solve.
    day += DAY
    drop_in = "/run/systemd/system/pvstream-bid.service.d"
    hold = f"while [ -e /run/hold ] && [ -e {BIDS}/{day}.csv ]; do sleep 0.2; done"
    guest.run(f"mkdir {drop_in}; touch /run/hold")
    guest.write(f"{drop_in}/hold.conf", f"[Service]\nExecStartPost=sh -c '{hold}'\n")
    guest.run("systemctl daemon-reload")
    manual.issue(guest, day)
    guest.wait_for(f"[ -e {BIDS}/{day}.csv ]")
    manual.deliver(guest, weather(day))
    guest.wait_for(f"journalctl -u pvstream | grep 'published {day}, revision 1'")
    guest.run(f"python3 /media/watch.py {day}; rm /run/hold")
    expect_bids((day, 0), (day, 1))
    guest.run("systemctl disable --now pvstream-bid.path")
    return "one bid each: the day in hand, three days running, and a revision during a bid"
