"""Gaps in a recording, which are known by the burst of states with which a logger restarts."""

from contextlib import closing
from datetime import UTC, datetime

import pytest

import psdk
from psdk.records import BEGINNING, NEVER
from psdk.store import gaps
from psdk.store.store import Store
from tests.support import ingest, micros, moment, write

START = micros(datetime(2026, 3, 2, tzinfo=UTC))
LINES = ["N", "R", "A", "B", "C", "D", "E", "F"]
SITE = """
site = { id = "gaps" }
element = [{ id = "P", kind = "point", inputs = { left = "N", right = "R" } }]
"""


def at(second):
    return START + round(second * 1e6)


def burst(second, up="N", lines=LINES):
    """Every line's state, a tenth of a second apart."""
    return [(second + index / 10, line, line in up.split()) for index, line in enumerate(lines)]


def change(second, line, *, up=True):
    return [(second, line, up)]


@pytest.fixture
def record(db, tmp_path):
    def record(rows, name="log.csv", site=None):
        text = "".join(
            f"{moment(at(second)).isoformat()},{line},{'ACTIVE' if up else 'PASSIVE'}\n"
            for second, line, up in sorted(rows)
        )
        site = site and write(tmp_path / "site.toml", site)
        ingest(db, write(tmp_path / name, "time,line,state\n" + text), site=site)

    return record


def found(db, *periods):
    """For each period, or else for all time: the gaps' seconds, and how many lines had changed."""
    with closing(Store(db, write=True)) as store, store.reading() as history:
        answers = [
            [
                ((gap.start - START) / 1e6, (gap.end - START) / 1e6, gap.changed)
                for gap in gaps.between(history, *period)
            ]
            for period in periods or [(BEGINNING, NEVER)]
        ]
    return answers if periods else answers[0]


def test_a_gap_runs_from_the_last_record_to_the_restart_and_is_seen_from_inside(db, record):
    record(burst(0) + change(100, "A") + burst(400, "N B") + change(500, "C"))
    periods = [(0, 600), (200, 200), (400, 450), (10, 90), (450, 600)]
    gap = [(100, 400, 2)]
    assert found(db, *((at(first), at(last)) for first, last in periods)) == [gap] * 3 + [[]] * 2


def test_a_restart_counts_though_nothing_has_changed(db, record):
    record(burst(0) + change(100, "A") + burst(400, "N A"))
    assert found(db) == [(100, 400, 0)]


def test_a_quiet_night_and_many_changes_at_once_are_no_gap(db, record):
    record(burst(0) + change(100, "A") + burst(30_000, "R B C D E F"))
    assert found(db) == []


def test_a_few_repeated_records_are_no_restart(db, record):
    record(burst(0) + change(100, "A") + burst(400, lines=["N", "R", "B"]))
    assert found(db) == []


def test_a_logger_that_writes_all_states_every_hour_has_no_gaps(db, record):
    hours = [row for hour in range(4) for row in burst(hour * 3600)]
    moves = [(hour * 3600 + 100 + step, "A", not step) for hour in range(4) for step in (0, 50)]
    record(hours + moves)
    assert found(db) == []


@pytest.mark.parametrize(("up", "expected"), [("N A", []), ("N", [(100, 3600, 1)])])
def test_a_files_opening_states_end_a_gap_only_if_something_was_missed(db, record, up, expected):
    record(burst(3600, up) + change(3700, "B"), "second.csv")
    record(burst(0) + change(100, "A"), "first.csv")
    assert found(db) == expected


def test_a_file_that_fills_the_gap_leaves_only_the_rest_of_it(db, record):
    record(burst(0) + change(100, "A") + burst(400, "N B"))
    record(change(200, "A", up=False) + change(300, "B"), "late.csv")
    assert found(db) == [(300, 400, 0)]


def test_a_throw_that_a_gap_hides_is_neither_slow_nor_a_loss_of_detection(db, record):
    record(burst(0) + change(100, "N", up=False) + burst(400, "R"), site=SITE)
    with psdk.open(db) as centre:
        [finding] = centre.findings().iter_rows(named=True)
    assert (finding["rule"], finding["severity"]) == ("recording-gap", "note")
    assert (micros(finding["start"]), micros(finding["end"])) == (at(100), at(400))
    assert "8 lines, of which 1 had changed" in finding["message"]
