"""The first files of the fuzz benchmark."""

from itertools import islice

from benchmarks.fuzz import outcomes


def test_a_damaged_file_of_any_kind_is_read_or_refused(tmp_path):
    assert {outcome for _, outcome in islice(outcomes(tmp_path, 0), 400)} == {"read", "refused"}
