"""What could be misread is refused, rejected or remarked on, and an option settles it."""

import re
from datetime import datetime, timedelta

import pytest

from psdk import PsdkError
from psdk.ingest.files import text
from psdk.ingest.tabular import cells
from tests.ingest.logs import LOG, at, expected, iso, read, table, workbook

DAY = LOG[:5]


def dated(form, log=DAY):
    return table(time=lambda when: f"{when:{form} %T.%f}", log=log)


def times(*texts):
    return "\n".join(["time;line;state", *(f"{text};L;1" for text in texts), ""])


SETTLED = {
    "day or month": (
        dated("%d/%m/%Y"),
        "'02/03/2026 .*' in row 2 may be 2 March 2026 or 3 February 2026.*--date-order",
        {"date_order": "dmy"},
    ),
    "month or day": (
        dated("%m/%d/%Y"),
        "ambiguous.*--date-order dmy or mdy",
        {"date_order": "mdy"},
    ),
    "day or year": (dated("%y.%m.%d."), "--date-order dmy or ymd", {"date_order": "ymd"}),
    "code page": (
        table(log=DAY).encode("cp852"),
        "row 2 is not Unicode.*--encoding",
        {"encoding": "cp852"},
    ),
    "own words": (
        table(states=("belegt", "frei"), log=DAY),
        "state 'frei'.*--state",
        {"states": {"FREI": "active", "belegt": "PASSIVE"}},
    ),
    "double points": (
        table(states="12", log=DAY),
        "1 may mean off",
        {"states": {"1": "PASSIVE", "2": "ACTIVE"}},
    ),
    "two states": (
        table("Time,Name,Value,Status", row="{},{},{},1", log=DAY),
        "'Status', 'Value', and they differ; give --column state=",
        {"columns": {"state": "value"}},
    ),
    "two names": (
        table("Time,Who,What,State", row="{0},x{1},{1},{2}", log=DAY),
        "any of 'Who', 'What'; give --column line=",
        {"columns": {"line": "3"}},
    ),
    "one heading twice": (
        table("Time,Name,Name,State", row="{},x,{},{}", log=DAY),
        "names the column 'name' twice; give --column line=NUMBER",
        {"columns": {"line": "3"}},
    ),
    "another separator": (
        table("time#line#state", row="{}#{}#{}", log=DAY),
        "not recognised",
        {"separator": "#"},
    ),
}


@pytest.mark.parametrize("case", SETTLED)
def test_an_option_settles_what_is_refused(case):
    content, message, options = SETTLED[case]
    with pytest.raises(PsdkError, match=message):
        read(content)
    assert read(content, **options)[:2] == (expected(DAY), {})


SWAPPED = [(datetime(2026, 12, 3, 8), "L", 1), ("13/03/2026 08:00:00", "L", 0)]
REFUSED = {
    "both orders": (times("13/03/2026 8:00", "03/14/2026 8:00"), "row 2 and '03/14.*' in row 3"),
    "a slip in dotted dates": (times("02.03.2026 8:00", "02.13.2026 8:00"), "--date-order"),
    "swapped by Excel": (workbook([["time", "line", "state"], *SWAPPED]), "swapped day and month"),
    "cut by Excel": (times("05:09.1"), "what Excel leaves of a time"),
    "rounded by Excel": (times("1,77244E+12"), "cut short by a spreadsheet"),
    "seconds of the day": (times(*(f"4320{n}.25" for n in range(5))), "count of seconds"),
    "no date": (times("08:00:00"), "has no date"),
    "letters of both code pages": (
        table().encode("cp1250") + b"2026-03-14 8:00,\xc5s,1\n",
        "--enc",
    ),
    "DOS": (table(log=LOG[5:]).encode("cp850"), "--encoding"),
    "an array": ('[{"time": "2026-03-02 08:00", "line": "L", "state": 1}]', "no array around"),
    "names of no area": ('{"id": "ZZ.", "mappings": {}}', "an area such as 'Q7'"),
    "names under a comment": ('// ZZ\n{"id": "ZZ", "mappings": {}}', "not valid JSON.*line 1"),
    "no states": ("time,line\n2026-03-02 08:00:00,T1\n", "no heading names the state"),
    "other lines further down": (
        "time,A,B\n2026-03-02 8:00,1,0\ntime,B,A\n2026-03-02 8:01,1,0\n",
        "row 3 is a header that differs",
    ),
    "a translated header in another order": (
        table() + "Zeit,Zustand,Eingang\n2026-03-14 8:00,1,0\n",
        "row 8 is a header that differs",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_file_is_refused_with_the_cause(case):
    content, message = REFUSED[case]
    with pytest.raises(PsdkError, match=message):
        read(content)


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(cells, "BATCH_ROWS", 3)
    monkeypatch.setattr(text, "_HEAD_BYTES", 150)
    monkeypatch.setattr(text, "BLOCK_BYTES", 70)


def test_the_last_row_decides_the_order_of_all(small_batches):
    assert read(dated("%m/%d/%Y", LOG))[:2] == (expected(), {})


def test_a_cell_may_run_over_the_end_of_a_block(small_batches):
    content = table("time,line,state,note", row='{},{},{},"a\n\nb,\nc"').rstrip()
    assert read(content)[:2] == (expected(), {})


def test_two_stray_quotes_do_not_swallow_rows():
    content = table().replace(",007,P", ',"007,P').replace(",NA,", ',NA",')
    got = read(content)
    assert got.rejected == {3: "a quote is not closed"}
    assert [line for _, line, _ in got.records] == ["Kőszeg", "1E5", 'NA"', "007", "Riijärvi"]


def test_dates_that_need_no_order():
    got = read(times("03/03/2026 8:00:00", "02.03.2026 8:00:00"))
    assert [row[0] for row in got.records] == [at("2026-03-02T07:00Z"), at("2026-03-03T07:00Z")]


def test_times_that_are_none_are_reported_with_their_rows():
    bad = {
        "29.03.2026 02:30:00": "does not exist in Europe/Budapest",
        "01.01.1970 00:00:07": "before 1971",
        "7": "from 1970",
        "02.03.2062 08:00:00": "more than a year ahead",
        "30.02.2026 08:00:00": "is not a date",
        "02.13.2026 08:00:00": "is no date if it has the day first",
        "14.03.2026 08:00:00:5": "is not a date",
        "Mar 14 08:00:00:50": "is not a date",
        "14.03.2026 13:00:00 AM": "is not a date",
        "14.03.2026 08:61:00": "is not a date",
        "14.03.2026 08:00:00 IST": "is not a date",
        "14.03.2026": "is not a date",
    }
    got = read(times("14.03.2026 08:00:00", *bad, "14.09.2026 08:00:00"))
    assert list(got.rejected) == list(range(3, 3 + len(bad)))
    assert [
        why
        for why, reason in zip(bad.values(), got.rejected.values(), strict=True)
        if why not in reason
    ] == []
    assert "1 row(s) are dated in the future, the first in row 15" in got.remarks


NIGHT = {"01:50": "23:50", "02:20": "00:20", "02:50": "00:50", "02:10": "01:10", "03:00": "02:00"}


@pytest.mark.parametrize("order", [list, reversed])
@pytest.mark.parametrize("wide", [False, True])
def test_the_repeated_hour_in_other_forms(order, wide):
    rows = [f"26.10.2025;{time};{n % 2};{'0' if wide else 'L'}" for n, time in enumerate(NIGHT)]
    got = read("\n".join(["Datum;Zeit;" + ("L;M" if wide else "Wert;Name"), *order(rows), ""]))
    assert [(time, state) for time, line, state in got.records if line == "L"] == [
        (at(f"2025-10-{25 + bool(n)}T{time}Z"), ("PASSIVE", "ACTIVE")[n % 2])
        for n, time in enumerate(NIGHT.values())
    ]


def test_an_option_settles_the_repeated_hour_and_the_order():
    content = times("2025-10-26 02:20:00", "2025-10-26 03:00:00")
    assert "--repeated-hour" in read(content).rejected[2]
    assert read(content, repeated_hour="second").records[0][0] == at("2025-10-26T01:20Z")
    assert read(table(log=LOG[:2]), order="newest-first").records == expected(LOG[1::-1])


def test_an_option_names_the_epoch():
    assert read(times("44621.5"), epoch="excel-1904").records[0][0] == at("2026-03-02T11:00Z")
    assert read(times("999999999"), epoch="s").records[0][0] == at("2001-09-09T01:46:39Z")


def test_a_workbook_rounds_to_the_millisecond_and_over_midnight():
    late = datetime(2026, 3, 3) - timedelta(microseconds=100)
    got = read(workbook([["time", "line", "state"], [late, "L", 1]]))
    assert got.records == expected([(datetime(2026, 3, 3), "L", True)])


@pytest.mark.parametrize(
    ("header", "row", "cut"),
    [
        ("time,line,state", "{},{},{}", "2026-03-14 08:00:00.000,L,DN"),
        ("time,state,line", "{0},{2},{1}", "2026-03-14 08:00:00.000,1,Riij"),
        ("line,state,time", "{1},{2},{0}", "L,1,2026-03-14 08:00:0"),
    ],
)
def test_a_last_value_that_is_cut_is_rejected(header, row, cut):
    got = read(table(header, states=("UP to DN", "DN to UP"), row=row) + cut)
    assert (got.records, list(got.rejected)) == (expected(), [8])
    assert "cut off" in got.rejected[8]


def test_what_a_spreadsheet_did_to_names_and_times_is_told():
    names = ["1.00E+05", "#NAME?", "01-Mar", "K?szeg"]
    got = read("\n".join(["time,line,state", *(f"2026-03-02 8:00,{name},1" for name in names)]))
    assert ["spreadsheet" in why for why in got.rejected.values()] == [True, True]
    assert re.search(r"(?s)no time has seconds.*'K\?szeg'.*'01-Mar'", got.remarks)
    got = read(workbook([["time", "line", "state"], [46083.33333, 7, 1], [46084, LOG[0][0], 1]]))
    assert re.search(r"(?s)steps of 0.864 s.*007 has become 7", got.remarks)
    assert "what a spreadsheet has made of a name" in got.rejected[3]


def test_one_name_at_two_places():
    content = "Time,Module,Input,State\n" + "".join(
        f"{iso(LOG[0][0])},{line},7,1\n" for line in "AB"
    )
    assert "--column 'line=Module+Input'" in read(content).remarks
    got = read(content, columns={"line": "Module+Input"})
    assert [line for _, line, _ in got.records] == ["A.7", "B.7"]


def test_three_channels_under_another_heading():
    content = "Zeit;Kanal;Eingang;Zustand\n" + "".join(
        f"{iso(LOG[0][0])};{channel};L;1\n" for channel in "123"
    )
    assert [row[3] for row in read(content).records] == [1, 2, 3]


def test_a_wide_table_whose_line_is_called_status():
    content = f"time,T1,Status\n{iso(LOG[0][0])},1,0\n"
    with pytest.raises(PsdkError, match="--wide"):
        read(content)
    assert [line for _, line, _ in read(content, wide=True).records] == ["T1", "Status"]


def test_bad_json_lines_are_rejected_one_by_one():
    good = '{"time": "2026-03-02 08:00:00", "line": "L", "state": 1}'
    deep = '{"a":' * 100_000 + "1" + "}" * 100_000
    got = read("\n".join([good, good[:-9], "", deep, good.replace("line", "lime"), good]))
    assert len(got.records) == 2
    assert got.rejected == dict.fromkeys(
        (2, 4), "the row is not valid JSON, or is nested too deeply"
    ) | {5: "the line is missing"}
