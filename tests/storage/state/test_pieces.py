"""Large arrays beside a snapshot, and inside it."""

import shutil

import numpy as np
import pytest

from pvstream import Config, Site
from pvstream.base.errors import StateError
from pvstream.storage.state.snapshot import Snapshot, read_snapshot
from pvstream.storage.state.store import back_up, locked, read_state


@pytest.fixture
def store(tmp_path):
    with locked(tmp_path / "live") as store:
        yield store


def day(store, number):
    array = store.pieces.empty((20_000,), float)
    array[:] = np.full(20_000, number)
    return array


def commit(store, *days, beside=True):
    store.commit(Snapshot({"notices": []}, {}, {"days": days, "ring": np.ones(20_000)}), beside)


def numbers(snapshot):
    assert snapshot.state["ring"].sum() == 20_000
    return [np.unique(array).item() for array in snapshot.state["days"]]


def files(store):
    return {path: path.stat().st_ino for path in store.folder.glob("pieces/*")}


def test_a_commit_writes_only_what_is_new_also_after_a_restart(store):
    commit(store, day(store, 2), day(store, 3))
    before = files(store)
    commit(store, *store.load()[0].state["days"], day(store, 4))
    assert before.items() < files(store).items()
    assert (len(before), len(files(store))) == (3, 4)
    assert (store.folder / "state.sqlite").stat().st_size < 160_000
    assert numbers(read_state(store.folder)[0]) == [2, 3, 4]


def test_a_piece_goes_once_neither_snapshot_nor_a_reader_needs_it(store):
    commit(store, day(store, 2))
    (store.folder / "pieces" / "notes.txt").write_text("not ours")
    reading = read_state(store.folder)[0]
    for number in 3, 4, 5:
        commit(store, day(store, number))
    assert numbers(reading) == [2]
    del reading
    commit(store, day(store, 6))
    assert len(files(store)) == len(["ring", 5, 6, "notes.txt"])
    assert numbers(read_snapshot(store.folder / "previous.sqlite")) == [5]


@pytest.mark.parametrize("damage", [lambda p: p.unlink(), lambda p: p.write_bytes(bytes(160_000))])
def test_a_damaged_new_piece_falls_back_and_is_written_again(store, damage):
    commit(store, day(store, 2))
    before = files(store)
    commit(store, day(store, 3))
    damage(*files(store).keys() - before)
    snapshot, recovery = store.load()
    assert numbers(snapshot) == [2]
    assert "its piece" in recovery
    commit(store, day(store, 3))
    assert (numbers(store.load()[0]), store.load()[1]) == ([3], None)


def test_a_snapshot_without_its_pieces_is_not_taken_for_a_new_state(store, tmp_path):
    commit(store, day(store, 2))
    shutil.copy(store.folder / "state.sqlite", tmp_path)
    with locked(tmp_path) as other, pytest.raises(StateError, match=r"piece .* is missing.*backup"):
        other.load()


def test_a_backup_is_one_whole_file_whatever_is_committed_meanwhile(store, tmp_path, monkeypatch):
    def busy_service(path):
        snapshot = read_snapshot(path)
        for number in 3, 4, 5:
            commit(store, day(store, number))
        return snapshot

    commit(store, day(store, 2))
    monkeypatch.setattr("pvstream.storage.state.store.read_snapshot", busy_service)
    assert back_up(store.folder, tmp_path / "backup.sqlite") is None
    assert numbers(read_snapshot(tmp_path / "backup.sqlite")) == [2]


def test_pieces_move_inside_and_out_again(store, tmp_path):
    days = [day(store, 2)]
    commit(store, *days)
    for number in 3, 4:
        commit(store, *(days := [*days, day(store, number)]), beside=False)
    assert not files(store)
    assert numbers(
        read_snapshot(shutil.copy(store.folder / "state.sqlite", tmp_path / "copy"))
    ) == [2, 3, 4]
    commit(store, *days)
    assert numbers(store.load()[0]) == [2, 3, 4]


def test_what_a_killed_writer_left_is_cleared(tmp_path):
    (tmp_path / "pieces").mkdir()
    for name in ".pvstream-1234", "0" * 64:
        (tmp_path / "pieces" / name).touch()
    with locked(tmp_path) as store:
        commit(store, beside=False)
    assert [path.name for path in tmp_path.iterdir()] == ["state.sqlite"]


def test_up_to_the_released_limit_pieces_stay_inside_unless_asked():
    sites = [Site(name=str(n), latitude=0, longitude=0, capacity=1) for n in range(20_001)]
    assert not Config(sites=sites[1:]).has_pieces_beside
    assert Config(sites=sites).has_pieces_beside
    assert not Config(sites=sites, state={"pieces": "inside"}).has_pieces_beside
    assert Config(sites=sites[:1], state={"pieces": "beside"}).has_pieces_beside


def test_damage_under_a_running_writer_gets_no_good_checksum(store):
    commit(store, first := day(store, 2), beside=False)
    commit(store, first, second := day(store, 3), beside=False)
    with (store.folder / "state.sqlite").open("r+b") as file:
        file.seek(file.read().index(np.full(100, 3.0).tobytes()))
        file.write(bytes(8))
    with pytest.raises(OSError, match="checksum"):
        commit(store, first, second, beside=False)
    assert numbers(store.load()[0]) == [2]
