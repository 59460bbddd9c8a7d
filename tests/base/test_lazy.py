"""Arrays on the disk answer as NumPy's do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from pvstream.base.lazy import is_lazy
from pvstream.storage.state.snapshot import Snapshot
from pvstream.storage.state.store import locked

SHAPES = arrays.array_shapes(min_dims=2, max_dims=3, max_side=6)


@given(SHAPES, st.sampled_from(["f2", "f8", "u1"]), st.booleans(), st.data())
def test_any_index_gives_what_numpy_gives(tmp_path_factory, shape, dtype, beside, data):
    whole = np.arange(np.prod(shape)).astype(dtype).reshape(shape)
    cut = data.draw(st.integers(0, shape[1]))
    rows, columns = (
        data.draw(arrays.arrays(int, 5, elements=st.integers(-n, n - 1))) for n in shape[:2]
    )
    keys = [data.draw(arrays.basic_indices(shape)) for _ in range(8)]
    keys += [rows, (rows, columns), whole[:, 0].reshape(shape[0], -1)[:, 0] % 3 == 0]
    with pytest.MonkeyPatch.context() as patch, locked(tmp_path_factory.mktemp("s")) as store:
        patch.setattr("pvstream.storage.state.pieces.LEAST_BYTES", 1)
        patch.setattr("pvstream.storage.state.array_codec._CHUNK_BYTES", 7)
        patch.setattr("pvstream.base.lazy._PART_BYTES", 20)
        stored = store.pieces.empty(shape, dtype)
        stored[:, cut:], stored[:, :cut] = whole[:, cut:], whole[:, :cut]
        store.commit(Snapshot({}, {}, {"array": stored}), beside)
        for array in stored, store.load()[0].state["array"]:
            assert is_lazy(array)
            np.testing.assert_array_equal(1 + array, 1 + whole)
            for key in keys:
                np.testing.assert_array_equal(array[key], whole[key], strict=True)
