"""Folders, packed files and sheets, their limits, and the command around them."""

import gzip
import hashlib
import io
import json
import os
import pty
import subprocess
import tarfile
import zipfile
from contextlib import suppress

import pytest
import xlsxwriter
from typer.testing import CliRunner

import psdk
from psdk import PsdkError
from psdk.cli import app
from psdk.importing.imports import ImportRequest, preview, run_import
from psdk.ingest.files import packing
from psdk.store.store import Store
from tests.ingest.logs import LOG, expected, read, table, workbook
from tests.support import PSDK, ingest, write

NAMED = ["time", "line", "state"]


def zipped(files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


PARTS = {
    "a/monday.csv": table(log=LOG[:2]).encode("cp1250"),
    "b.csv.gz": gzip.compress(table(time=lambda when: f"{when}+01:00", log=LOG[2:4]).encode()),
    "c.xlsx": workbook([NAMED, *LOG[4:]]),
    "quiet.csv": b"time,line,state\n",
    "README.txt": b"The logs of week 10",
    "__MACOSX/._monday.csv": b"\0\5",
    "~$c.xlsx": b"\7lock",
}


@pytest.mark.parametrize("packed", [False, True])
def test_every_log_in_a_folder_or_zip_file_is_imported_once(db, tmp_path, packed):
    given = tmp_path / "logs"
    for name, content in {"": zipped(PARTS)}.items() if packed else PARTS.items():
        (given / name).parent.mkdir(parents=True, exist_ok=True)
        write(given / name, content)
    got = read(given)
    assert got[:2] == (expected(), {})
    assert "README.txt' is not a log" in got.remarks and "quiet.csv' has no records" in got.remarks
    originals = [given] * 3 if packed else [given / name for name in list(PARTS)[:3]]
    assert [file.sha256 for file in got.files] == [
        hashlib.sha256(original.read_bytes()).hexdigest() for original in originals
    ]
    assert [ingest(db, given, timezone="CET")["added"] for _ in "12"] == [6, 0]


def test_a_sheet_can_be_chosen():
    book = workbook([NAMED, *LOG[:2]], [NAMED, *LOG[2:]])
    assert read(book, sheet="Sheet2").records == expected(LOG[2:])


def nested(depth):
    return gzip.compress(nested(depth - 1)) if depth else table().encode()


def far_cell():
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, NAMED)
        sheet.write(9_999, 16_383, 1)
    return out.getvalue()


def tarred():
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("log.csv"))
    return out.getvalue()


REFUSED = {
    "a table that is no log": (
        lambda: zipped({"a.csv": table(), "b.csv": "a,b\n1,2"}),
        "/b.csv: the",
    ),
    "no log": (lambda: zipped({"a.txt": "hello"}), "has no log in it"),
    "cut gzip": (lambda: nested(1)[:-9], "damaged, or cut off"),
    "cut zip": (lambda: zipped(PARTS)[:-30], "damaged, or cut off"),
    "cut Parquet": (lambda: b"PAR1" + bytes(50), "cannot be read as Parquet"),
    "tar": (tarred, "is a tar file"),
    "nesting": (lambda: nested(4), "packed more than 3 times"),
    "gzip that swells": (lambda: gzip.compress(bytes(2**22)), "more than 200 times its size"),
    "zip that swells": (lambda: zipped({"a.csv": bytes(2**22)}), "more than 200 times its size"),
    "a far cell": (far_cell, "spans over 50,000,000 cells"),
    "a long row": (lambda: table() + "x" * (2**20 + 1) + "\n", "row 8 is longer than 1,048,576"),
    "many columns": (lambda: table("time,line,state" + ",x" * 16_384), "over 16,384 columns"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_damage_and_limits(case, monkeypatch):
    monkeypatch.setattr(packing, "ALWAYS_ALLOWED_BYTES", 2**20)
    content, message = REFUSED[case]
    with pytest.raises(PsdkError, match=message):
        read(content())


def test_one_file_is_not_stored_under_two_readings(db, tmp_path):
    path = write(tmp_path / "log.csv", "time,line,state\n02/03/2026 08:00:00,L,open\n")
    first = {"date_order": "dmy", "states": {"open": "ACTIVE"}}
    assert ingest(db, path, **first)["added"] == 1
    others = {"date_order": "mdy"}, {"states": {"open": "PASSIVE"}}, {"order": "newest-first"}
    for other in others:
        with pytest.raises(PsdkError, match="already in the store"):
            ingest(db, path, **first | other)
    assert ingest(db, path, **first)["added"] == 0


def test_an_option_adds_the_rows_that_were_rejected_without_it(db, tmp_path):
    path = write(tmp_path / "log", "time,line,state\n2026-03-02 8:00,L,1\n2026-03-02 8:01,L,open\n")
    added = [ingest(db, path, states=states)["added"] for states in ({}, {"open": "PASSIVE"}, {})]
    assert added == [1, 1, 0]


def test_a_preview_and_the_progress(db, tmp_path):
    content = table("Zeit;Eingang;Zustand", lambda when: f"{when:%d.%m.%Y %T.%f}") + "noon;L;1\n"
    request = ImportRequest([str(write(tmp_path / "log.csv", content))], timezone="Europe/Helsinki")
    [shown] = json.loads(json.dumps(preview(request, None)))
    how = dict(shown["how"])
    assert (how["separator"], how["line"], how["zone"]) == (
        "semicolon",
        "'Eingang'",
        "Europe/Helsinki",
    )
    assert "day first" in how["time format"]
    assert (shown["records"], shown["last"]) == (6, "2026-03-13T23:59:59.999+02:00")
    assert shown["rows"][1] == {"time": shown["first"], "line": "007", "state": "PASSIVE"}
    assert [(rejection["row"], rejection["text"]) for rejection in shown["rejections"]] == [
        (8, "noon;L;1")
    ]
    told = []
    store, _ = run_import(
        request, lambda: Store(db, write=True), progress=lambda *x: told.append(x)
    )
    store.close()
    stages, shares = zip(*told, strict=True)
    assert list(dict.fromkeys(stages)) == ["Reading log.csv", "Storing log.csv", "Stored"]
    assert (sorted(shares), shares[0], shares[-1]) == (list(shares), 0, 1)


def test_a_dry_run_stores_nothing_and_saves_a_profile(db, tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    content = table(time=lambda when: f"{when:%m/%d/%Y %T.%f}", states=("zu", 'a "b"'), log=LOG[:5])
    log, profile = write(tmp_path / "log.csv", content), tmp_path / "logger.toml"

    def command(*options):
        return CliRunner().invoke(app, list(map(str, ["ingest", log, "--db", db, *options])))

    options = ("--date-order", "mdy", "--state", "zu=PASSIVE", "--state", 'a "b"=ACTIVE')
    done = command(*options, "--dry-run", "--save-profile", profile)
    assert (done.exit_code, "month first" in done.stdout, db.exists()) == (0, True, False)
    assert "not overwritten" in str(command(*options, "--save-profile", log).exception)
    assert command("--date-order", "dym").exit_code == 2
    assert command("--profile", profile, "--state", "zu=INVALID").exit_code == 0
    with psdk.open(db) as centre:
        events = centre.events()
    assert events["time"].dt.month().unique().to_list() == [3]
    assert events["state"].to_list() == ["ACTIVE", "INVALID", "ACTIVE", "INVALID", "ACTIVE"]


def test_standard_input_with_progress_on_a_terminal(db):
    ours, theirs = pty.openpty()
    command = [*PSDK, "ingest", "-", "--db", db, "--format", "json"]
    done = subprocess.run(command, input=zipped(PARTS), stdout=subprocess.PIPE, stderr=theirs)
    os.close(theirs)
    screen = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while block := terminal.read(4096):
            screen += block
    assert json.loads(done.stdout)["added"] == 6
    assert b"% Reading stdin/c.xlsx" in screen and b"100% Stored" in screen
