"""The accuracy benchmark reaches into the model, so a change there can break it unseen."""

import datetime as dt

from benchmarks import accuracy
from pvstream import read_history
from pvstream.inputs.datasets.simulator import Fleet


def test_it_sees_the_rows_of_every_day(tmp_path):
    fleet, path = Fleet(3), tmp_path / "days.parquet"
    fleet.write(path, dt.date(2024, 5, 1), dt.date(2024, 5, 4))
    _, watched = accuracy.stream(read_history([path], fleet.config), lambda day, today: True)
    assert len(watched.predicted) == 4
    assert [issued for issued, _, _ in watched.learned] == [1, 2, 3]
