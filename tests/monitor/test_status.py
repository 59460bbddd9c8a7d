"""The summary as health, as a screen of text, as metrics and through the example alert rules."""

import datetime as dt
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from pvstream.model.scoring.day_scores import SCORE_NAMES
from pvstream.monitor.alarm import Alarm
from pvstream.monitor.health import problems
from pvstream.monitor.metrics import write_metrics
from pvstream.monitor.overview import overview
from pvstream.storage.state.snapshot import Snapshot
from pvstream.storage.state.store import locked

NOW = dt.datetime(2024, 5, 2, 12, tzinfo=dt.UTC)
ODD_NAME = '[red]<b>"A\\n&B"</b> {x} Å'
RULES = Path(__file__).parents[2] / "deploy" / "alerts.yml"
needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")


def alarm(site, kind="loss", since=20):
    days = dt.date(2024, 4, since), dt.date(2024, 4, 28)
    return Alarm(kind, site, *days, 21.5, "%", "producing less").as_json()


def summary(sites=("a", ODD_NAME), **changes):
    scores = {name: dict.fromkeys(SCORE_NAMES, n / 1000) for n, name in enumerate(sites)}
    scores[sites[0]] = dict.fromkeys(SCORE_NAMES)
    window = {"days": 7, "fleet": dict.fromkeys(SCORE_NAMES, 0.0234), "sites": scores}
    return {
        "mode": "live",
        "updated": "2024-05-02T11:30:00+00:00",
        "last_issued": "2024-05-03",
        "last_learned": "2024-05-01",
        "next_due": "2024-05-03T08:15:00+00:00",
        "fallback_sites": [],
        "sites": list(sites),
        "timezone": "Europe/Berlin",
        "rolling": dict.fromkeys(("7", "30", "90"), window),
        "alarms": [],
        "notices": [],
        "counters": {"forecasts": 12},
    } | changes


def test_health():
    assert problems(summary(), NOW) == []
    [overdue] = problems(summary(), NOW + dt.timedelta(days=1))
    assert "due 3 h ago" in overdue
    assert problems(summary(mode="replay", next_due=None), NOW + dt.timedelta(days=4000)) == []
    [ahead] = problems(summary(), NOW - dt.timedelta(days=365))
    assert "no forecast is due for 365 days" in ahead
    assert problems(summary(last_issued=None, next_due=None), NOW)
    assert problems(summary(alarms=[alarm(None)]), NOW) == [
        "loss at the fleet since 2024-04-20: producing less"
    ]


def with_updates_and_sources(**changes):
    lead = {"steps": 1200, "pinball": 0.0101, "ratio": 0.55, "reliability": 0.02}
    leads = {"15min": lead, "day1": lead | {"ratio": None}}
    good = {"issued": "2024-05-02T06:00:00+00:00", "last_day": "2024-05-03", "weight": 0.8}
    dead = {"issued": None, "last_day": "2024-05-01", "weight": 0.2, "error": None}
    more = {
        "rolling": {days: each | {"leads": leads} for days, each in summary()["rolling"].items()},
        "last_origin": "2024-05-02T11:00:00+00:00",
        "next_update_due": "2024-05-02T12:15:00+00:00",
        "sources": {ODD_NAME: dead, "icon": good | {"error": 0.0712}},
    }
    return summary(**more | changes)


def test_updates_and_sources_in_the_status():
    assert problems(with_updates_and_sources(), NOW) == []
    assert problems(with_updates_and_sources(), NOW + dt.timedelta(hours=1)) == [
        "the next update was due 45 min ago; the newest is of 2024-05-02 11:00 UTC"
    ]
    lines = [
        " ".join(line.split()) for line in overview(with_updates_and_sources(), NOW).split("\n")
    ]
    assert "Last update 2024-05-02 11:00 UTC, next due 2024-05-02 12:15 UTC" in lines
    assert {"15min 0.0101 0.55 0.020 1,200", "day1 0.0101 - 0.020 1,200"} <= set(lines)
    assert lines[-2:] == ["icon 6 h ago 2024-05-03 0.80 0.0712", f"{ODD_NAME} - 2024-05-01 0.20 -"]
    assert not re.search("update |Leads|source", overview(summary(), NOW))


def test_300_sites_fit_a_screen():
    sites = [f"plant {number}" for number in range(300)]
    text = overview(summary(sites, alarms=list(map(alarm, sites[100:])), fallback_sites=sites), NOW)
    assert len(text.splitlines()) < 45 and max(map(len, text.splitlines())) <= 100
    assert "200 loss" in text and "190 more" in text and "300 of 300 sites" in text
    assert "  plant 1 " in text and "  plant 99 " not in text


def test_a_notice_cannot_drive_the_terminal():
    assert r"rejected: \x1b[2J.csv" in overview(summary(notices=["rejected: \x1b[2J.csv"]), NOW)


def test_the_command(cli, tmp_path):
    def save(content):
        with locked(tmp_path / "kept") as store:
            store.commit(Snapshot(content, {}, {}))

    missing = cli("status")
    assert missing.returncode == 2 and "no state here yet" in missing.stderr

    save(summary(mode="replay", next_due=None))
    well = cli("status", "--state", "kept", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert well.returncode == 0 and ODD_NAME in well.stdout and "0.0234" in well.stdout
    assert "sqlite3" in well.stderr and "numpy" not in well.stderr

    save(summary(alarms=[alarm(ODD_NAME)]))
    (tmp_path / "pvstream.toml").write_text('[paths]\nstate = "kept"')
    unwell = cli("status", "--json")
    told = json.loads(unwell.stdout)
    assert unwell.returncode == 1 and not told["healthy"] and len(told["problems"]) == 2
    assert told["alarms"] == [alarm(ODD_NAME)]


@pytest.fixture
def metrics(tmp_path):
    alarms = [alarm(ODD_NAME, since=25), alarm(ODD_NAME), alarm(None, "stale")]
    write_metrics(with_updates_and_sources(alarms=alarms), tmp_path / "metrics.prom")
    return (tmp_path / "metrics.prom").read_text(encoding="utf-8")


def test_metrics(metrics):
    samples = [s for family in text_string_to_metric_families(metrics) for s in family.samples]

    def value(name, **labels):
        [found] = [s.value for s in samples if (s.name, s.labels) == (f"pvstream_{name}", labels)]
        return found

    berlin_midnight = dt.datetime(2024, 4, 19, 22, tzinfo=dt.UTC).timestamp()
    assert value("alarm_since_timestamp_seconds", kind="loss", site=ODD_NAME) == berlin_midnight
    assert value("alarm_size", kind="stale", site="", unit="%") == 21.5
    assert (value("alarms", kind="loss"), value("alarms", kind="clock")) == (2, 0)
    assert value("score", score="crps", window="7d") == 0.0234
    assert value("site_score", score="skill", window="30d", site=ODD_NAME) == 0.001
    assert value("events_total", event="forecasts") == 12
    assert value("lead_score", score="ratio", window="30d", lead="15min") == 0.55
    assert value("next_update_due_timestamp_seconds") == NOW.timestamp() + 900
    assert value("source_issued_timestamp_seconds", source="icon") == NOW.timestamp() - 6 * 3600
    assert value("source_weight", source=ODD_NAME) == 0.2


@needs_promtool
def test_prometheus_accepts_the_metrics(metrics):
    subprocess.run(["promtool", "check", "metrics"], input=metrics.encode(), check=True)


@needs_promtool
def test_the_rules_fire_on_our_metrics(tmp_path):
    def case(content, *firing):
        write_metrics(content, tmp_path / "metrics.prom")
        lines = (tmp_path / "metrics.prom").read_text().splitlines()
        samples = [line.rsplit(" ", 1) for line in lines if not line.startswith("#")]
        alerts = [{"labels": f'{{alertname="Pvstream{name}"}}', "value": 1} for name in firing]
        query = 'count by (alertname) (ALERTS{alertstate="firing"})'
        return {
            "interval": "1m",
            "input_series": [{"series": s, "values": f"{float(v):f}+0x90"} for s, v in samples],
            "promql_expr_test": [{"expr": query, "eval_time": "80m", "exp_samples": alerts}],
        }

    # The clock of promtool's tests starts in 1970.
    bad = {"next_due": "1970-01-01T00:10:00+00:00", "fallback_sites": ["a"], "notices": ["x"]}
    cases = [
        case(summary("ab", next_due="1970-01-02T00:00:00+00:00")),
        case(summary("ab"), "FarAhead"),
        case(
            with_updates_and_sources(next_due=None, next_update_due=bad["next_due"]),
            "UpdateOverdue",
            "SourceSilent",
        ),
        case(
            summary("ab", alarms=[alarm("a")], **bad),
            "ForecastOverdue",
            "Alarm",
            "Fallback",
            "Notice",
        ),
        case(summary("ab"), "MetricsMissing") | {"input_series": []},
    ]
    (tmp_path / "cases.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": cases}))
    subprocess.run(["promtool", "test", "rules", tmp_path / "cases.yml"], check=True)
