"""The hash chain, against the manual and against changes to the store."""

import random
from contextlib import closing
from dataclasses import replace
from hashlib import sha256

import pytest

from psdk.analysis.requests import LocalConnection
from psdk.errors import PsdkError
from psdk.evidence import heads
from psdk.evidence.requests import TraceEvents
from psdk.importing.imports import ImportRequest, run_import
from psdk.records import ACTIVE, PASSIVE
from psdk.store import audit, chain, snapshots
from psdk.store.chain import Head
from psdk.store.store import Store
from tests.evidence import by_the_manual
from tests.evidence.conftest import frozen_answers
from tests.store.test_live import open_rack, report
from tests.support import HALT, log, write


def verdict(store, *changes, heads=()):
    """The changes are never committed."""
    with store.reading() as history:
        for change in changes:
            history.session.rows(change)
        return audit.verify(history, heads)


def test_the_manual_gives_the_head_also_from_parquet_in_another_order(rich, tmp_path):
    assert set(by_the_manual.hashed_columns()) == set(chain.TABLES)
    with rich.reading() as history:
        query = history.session.rows
        for table in chain.TABLES:
            query(f"COPY (FROM {table} ORDER BY random()) TO '{tmp_path / table}.parquet'")
        found = by_the_manual.head(query, lambda table: f"'{tmp_path / table}.parquet'")
    assert found == frozen_answers()["head"]


def test_disorder_over_several_days_and_chunks_hashes_as_the_manual_says(
    store, tmp_path, monkeypatch
):
    for name in ("raw_records", "raw_rejected"):
        monkeypatch.setitem(chain.TABLES, name, replace(chain.TABLES[name], chunk=70))
    chance = random.Random(1)
    rows = [
        f"2026-03-0{chance.choice('123')} {chance.choice(['00:00:00', '23:59:59.999999'])},"
        f"{chance.choice(['ő', 'z', 'Z'])},{chance.choice(['1', '0', '0', 'what'])}\n"
        for _ in range(400)
    ]
    files = [
        write(tmp_path / f"{n}.csv", "time,line,state\n" + "".join(sorted(rows[n::2], key=key)))
        for n, key in enumerate([lambda row: row[:21], lambda row: row[:10] != "2026-03-01"])
    ]
    run_import(ImportRequest(list(map(str, files))), store)
    with store.reading() as history:
        assert by_the_manual.head(history.session.rows) == str(chain.head(history.session))
        assert history.session.one("SELECT count(*) FROM batch_parts WHERE day IS NOT NULL") == 6
    assert verdict(store)["ok"]


def test_every_column_is_hashed_or_known_to_be_derived(rich):
    derived = {"first_time", "last_time", "contained", "complete_until", "open_lines", "duplicate"}
    with rich.reading() as history:
        for name, table in chain.TABLES.items():
            stored = {row[0] for row in history.session.rows(f"DESCRIBE {name}")}
            assert stored - derived <= {*table.columns, "batch", *["source"] * table.by_source}


@pytest.mark.parametrize(
    ("change", "batch", "words"),
    [
        (
            "UPDATE raw_records SET time = time + 1 WHERE position = 41",
            1,
            "(log.csv) on 2026-03-02",
        ),
        ("DELETE FROM raw_records WHERE position = 41", 1, "49 row(s) were sealed, and 48 are"),
        (
            "INSERT INTO raw_segments FROM raw_segments LIMIT 1",
            3,
            "segments of source 1 (rack.pcap)",
        ),
        ("UPDATE raw_records SET duplicate = true WHERE position = 42", 1, "marked as duplicates"),
        ("UPDATE lines SET name = 'X' WHERE name = 'Elsewhere'", 4, "in the lines"),
        ("DELETE FROM overlays WHERE number = 3", 7, "in the overlays"),
        ("UPDATE batches SET sealed = sealed + 1 WHERE number = 2", 2, "no longer has the hash"),
        ("DELETE FROM batches WHERE number IN (3, 4)", 3, "Batches 3 to 4 were removed"),
        ("CREATE OR REPLACE VIEW labels AS SELECT 1", None, "The view labels"),
    ],
)
def test_the_first_batch_that_was_changed_is_named(rich, change, batch, words):
    later = "UPDATE journal SET \"by\" = 'another'"
    found = verdict(rich, change, *[later] * (batch is not None and "duplicate" not in change))
    assert (found["ok"], found["first_bad_batch"]) == (False, batch)
    assert words in found["problems"][0]


def test_only_a_kept_head_shows_that_the_chain_was_cut_or_made_anew(rich):
    last, digest = frozen_answers()["head"].split(":")
    kept = [Head(int(last), digest)]
    with rich.reading() as history:
        session = history.session
        for table in (*chain.TABLES, "batch_parts"):
            session.rows(f"DELETE FROM {table} WHERE batch = {last}")
        session.rows(f"DELETE FROM batches WHERE number = {last}")

        def problems(heads=()):
            return audit.verify(history, heads, derived=False)["problems"]

        assert problems() == [f"Batch {last} was removed"]
        [earlier] = session.rows("SELECT number, hash FROM batches ORDER BY number DESC LIMIT 1")
        session.put_setting("head", str(Head(*earlier)))
        assert problems() == []
        assert "but the chain ends at" in problems(kept)[0]
        chain.seal(session, int(last), 0)
        assert "does not have the hash of the head" in problems(kept)[0]


def test_live_records_are_sealed_later_also_around_an_import_and_after_a_death(db, tmp_path):
    def counts(store):
        found = verdict(store)
        assert found["ok"], found["problems"]
        return found["batches"], found["unsealed"]

    def record_and_fail(*_):
        report(recorder, 3, (3, ACTIVE))
        raise PsdkError("it was cancelled")

    store = Store(db, write=True)
    recorder = open_rack(store)
    report(recorder, 1, (1, ACTIVE))
    # The record, its line and its source.
    assert counts(store) == (0, 3)
    with store.sealing() as write:
        write.keep_row("notes", 1, 0, 0, 0, "me", "While this is open, recording goes on")
        report(recorder, 2, (2, PASSIVE))
    assert counts(store) == (2, 1)
    with pytest.raises(PsdkError), store.sealing():
        record_and_fail()
    store._connection.close()
    with closing(Store(db, write=True)) as store:
        assert counts(store) == (2, 2)
        store.seal()
        store.seal()
        assert counts(store) == (5, 0)


def test_a_record_is_traced_to_its_row_and_a_false_snapshot_is_found(store, tmp_path, monkeypatch):
    monkeypatch.setattr(snapshots, "EVERY", 30)
    monkeypatch.setattr(snapshots, "RECORDS_PER_LINE", 0)
    run_import(
        ImportRequest([str(HALT / "log.csv"), str(log(tmp_path / "b.csv", "09:00,T2.a,0"))]), store
    )
    list(snapshots.refresh(store))
    rows = LocalConnection(store).ask(TraceEvents({}, "T2.a", False, False)).to_dicts()
    assert [row["name"] for row in rows] == ["log.csv"] * 3 + ["b.csv"]
    text = (HALT / "log.csv").read_bytes()
    assert rows[1]["sha256"] == sha256(text).hexdigest()
    assert text.splitlines()[rows[1]["position"] - 1] == b"2026-03-02 08:05:00.000,T2.a,PASSIVE"
    assert "The snapshot of" in verdict(store, "UPDATE snapshot_rows SET value = 3")["problems"][0]


def test_heads_as_people_keep_them(tmp_path):
    one, two, path = "7:" + "ab" * 32, "12:" + "0f" * 32, tmp_path / "heads.txt"
    heads.save(path, one)
    heads.save(path, two)
    both = [(7, "ab" * 32), (12, "0f" * 32)]
    assert heads.given(str(path)) == both
    mail = f'Monday: {one.upper()}\r\n\r\n"{two}".'.encode("utf-16")
    assert heads.given(str(write(path, mail))) == both
    with pytest.raises(PsdkError, match="not a UTF-8 file of heads"):
        heads.save(path, one)
    with pytest.raises(PsdkError, match="line 2: is not a whole head"):
        heads.given(str(write(path, f"{one}\n{two[:-1]}\n")))
    with pytest.raises(PsdkError, match="neither a file nor a head"):
        heads.given(one[:-1])
