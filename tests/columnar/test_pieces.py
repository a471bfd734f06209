import numpy as np
import pyarrow as pa

from beam_f0.columnar import pieces


def test_runs_keep_to_their_limit_and_a_larger_item_is_alone():
    assert list(pieces.packed([4, 6, 1, 30, 0, 2, 9], int, 10)) == [[4, 6], [1], [30], [0, 2], [9]]
    assert list(pieces.packed([30, 30], int, 10)) == [[30], [30]]
    assert list(pieces.packed([], int, 10)) == []


def test_slices_hold_every_row_in_order(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 100)
    table = pa.table({"n": np.arange(1001)})
    slices = pieces.sliced(table)
    assert pa.concat_tables(slices) == table and {each.nbytes <= 100 for each in slices} == {True}
    large_row = pa.table({"text": ["x" * 1000]})
    assert pieces.sliced(large_row) == [large_row]
