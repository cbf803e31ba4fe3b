import polars as pl

from psdk.model.site.description import NO_SITE, Site
from psdk.model.state.derive import Model
from psdk.records import ACTIVE, BEGINNING, INVALID, UNKNOWN
from tests.support import HALT

RECORDS = {"time": pl.Int64, "line": pl.UInt32, "channel": pl.Int8, "state": pl.Int8}


def test_a_line_that_is_unknown_again_is_remembered_with_its_time():
    rows = [(1, 7, 0, ACTIVE), (5, 7, 0, UNKNOWN), (5, 8, 0, UNKNOWN)]
    model, records = Model([], {}), pl.DataFrame(rows, RECORDS, orient="row")
    [first] = model.follow({}, 0, 9, records)
    [second] = model.follow(first.window.memory, 10, 19, records)
    assert first.lines.rows() == [(7, 1, ACTIVE), (7, 5, UNKNOWN)]
    assert second.lines.rows() == second.window.memory["channels"].rows() == [(7, 5, UNKNOWN)]


def test_a_pair_that_a_rebuild_takes_away_runs_out_its_timer_as_released_snapshots_have_it():
    site = Site.load(HALT / "site.toml")
    ids = {name: index for index, name in enumerate(site.line_names())}
    model = Model([(BEGINNING, site), (100, NO_SITE)], ids)
    rows = [(0, ids[line], 0, ACTIVE) for line in ("T1.a", "T1.b")]
    [memory] = model.memories({}, BEGINNING, [10**6], pl.DataFrame(rows, RECORDS, orient="row"))
    key = model.wirings[0].information_keys["T1", "clear"]
    assert memory["information"].rows() == [(key, 1000 * site.site.validity_timeout_ms, INVALID)]
