from itertools import permutations

import pytest

import psdk
from tests.support import clock, ingest, log

# The line really toggles twice within one timestamp, and once repeats its state.
ROWS = [
    "08:00:00,L,PASSIVE",
    "08:00:01,M,ACTIVE",
    "08:00:01,L,ACTIVE",
    "08:00:01,L,PASSIVE",
    "08:00:01,L,ACTIVE",
    "08:00:02,M,ACTIVE",
    "08:00:03,M,PASSIVE",
]


def stored(db, **options):
    with psdk.open(db) as centre:
        rows = centre.events(**options).select("time", "line", "state").rows()
    return [f"{clock(time)[:8]},{line},{state}" for time, line, state in rows]


@pytest.mark.parametrize(
    "pieces",
    [
        [(0, 4), (4, 7)],
        [(0, 3), (3, 7)],
        [(0, 4), (2, 7)],
        [(0, 6), (4, 7)],
        [(0, 7), (2, 4)],
        [(0, 5), (1, 4)],
        [(0, 4), (3, 6), (5, 7)],
        [(0, 4), (4, 7), (0, 7)],
    ],
)
@pytest.mark.slow
def test_pieces_cut_within_a_timestamp_join_up_in_any_order(tmp_path, pieces):
    files = [log(tmp_path / f"{9 - n}.csv", *ROWS[a:b]) for n, (a, b) in enumerate(pieces)]
    whole = ROWS[: max(end for _, end in pieces)]
    for number, order in enumerate(permutations(files)):
        db = tmp_path / f"{number}.duckdb"
        assert sum(ingest(db, path)["added"] for path in order) == len(whole)
        assert stored(db) == whole


def brief(rows):
    """Rows such as "1,A,0", at that second."""
    states = {"0": "PASSIVE", "1": "ACTIVE"}
    return [f"08:00:0{row[:-1]}{states[row[-1]]}" for row in rows.split()]


@pytest.mark.parametrize(
    ("pieces", "whole"),
    [
        (["1,B,1 2,A,0 2,A,1", "1,A,1 1,B,1 2,A,0"], "1,A,1 1,B,1 2,A,0 2,A,1"),
        (
            ["0,A,0 1,A,1", "0,A,0 1,A,1 1,B,1 1,A,0", "1,B,1 1,A,0 1,A,1"],
            "0,A,0 1,A,1 1,B,1 1,A,0 1,A,1",
        ),
        (["0,L,0 1,L,1 1,L,0 2,M,1", "0,L,0 1,L,1 3,N,1"], "0,L,0 1,L,1 1,L,0 2,M,1 3,N,1"),
    ],
)
@pytest.mark.slow
def test_a_toggle_keeps_its_order_when_files_have_parts_of_it(tmp_path, pieces, whole):
    files = [log(tmp_path / f"{n}.csv", *brief(piece)) for n, piece in enumerate(pieces)]
    for number, order in enumerate((files, files[::-1])):
        ingest(tmp_path / f"{number}.duckdb", *order)
        assert stored(tmp_path / f"{number}.duckdb") == brief(whole)


@pytest.mark.slow
def test_files_that_disagree_at_one_time_do_so_the_same_way_in_any_order(tmp_path):
    one = log(tmp_path / "one.csv", "08:00:00,A,ACTIVE", "08:00:01,L,ACTIVE", "08:00:02,A,PASSIVE")
    two = log(tmp_path / "two.csv", "08:00:00,B,ACTIVE", "08:00:01,L,PASSIVE", "08:00:02,B,PASSIVE")
    ingest(tmp_path / "a.duckdb", one, two)
    ingest(tmp_path / "b.duckdb", two, one)
    assert len(stored(tmp_path / "a.duckdb")) == 6
    assert stored(tmp_path / "a.duckdb") == stored(tmp_path / "b.duckdb")


def test_the_same_state_on_another_channel_is_not_a_duplicate(db, tmp_path):
    files = [log(tmp_path / f"{n}.csv", f"08:00:00,L,ACTIVE,{n}") for n in (1, 2)]
    assert ingest(db, *files)["added"] == 2


def test_records_that_change_nothing_can_be_hidden(db, tmp_path):
    ingest(db, log(tmp_path / "log.csv", *ROWS))
    assert stored(db, changes_only=True) == ROWS[:5] + ROWS[6:]
    assert stored(db, changes_only=True, start="2026-03-02 08:00:02") == ROWS[6:]


def test_a_file_is_not_stored_again_under_a_zone_that_moves_it(db, tmp_path):
    file = log(tmp_path / "log.csv", *ROWS)
    ingest(db, file)
    with pytest.raises(psdk.PsdkError, match=r"would be there twice.*give --timezone UTC"):
        ingest(db, file, timezone="Europe/Budapest")
    assert ingest(db, file, timezone="Europe/London")["added"] == 0
    assert stored(db) == ROWS
