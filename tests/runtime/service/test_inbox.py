import errno
import io
import os
import time
import zipfile
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

from pvstream.runtime.service.completeness import Completeness, check_completeness
from pvstream.runtime.service.inbox import Inbox

CSV = "site,time,power\na,2024-05-01 10:00,1.25\n"


def names(entries):
    return [entry.path.name for entry in entries]


def whole_files():
    frame, arrow, workbook = pd.read_csv(io.StringIO(CSV)), io.BytesIO(), io.BytesIO()
    frame.to_feather(arrow)
    with zipfile.ZipFile(workbook, "w") as archive:
        archive.writestr("sheet", CSV)
    return {
        "csv": CSV.encode(),
        "utf-16": CSV.encode("utf-16"),
        "parquet": frame.to_parquet(),
        "arrow": arrow.getvalue(),
        "xlsx": workbook.getvalue(),
        "json": frame.to_json(orient="records").encode(),
    }


@pytest.fixture
def later(monkeypatch):
    def later(seconds):
        moment = time.time() + seconds
        monkeypatch.setattr(time, "time", lambda: moment)

    return later


@pytest.mark.parametrize("content", whole_files().values(), ids=whole_files())
def test_a_file_cut_short_is_left_until_it_is_whole(tmp_path, content):
    inbox, file = Inbox(tmp_path, quiet_s=0), tmp_path / "data"
    for size in 0, len(content) * 2 // 3:
        file.write_bytes(content[:size])
        assert inbox.scan() == []
    file.write_bytes(content)
    assert names(inbox.scan()) == ["data"]


def test_a_file_that_stays_cut_is_handed_on_in_the_end(tmp_path, later):
    (tmp_path / "data").write_bytes(b"PAR1 and no more")
    later(601)
    assert names(Inbox(tmp_path).scan()) == ["data"]


def test_a_file_open_for_writing_is_left_however_still_it_lies(tmp_path, later):
    with (tmp_path / "data.csv").open("w") as file:
        print(CSV, end="", file=file, flush=True)
        if check_completeness(tmp_path / "data.csv") is Completeness.UNCERTAIN:
            pytest.skip("this file system does not say which files are open")
        later(3600)
        assert Inbox(tmp_path).scan() == []
    assert names(Inbox(tmp_path).scan()) == ["data.csv"]


def test_files_lie_still_first_and_a_correction_overtakes_nothing(tmp_path, later):
    inbox = Inbox(tmp_path)
    (tmp_path / "z-first.csv").write_text(CSV.rstrip())
    os.utime(tmp_path / "z-first.csv", (0, 0))
    for name in "correction.csv", "x.csv.part", ".hidden.csv", "~$book.xlsx", "y.tmp":
        (tmp_path / name).write_text(CSV)
    assert inbox.scan() == []
    later(7)
    assert inbox.scan() == []
    later(4)
    assert names(inbox.scan()) == ["z-first.csv", "correction.csv"]


def test_a_newer_file_of_the_same_name_is_not_removed_unread(tmp_path):
    inbox, file, rename = Inbox(tmp_path, quiet_s=0), tmp_path / "data.csv", Path.rename
    file.write_text(CSV)

    def overtaken(path, target):
        file.write_text(CSV * 2)
        return rename(path, target)

    with mock.patch.object(Path, "rename", overtaken):
        inbox.remove(*inbox.scan())
    (newer,) = inbox.scan()
    assert (newer.path.name, newer.path.read_text()) == ("data.csv", CSV * 2)
    inbox.remove(newer)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("code", [errno.EPERM, errno.EROFS])
def test_a_file_that_cannot_be_removed_is_read_once(install, plants, code):
    site = install()
    site.drop(plants.weather("2024-05-01"))
    site_inbox, rename = site.inbox, Path.rename

    def sticky(path, target):
        if path.parent == site_inbox:
            raise OSError(code, os.strerror(code))
        return rename(path, target)

    with mock.patch.object(Path, "rename", sticky):
        site.cycle()
        site.cycle()
    assert site.days == ["2024-05-01"]
    assert site.summary["counters"]["files_accepted"] == 1
    assert "cannot be removed" in site.summary["notices"][0]


def test_a_bad_file_that_cannot_be_moved_aside_holds_up_no_other(install, plants):
    site = install()
    (site.inbox / "rejected").write_text("nonsense\n")
    site.drop(plants.weather("2024-05-01"))
    site.cycle()
    assert site.days == ["2024-05-01"]
    assert "cannot be removed" in site.summary["notices"][0]


def test_an_inbox_on_a_full_disk_is_still_emptied(tmp_path):
    (tmp_path / "a.csv").write_text("a\n")
    inbox = Inbox(tmp_path, quiet_s=0)
    [entry] = inbox.scan()
    with mock.patch.object(Path, "mkdir", side_effect=OSError(errno.ENOSPC, "full")):
        inbox.remove(entry)
    assert not list(tmp_path.iterdir())


def test_an_inbox_that_cannot_be_listed_does_not_stop_the_fallback(install, plants):
    site = install(schedule={"issue_time": "10:00"})
    site.inbox.rmdir()
    site.inbox.symlink_to("unmounted")
    with pytest.raises(FileExistsError):
        site.cycle("2024-05-01 10:00", once=True)
    assert site.days == ["2024-05-02"]
    assert "the inbox cannot be read" in site.summary["notices"][0]
    (site.folder / "unmounted").mkdir()
    site.drop(plants.weather("2024-05-02"))
    site.cycle("2024-05-01 11:00")
    assert site.summary["notices"] == site.summary["fallback_sites"] == []
