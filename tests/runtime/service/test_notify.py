import pytest

from pvstream.runtime.service import notify
from pvstream.runtime.service.notify import Notifier


@pytest.fixture
def watched(manager, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", manager.address)
    monkeypatch.setenv("WATCHDOG_USEC", "600000000")
    return manager


@pytest.mark.parametrize("manager", ["path", "abstract"], indirect=True)
def test_each_message_is_one_datagram(watched):
    notifier = Notifier()
    notifier.ready()
    notifier.status("waiting for 电站\nREADY=0")
    notifier.keep_alive()
    notifier.stopping()
    assert watched.listen(5, until="STOPPING=1") == [
        "READY=1",
        "STATUS=waiting for 电站 READY=0",
        "WATCHDOG=1",
        "STOPPING=1",
    ]


def test_pings_are_thinned_to_ten_a_period(watched, monkeypatch):
    notifier = Notifier()
    with monkeypatch.context() as patch:
        for second in range(300):
            patch.setattr(notify.time, "monotonic", lambda second=second: second)
            notifier.keep_alive()
    notifier.stopping()
    assert watched.listen(5, until="STOPPING=1").count("WATCHDOG=1") == 5


@pytest.mark.parametrize(
    ("name", "value"),
    [("WATCHDOG_PID", "1"), ("WATCHDOG_USEC", ""), ("WATCHDOG_USEC", "soon")],
)
def test_no_ping_without_a_watchdog_for_this_process(watched, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    notifier = Notifier()
    notifier.keep_alive()
    notifier.ready()
    assert watched.listen(5, until="READY=1") == ["READY=1"]


def test_it_is_silent_outside_systemd(caplog):
    Notifier().ready()
    assert not caplog.records


def test_a_dead_socket_is_one_warning(monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "gone"))
    notifier = Notifier()
    notifier.ready()
    notifier.stopping()
    assert len(caplog.records) == 1
    assert "NOTIFY_SOCKET" in caplog.text
