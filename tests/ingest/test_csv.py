from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

import psdk
from psdk.analysis.questions import ListRejected
from psdk.service.connection import connect
from tests.support import call, call_json, clock, ingest, write

CLEAN = """time,line,state
2026-03-02 08:00:00.000,Kőszeg,ACTIVE
2026-03-02 08:00:00.250,007,PASSIVE
2026-03-02 08:00:00.250,007,INVALID
2026-03-02 08:00:01.000,NA,UNKNOWN
"""
EXPECTED = [
    ("08:00:00.000", "Kőszeg", "ACTIVE"),
    ("08:00:00.250", "007", "PASSIVE"),
    ("08:00:00.250", "007", "INVALID"),
    ("08:00:01.000", "NA", "UNKNOWN"),
]
HEADER, *BODY = CLEAN.splitlines()


def stored(db):
    with psdk.open(db) as centre:
        return [(clock(time.astimezone(UTC)), *rest) for time, *rest in centre.events().rows()]


def rejected(db):
    with closing(connect(db)) as connection:
        return connection.ask(ListRejected()).select("row", "reason", "text").rows()


def each_row(change):
    return "\n".join(change(row.split(",")) for row in CLEAN.splitlines())


FORMS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted": each_row(lambda row: ",".join(f'"{cell}"' for cell in row)),
    "padded": each_row(" , ".join),
    "reordered, with more columns": each_row(lambda row: f'{row[2]},"a, b",{row[1]},{row[0]},'),
    "other case": CLEAN.replace(HEADER, "Time,LINE,State").replace("ACTIVE", "active"),
    "title and empty rows": "Export of rack 1\n\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "joined": "\n".join([HEADER, *BODY[:2], "\ufeff" + HEADER, *BODY[2:]]),
    "newest first": "\n".join([HEADER, *reversed(BODY)]),
    "zulu": CLEAN.replace(" 08", "T08").replace("0,", "0Z,"),
    "offsets": CLEAN.replace(" 08:00", " 04:30").replace("0,", "0-03:30,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_log(db, tmp_path, form):
    assert ingest(db, write(tmp_path / "log.dat", FORMS[form]))["rejected"] == 0
    assert stored(db) == EXPECTED


def test_a_stray_byte_in_unicode_costs_only_its_row(db, tmp_path):
    path = write(tmp_path / "log.csv", CLEAN.encode() + b"2026-03-02 09:00:00,S\xfcd,1\n")
    ingest(db, path)
    [(row, reason, _)] = rejected(db)
    assert (row, "--encoding" in reason) == (6, True)
    assert stored(db) == EXPECTED


def test_unreadable_rows_are_kept_with_row_and_reason(db, tmp_path):
    bad = {
        "2026-02-30 08:00:00,L,ACTIVE": "time '2026-02-30 08:00:00' is not a date",
        "2026-03-29 02:30:00,L,ACTIVE": "does not exist in Europe/Budapest",
        "1970-01-01 00:00:07,L,ACTIVE": "is before 1971",
        "2162-03-02 08:00:00,L,ACTIVE": "is more than a year ahead",
        "26-03-02 08:00:00,L,ACTIVE": "26-03-02",
        "2026-03-02 08:00:00,L,MAYBE": "state 'MAYBE'",
        "2026-03-02 08:00:00,,ACTIVE": "the line is missing",
        "2026-03-02 08:00:00,L": "the state is missing",
        '2026-03-02 08:00:00,"L,ACTIVE': "a quote is not closed",
        "2026-03-02 08:00:00,L,ACTIVE,4": "channel '4'",
        "2026-03-02 08:00:00,L,ACTIVE,1,2": "more fields than the header",
        "2026-03-02 08:00:00,L\x1b[2J,ACTIVE": "control character",
    }
    text = "\n".join([HEADER + ",channel", BODY[0], "", *bad, *BODY[1:], ""])
    arguments = ("--db", db, "--timezone", "Europe/Budapest", "--format", "json")
    done = call("ingest", write(tmp_path / "log.csv", text), *arguments)
    assert (done.returncode, done.stdout) == (3, '{"added": 4, "duplicates": 0, "rejected": 12}\n')
    assert "log.csv: row 4 is rejected: time '2026-02-30" in done.stderr
    kept = call_json("rejected", "--db", db)
    assert [(entry["file"], entry["row"], entry["text"]) for entry in kept] == [
        ("log.csv", number, text) for number, text in enumerate(bad, 4)
    ]
    for entry in kept:
        assert bad[entry["text"]] in entry["reason"]


@pytest.mark.parametrize("order", [list, reversed])
def test_row_order_resolves_the_repeated_hour(db, tmp_path, order):
    rows = [f"2025-10-26 {time}:00,L,1" for time in ("01:50", "02:20", "02:50", "02:10", "03:00")]
    path = write(tmp_path / "log.csv", "\n".join([HEADER, *order(rows)]))
    remarks = ingest(db, path, timezone="Europe/Budapest")["remarks"]
    change = 5 if order is list else 3
    assert f"log.csv: row {change} is taken as the first after the clocks went back" in remarks
    assert [row[0][:5] for row in stored(db)] == ["23:50", "00:20", "00:50", "01:10", "02:00"]


def autumn_night(db, tmp_path, times):
    rows = [f"2025-10-26 {time},L,1" for time in times.split()]
    ingest(db, write(tmp_path / "log.csv", "\n".join([HEADER, *rows])), timezone="Europe/Budapest")


@pytest.mark.parametrize(
    ("times", "rows"),
    [
        pytest.param("01:50 02:20 03:00", [3], id="no step"),
        pytest.param("01:50 02:40 03:10 01:40 02:10 03:30", [3, 6], id="grouped by line"),
        pytest.param("02:40 02:10 03:00 01:59:30 02:30 03:30", [2, 3, 6], id="one group steps"),
        pytest.param("01:50 02:20 02:18:30 02:45 03:00", [3, 4, 5], id="90 s late"),
        pytest.param("01:50 02:40 02:20 02:41 03:00", [3, 4, 5], id="one very late row"),
    ],
)
def test_a_repeated_hour_that_the_order_does_not_settle_is_not_guessed(db, tmp_path, times, rows):
    autumn_night(db, tmp_path, times)
    assert [row for row, reason, _ in rejected(db) if "came twice" in reason] == rows


def test_slightly_late_rows_do_not_hide_the_clock_change(db, tmp_path):
    autumn_night(db, tmp_path, "02:00:01 01:59:59 02:00:02 02:58 02:56:30 02:01 02:30 03:00")
    assert " ".join(row[0][:8] for row in stored(db)) == (
        "23:59:59 00:00:01 00:00:02 00:56:30 00:58:00 01:01:00 01:30:00 02:00:00"
    )


@pytest.mark.parametrize(
    ("last", "rows"),
    [("L,1", [3]), ('"L",1', [3]), ("L,1,", [3]), ("L,1,2", []), ("M,1,", []), ("M,1\n", [])],
)
def test_a_last_row_that_is_cut_off_is_rejected(db, tmp_path, last, rows):
    text = f"{HEADER},channel\n2026-03-02 08:00:00,L,1,1\n2026-03-02 08:00:01,{last}"
    ingest(db, write(tmp_path / "log.csv", text))
    assert [row for row, reason, _ in rejected(db) if "cut off" in reason] == rows
    assert len(stored(db)) == 2 - len(rows)


def test_a_log_may_be_dated_up_to_a_year_ahead(db, tmp_path):
    rows = [f"{datetime.now(UTC) + timedelta(days)},L,1\n" for days in (360, 370)]
    ingest(db, write(tmp_path / "log.csv", "".join([HEADER, "\n", *rows])))
    assert [row for row, *_ in rejected(db)] == [3]


def test_a_second_header_in_another_order_is_refused(db, tmp_path):
    with pytest.raises(psdk.PsdkError, match="row 6 is a header that differs"):
        ingest(db, write(tmp_path / "log.csv", CLEAN + "time,state,line\n2026-03-02 09:00,1,0"))


def test_names_stay_text_in_a_spreadsheet_and_come_back_whole(db, tmp_path):
    names = ["=1+1", "-K12", "'=x", "it's", 'a,"b"', "'; DROP TABLE records; --"]
    quoted = ['"' + name.replace('"', '""') + '"' for name in ["=1+1", "-K12", "''=x", *names[3:]]]
    text = "\n".join([HEADER, *(f"2026-03-02 08:00:00,{name},1" for name in quoted)])
    ingest(db, write(tmp_path / "log.csv", text))
    exported = call("events", "--db", db, "--format", "csv").stdout
    assert ",'=1+1," in exported and ",'-K12," in exported
    ingest(tmp_path / "copy.duckdb", write(tmp_path / "export.csv", exported))
    assert [row[1] for row in stored(db)] == names
    assert stored(tmp_path / "copy.duckdb") == stored(db)
