"""Blocks of usual rows are read by a shortcut, which must leave every other row to the long way."""

from datetime import datetime, timedelta

import pytest

import psdk
from psdk.ingest.files import text
from psdk.ingest.tabular.log_rows import RowReader
from tests.ingest.logs import read
from tests.support import ingest, write

TIME = "2026-03-02 08:00:20.000"
USUAL = [f"2026-03-02 08:00:{n:02}.250,L{n % 3},{n % 2},{n % 4 or ''}" for n in range(40)]
ODD = [
    *("", ",,,", "time,line,state,channel", "what is this", f"\ufeff{TIME},L,1,"),
    *(f"{TIME},{name},1," for name in ("", " L", "L\t", '"L,M"', "RiijÃ¤rvi", "#NAME?", "L" * 201)),
    *(
        f"{TIME},L,{rest}"
        for rest in ("", "1", ",", "maybe,", " on ,", "1,4", "1, 2", "1,,", "1,,x")
    ),
    *(f"{time},L,1," for time in ("", f" {TIME}", f"{TIME}Z", TIME[:-4], "1970" + TIME[4:])),
    # Too far ahead, no such day, and the hours that Budapest skips and repeats.
    *(
        f"{hour}:30:00.000,L,1,"
        for hour in ("2099-01-01 08", "2026-02-30 08", "2025-03-30 02", "2025-10-26 02")
    ),
    f'{TIME},"L\nM",1,',
]


@pytest.fixture
def taken(monkeypatch):
    """With small blocks. It gets whether the shortcut took each that it was offered."""
    monkeypatch.setattr(text, "_HEAD_BYTES", 200)
    monkeypatch.setattr(text, "BLOCK_BYTES", 300)
    taken, read_plain = [], RowReader.read_plain

    def watched(*arguments):
        rows = read_plain(*arguments)
        taken.append(rows is not None)
        return rows

    monkeypatch.setattr(RowReader, "read_plain", watched)
    return taken


@pytest.mark.slow
def test_an_odd_row_reads_as_it_does_with_no_shortcut(taken, monkeypatch):
    rows = [row for odd in ODD for row in (*USUAL[:12], odd)] + USUAL
    # The last row lacks the channel that only a block of usual rows has shown.
    rows += [f"{TIME},Late,1,2", *USUAL, f"{TIME},Late,1,"]
    content = "\r\n".join(["time,line,state,channel", *rows])
    quick = read(content)
    assert taken.count(True) > 5 and taken.count(False) > 20
    assert "cut off" in quick.rejected[len(rows) + 2]
    monkeypatch.setattr(RowReader, "read_plain", lambda *_: None)
    assert quick[:3] == read(content)[:3]


@pytest.mark.parametrize("step", [1, -1])
def test_the_shortcut_stores_the_right_records(taken, db, tmp_path, step):
    times = [datetime(2026, 3, 2) + timedelta(seconds=n // 2) for n in range(90)]
    expected = [(at, f"Kőszeg {n * n % 11}", "UP" if n % 3 else "DN") for n, at in enumerate(times)]
    rows = (f"{state};x;{line};{at:%Y.%m.%d. %T}\n" for at, line, state in expected[::step])
    path = write(
        tmp_path / "log.csv", ("Status;Note;Input;Time\n" + "".join(rows)).encode("cp1250")
    )
    assert [ingest(db, path)["added"] for _ in range(2)] == [90, 0]
    assert set(taken) == {True}
    with psdk.open(db) as centre:
        found = centre.events().rows()
    words = {"ACTIVE": "UP", "PASSIVE": "DN"}
    assert [(at.replace(tzinfo=None), line, words[state]) for at, line, state in found] == expected
