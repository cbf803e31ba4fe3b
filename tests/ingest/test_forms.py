"""Each form of one log gives exactly the records of the clean file."""

import gzip
import io
import json
import unicodedata
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from tests.ingest.logs import LOG, at, expected, iso, ms, read, table, workbook

CLEAN = table()
HEADER, *BODY = CLEAN.splitlines()
NAMED = ["Timestamp", "Relay Name", "Status"]


def written(form):
    return lambda time: time.strftime(form.replace("%L", ms(time)))


def twelve(time):
    return f"{(time.hour + 11) % 12 + 1}:{time:%M:%S}.{ms(time)}"


def utc(time):
    return time - timedelta(hours=1)


def since_1970(time):
    return at(f"{time}+01:00")


def serial(time, start=datetime(1899, 12, 30)):
    return (time - start) / timedelta(days=1)


def parquet(**columns):
    out = io.BytesIO()
    lines = {"Name": [line for _, line, _ in LOG], "Value": [on for *_, on in LOG]}
    pl.DataFrame(columns | lines).write_parquet(out)
    return out.getvalue()


def json_lines(row):
    return "".join(json.dumps(row(*entry)) + "\r\n" for entry in LOG)


TIMES = {
    "Hungarian": written("%Y.%m.%d. %H:%M:%S,%L"),
    "Hungarian with spaces": written("%Y. %m. %d. %-H:%M:%S,%L"),
    "German": written("%d.%m.%Y %H:%M:%S,%L"),
    "German with a weekday": written("Mo., %d. März %Y um %H:%M:%S,%L Uhr"),
    "Finnish": written("%-d.%-m.%Y klo %-H.%M.%S,%L"),
    "day first": written("%d/%m/%Y %H:%M:%S:%L"),
    "month first": lambda when: (
        f"{when.month}/{when.day}/{when.year} {twelve(when)} {'AP'[when.hour > 11]}M"
    ),
    "short year": written("%d/%m/%y %H:%M:%S.%L"),
    "short year with dots": written("%d.%m.%y %H:%M:%S.%L"),
    "dashes": written("%d-%m-%Y %H:%M:%S.%L"),
    "year first with slashes": written("%Y/%m/%d %H:%M:%S.%f"),
    "month name": written("%d-Mar-%y %H:%M:%S.%L"),
    "month name first": lambda when: (
        f"March {when.day}, 2026 {twelve(when)} {'ap'[when.hour > 11]}.m."
    ),
    "Hungarian month": lambda when: (
        f"2026. márc. {when.day}. {('de.', 'du.')[when.hour > 11]} {twelve(when)}"
    ),
    "Finnish month": written("%-d. maaliskuuta %Y %-H.%M.%S.%L"),
    "year last": written("Mon Mar %e %H:%M:%S.%L %Y"),
    "time first": written("%H:%M:%S.%L %d.%m.%Y"),
    "compact": written("%Y%m%dT%H%M%S.%L"),
    "digits only": written("%Y%m%d%H%M%S%L"),
    "zone's name": lambda when: f"{iso(when + timedelta(hours=1))} EET",
    "epoch seconds": lambda when: f"{since_1970(when) // 10**6},{ms(when)}",
    "epoch milliseconds": lambda when: since_1970(when) // 1000,
    "epoch microseconds": since_1970,
    "epoch nanoseconds": lambda when: since_1970(when) * 1000,
    "Excel dates": lambda when: f"{serial(when):.10f}".replace(".", ","),
}
STATES = (
    "0/1 0.0/1.0 false/TRUE Off/On LOW/HIGH DN/UP down/up drop/pick-up AUS/EIN FALSCH/WAHR "
    "abgefallen/angezogen ki/be HAMIS/IGAZ passzív/aktív pois/päällä EPÄTOSI/TOSI 1->0/0->1"
)
FORMS = {
    **{name: table("time;line;state", time) for name, time in TIMES.items()},
    "English": table(",".join(NAMED), states=("UP to DN", "DN to UP")),
    "German headings": table("ZUSTAND;Eingang;zeit", row="{2};{1};{0}"),
    "Hungarian headings": table("Időpont\tBemenet\tÁllapot").encode("cp1250"),
    "Finnish headings": table("Aikaleima;Tulo;Tila"),
    "headings with more words": table("Zeit / Time,Input (name),new_state"),
    "unknown headings": table("Wann,Was,Wie"),
    "no header": "\n".join(BODY),
    "UTC by the heading": table("time_utc,line,state", lambda when: iso(utc(when))),
    "two columns": table(
        "Datum;Uhrzeit;Eingang;Zustand", written("%d.%m.%Y;%H:%M:%S,%L"), row="{};{};{}"
    ),
    "three columns": table(
        "Date,Time,ms,Name,Value", lambda when: f"{when:%d/%m/%Y,%H:%M:%S},{int(ms(when))}"
    ),
    "a date beside the whole time": table(
        "Date,Time,Name,Value", lambda when: f"{when:%F},{iso(when)}"
    ),
    "half days apart": table(
        "Date,Time,,Name,Value", lambda when: f"{when:%F},{twelve(when)},{'AP'[when.hour > 11]}M"
    ),
    "offsets apart": table(
        "Time,Name,Value,Offset", lambda when: iso(utc(when)), row="{},{},{},+00:00"
    ),
    "a zone in the heading": table(
        "TIME (EUROPE/HELSINKI),LINE,STATE", lambda when: iso(when + timedelta(hours=1))
    ),
    "a bare comma": table(time=written("%F %H:%M:%S,%L")),
    "old and new state": table("Time,No,Old State,New State,Input", row="{0},1,ON,{2},{1}"),
    "terminals": table("Time,Input,Channel,Name,State", row="{},17,2,{},{}"),
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "details above": f"Date;2.3.2026;Name;Rack 1;Status;OK\nTime zone,local\n\n{CLEAN}",
    "pages": "\n".join(["Page 1", HEADER, *BODY[:3], "\fPage 2", HEADER.upper(), *BODY[3:]]),
    "header sorted to the end": "\n".join([*BODY, HEADER]),
    "a note over lines": table("time,note,line,state", row='{},"seen,\nand ""put right""",{},{}'),
    "names as formulas": table(row='{},="{}",{}'),
    "copied from a page": "```\n"
    + table("| time | line | state |\n|---|:--|---|", row="| {} | {} | {} |")
    + "```\n",
    "aligned": "Relay log\n\n"
    + table(
        f"{'Timestamp':<24}{'Relay Name':<11}Status    Note\n{'-' * 23} {'-' * 10} ------",
        states=("UP to DN", "DN to UP"),
        row="{} {:<10} {}",
    ),
    "aligned to the right": table(
        "      Date         Time      Name  State",
        written("%d.%m.%Y %H:%M:%S.%L"),
        "01",
        "{} {:>9} {:>6}",
    ),
    "single spaces": table("time line state", row="{} {} {}"),
    "wide gaps": table("Zeit  Eingang  Zustand", written("%d Mar %Y %T.%L"), row="{}  {}  {}"),
    "padded with tabs": table("Time\t\t\tLine\tState", row="{}\t{}\t{}"),
    "aligned with no header": table("", row="[{}] {:<10} {}"),
    "cp1250": CLEAN.encode("cp1250"),
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "opened as cp1252 and saved": CLEAN.encode().decode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "JSON Lines": json_lines(lambda when, line, on: {"state": on, "line": line, "time": iso(when)}),
    "JSON Lines, nested": json_lines(
        lambda when, line, on: {
            "ts": since_1970(when) / 1e6,
            "io": {"Relay Name": line, "value": +on},
        }
    ),
    "Parquet": parquet(Time=[when for when, *_ in LOG], Raw=[[1]] * 6),
    "Parquet in UTC": parquet(Time=[utc(when).replace(tzinfo=UTC) for when, *_ in LOG]),
    "Parquet, two columns": parquet(
        Date=[when.date() for when, *_ in LOG], Time=[when.time() for when, *_ in LOG]
    ),
    "xlsx": workbook(
        [["Cover"]], [[], ["", "Relay log"], [], NAMED, *LOG[:2], [], NAMED, *LOG[2:]]
    ),
    "xlsx of 1904": workbook([NAMED, *LOG], date_1904=True),
    "xlsx of 1904, bare numbers": workbook(
        [NAMED, *((serial(when, datetime(1904, 1, 1)), *rest) for when, *rest in LOG)],
        date_1904=True,
    ),
    "xlsx, two columns": workbook(
        [
            ["Dátum", "Idő", "Bemenet", "Állapot"],
            *((when.date(), when.time(), *rest) for when, *rest in LOG),
        ]
    ),
    "xlsx, two columns of numbers": workbook(
        [
            ["Pvm", "Klo", "Tulo", "Tila"],
            *((*divmod(serial(when), 1), *rest) for when, *rest in LOG),
        ]
    ),
    "xlsx, two sheets": workbook([NAMED, *LOG[:3]], [NAMED, *LOG[3:]]),
    "xlsx, all in one column": workbook([[row] for row in CLEAN.splitlines()]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_records(form):
    assert read(FORMS[form])[:2] == (expected(), {})


def test_the_words_for_states():
    pairs = [pair.split("/") for pair in STATES.split()]
    rows = [f"{iso(LOG[0][0])};L;{word}" for pair in pairs for word in pair]
    unsure = ["!ON", "-1", "0.1", "10", "not on", "ON?", "open", "ON/OFF", "DN to", "NA"]
    got = read(
        "\n".join(["time;line;state", *rows, *(f"{iso(LOG[0][0])};L;{word}" for word in unsure)])
    )
    assert [state for *_, state in got.records] == ["PASSIVE", "ACTIVE"] * len(pairs)
    assert ["--state" in why for why in got.rejected.values()] == [True] * len(unsure)


@pytest.mark.parametrize(
    ("name", "page"),
    [("Riijärvi Åbo", "cp1252"), ("Győr \u2013 Fűzfő", "cp1250"), ("Süd", "cp1252")],
)
def test_the_letters_show_the_code_page(name, page):
    log = [(LOG[0][0], name, True)]
    got = read(table(log=log).encode(page))
    assert got.records == expected(log)
    assert f"read as {page}" in got.remarks


WIDE = [
    ["Zeit", "Nr", "T1", "007", "MS", "Bemerkung"],
    ["2026-03-02 08:00:00", 1, 1, 0, "", "start"],
    ["2026-03-02 08:00:01", 2, 1, 1, 0, ""],
    ["2026-03-02 08:00:02", 3, 1, 1, 0, ""],
    ["2026-03-02 08:00:03", 4, "", "", 0, ""],
    ["2026-03-02 08:00:04", 5, 0, "", 1, ""],
]


def delimited(rows):
    return "".join(";".join(map(str, row)) + "\n" for row in rows)


def cells(text):
    """As in "0:T1=1", for the second, the line and its state."""
    parts = (word.replace("=", ":").split(":") for word in text.split())
    return expected(
        [(datetime(2026, 3, 2, 8, 0, int(s)), line, on == "1") for s, line, on in parts]
    )


@pytest.mark.parametrize(
    "content",
    [
        delimited(WIDE),
        delimited([WIDE[0], *WIDE[:0:-1]]),
        workbook(WIDE),
        "".join("{:<20}{:<3}{:<3}{:<4}{:<3}{}\n".format(*row) for row in WIDE),
    ],
    ids=["CSV", "newest first", "xlsx", "aligned"],
)
def test_a_wide_table_gives_its_changes_and_an_empty_cell_nothing(content):
    assert read(content)[:2] == (cells("0:T1=1 0:007=0 1:007=1 1:MS=0 3:MS=0 4:T1=0 4:MS=1"), {})


def test_a_wide_table_that_is_out_of_order_keeps_every_cell():
    rows = [
        ["time", "A", "B"],
        *([f"2026-03-02 08:00:0{s}", a, 0] for s, a in ("01", "21", "10", "31")),
    ]
    assert read(delimited(rows)).records == cells("0:A=1 0:B=0 1:A=0 1:B=0 2:A=1 2:B=0 3:A=1 3:B=0")


def test_a_bad_cell_costs_only_itself():
    rows = [
        ["time", "A", "B"],
        *([f"2026-03-02 08:00:0{n}", *bits] for n, bits in enumerate(("11", "x0", "10"))),
    ]
    got = read(delimited(rows))
    assert got.records == cells("0:A=1 0:B=1 1:B=0 2:A=1")
    assert got.rejected[3].startswith("line 'A': state 'x' is not ACTIVE")
