"""`pvstream ack`."""

import getpass
import os
from typing import Annotated

import typer

from pvstream.base.errors import InputError
from pvstream.cli.options import ConfigOption, StateOption, settings


def ack(
    site: Annotated[
        str | None, typer.Option("--site", metavar="NAME", help="Only this site's alarms.")
    ] = None,
    kind: Annotated[
        str | None, typer.Option("--kind", metavar="KIND", help="Only alarms of this kind.")
    ] = None,
    config: ConfigOption = None,
    state: StateOption = None,
) -> None:
    """Accept standing alarms as the new normal. Works while the service runs."""
    from pvstream.monitor.alarm import KINDS, Alarm
    from pvstream.monitor.overview import printable
    from pvstream.storage.state import acknowledgements

    if kind not in (None, *KINDS):
        raise typer.BadParameter(f"{kind!r} is none of {', '.join(KINDS)}", param_hint="--kind")
    folder = state if state and not config else settings(config, state=state).paths.state
    summary = acknowledgements.read_acknowledged_summary(folder)
    if site not in (None, *summary["sites"]):
        raise InputError(f"{folder}: this state has no site {site!r}")
    standing = summary["alarms"]
    chosen = [a for a in standing if site in (None, a["site"]) and kind in (None, a["kind"])]
    if chosen:
        acknowledgements.write_acknowledgement(folder, chosen, _user())
    for alarm in map(Alarm.from_json, chosen):
        print(printable(f"acknowledged: {alarm.finding}"))
    if not chosen:
        print("No such alarm stands." if standing else "No alarm stands.")
    if left := len(standing) - len(chosen):
        is_fleets = site is not None and any(alarm["site"] is None for alarm in standing)
        hint = " The fleet's are accepted without --site." * is_fleets
        print(f"Still standing: {left:,}; see `pvstream status`.{hint}")


def _user() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"
