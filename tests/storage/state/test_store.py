import errno
import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from pvstream.base.errors import StateError
from pvstream.storage.state import snapshot as snapshot_module
from pvstream.storage.state.snapshot import Snapshot
from pvstream.storage.state.store import locked, read_state, read_summary


def numbered(number):
    state = {"number": number, "part": {"weights": np.arange(20_000.0) + number}}
    return Snapshot({"number": number, "notices": []}, {"$array": "a user's key"}, state)


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "a state?#%20é"
    with locked(folder) as store:
        store.commit(numbered(1))
        store.commit(numbered(2))
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


DTYPES = arrays.floating_dtypes() | arrays.integer_dtypes() | arrays.boolean_dtypes()


@given(arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, min_side=0)), st.booleans())
def test_arrays_come_back_bit_for_bit_across_chunks(tmp_path_factory, array, transposed):
    array, path = array.T if transposed else array, tmp_path_factory.mktemp("s") / "file"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pvstream.storage.state.array_codec._CHUNK_BYTES", 7)
        snapshot_module.write_snapshot(Snapshot({}, {}, {"in": [array, np.float32(0.5)]}), path)
    back, scalar = snapshot_module.read_snapshot(path).state["in"]
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())
    assert back.flags.writeable
    assert scalar == 0.5


def test_objects_are_refused_and_the_state_stays(folder):
    before = contents(folder)
    with locked(folder) as store, pytest.raises(TypeError):
        store.commit(Snapshot({}, {}, {"code": np.array([print])}))
    assert contents(folder) == before


def test_plain_sqlite_reads_it_as_documented(folder):
    with closing(sqlite3.connect(folder / "state.sqlite")) as database:
        (text,) = database.execute("SELECT json FROM documents WHERE name = 'state'").fetchone()
        reference = json.loads(text)["part"]["weights"]
        query = "SELECT bytes FROM chunks WHERE array = ? ORDER BY start"
        data = b"".join(row[0] for row in database.execute(query, (reference["$array"],)))
    assert np.frombuffer(data, reference["dtype"])[:2].tolist() == [2, 3]


def test_the_summary_needs_no_numpy_and_no_lock(folder):
    code = (
        "import sys, pathlib; from pvstream.storage.state.store import read_summary;"
        "print(read_summary(pathlib.Path(sys.argv[1])), 'numpy' in sys.modules)"
    )
    with locked(folder):
        printed = subprocess.check_output([sys.executable, "-c", code, folder], text=True)
    assert printed == "{'format_version': 2, 'number': 2, 'notices': []} False\n"


DAMAGE = {
    "emptied": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "overwritten": lambda data: b"x" * len(data),
    "one bit of an array": lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:],
    "one digit of the JSON": lambda data: data.replace(b'2, "part"', b'7, "part"'),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_damage_falls_back_and_is_kept_aside(folder, damage):
    damaged = damage((folder / "state.sqlite").read_bytes())
    (folder / "state.sqlite").write_bytes(damaged)
    with locked(folder) as store:
        snapshot, recovery = store.load()
        assert snapshot.state["number"] == snapshot.state["part"]["weights"][0] == 1
        assert "state.sqlite is damaged" in recovery
        store.commit(numbered(3))
    assert (folder / "damaged.sqlite").read_bytes() == damaged
    assert read_state(folder)[0].state["number"] == 3
    (folder / "state.sqlite").unlink()
    summary = read_summary(folder)
    assert summary["number"] == 1
    assert "last good copy" in summary["notices"][0]


def test_two_damaged_copies_are_not_taken_for_a_new_state(folder):
    for name in ("state.sqlite", "previous.sqlite"):
        (folder / name).write_text("nonsense")
    with locked(folder) as store, pytest.raises(StateError, match=r"damaged.*backup"):
        store.load()


def test_a_newer_format_is_refused_untouched(folder):
    with closing(sqlite3.connect(folder / "state.sqlite")) as database:
        database.execute("PRAGMA user_version = 3")
    before = contents(folder)
    with locked(folder) as store, pytest.raises(StateError, match="version 3 is newer"):
        store.load()
    with pytest.raises(StateError, match="upgrade"):
        read_summary(folder)
    assert contents(folder) == before


def test_a_second_writer_is_refused_until_the_first_is_done(folder):
    with locked(folder), pytest.raises(StateError, match="another pvstream"), locked(folder):
        pass
    with locked(folder) as store:
        assert store.load()[0].state["number"] == 2


def test_a_writer_that_commits_nothing_leaves_no_folder(tmp_path):
    with locked(tmp_path / "deep" / "state") as store:
        assert store.load() == (None, None)
    assert not list(tmp_path.iterdir())
    with pytest.raises(StateError, match="no state here"):
        read_summary(tmp_path)


def test_a_failed_commit_keeps_both_copies(folder, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(folder)
    monkeypatch.setattr(os, "fsync", full)
    with locked(folder) as store, pytest.raises(OSError, match=r"state\.sqlite"):
        store.commit(numbered(3))
    assert contents(folder) == before
