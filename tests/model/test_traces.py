import polars as pl

from psdk.model.state.traces import EMPTY, TRACE, Window


def test_a_key_that_is_back_at_zero_is_remembered_with_its_time():
    first = Window(0, 9, {})
    first.settle("t", pl.DataFrame([(7, 1, 2), (7, 5, 0), (8, 5, 0)], TRACE, orient="row"))
    second = Window(10, 19, first.memory)
    assert second.settle("t", EMPTY).rows() == second.memory["t"].rows() == [(7, 5, 0)]
