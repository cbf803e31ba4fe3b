import io

import pytest
import xlsxwriter

from psdk.errors import PsdkError
from tests.drafting.station import AT_REST, HEADINGS, ROUTES, ROWS, TABLE, as_csv, at_rest
from tests.support import call_json, write


def as_xlsx(**sheets):
    raw = io.BytesIO()
    with xlsxwriter.Workbook(raw, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, [int(cell) if cell.isdigit() else cell for cell in row])
    return raw.getvalue()


def with_column(heading, *cells):
    return as_csv(
        [*row, cell] for row, cell in zip([HEADINGS, *ROWS], [heading, *cells], strict=True)
    )


def with_points(main, loop):
    cells = ("Points", main, loop, "")
    rows = zip([HEADINGS, *ROWS], cells, strict=True)
    return as_csv([*row[:3], cell, *row[5:]] for row, cell in rows)


def test_ids_are_the_tables_names(draft):
    result = draft()
    assert result.routes == ROUTES
    assert result.ends == {"BUFFER-L": {"kind": "buffer"}, "LINE-E": {"kind": "line"}}
    assert set(result.elements) == {"XT", "1T", "21T", "MT", "LT", "2T", "21", "22", "S1", "S3"}
    assert "Placed: 16 of 16 line(s)" in result.summary
    assert "DOUBTFUL" not in result.summary


@pytest.mark.parametrize(
    "headings",
    [
        "Route|Entry|Exit|Points normal|Points reverse|Tracks clear|Overlap tracks|Approach tracks",
        "route_id|entry_signal|exit_signal|normal_points|reverse_points|sections|overlap|approach",
        "RouteID|EntrySignal|ExitSignal|NormalPoints|ReversePoints|ClearTracks|Overrun|Berth",
        "Rte|From sig|To sig|Pts N|Pts R|T/Cs|O/L|App. locking",
        "ROUTE NO.|SIGNAL|LEADING TO|POINTS (N)|POINTS (R)|TRACKS|OVERLAP TCs|APPROACH LOCKED BY",
        "Move|Entrance|Exit|Switches normal|Switches reversed|Track circuits|Beyond exit|In rear",
        "Fahrstraße|Start|Ziel|Weichen Plus|Weichen Minus|Gleisabschnitte|D-Weg|Annäherung",
        "Rijweg|Van|Naar|Wissels normaal|Wissels omgelegd|Secties|Doorschietlengte|Nadering",
        "Vágányút|Kezdő jelző|Cél|Váltók egyenes|Váltók kitérő|Szakaszok|Megcsúszás|Közelítés",
        "Vaganyut|Kezdo jelzo|Cel|Valtok egyenes|Valtok kitero|Szakaszok|Megcsuszas|Kozelites",
    ],
)
def test_headings(draft, headings):
    assert draft(routes=as_csv([headings.split("|"), *ROWS])).routes == ROUTES


@pytest.mark.parametrize(
    "mark", [",", ";", " ", "/", " / ", "|", "+", " & ", " and ", "\n", "-", ":"]
)
def test_list_separators(draft, mark):
    rows = [[cell.replace(", ", mark) for cell in row] for row in ROWS]
    assert draft(routes=as_csv([HEADINGS, *rows])).routes == ROUTES


@pytest.mark.parametrize(
    "content",
    [
        as_csv([HEADINGS, *ROWS], ";"),
        as_csv([HEADINGS, *ROWS], "\t").encode("utf-16"),
        "\ufeff" + TABLE.replace("\n", "\r\n"),
        as_csv(row[::-1] for row in [HEADINGS, *ROWS]),
        as_csv([["Control table, issue 4"], [], HEADINGS, ROWS[0], [], HEADINGS, *ROWS[1:]]),
        as_csv([HEADINGS, *([cell or "Nil" for cell in row] for row in ROWS)]),
        as_csv([HEADINGS, ROWS[0], ["S1-LOOP", "", *ROWS[1][2:7], "-do-"], ROWS[2]]),
        as_csv(
            [
                ["Route", "Signal", "", "Points", "", "Tracks", "", ""],
                ["", "From", "To", "Normal", "Reverse", "Clear", "Overlap", "Approach"],
                *ROWS,
            ]
        ),
        TABLE.replace("BUFFER-L,22,21", "BUFFER-L,22.0,2.1E+01"),
        as_xlsx(Cover=[["Control tables"]], Down=[HEADINGS, *ROWS[:2]], Up=[HEADINGS, ROWS[2]]),
    ],
    ids=[
        "semicolons",
        "utf-16",
        "windows",
        "backwards",
        "title",
        "nil",
        "ditto",
        "two rows",
        "numbers",
        "xlsx",
    ],
)
def test_forms_of_the_file(draft, content):
    assert draft(routes=content).routes == ROUTES


@pytest.mark.parametrize(
    ("main", "loop"),
    [
        ("21N, 22N", "21R, 22N"),
        ("21 (N) 22 (N)", "21 (R) 22 (N)"),
        ("N 21, N 22", "R 21, N 22"),
        ("N: 21, 22", "N: 22; R: 21"),
        ("21, 22 normal", "22 normal; 21 reverse"),
        ("21+, 22+", "21-, 22+"),
        ("+21 +22", "-21 +22"),
        ("21, 22", "21R, 22"),
    ],
)
def test_positions_in_one_column(draft, main, loop):
    assert draft(routes=with_points(main, loop)).routes == ROUTES


def test_left_and_right_are_not_taken_for_normal_and_reverse(draft):
    with pytest.raises(PsdkError, match="'21L, 22L' points lie left and right"):
        draft(routes=with_points("21L, 22L", "21R, 22L"))


def test_a_heading_with_a_strange_word_is_a_guess_that_its_cells_bear_out(draft):
    result = draft(routes=TABLE.replace("Reverse", "Points cranked reverse"))
    assert result.routes == ROUTES
    assert "guessed: routes: column 'Points cranked reverse' is reverse" in result.summary


@pytest.mark.parametrize("heading", ["Routes normal", "Signals normal", "Gates proved normal"])
def test_other_things_that_are_normal_are_no_points(draft, heading):
    result = draft(routes=with_column(heading, "S5A, S7", "S5B", ""))
    assert result.routes == ROUTES
    assert f"these columns are not read: {heading!r}" in result.summary


def test_a_column_of_points_that_is_not_read_is_doubtful(draft):
    summary = draft(routes=TABLE.replace("Reverse", "Thrown")).summary
    assert "DOUBTFUL: routes: column 'Thrown' lists points and is not read" in summary


def test_flank_points_class_and_release_time(draft):
    rows = [
        ["Route", "From", "To", "Class", "Flank", "Tracks", "Release time"],
        ["S1-A", "S1", "S3", "Main", "22R", "1T", "2 min"],
        ["S3-A", "S3", "LINE", "Auto", "", "2T", ""],
        ["S9-A", "S9", "S1", "Shunt", "", "XT", "30 s"],
    ]
    result = draft(routes=as_csv(rows))
    assert result.routes["S1-A"]["flank"] == {"22": "right"}
    assert result.routes["S9-A"]["kind"] == "shunting"
    signals = [result.elements[name] for name in ("S1", "S3", "S9")]
    assert [signal.get("type") for signal in signals] == [None, "automatic", "shunting"]
    assert [signal.get("approach_locking_s") for signal in signals] == [120, None, 30]


def test_a_condition_is_left_out_and_said(draft):
    result = draft(routes=TABLE.replace("21T, MT", "21T, MT, (LT or 22 N)"))
    assert result.routes == ROUTES
    assert "row 2: '(LT or 22 N)' holds only under a condition" in result.summary


def test_a_route_named_as_its_signal_gets_another_id(draft):
    result = draft(routes=TABLE.replace("S1-MAIN", "S1"))
    assert result.routes["S1-S3"] == ROUTES["S1-MAIN"]
    assert "route S1 is 'S1-S3'" in result.summary


def test_the_two_ends_of_a_crossover_with_one_detection_pair_are_one_point(draft):
    assert draft(routes=TABLE.replace('"21, 22"', '"21, 22A, 22B"')).routes == ROUTES


def test_following_routes_that_share_their_boundary_do_not_conflict(draft, tmp_path):
    table = "Route,From,To,Tracks\nR1,S1,S3,1T 21T MT\nR2,S3,LINE-E,MT 2T\nR3,S2,S4,MT 21T\n"
    routes = call_json("routes", write(tmp_path / "site.toml", draft(routes=table).text))
    conflicts = {route["id"]: route["conflicts"] for route in routes}
    assert conflicts == {"R1": ["R3"], "R2": ["R3"], "R3": ["R1", "R2"]}


@pytest.mark.parametrize(
    ("row", "why"),
    [
        ("S5-A,S5,S3,,,,,", "it lists no tracks"),
        ("S5-A,S5,S3,21,21,1T,,", "it needs point '21' both normal and reverse"),
        ("S5-A,S5,S3,,,1T, 21T, MT,2T,XT", "more cells than the 8 headings"),
        ('S5-A,S5,S3,,,"1T,,', "a quote is not closed"),
        ("S3-OUT,S3,LINE-E,,,LT,,", "route 'S3-OUT' is already in routes: row 4"),
        (f"S5-A,S5,S3,,,{'1T ' * 101},,", "'Tracks' has over 100 entries"),
        (f"S5-A,S5,S3,,,{'T' * 2001},,", "a cell has over 2,000 characters"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_row_costs_only_itself(draft, row, why):
    result = draft(routes=f"{TABLE}{row}\n")
    assert (result.routes, result.has_rejected_rows) == (ROUTES, True)
    assert why in result.rejected[5]
    assert why in result.text


@pytest.mark.parametrize(
    ("content", "why"),
    [
        ("", "expected a control table.*it is empty"),
        (as_csv([HEADINGS]), "has no route that can be used"),
        ("Route,From,To\nS1-A,S1,S3\n", "expected a control table.*it starts 'Route, From, To'"),
        (b"%PDF-1.7\n", "save the table as CSV or xlsx"),
        ("x" * (8 * 2**20 + 1), "is over 8 MiB"),
        (TABLE + "\n" * 20_000, "has over 20,000 rows"),
        (
            "From,Tracks\n" + "".join(f"S{number},1T\n" for number in range(2001)),
            "over 2,000 routes",
        ),
    ],
    ids=["empty", "headings", "no tracks", "pdf", "bytes", "rows", "routes"],
)
def test_a_file_that_is_refused(draft, content, why):
    with pytest.raises(PsdkError, match=f"routes: .*{why}"):
        draft(routes=content)


def test_one_sheet_of_a_workbook(draft):
    book = as_xlsx(Down=[HEADINGS, *ROWS[:2]], Up=[HEADINGS, ROWS[2]])
    assert list(draft(routes=book, sheet="Up").routes) == ["S3-OUT"]
    assert "--sheet does not apply" in draft(sheet="Up").summary


def test_another_stations_table_is_doubtful(draft):
    summary = draft(routes="From,To,Tracks\nW71,W73,AA AB\n").summary
    assert "DOUBTFUL: the log has relays of only 0 of the table's 4 objects" in summary


def test_text_stays_text(draft):
    name, line = 'R1 "fast" \\ # = [x]', 'odd"\\\n[site]'
    rows = [HEADINGS, [name, *ROWS[0][1:]], ['5"\n[[end]]', "S5", "S3", "", "", "", "", ""]]
    result = draft(at_rest([*AT_REST, line]), as_csv(rows))
    assert result.routes == {name: ROUTES["S1-MAIN"]}
    assert result.ends == {}
