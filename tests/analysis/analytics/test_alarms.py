"""Exceptions, repeat offenders and the time to repair."""

from datetime import date

import pytest

from tests.analysis.analytics.station import SITE, store, tables
from tests.support import clock

FIRST_FILE = """
01-15 00:00 rest
01-15 08:00 -W.l
01-15 09:00 +W.l
03-01 08:00 -W.l
03-01 08:01:15 +W.l
03-02 08:00 -W.l
03-02 08:03:15 +W.l
03-02 20:00 -W.l
03-02 21:00 -W.l
"""
SECOND_FILE = """
03-03 06:00 rest
03-03 23:50 -W.l
03-04 00:00:15 +W.l
03-04 08:00 -W.l
03-04 08:00:07 +W.r
03-04 09:00 !W.l !W.r
03-04 09:02 -W.l +W.r
03-04 22:00 -K.a
03-05 03:00 +K.a
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    # The point does little but fail, which would cast doubt on its wiring.
    site = SITE + '[[rule]]\nid = "description-doubtful"\nenabled = false\n'
    db = tmp_path_factory.mktemp("alarms") / "store.duckdb"
    store(db, FIRST_FILE, SECOND_FILE, site=site)
    return tables(db, "exceptions", "offenders", "repairs", "days", day="2026-03-04")


def test_effects_stand_under_their_cause_and_are_no_alarms(found):
    rows = found["exceptions"]
    assert rows.select(
        "number", "rule", "subject", "effect", "alarm", "new", "lasted_s"
    ).rows() == [
        (1, "point-no-detection", "W", False, True, False, 600),
        (2, "module-removed", "M", False, True, True, 120),
        (2, "input-invalid", "W", True, False, True, 120),
        # As they stood at midnight.
        (3, "plug-removed", "K", False, True, True, 7199.5),
        (3, "pair-disagrees", "K", True, False, True, 7199.5),
        (4, "point-slow", "W", False, True, True, 0),
    ]
    assert [clock(end) for end in rows["end"][2:4]] == ["09:02:00.000", None]


def test_offenders_are_of_the_look_back(found):
    # January's is too old, and the one that the module explains is no alarm.
    assert found["offenders"].drop("first", "last").rows() == [
        ("W", 5, 4, 1, 4, 1, "point-no-detection, point-slow")
    ]
    assert found["days"].height == 30
    assert found["days"].tail(3).rows() == [
        (date(2026, 3, 2), 86_400, pytest.approx(21 * 3600), 2, 0),
        (date(2026, 3, 3), 86_400, 18 * 3600, 1, 0),
        (date(2026, 3, 4), 86_400, 86_400, 2, 1),
    ]


def test_time_to_repair_leaves_out_what_was_not_seen_to_last_and_end(found):
    # The failure of 20:00 on 2 March ended at some time between the two files.
    assert found["repairs"].rows() == [
        (None, 4, 150, 240, 600, "W", 1, 1, 1),
        ("point-no-detection", 3, 180, 280, 600, "W", 0, 0, 1),
        ("module-removed", 1, 120, 120, 120, "M", 0, 0, 0),
        ("plug-removed", 0, None, None, None, None, 1, 0, 0),
        ("point-slow", 0, None, None, None, None, 0, 1, 0),
    ]


def test_each_effect_finds_its_own_root(db):
    racks = SITE.replace('id = "M"', 'id = "M"\nrack = "R"')
    racks += '[[module]]\nid = "N"\nrack = "R"\nlines = ["K.a", "K.b"]\n'
    racks += '[[module]]\nid = "O"\nlines = ["S1"]\n'
    log = """03-02 07:00 rest
             03-02 08:00 !S1 !W.l !W.r
             03-02 08:01 -S1 +W.l -W.r
             03-02 09:00 !W.l !W.r !K.a !K.b
             03-02 09:01 +W.l -W.r +K.a -K.b"""
    rows = tables(store(db, log, site=racks), "exceptions")
    groups = rows.group_by("number", maintain_order=True).agg("subject")
    assert groups["subject"].to_list() == [["M", "W"], ["O", "S1"], ["R", "K", "W", "M", "N"]]
    assert rows.filter("alarm")["subject"].to_list() == ["M", "O", "R"]


def test_repeats_stand_under_the_first_though_that_has_ended(db):
    log = """03-02 07:00 rest
             03-02 08:00 -W.l
             03-02 08:00:07 +W.r
             03-02 09:00 -W.r
             03-02 09:00:07 +W.l
             03-02 10:00 -W.l
             03-02 10:00:07 +W.r"""
    rows = tables(store(db, log), "exceptions").select("number", "rule", "effect").rows()
    assert rows == [(1, "point-slow", False), (1, "point-slow", True), (1, "point-slow", True)]


def test_a_delay_that_runs_out_between_two_files_is_marked(db):
    store(db, "03-02 07:00 rest \n 03-02 08:00 -W.l", "03-02 09:00 +W.l \n 03-02 10:00 !S1")
    rows = tables(db, "exceptions").select("rule", "supposed").rows()
    assert rows == [("point-no-detection", True), ("input-invalid", False)]
