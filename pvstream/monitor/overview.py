"""The summary as one screen of plain text, whatever the size of the fleet."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pvstream.monitor.alarm import Alarm
from pvstream.monitor.health import age, freshness_problems, in_utc, problems

_LISTED = 10
_SITE_WINDOW = "30"
_COLUMNS = {
    "crps": ("CRPS", ".4f"),
    "pinball": ("pinball", ".4f"),
    "skill": ("skill", ".2f"),
    "reliability": ("reliability", ".3f"),
    "total_cover90": ("90% cover", ".2f"),
}
_LEAD_COLUMNS = {
    "pinball": ("pinball", ".4f"),
    "ratio": ("/ day-ahead", ".2f"),
    "reliability": ("reliability", ".3f"),
    "steps": ("steps", ","),
}
SOURCE_HEADINGS = ("Newest run", "Last day", "Weight", "Error")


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
        _sources(summary, now),
    ]
    return printable("\n\n".join("\n".join(lines) for lines in parts if lines))


def printable(text: str) -> str:
    """A notice can quote a file's name or content, and that must not drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def source_rows(summary: Mapping[str, Any], now: dt.datetime) -> list[list[str]]:
    """Each weather source's name and its cells under `SOURCE_HEADINGS`, heaviest first.

    A run's age is told only while live: to a replay it would mean nothing.
    """

    def run(issued: str) -> str:
        ago = f"{age(dt.datetime.fromisoformat(issued), now)} ago"
        return ago if summary["mode"] == "live" else in_utc(issued)

    sources = summary.get("sources") or {}
    return [
        [
            name or "(unnamed)",
            run(source["issued"]) if source["issued"] else "-",
            source["last_day"] or "-",
            _cell(source["weight"], ".2f"),
            _cell(source["error"], ".4f"),
        ]
        for name, source in sorted(sources.items(), key=lambda item: -item[1]["weight"])
    ]


def _sources(summary: Mapping[str, Any], now: dt.datetime) -> list[str]:
    rows = [[f"  {name}", *cells] for name, *cells in source_rows(summary, now)]
    return _aligned([["Weather sources", *map(str.lower, SOURCE_HEADINGS)], *rows]) if rows else []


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
        facts["Next due"] = in_utc(summary["next_due"])
    if "last_origin" in summary:
        origin, due = summary["last_origin"], summary["next_update_due"]
        facts["Last update"] = in_utc(origin) if origin else "none"
        facts["Last update"] += f", next due {in_utc(due)}" if due else ""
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
    if leads := rolling[_SITE_WINDOW].get("leads"):
        yield _table(f"Leads, {_SITE_WINDOW} days", leads, _LEAD_COLUMNS)
    sites = rolling[_SITE_WINDOW]["sites"]
    if len(sites) > _LISTED:
        scored = [name for name in sites if sites[name]["skill"] is not None]
        worst = sorted(scored, key=lambda name: sites[name]["skill"])[:_LISTED]
        yield _table(f"Least skill, {_SITE_WINDOW} days", {name: sites[name] for name in worst})
    elif len(sites) > 1:
        yield _table(f"Sites, {_SITE_WINDOW} days", sites)


def _table(
    title: str,
    rows: Mapping[str, Mapping[str, float | None]],
    columns: Mapping[str, tuple[str, str]] = _COLUMNS,
) -> list[str]:
    cells = [
        [f"  {name}", *(_cell(scores[key], form) for key, (_, form) in columns.items())]
        for name, scores in rows.items()
    ]
    return _aligned([[title, *(heading for heading, _ in columns.values())], *cells])


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    widths = [max(width + 1, 12) for width in others]
    return [
        name.ljust(max(first, 20)) + "".join(map(str.rjust, row, widths)) for name, *row in rows
    ]
