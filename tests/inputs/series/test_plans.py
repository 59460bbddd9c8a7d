"""Planned outages and export limits, from a table to a day's steps."""

import datetime as dt

import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose

from pvstream import InputError
from pvstream.inputs import History, read_history, write_batch
from tests.inputs.power_files import DAY

PLANS = """site,start,end,available,limit,issued
a,2023-01-01,2027-01-01,,7,
a,2024-06-13 10:30,2024-06-13 11:15,,4,
b,2024-06-13 09:00,2024-06-13 11:00,1,,2024-06-12 12:00
b,2024-06-10 00:00,2024-06-13 12:30,0.2,,2024-06-01 00:00
"""


def test_plans_on_the_steps_and_by_their_issue(load):
    history = load(PLANS, "a", "b")
    available, limit = history.plans(DAY)
    assert_allclose(available[:, 8:14], [[1] * 6, [0.2, 1, 1, 0.2, 0.6, 1]])
    assert_allclose(limit[:, 9:13], [[7, 4, 4, 7], [inf] * 4])
    issues = history.plan_issues(DAY)
    assert [issued.day for issued in issues] == [1, 12]
    assert_allclose(history.plans(DAY, issues[0])[0][1, 8:12], 0.2)
    assert history.plans(dt.date(2027, 1, 1)) is None
    assert (history.pop_plans_changed(), history.pop_plans_changed()) == (True, False)
    assert history.pop_changed() == (set(), set())
    assert history.weather_span is None


def test_random_plans_match_a_count_by_the_minute(write, configure):
    random, expected, paths = np.random.default_rng(1), np.ones(1440), []
    rows = [(*np.sort(random.choice(1440, 2, False)), *random.integers(1, 5, 2)) for _ in range(30)]
    for start, end, quarters, _ in sorted(rows, key=lambda row: row[3]):
        expected[start:end] = quarters / 4
    for first in (0, 10, 20):
        lines = [
            f"{DAY} {s // 60}:{s % 60:02},{DAY} {e // 60}:{e % 60:02},{25 * q},2024-06-0{issue}"
            for s, e, q, issue in rows[first : first + 10]
        ]
        paths.append(write("\n".join(["From,To,Available (%),issued", *lines]), f"p{first}.csv"))
    assert_allclose(
        read_history(paths, configure()).plans(DAY)[0][0], expected.reshape(24, 60).mean(1)
    )


def test_plans_outlast_dropped_days_and_pass_through_batch_files_and_the_state(load, tmp_path):
    history = load(PLANS, "a", "b")
    expected, paths = history.plans(DAY), [tmp_path / "0.arrow", tmp_path / "1.arrow"]
    for back, path in enumerate(paths):
        write_batch(history.pieces(DAY - dt.timedelta(back))[0], path)
    assert_allclose(read_history(paths, history.config).plans(DAY), expected)
    history.drop_before(DAY)
    restored = History(history.config.model_copy(update={"sites": history.config.sites[::-1]}))
    restored.set_state(history.get_state())
    assert_allclose(np.array(restored.plans(DAY))[:, ::-1], expected)
    history.drop_before(DAY + dt.timedelta(1))
    assert sum(rows["keys"].shape[1] for rows in history.get_state()["plans"]["rows"].values()) == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "start,end,available\n2024-06-13,2024-06-13,0",
            "line 2, column 'end'.* not after its start",
        ),
        ("start,end,available\n2024-06-13,2024-06-14,50", "not from 0 to 1"),
        ("start,end,available\n2024-06-13,2024-06-14,", "needs `available` or `limit`"),
        ("start,end,limit\n2024-06-13,2024-06-14,-1", "below zero"),
        ("start,end,limit\n2024-06-13,,1", "line 2, column 'end'.* is empty"),
        ("start,limit\n2024-06-13,1", "a plan needs the columns `start` and `end`"),
    ],
)
def test_a_bad_plan_is_refused(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text + "\n")
