"""The availability of the external lines."""

from contextlib import closing

import pytest

from psdk.records import LOGGED_EVENTS, frame_of
from psdk.reports.contents import contents
from psdk.store import feeds, units
from psdk.store.store import Store
from tests.analysis.analytics.station import SITE, store, tables
from tests.support import ingest, write

GROUPS = """
[[group]]
id = "external"
members = ["orange", "magenta"]

[[group]]
id = "internal"
members = ["red", "green"]
"""
YESTERDAY = """
03-01 10:00,orange,state,down
03-01 10:00,magenta,state,active
03-01 10:00,red,state,up
03-01 10:30,orange,state,standby
03-01 11:00,red,data,fine
"""
TODAY = """
03-02 08:00,ODC1,state,active
03-02 08:10,magenta,state,down
03-02 08:10,orange,state,active
03-02 08:20,orange,state,down
03-02 08:25,orange,state,unknown
03-02 08:35,orange,state,down
03-02 08:40,orange,state,active
03-02 09:50,red,data,fine
"""


def test_each_line_and_the_pair_while_their_log_lasts(db):
    store(db, "03-01 00:00 rest \n 03-03 00:00 rest", site=SITE + GROUPS)
    for index, log in enumerate((YESTERDAY, TODAY)):
        rows = "".join(f"2026-{row[:11]}:00{row[11:]}\n" for row in log.strip().splitlines())
        ingest(db, write(db.with_name(f"units-{index}.csv"), f"time,unit,kind,text\n{rows}"))
    found = tables(db)
    links = found["links"]
    assert links.select("name", "group", "is_group").rows() == [
        ("external", "external", True),
        ("orange", "external", False),
        ("magenta", "external", False),
        ("ODC1", None, False),
    ]

    def minutes(column):
        return (links[column] / 60).round(3).to_list()

    # Today's log lasts 110 minutes. Both lines are down from 08:20 to 08:40, or may be.
    assert minutes("in_service_s") == [90, 90, 10, 110]
    assert minutes("active_s") == [None, 80, 10, 110]
    assert minutes("down_s") == [10, 10, 100, 0]
    assert minutes("unknown_s") == [1340, 1340, 1330, 1330]
    assert links["availability"].to_list() == pytest.approx([0.9, 0.9, 10 / 110, 1])
    assert links["outages"].to_list() == [1, 1, 1, 0]
    assert minutes("look_back_known_s") == [160, 160, 170, 110]
    longer = pytest.approx([150 / 160, 120 / 160, 70 / 170, 1])
    assert links["look_back_availability"].to_list() == longer
    assert links["look_back_outages"].to_list() == [1, 2, 1, 0]

    [headline] = [headline for headline in contents(found).headlines if headline.part == "links"]
    assert (headline.figure, headline.detail) == (
        "90 %",
        "external, known for 1 h 40 min; 2 unit outages",
    )


def test_a_live_log_counts_until_it_falls_silent(db):
    eight, hour = 1_772_434_800_000_000, 3_600_000_000  # 2 March, 08:00 in Budapest
    events = frame_of([(eight, "orange", "state", "active", 1)], LOGGED_EVENTS)
    with closing(Store(store(db), write=True)) as opened, opened.importing() as writing:
        source = feeds.live_source(writing, "odc", "unit log", eight)
        units.add_report(writing, source, "odc", "boot", events, [], eight)
        units.save_place(writing, source, units.Place("boot", 1, eight, eight + hour), 2_000_000)
    rows = tables(db, "links", day="2026-03-02")
    assert rows.select("name", "availability", "active_s").rows() == [("orange", 1, 3602)]
