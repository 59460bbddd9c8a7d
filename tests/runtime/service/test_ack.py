"""`pvstream ack`, with the service running, stopped and killed."""

import datetime as dt
import logging
import os
import stat

import pytest
import typer

from pvstream.base.errors import InputError
from pvstream.cli.commands.ack import ack
from pvstream.cli.commands.status import status
from pvstream.reports.report import write_report


def outage(plants, *days, sites=("site-1",)):
    rows = plants.rows(*days)
    return rows.assign(power=rows.power.where(~rows.site.isin(sites), 0.0))


def exit_of_status(service):
    with pytest.raises(typer.Exit) as stopped:
        status(state=service.state)
    return stopped.value.exit_code


def alarms(service):
    return [(alarm["kind"], alarm["site"]) for alarm in service.summary["alarms"]]


@pytest.fixture
def alarmed(install, plants):
    service = install()
    service.replay(outage(plants, "2024-06-01", "2024-06-05"))
    assert alarms(service) == [("loss", "site-1")] and exit_of_status(service) == 1
    return service


def test_status_and_the_report_show_it_at_once_and_a_replay_keeps_it(alarmed, plants, tmp_path):
    ack(site="site-1", kind="loss", state=alarmed.state)
    assert exit_of_status(alarmed) == 0
    write_report(alarmed.state, alarmed.output, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "No active alarms" in page and "Acknowledged by" in page
    alarmed.replay(outage(plants, "2024-06-01", "2024-06-12"))
    assert not alarms(alarmed) and not list(alarmed.state.glob("*ack-*"))


def test_the_running_service_logs_it_and_both_snapshots_keep_it(alarmed, plants, caplog):
    caplog.set_level(logging.INFO, "pvstream")
    alarmed.cycle("2024-06-05 12:00")
    ack(state=alarmed.state)
    alarmed.daemon.poll(dt.datetime(2024, 6, 5, 10, 0, 1, tzinfo=dt.UTC))
    assert not alarms(alarmed) and not list(alarmed.state.glob("*ack-*"))
    assert caplog.text.count("alarm acknowledged by") == 1
    assert 'pvstream_alarms{kind="loss"} 0' in (alarmed.output / "metrics.prom").read_text()
    alarmed.stop()
    (alarmed.state / "state.sqlite").write_bytes(b"damaged")
    alarmed.drop(outage(plants, "2024-06-06", "2024-06-10", sites=["site-1", "site-2"]))
    alarmed.cycle("2024-06-11 12:00")
    assert ("loss", "site-1") not in alarms(alarmed) and alarms(alarmed)


def test_a_commit_that_fails_does_not_lose_it(alarmed, monkeypatch):
    def fail(*_):
        raise OSError("no space")

    alarmed.cycle("2024-06-05 12:00")
    ack(state=alarmed.state)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="no space"):
        patch.setattr("pvstream.storage.state.store.write_snapshot", fail)
        alarmed.cycle("2024-06-05 12:01")
    alarmed.stop()
    assert alarms(alarmed)
    alarmed.cycle("2024-06-05 12:02")
    assert not alarms(alarmed)


def test_the_file_is_the_services_whoever_wrote_it(alarmed):
    if os.geteuid() == 0:
        os.chown(alarmed.state, 4242, 4242)
    umask = os.umask(0o077)
    try:
        ack(state=alarmed.state)
    finally:
        os.umask(umask)
    [file] = alarmed.state.glob("*ack-*")
    assert stat.S_IMODE(file.stat().st_mode) == 0o644
    assert file.stat().st_uid == alarmed.state.stat().st_uid


def test_what_names_no_alarm_changes_nothing(alarmed, capsys):
    with pytest.raises(InputError, match="no site 'site-9'"):
        ack(site="site-9", state=alarmed.state)
    with pytest.raises(typer.BadParameter, match="none of loss, clock"):
        ack(kind="los", state=alarmed.state)
    ack(site="site-2", state=alarmed.state)
    ack(kind="clock", state=alarmed.state)
    (alarmed.state / "ack-1.json").write_text('{"alarms": 3')
    assert exit_of_status(alarmed) == 1
    printed = capsys.readouterr().out
    assert printed.count("No such alarm stands") == 2 and "ack-1.json cannot be read" in printed
