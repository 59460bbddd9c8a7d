"""The summary as a Prometheus text file, for the node exporter's textfile collector."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pvstream.base.atomic import replacing
from pvstream.monitor.alarm import KINDS

# A few series a site, or a large fleet would swamp Prometheus. `scores.arrow` has them all.
_SITE_WINDOW = "30"
_SITE_SCORES = ("crps", "skill", "reliability")


def write_metrics(summary: Mapping[str, Any], path: Path) -> None:
    """Replace the file at `path` in one step."""
    text = generate_latest(_SummaryCollector(summary))
    with replacing(path) as file:
        file.write(text)


class _SummaryCollector(Collector):
    def __init__(self, summary: Mapping[str, Any]) -> None:
        self._summary = summary

    def collect(self) -> Iterable[Metric]:
        for part in (_freshness, _alarms, _scores, _leads, _sources):
            yield from part(self._summary)


def _freshness(summary: Mapping[str, Any]) -> Iterator[Metric]:
    moments = {
        "updated": "When the state was last written.",
        "next_due": "When the next forecast must be out. Absent for a replay.",
        "last_issued": "Local midnight of the newest day forecast.",
        "last_learned": "Local midnight of the newest day learned from.",
        "last_origin": "The origin of the newest update.",
        "next_update_due": "When the next update must be out. Only while live with an issue time.",
    }
    for key, meaning in moments.items():
        if summary.get(key) is not None:
            seconds = _seconds(summary[key], summary)
            yield GaugeMetricFamily(f"pvstream_{key}_timestamp_seconds", meaning, seconds)
    counts = {
        "sites": "Sites in the fleet.",
        "fallback_sites": "Sites without weather in the newest forecast.",
        "notices": "Notices that `pvstream status` shows.",
    }
    for key, meaning in counts.items():
        yield GaugeMetricFamily(f"pvstream_{key}", meaning, len(summary[key]))
    events = CounterMetricFamily("pvstream_events", "What the service has done.", labels=["event"])
    for event, count in summary["counters"].items():
        events.add_metric([event], count)
    yield events


def _alarms(summary: Mapping[str, Any]) -> Iterator[Metric]:
    standing = GaugeMetricFamily("pvstream_alarms", "Alarms that stand.", labels=["kind"])
    for kind in KINDS:
        standing.add_metric([kind], sum(alarm["kind"] == kind for alarm in summary["alarms"]))
    yield standing

    # Two alarms of one kind at one site must not be two samples with the same labels.
    newest_first = sorted(summary["alarms"], key=lambda alarm: alarm["since"], reverse=True)
    oldest = {(alarm["kind"], alarm["site"] or ""): alarm for alarm in newest_first}
    since = GaugeMetricFamily(
        "pvstream_alarm_since_timestamp_seconds",
        "Local midnight of the day on which a fault began. The fleet has an empty site.",
        labels=["kind", "site"],
    )
    size = GaugeMetricFamily(
        "pvstream_alarm_size", "How large a fault is.", labels=["kind", "site", "unit"]
    )
    for labels, alarm in oldest.items():
        since.add_metric(labels, _seconds(alarm["since"], summary))
        size.add_metric([*labels, alarm["unit"]], alarm["size"])
    yield from (since, size)


def _scores(summary: Mapping[str, Any]) -> Iterator[Metric]:
    meaning = "A rolling score of {}, on power as a share of capacity."
    fleet = GaugeMetricFamily(
        "pvstream_score", meaning.format("the fleet"), labels=["score", "window"]
    )
    sites = GaugeMetricFamily(
        "pvstream_site_score", meaning.format("a site"), labels=["score", "window", "site"]
    )
    for days, window in summary["rolling"].items():
        for score, value in window["fleet"].items():
            if value is not None:
                fleet.add_metric([score, f"{days}d"], value)
    for site, scores in summary["rolling"][_SITE_WINDOW]["sites"].items():
        for score in _SITE_SCORES:
            if scores[score] is not None:
                sites.add_metric([score, f"{_SITE_WINDOW}d", site], scores[score])
    yield from (fleet, sites)


def _leads(summary: Mapping[str, Any]) -> Iterator[Metric]:
    family = GaugeMetricFamily(
        "pvstream_lead_score",
        "A rolling score of the updates at one lead, in daylight.",
        labels=["score", "window", "lead"],
    )
    for days, window in summary["rolling"].items():
        for lead, scores in window.get("leads", {}).items():
            for score, value in scores.items():
                if value is not None:
                    family.add_metric([score, f"{days}d", lead], value)
    if family.samples:
        yield family


def _sources(summary: Mapping[str, Any]) -> Iterator[Metric]:
    meanings = {
        "issued": "When a weather source's newest run was issued.",
        "last_day": "Local midnight of the last day for which a source had weather.",
        "weight": "A source's share of the blend.",
        "error": "A source's recent root mean square error, as a share of capacity.",
    }
    for key, meaning in meanings.items():
        is_moment = key in ("issued", "last_day")
        name = f"pvstream_source_{key}" + "_timestamp_seconds" * is_moment
        family = GaugeMetricFamily(name, meaning, labels=["source"])
        for source, facts in (summary.get("sources") or {}).items():
            if (value := facts[key]) is not None:
                family.add_metric([source], _seconds(value, summary) if is_moment else value)
        if family.samples:
            yield family


def _seconds(moment_or_day: str, summary: Mapping[str, Any]) -> float:
    """Unix time. A day counts from its local midnight."""
    moment = dt.datetime.fromisoformat(moment_or_day)
    return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(summary["timezone"])).timestamp()
