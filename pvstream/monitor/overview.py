"""The summary as one screen of plain text, whatever the size of the fleet."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pvstream.monitor.alarm import Alarm
from pvstream.monitor.health import age, freshness_problems, problems

_LISTED = 10
_SITE_WINDOW = "30"
_COLUMNS = {
    "crps": ("CRPS", ".4f"),
    "pinball": ("pinball", ".4f"),
    "skill": ("skill", ".2f"),
    "reliability": ("reliability", ".3f"),
    "total_cover90": ("90% cover", ".2f"),
}


def overview(summary: Mapping[str, Any], now: dt.datetime) -> str:
    """The verdict, then freshness, alarms, notices and scores."""
    verdict = ["NOT HEALTHY" if problems(summary, now) else "Healthy"]
    verdict += [f"  {problem}" for problem in freshness_problems(summary, now)]
    parts = [
        verdict,
        list(_freshness(summary, now)),
        list(_alarms(summary["alarms"])),
        ["Notices", *_listed(summary["notices"])] if summary["notices"] else [],
        *_scores(summary["rolling"]),
    ]
    return printable("\n\n".join("\n".join(lines) for lines in parts if lines))


def printable(text: str) -> str:
    """A notice can quote a file's name or content, and that must not drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _freshness(summary: Mapping[str, Any], now: dt.datetime) -> Iterator[str]:
    updated = dt.datetime.fromisoformat(summary["updated"])
    sites, fallen = len(summary["sites"]), len(summary["fallback_sites"])
    facts = {
        "State": f"{summary['mode']}, {sites:,} site{'s' * (sites != 1)}",
        "Updated": f"{updated:%Y-%m-%d %H:%M} UTC, {age(updated, now)} ago",
        "Last forecast": (summary["last_issued"] or "none")
        + (f", without weather at {fallen:,} of {sites:,} sites" if fallen else ""),
        "Last learned": summary["last_learned"] or "none",
    }
    if late := summary["counters"].get("late_forecasts"):
        facts["Late"] = f"{late:,} day{'s' * (late != 1)} published or revised after the deadline"
    if summary["next_due"]:
        facts["Next due"] = f"{dt.datetime.fromisoformat(summary['next_due']):%Y-%m-%d %H:%M} UTC"
    return (f"{name:<15}{fact}" for name, fact in facts.items())


def _alarms(alarms: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    kinds = Counter(alarm["kind"] for alarm in alarms)
    yield "Alarms: " + (", ".join(f"{count} {kind}" for kind, count in kinds.items()) or "none")
    yield from _listed([str(Alarm.from_json(alarm)) for alarm in alarms])


def _listed(lines: Sequence[str]) -> Iterator[str]:
    yield from (f"  {line}" for line in lines[:_LISTED])
    if len(lines) > _LISTED:
        yield f"  and {len(lines) - _LISTED:,} more; --json lists all"


def _scores(rolling: Mapping[str, Any]) -> Iterator[list[str]]:
    if not any(window["days"] for window in rolling.values()):
        yield ["Scores: none yet"]
        return
    windows = sorted(rolling, key=int)
    yield _table("Fleet, last", {f"{days} days": rolling[days]["fleet"] for days in windows})
    sites = rolling[_SITE_WINDOW]["sites"]
    if len(sites) > _LISTED:
        scored = [name for name in sites if sites[name]["skill"] is not None]
        worst = sorted(scored, key=lambda name: sites[name]["skill"])[:_LISTED]
        yield _table(f"Least skill, {_SITE_WINDOW} days", {name: sites[name] for name in worst})
    elif len(sites) > 1:
        yield _table(f"Sites, {_SITE_WINDOW} days", sites)


def _table(title: str, rows: Mapping[str, Mapping[str, float | None]]) -> list[str]:
    cells = {title: [heading for heading, _ in _COLUMNS.values()]}
    for name, scores in rows.items():
        cells[f"  {name}"] = [
            "-" if scores[key] is None else format(scores[key], form)
            for key, (_, form) in _COLUMNS.items()
        ]
    width = max(20, *map(len, cells))
    return [name.ljust(width) + "".join(f"{c:>12}" for c in row) for name, row in cells.items()]
