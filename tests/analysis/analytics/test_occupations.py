"""The table of the sections that have shown occupied this year."""

import pytest

from psdk.analysis.analytics import study
from tests.analysis.analytics.station import SITE, store, tables
from tests.support import clock


def statuses(db, log, site=SITE):
    rows = tables(
        store(db, f"2025-12-01 00:00 rest \n {log} \n 03-02 12:00 +K.a", site=site), "sections"
    )
    return rows.sort("section")["status"].to_list()[:4]


@pytest.mark.parametrize("chunk", [1000, 2])
def test_a_movement_is_proof_and_a_failure_is_none(db, monkeypatch, chunk):
    monkeypatch.setattr(study, "CHUNK", chunk)
    # A train runs into S2 and stands there through a power cut, in which S3 seems to follow.
    log = """03-02 07:00 rest
             03-02 08:00:00 +S1
             03-02 08:00:10 +S2
             03-02 08:00:20 -S1
             03-02 09:00:00.000 +S3
             03-02 09:00:00.050 +S1
             03-02 09:00:00.100 +S4
             03-02 09:01:00 -S1
             03-02 09:01:01 -S2
             03-02 09:01:02 -S3
             03-02 09:01:03 -S4
             03-02 10:00 +K.a"""
    rows = tables(store(db, log), "sections")
    assert rows.select("section", "status", "proofs", "failures", "unconfirmed").rows() == [
        ("S5", "no_data", 0, 0, 0),
        ("S3", "only_failures", 0, 1, 0),
        ("S4", "only_failures", 0, 1, 0),
        ("S1", "proved", 1, 1, 0),
        ("S2", "proved", 1, 0, 0),
    ]
    assert [clock(proof) for proof in rows["last_proof"][2:]] == [
        None,
        "08:00:00.000",
        "08:00:10.000",
    ]
    assert rows["known_s"].round().to_list() == [0, *[3 * 3600] * 4]


def test_a_section_that_fails_alone_is_not_proved_by_what_follows(db):
    log = """03-02 08:00 +S3
             03-02 08:10 +S4
             03-02 08:11 -S3
             03-02 08:12 -S4"""
    assert statuses(db, log) == ["not_occupied", "not_occupied", "only_failures", "unconfirmed"]


def test_a_flicker_beside_a_train_is_no_passage(db):
    log = """03-02 08:00 +S1
             03-02 08:01:00 +S2
             03-02 08:01:02 -S2
             03-02 08:02 -S1"""
    # The rule section-dropped finds it.
    assert statuses(db, log) == ["unconfirmed", "only_failures", "not_occupied", "not_occupied"]


def test_the_year_begins_at_local_midnight(db):
    log = """2025-12-31 23:59:00 +S1
             2025-12-31 23:59:10 +S2
             2025-12-31 23:59:20 -S1
             01-01 00:00:00 +S3
             01-01 00:00:10 -S2"""
    assert statuses(db, log) == ["not_occupied", "unconfirmed", "proved", "not_occupied"]


def test_last_years_file_says_nothing_of_this_year(db):
    store(db, "2025-12-01 00:00 rest \n 2025-12-02 00:00 +S1", "03-02 08:00 +K.a")
    rows = tables(db, "sections", day="2026-02-01")
    assert set(rows["status"]) == {"no_data"}
