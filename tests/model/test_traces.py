import polars as pl

from psdk.model.state.derive import Model
from psdk.records import ACTIVE, UNKNOWN

RECORDS = {"time": pl.Int64, "line": pl.UInt32, "channel": pl.Int8, "state": pl.Int8}


def test_a_line_that_is_unknown_again_is_remembered_with_its_time():
    rows = [(1, 7, 0, ACTIVE), (5, 7, 0, UNKNOWN), (5, 8, 0, UNKNOWN)]
    model, records = Model([], {}), pl.DataFrame(rows, RECORDS, orient="row")
    [first] = model.follow({}, 0, 9, records)
    [second] = model.follow(first.window.memory, 10, 19, records)
    assert first.lines.rows() == [(7, 1, ACTIVE), (7, 5, UNKNOWN)]
    assert second.lines.rows() == second.window.memory["channels"].rows() == [(7, 5, UNKNOWN)]
