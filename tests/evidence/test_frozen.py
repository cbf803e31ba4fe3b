"""What earlier versions wrote opens whole. The files and their answers are never made again."""

import shutil

import pytest

from psdk.analysis.answers import with_text_times
from psdk.analysis.questions import ListAlarms
from psdk.analysis.requests import LocalConnection
from psdk.evidence.opening import unpack
from psdk.evidence.requests import ArchiveDays, ListArchived, Verify
from psdk.importing.imports import ImportRequest, run_import
from psdk.store import schema
from psdk.store.store import Store
from tests.evidence.conftest import FROZEN, frozen_answers, thawed
from tests.frozen.make import PERIOD, RULES, answers
from tests.support import log

FOLDERS = [FROZEN.with_name(f"format-{n + 1}") for n in range(schema.current_format())]


def check_has(found, expected):
    """Later versions may add columns, and rules that find more."""
    for name, rows in expected.items():
        assert rows, name
        rules = {row["rule"] for row in rows} if name == "findings" else None
        ours = [row for row in found[name] if rules is None or row["rule"] in rules]
        assert [{key: row[key] for key in rows[0]} for row in ours] == rows, name


@pytest.mark.parametrize("frozen", FOLDERS, ids=lambda folder: folder.name)
def test_a_frozen_store_answers_verifies_and_takes_more(frozen, tmp_path):
    expected, store = frozen_answers(frozen), Store(thawed(tmp_path, frozen), write=True)
    connection = LocalConnection(store)
    check_has(answers(connection, {}, RULES), expected["all"])
    alarms = with_text_times(connection.ask(ListAlarms(None))).to_dicts()
    check_has({"alarms": alarms}, {"alarms": expected["alarms"]})
    run_import(ImportRequest([str(log(tmp_path / "more.csv", "09:00,T1.a,1"))]), store)
    batch, digest = expected["head"].split(":")
    verdict = connection.ask(Verify([(int(batch), digest)]))
    assert (verdict["problems"], verdict["batches"]) == ([], int(batch) + 1)
    store.close()


@pytest.mark.parametrize("frozen", FOLDERS, ids=lambda folder: folder.name)
@pytest.mark.slow
def test_a_frozen_incident_replays_as_its_store_did(frozen, db):
    expected = frozen_answers(frozen)
    opened = unpack(frozen / "incident.zip", db, expected["incident_sha256"])
    assert (opened["warnings"], opened["head"]) == ([], expected["head"])
    store = Store(db, write=False)
    connection = LocalConnection(store)
    assert "long-occupied" in connection.pack.rules
    check_has(answers(connection, PERIOD), expected["period"])
    store.close()


@pytest.mark.parametrize("frozen", FOLDERS, ids=lambda folder: folder.name)
@pytest.mark.slow
def test_a_frozen_archive_answers_as_its_store_did_before(frozen, tmp_path):
    shutil.unpack_archive(frozen / "archived.tar.xz", tmp_path, filter="data")
    expected, store = frozen_answers(frozen), Store(tmp_path / "store.duckdb", write=True)
    connection = LocalConnection(store)
    assert connection.ask(ArchiveDays(str(tmp_path / "archive"), None, None))["rows"] == 0
    assert connection.ask(ListArchived()).height == 4
    check_has(answers(connection, {}, RULES), expected["all"])
    batch, digest = expected["head"].split(":")
    assert connection.ask(Verify([(int(batch), digest)]))["problems"] == []
    store.close()
