"""Three simulated days at the example halt, with something of every kind across each midnight."""

import random
import shutil
from contextlib import closing

import polars as pl
import pytest

from psdk.analysis.requests import LocalConnection
from psdk.evidence.requests import ArchiveDays, Correct
from psdk.importing.imports import ImportRequest, run_import
from psdk.model.site.description import Site
from psdk.records import RECORDS
from psdk.store import snapshots
from psdk.store.live import LiveSource, Recorder
from psdk.store.store import Store
from tests.captures import Connection, packets, save
from tests.model.test_codebook import BOOK
from tests.support import HALT, moment, write
from tests.test_properties import VITALITY

SECOND, DAY = 10**6, 86_400 * 10**6
# The starts of 2, 3 and 4 March 2026, UTC.
FIRST = 1_772_409_600 * SECOND
SECOND_DAY, THIRD_DAY = FIRST + DAY, FIRST + 2 * DAY
LIVE = ["T2.a", "T2.b"]


def text(time):
    return moment(time).isoformat()


def as_log(path, rows):
    return write(
        path, "time,line,state\n" + "".join(f"{text(t)},{line},{s}\n" for t, line, s in rows)
    )


def _rows():
    chance, lines = random.Random(9), Site.load(HALT / "site.toml").line_names()
    rows = [(FIRST + 3600 * SECOND, line, chance.randint(0, 1)) for line in lines]
    for middle in (FIRST + DAY // 2, SECOND_DAY, SECOND_DAY + DAY // 2, THIRD_DAY):
        rows += [
            (middle + chance.randint(-20, 20) * SECOND // 2, line, chance.randint(0, 1))
            for line in chance.choices([line for line in lines if not line.startswith("T1.")], k=20)
        ]
    # The plug of T1 comes out so shortly before midnight that its timer runs out after it.
    for time, a, b in ((FIRST + 7200 * SECOND, 1, 0), (SECOND_DAY - SECOND // 5, 0, 0)):
        rows += [(time, "T1.a", a), (time, "T1.b", b)]
    rows += [(THIRD_DAY + 60 * SECOND, "T1.a", 1), (THIRD_DAY + 7200 * SECOND, "Kő'*", 1)]
    return sorted(rows, key=lambda row: row[0])


ROWS = _rows()
# A message of three packets, of which the last comes after midnight.
SEGMENTS = (
    Connection(time=SECOND_DAY - 85_000)
    .call()
    .say(*packets([bytes.fromhex("a50201"), bytes(300), bytes.fromhex("a20300")]))
    .say(*packets([bytes.fromhex("a50201")] * 3, first=5))
    .segments
)


class Centre:
    """A store that this process has open."""

    def __init__(self, db):
        self.db, self.store = db, Store(db, write=True)
        # The whole catalogue takes long. The tests of the fleet run it.
        self.connection = LocalConnection(self.store, VITALITY)
        # With all that SQL or a pattern could stumble over.
        self.folder = db.parent / "it's [an] archive*"

    def close(self):
        self.store.close()

    def ingest(self, *files, **more):
        summary = run_import(ImportRequest(list(map(str, files)), **more), self.store)[1]
        list(snapshots.refresh(self.store))
        return summary

    def archive(self, before="2026-03-04"):
        return self.connection.ask(ArchiveDays(str(self.folder), before, None))

    def lay(self, action, subject, **more):
        self.connection.ask(
            Correct({"action": action, "subject": subject, "by": "me", "reason": "x"} | more)
        )

    def record(self, opened, *changes):
        """A pushing source's records. It stops a second after the last."""
        recorder = Recorder(self.store, [LiveSource("gw", "push", LIVE, SECOND)], opened)
        if changes:
            rows = [(t, line, 0, state, n) for n, (t, line, state) in enumerate(changes)]
            records = pl.DataFrame(rows, RECORDS, orient="row").with_columns(received="time")
            recorder.add({"gw": (records, changes[-1][0] + SECOND, changes[-1][0])})
        lasts = recorder.last_states("gw").rows()
        recorder.close()
        return lasts

    def in_store(self, table, before):
        with self.store.reading() as history:
            sql = f"SELECT count(*) FROM {table} WHERE time < ?"
            return history.session.unarchived.one(sql, before)


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    """The folder with its files, and `plain.duckdb`."""
    folder = tmp_path_factory.mktemp("world")
    states = [(FIRST + SECOND, "up"), (SECOND_DAY - SECOND, "down"), (THIRD_DAY + SECOND, "up")]
    units = "".join(f"{text(t)},R1,state,{s}\n{text(t + 1)},R2,error,Kőszeg\n" for t, s in states)
    with closing(Centre(folder / "plain.duckdb")) as centre:
        centre.ingest(
            as_log(folder / "log.csv", ROWS),
            write(folder / "units.csv", "time,unit,kind,text\n" + units),
            # One segment is missing, until a later capture brings it.
            save(folder / "rack.pcap", SEGMENTS[:7] + SEGMENTS[8:]),
            site=str(HALT / "site.toml"),
            codebook=str(write(folder / "book.toml", BOOK)),
        )
        live = [(-5, "T2.a", 2), (-5, "T2.b", 1), (-1, "T2.a", 1), (3, "T2.a", 2)]
        centre.record(
            SECOND_DAY - 6 * SECOND, *((SECOND_DAY + t * SECOND, *rest) for t, *rest in live)
        )
    return folder


@pytest.fixture
def copy(world, tmp_path):
    """Gives a centre on a new copy of the store."""
    centres = []

    def copy():
        (folder := tmp_path / f"centre-{len(centres)}").mkdir()
        centres.append(Centre(shutil.copy(world / "plain.duckdb", folder / "halt.duckdb")))
        return centres[-1]

    yield copy
    for centre in centres:
        centre.close()
