"""File readers from other packages."""

import gzip
import struct
from datetime import datetime

import pytest

from psdk.errors import PsdkError
from psdk.ingest import plugins
from tests.bench import EIGHT
from tests.extending.examples import install
from tests.ingest.logs import read
from tests.support import log, run, run_json, write

ACME = b"ACME" + b"".join(
    struct.pack("<QH?", EIGHT // 1000 + millis, number, on)
    for millis, number, on in [(0, 1, True), (60, 1, False), (60, 2, True)]
)
RECORDS = [(EIGHT, "in1", "ACTIVE"), (EIGHT + 60_000, "in1", "PASSIVE")]
RECORDS += [(EIGHT + 60_000, "in2", "ACTIVE")]


def install_reader(packages, name, body, recognises="head.startswith(b'OTHER')"):
    code = f"from datetime import datetime\ndef recognises(head): return {recognises}\n"
    install(packages, name, f"{code}def read(file):\n    {body}\n", readers={name: name})


@pytest.mark.slow
def test_psdk_ingest_reads_a_vendors_file_once_and_keeps_its_damage_aside(packages, db, tmp_path):
    packed = write(tmp_path / "day.gz", gzip.compress(ACME + b"\x01\x02"))
    done = run("ingest", packed, "--db", db)
    assert done.returncode == 3
    assert "the reader 'acme' of the package acme-psdk 1.0" in done.stderr
    listed = run_json("events", "--db", db)
    assert [
        (datetime.fromisoformat(row["time"]).timestamp() * 1e6, row["line"], row["state"])
        for row in listed
    ] == RECORDS
    assert run_json("rejected", "--db", db) == [
        {"file": "day.gz", "row": 4, "reason": "the entry is cut off", "text": "0102"}
    ]
    again = run_json("ingest", write(tmp_path / "day.bin", ACME), "--db", db)
    assert again == {"added": 0, "duplicates": 3, "rejected": 0}


def test_records_are_checked_as_a_logs_rows_are(packages):
    rows = """[
        (datetime(2026, 3, 2, 9, 0, 1), "b", "invalid", 2),
        (datetime(2026, 3, 2, 9, 0, 0, 7), "a", 1),
        (datetime(1969, 1, 1), "a", True),
        (None, "a", True),
        (datetime(2026, 3, 2, 9), "", True),
        (datetime(2026, 3, 2, 9), "a", "purple"),
        (datetime(2026, 3, 2, 9), "a", True, 4),
    ]"""
    install_reader(packages, "checked", f"return {rows}")
    found = read(b"OTHER", timezone="Europe/Budapest")
    assert found.records == [(EIGHT + 7, "a", "ACTIVE"), (EIGHT + 1_000_000, "b", "INVALID", 2)]
    reasons = ["before 1971", "time is missing", "line is missing", "'purple'", "channel '4'"]
    assert list(found.rejected) == [3, 4, 5, 6, 7]
    assert all(words in why for words, why in zip(reasons, found.rejected.values(), strict=True))
    assert "read backwards" in found.remarks


@pytest.mark.parametrize(
    ("name", "body", "why"),
    [
        ("raising", "yield 1 / 0", r"ZeroDivisionError: division by zero \(raising.py:4\)"),
        ("exiting", "raise SystemExit(0)", "SystemExit"),
        ("misshapen", "yield 1772438400, 'a', 1", "TypeError: expected a record of a datetime"),
    ],
)
def test_a_reader_that_fails_refuses_the_import_by_its_packages_name(packages, name, body, why):
    install_reader(packages, name, body)
    with pytest.raises(PsdkError, match=f"log.dat: the reader .* package {name} 1.0 failed: {why}"):
        read(b"OTHER")


def test_broken_readers_are_named_and_take_no_other_down(packages, tmp_path):
    install(packages, "unloadable", "import no_such_module", readers={"u": "unloadable"})
    install_reader(packages, "undecided", "pass", recognises="head[10**9]")
    assert read(log(tmp_path / "log.csv", "09:00:01,L,1,")).remarks == ""
    found = read(ACME)
    assert found.records == RECORDS
    assert "package unloadable 1.0 cannot be loaded: ModuleNotFoundError" in found.remarks
    assert "package undecided 1.0 failed: IndexError" in found.remarks
    with pytest.raises(PsdkError, match=r"not recognised.*package unloadable.*package undecided"):
        read(b"\x01\x02")


def test_malformed_entry_points_are_named_and_hide_no_other_reader(packages, caplog):
    install(packages, "garbled", "")
    write(packages / "garbled-1.0.dist-info/entry_points.txt", "[psdk.readers]\nno equals sign\n")
    install(packages, "aimless", "", readers={"aimless": "not a module!"})
    found = read(ACME)
    assert found.records == RECORDS
    assert "package aimless 1.0 cannot be loaded" in found.remarks
    assert "entry points of the package garbled are malformed" in caplog.text


def test_a_reader_that_claims_every_file_clashes_with_others_but_gets_no_known_log(
    packages, tmp_path
):
    install_reader(packages, "greedy", "yield datetime(2026, 1, 1), 'wrong', 1", recognises="True")
    known = log(tmp_path / "log.csv", "08:00Z,L,1,")
    assert read(known).records == [(EIGHT, "L", "ACTIVE")]
    with pytest.raises(PsdkError, match=r"package acme-psdk 1.0 and by .* package greedy 1.0"):
        read(ACME)


def test_a_reader_gets_a_file_whose_header_the_built_in_one_refuses(packages):
    content = "time;frame\n2026-03-02 08:00:00;a1f\n"
    with pytest.raises(PsdkError):
        read(content)
    body = "yield datetime(2026, 3, 2, 8), 'L', 1"
    install_reader(packages, "framed", body, recognises="head.startswith(b'time;frame')")
    plugins.installed.cache_clear()
    assert read(content, timezone="UTC").records == [(EIGHT, "L", "ACTIVE")]
