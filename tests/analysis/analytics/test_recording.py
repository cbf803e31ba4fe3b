"""Periods, and how much of them was recorded."""

from contextlib import closing

import polars as pl
import pytest

from psdk.analysis.analytics import study
from psdk.errors import PsdkError
from psdk.records import ACTIVE, PASSIVE, RECORDS, UNKNOWN
from psdk.rules.language.pack import built_in
from psdk.store.live import LiveSource, Recorder
from psdk.store.store import Store
from tests.analysis.analytics.station import SITE, store, tables
from tests.support import ingest, write

HOUR = 3600


def about(seconds):
    """A file's last microsecond counts."""
    return pytest.approx(seconds, abs=1e-4)


def test_days_follow_the_clocks(db):
    store(db, "03-28 12:00 rest \n 10-26 00:00 +S1")

    def day(**asked):
        period = tables(db, "recording", **asked).row(0, named=True)
        return period["start"].isoformat(), period["length_s"] / HOUR, period["recorded_s"] / HOUR

    assert day(day="2026-03-29") == ("2026-03-29T00:00:00+01:00", 23, 23)
    # The recording stops on the stroke of midnight, so its last day is the one before.
    assert day() == ("2026-10-25T00:00:00+02:00", 25, 25)
    assert day(day="2026-03-28", timezone="UTC") == ("2026-03-28T00:00:00+00:00", 24, 13)
    # Chile's clocks skip midnight.
    chile = day(day="2026-09-06", timezone="America/Santiago")
    assert chile == ("2026-09-06T01:00:00-03:00", 23, 23)


def test_gaps_are_not_recorded(db):
    nothing_known = "?W.l ?W.r ?K.a ?K.b ?S1 ?S2 ?S3 ?S4"
    store(
        db,
        f"03-02 01:00 rest \n 03-02 02:00 {nothing_known} \n 03-02 02:30 rest \n 03-02 04:00 +K.a",
        """03-02 10:00 rest
           03-02 10:10 !W.l
           03-02 10:16 +W.l
           03-02 11:00 -K.a
           03-02 11:01:00.500 +K.a
           03-02 12:00 +K.a""",
    )
    found = tables(db, "recording", "inputs")
    # 01:00 to 02:00, 02:30 to 04:00, and 10:00 to 12:00.
    recorded = 4.5 * HOUR
    assert found["recording"]["recorded_s"].to_list() == about([recorded] * 3)
    assert found["recording"]["longest_silence_s"][0] == about(1.5 * HOUR)
    inputs = found["inputs"].drop("kind").rows()
    assert inputs[0] == ("S5", None, 0, 0, 24 * HOUR)
    assert inputs[1] == about(("W", 1 - 360 / recorded, recorded - 360, 360, 19.5 * HOUR))
    # A pair may disagree for half a second.
    assert inputs[2] == about(("K", 1 - 60 / recorded, recorded - 60, 60, 19.5 * HOUR))
    assert inputs[3] == about(("S1", 1, recorded, 0, 19.5 * HOUR))


def test_the_time_before_a_loggers_restart_is_not_recorded(db):
    store(db, "03-02 01:00 rest \n 03-02 02:00 +S1 \n 03-02 05:00 rest \n 03-02 05:30 +S1")
    assert tables(db, "recording")["recorded_s"].to_list() == about([1.5 * HOUR] * 3)


def test_a_live_source_vouches_for_its_own_lines_while_it_answers(db):
    store(db, "03-01 10:00 rest \n 03-01 11:00 +K.a")
    midnight = 1_772_406_000_000_000  # 2 March in Budapest
    hours = [midnight + hour * HOUR * 1_000_000 for hour in range(24)]
    changes = [(1, PASSIVE), (3, UNKNOWN), (7, ACTIVE)]
    rows = [(hours[hour], "S1", 0, state, 0) for hour, state in changes]
    with closing(Store(db, write=True)) as opened:
        recorder = Recorder(opened, [LiveSource("rack", "modbus", ["S1"], 2_000_000)], hours[1])
        recorder.add({"rack": (pl.DataFrame(rows, RECORDS, orient="row"), hours[8], hours[8])})
        with opened.reading() as history:
            running = study.tables(history, built_in(), {}, ["recording", "inputs"])
    # The centre has died without closing its source.
    for found in (running, tables(db, "recording", "inputs")):
        assert found["recording"]["recorded_s"].to_list() == about([3 * HOUR, 4 * HOUR, 4 * HOUR])
        sound = found["inputs"].filter(pl.col("sound_s") > 0)
        assert sound.select("element", "sound_s").rows() == [("S1", about(3 * HOUR))]


def test_a_rebuild_gives_an_element_only_its_own_time(db):
    store(db, "03-02 06:00 rest -S6 \n 03-02 12:00 +K.a")
    rebuilt = write(db.with_name("new.toml"), SITE.replace("S4", "S6"))
    ingest(db, site=rebuilt, effective_from="2026-03-02 10:00")
    found = tables(db)
    for table, column in (("inputs", "sound_s"), ("sections", "known_s")):
        known = dict(zip(found[table][:, 0], found[table][column], strict=True))
        assert [known["S1"], known["S6"], known.get("S4", 0)] == about([6 * HOUR, 2 * HOUR, 0])


@pytest.mark.parametrize(
    ("asked", "why"),
    [
        ({"day": "2 March"}, "is not a day"),
        ({"day": "9999-12-31"}, "between the years"),
        ({"day": "2026-03-02", "end": "2026-03-03"}, "not both"),
        ({"start": "2026-03-02", "end": "2026-03-02"}, "not before its end"),
        ({"start": "1990-01-01", "end": "2026-03-02"}, "3660 days"),
        ({"day": "2026-03-02", "look_back_days": 0}, "3660 days"),
        ({}, "nothing has been recorded"),
    ],
)
def test_refusals(db, asked, why):
    with pytest.raises(PsdkError, match=why):
        tables(store(db), **asked)
