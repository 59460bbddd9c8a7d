"""Backups of a state, by the command and by the function beneath it."""

import errno
import gzip
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from pvstream.base.errors import StateError
from pvstream.storage.state.snapshot import Snapshot, read_snapshot
from pvstream.storage.state.store import back_up, locked, read_state, read_summary


def numbered(number):
    return Snapshot({"notices": []}, {}, {"weights": np.full(20_000, number)})


def number_in(path):
    (number,) = np.unique(read_snapshot(path).state["weights"])
    return number


def spoil(path):
    data = path.read_bytes()
    path.write_bytes(data[:-9] + bytes([data[-9] ^ 1]) + data[-8:])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def folder(tmp_path):
    with locked(tmp_path / "live") as store:
        store.commit(numbered(1))
        store.commit(numbered(2))
    return store.folder


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "backup.sqlite"
    path.write_text("an earlier backup")
    return path


@pytest.mark.parametrize("where", [("--state", "live"), ("--config", "other.toml")])
def test_the_command_copies_a_state_in_use(cli, folder, earlier, tmp_path, where):
    (tmp_path / "other.toml").write_text('[paths]\nstate = "live"\n')
    (folder / "state.sqlite").chmod(0o600)
    with locked(folder):
        done = cli("backup", "--to", earlier.name, *where)
    assert (done.returncode, done.stderr) == (0, "")
    assert earlier.read_bytes() == (folder / "state.sqlite").read_bytes()
    assert earlier.stat().st_mode & 0o777 == 0o600


def test_commits_in_mid_copy_do_not_reach_the_backup(folder, earlier, monkeypatch):
    def copy(source, file):
        file.write(source.read(50_000))
        for number in 3, 4, 5:
            store.commit(numbered(number))
        file.write(source.read())

    monkeypatch.setattr(shutil, "copyfileobj", copy)
    with locked(folder) as store:
        assert back_up(folder, earlier) is None
    assert (number_in(earlier), number_in(folder / "state.sqlite")) == (2, 5)


def test_damage_falls_back_with_a_warning(cli, folder, earlier):
    spoil(folder / "state.sqlite")
    done = cli("backup", "--state", "live", "--to", earlier)
    assert (done.returncode, number_in(earlier)) == (0, 1)
    assert done.stderr.startswith("WARNING: live/state.sqlite is damaged")
    assert "last good copy" in done.stderr


def cut_short(source, file):
    file.write(source.read(50_000))


def fill_disk(source, file):
    cut_short(source, file)
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(("copy", "error"), [(cut_short, StateError), (fill_disk, OSError)])
def test_a_failed_copy_changes_nothing(folder, earlier, tmp_path, monkeypatch, copy, error):
    before = contents(tmp_path)
    monkeypatch.setattr(shutil, "copyfileobj", copy)
    with pytest.raises(error):
        back_up(folder, earlier)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("live/state.sqlite", "outside the live state"),
        ("live/../live/previous.sqlite", "outside the live state"),
        ("link-to-folder/copy.sqlite", "outside the live state"),
        ("link-to-file", "outside the live state"),
        ("other/state.sqlite", "another pvstream process"),
        ("other", "one ordinary file"),
        ("pipe", "one ordinary file"),
        ("absent/copy.sqlite", "there is no folder"),
    ],
)
def test_a_wrong_target_is_refused(folder, tmp_path, target, message):
    (tmp_path / "link-to-folder").symlink_to(folder)
    (tmp_path / "link-to-file").symlink_to(folder / "state.sqlite")
    os.mkfifo(tmp_path / "pipe")
    with locked(tmp_path / "other") as other:
        other.commit(numbered(9))
        before = contents(tmp_path)
        with pytest.raises(StateError, match=message):
            back_up(folder, tmp_path / target)
    assert contents(tmp_path) == before


def test_no_state_is_no_backup(earlier, tmp_path):
    with pytest.raises(StateError, match="no state here"):
        back_up(tmp_path / "absent", earlier)
    assert earlier.read_text() == "an earlier backup"


def test_a_state_of_format_1_is_kept_as_it_is_and_restores(folder, tmp_path):
    packed = Path(__file__).parents[2] / "compatibility/service-1/state/state.sqlite.gz"
    (folder / "state.sqlite").write_bytes(gzip.decompress(packed.read_bytes()))
    restored = tmp_path / "restored"
    restored.mkdir()
    back_up(folder, restored / "state.sqlite")
    assert read_summary(restored) == read_summary(folder)
    assert read_summary(restored)["format_version"] == 1
    assert read_state(restored)[1] is None
