"""Holds, and the deletion of the oldest days."""

import polars as pl
import pytest

from psdk.analysis.analytics.recording import file_spans
from psdk.analysis.questions import GetState, ListEvents, ListFindings, ListUnits
from psdk.errors import PsdkError
from psdk.evidence.opening import unpack
from psdk.evidence.requests import (
    DeleteDays,
    ExportIncident,
    HoldPeriod,
    ListHolds,
    ReleaseHold,
    Verify,
)
from tests.archive.conftest import DAY, FIRST, ROWS, SECOND, SECOND_DAY, THIRD_DAY, as_log, text
from tests.support import HALT, micros, write

KEPT = {"start": text(SECOND_DAY)}


def delete(centre, before="2026-03-03", confirmed=True):
    return centre.connection.ask(DeleteDays(before, "me", "It is old", confirmed))


@pytest.mark.slow
def test_nothing_goes_unless_it_is_asked_for_and_not_held(copy):
    centre = copy()
    with pytest.raises(PsdkError, match="only archived days"):
        delete(centre)
    centre.archive()
    with pytest.raises(PsdkError, match=r"would delete \d+ rows in 4 file.* add --yes"):
        delete(centre, confirmed=False)
    period = {"start": text(SECOND_DAY - 1), "end": text(SECOND_DAY + SECOND)}
    assert centre.connection.ask(HoldPeriod(period, "me", "An inquiry")).startswith("Hold 1")
    for before in ("2026-03-03", "2026-03-04"):
        with pytest.raises(PsdkError, match=r"hold 1 \(An inquiry\).* at most 2026-03-02"):
            delete(centre, before)
    centre.connection.ask(ReleaseHold(1, "me", "It is closed"))
    centre.archive("2026-03-05")
    files = sorted(centre.folder.rglob("*.parquet"))
    with pytest.raises(PsdkError, match="nothing is recorded from 2026-03-05 on"):
        delete(centre, "2026-03-05")
    centre.lay("correct-clock", "units.csv", seconds=2)
    with pytest.raises(PsdkError, match="overlay 1 moves rows across"):
        delete(centre)
    assert sorted(centre.folder.rglob("*.parquet")) == files
    assert centre.connection.ask(ListHolds(None))["action"].to_list() == ["hold", "release"]


@pytest.mark.slow
def test_what_is_left_reads_as_a_recording_that_began_with_the_states_that_stood(
    copy, tmp_path, world
):
    plain, centre = copy(), copy()
    head = centre.connection.ask(Verify([]))["head"].split(":")
    centre.archive()
    delete(centre)
    assert centre.archive()["rows"] == 0
    assert not list(centre.folder.rglob("date=2026-03-02"))
    assert centre.connection.ask(Verify([(int(head[0]), head[1])]))["problems"] == []
    with pytest.raises(PsdkError, match="has been deleted, so it cannot be held"):
        centre.connection.ask(
            HoldPeriod({"start": text(FIRST), "end": text(THIRD_DAY)}, "me", "Too late")
        )

    # A corrected site has everything worked out again, from what is left.
    site = (HALT / "site.toml").read_text().replace("timeout_ms = 500", "timeout_ms = 300")
    for twin in (plain, centre):
        twin.ingest(site=str(write(tmp_path / "site.toml", site)))
    assert set(centre.connection.ask(GetState(text(FIRST + DAY // 2), None))["lines"].values()) == {
        "UNKNOWN"
    }
    for time in (SECOND_DAY, SECOND_DAY + 4 * SECOND, THIRD_DAY):
        ours, theirs = (
            twin.connection.ask(GetState(text(time), None))["lines"] for twin in (centre, plain)
        )
        assert ours == theirs
    assert centre.connection.ask(ListEvents({}, None, False)).equals(
        plain.connection.ask(ListEvents(KEPT, None, False))
    )
    with centre.store.reading() as history:
        assert file_spans(history).rows() == [(SECOND_DAY, ROWS[-1][0] + 1)]
    assert centre.connection.ask(ListUnits(KEPT)).equals(plain.connection.ask(ListUnits(KEPT)))
    assert centre.record(FIRST + 9 * DAY) == plain.record(FIRST + 9 * DAY)
    ours, theirs = (twin.connection.ask(ListFindings({})) for twin in (centre, plain))
    later = pl.col("start").dt.epoch("us") > SECOND_DAY + 60 * SECOND
    assert ours.filter(later).rows() == theirs.filter(later).rows() != []
    [plug] = ours.filter(rule="plug-removed", subject="T1").select("start", "end").rows()
    assert tuple(map(micros, plug)) == (SECOND_DAY - 1, THIRD_DAY + 60 * SECOND)

    period = {"start": text(FIRST), "end": text(SECOND_DAY + SECOND)}
    assert centre.connection.ask(
        ExportIncident(str(tmp_path / "incident.zip"), period, None, "me")
    )["ok"]
    assert unpack(tmp_path / "incident.zip", tmp_path / "incident.duckdb")["warnings"] == []
    said = centre.ingest(as_log(tmp_path / "old.csv", [(FIRST, "T1.a", 1)]))["remarks"]
    assert any("days that have been deleted" in message for message in said)
    assert centre.ingest(world / "log.csv")["added"] == 0
    delete(centre, "2026-03-04")
    assert centre.connection.ask(Verify([]))["problems"] == []
