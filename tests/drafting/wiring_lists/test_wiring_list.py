import csv
import io
import random
import re
import tomllib

import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from psdk.errors import PsdkError
from tests.strategies import long_lists
from tests.support import ROOT

HEADER = "line,element,kind,information,polarity"


def as_csv(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def as_xlsx(**sheets):
    raw = io.BytesIO()
    with xlsxwriter.Workbook(raw, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return raw.getvalue()


def listed(*rows, header=HEADER):
    return "\n".join([header, *rows]) + "\n"


def wiring_list_of(site):
    homes = {line: module for module in site["module"] for line in module["lines"]}
    for table in ("element", "route", "through_working"):
        for owner in site.get(table, []):
            kind = owner["kind"] if table == "element" else table
            for information, wired in owner.get("inputs", {}).items():
                if isinstance(wired, str):
                    roles = {wired.lstrip("!"): "inverted" if wired[0] == "!" else "direct"}
                else:
                    [(form, (a, b))] = wired.items()
                    roles = {a: f"{form} a", b: f"{form} b"}
                for line, role in roles.items():
                    home = homes.get(line, {"rack": "", "id": ""})
                    yield [home["rack"], home["id"], role, information, kind, owner["id"], line]


@pytest.mark.parametrize("save", [as_csv, lambda rows: as_xlsx(List=rows)], ids=["csv", "xlsx"])
@pytest.mark.parametrize("sample", ["riijarvi", "szombathely", "d70-etcs"])
def test_round_trip(draft, sample, save):
    site = tomllib.loads((ROOT / "sample_logs" / sample / "site.toml").read_text())
    rows = list(wiring_list_of(site))
    random.Random(1).shuffle(rows)
    header = ["Rack", "MODULE", "Pair role", "Information", "Kind", "Element", "Input name"]
    result = draft(save([header, *rows]))

    wired = [element for element in site["element"] if "inputs" in element]
    assert result.elements == {
        element["id"]: (element["kind"], element["inputs"]) for element in wired
    }

    def modules(tables):
        return {
            module["id"]: (module["rack"], sorted(module["lines"])) for module in tables["module"]
        }

    assert modules(result.tables) == modules(site)
    waiting = tomllib.loads(re.sub("(?m)^# ", "", result.text.partition("leading '# '.")[2]))
    for table in ("route", "through_working"):
        assert {owner["id"]: owner["inputs"] for owner in waiting.get(table, [])} == {
            owner["id"]: owner["inputs"] for owner in site.get(table, []) if "inputs" in owner
        }
    assert "GUESS" not in result.text + result.summary
    assert (result.unplaced, result.rejected) == ({}, {})


@pytest.mark.parametrize(
    ("text", "encoding", "name"),
    [
        ("Eingang;Element;Art;Meldung;Polarität\nx;Süd;Abschnitt;besetzt;direkt", "cp1252", "Süd"),
        ("Bemenet;Elem;Típus;Jelentés;Polaritás\nx;Kő;szakasz;foglalt;egyenes", "cp1250", "Kő"),
        ("Tulo\tKohde\tTyyppi\tTieto\tNapaisuus\nx\tÅs\tosuus\tvapaa\tkäänteinen", "cp1252", "Ås"),
        ("Eingang / Input|Objekt|Typ|Info|Invertiert\nx|Süd|Gleis|frei|ja", "utf-16", "Süd"),
    ],
)
def test_languages_under_a_title(draft, text, encoding, name):
    result = draft(f"Station, 2026\n\n{text}".replace("\n", "\r\n").encode(encoding))
    assert result.elements == {name: ("section", {"clear": "!x"})}
    assert not result.guess_about("x")
    assert (f"GUESS: the text is {encoding}" in result.text) == (encoding != "utf-16")


def test_an_unlikely_code_page_is_not_guessed(draft):
    raw = listed("x,Plzeň,section,clear,direct", "y,T2,section,clear,direct").encode("cp1250")
    assert "--encoding" in draft(raw).rejected[2]
    assert list(draft(raw, encoding="cp1250").elements) == ["Plzeň", "T2"]


@pytest.mark.parametrize("save", [as_csv, lambda rows: as_xlsx(List=rows)], ids=["csv", "xlsx"])
def test_names_stay_as_they_are(draft, save):
    names = ["007", "1E5", "NA", "null", "1.50", 'a"b\\', "it's #1 = [x]", "ő\u200b😀", "a,b"]
    rows = [[name, name, "button", "pressed", "direct", 'two\n"rows"\x7f'] for name in names]
    result = draft(save([[*HEADER.split(","), "description"], *rows]))
    assert result.elements == {name: ("button", {"pressed": name}) for name in names}
    assert result.tables["element"][0]["name"] == 'two "rows"\x7f'


@pytest.mark.parametrize(
    ("first", "second", "wiring", "guessed"),
    [
        ("clear,direct", "clear,inverted", {"antivalent": ["x", "y"]}, False),
        ("clear,0", "clear,1", {"antivalent": ["y", "x"]}, False),
        ("occupied,+", "clear,+", {"antivalent": ["y", "x"]}, False),
        ("occupied,antivalent 1", "occupied,antivalent 2", {"antivalent": ["y", "x"]}, False),
        ("clear,valent", "clear,valent", {"valent": ["x", "y"]}, False),
        ("clear,direct", "clear,direct", {"valent": ["x", "y"]}, True),
        ("clear,antivalent", "clear,antivalent", {"antivalent": ["x", "y"]}, True),
        ("clear,b", "clear,a", {"antivalent": ["y", "x"]}, True),
        ("clear,NC", "clear,NO", {"antivalent": ["y", "x"]}, True),
        ("clear,", "occupied,", {"antivalent": ["x", "y"]}, True),
        ("clear,", "clear,", None, None),
        ("occupied,valent", "occupied,valent", None, None),
        ("clear,antivalent a", "clear,antivalent a", None, None),
        ("clear,valent direct", "clear,valent inverted", None, None),
        ("clear,antivalent direct", "occupied,antivalent inverted", None, None),
    ],
)
def test_pairs(draft, first, second, wiring, guessed):
    result = draft(listed(f"x,T1,section,{first}", f"y,T1,section,{second}"))
    if wiring:
        assert result.elements == {"T1": ("section", {"clear": wiring})}
        assert bool(result.guess_about("x")) == guessed
    else:
        assert (result.elements, list(result.unplaced)) == ({}, ["x", "y"])


def test_what_is_not_stated_is_marked_and_counted(draft):
    result = draft(listed("a,T1,section,clear,direct", "b,T2,section,occupied,", "c,A,,stop,+"))
    assert not result.guess_about("a")
    assert result.guess_about("b") == "'b' is PASSIVE when clear is true"
    assert '# GUESS: the kind, from its information\nid = "A"\nkind = "signal"' in result.text
    assert "of 1 element(s), and the meaning or polarity of 1 of 3 input(s)" in result.summary


def test_bad_rows_are_all_reported_and_the_rest_is_kept(draft):
    bad = {
        "b,T2,sektion,clear,direct": "did you mean 'section'",
        "c,W1,point,clear,direct": "a point has no information 'clear'",
        "d,T3,section,clear,sideways": "'sideways' is not known",
        ",T4,section,clear,direct": "the line is missing",
        'e,"T5,section,clear,direct': "a quote is not closed",
        "f,T6,section,clear,direct,more": "more fields",
        "g,T7,section,clear,antivalent a": "has no partner",
        "h,T8,section,clear,direct": "wired to clear of 'T8' and clear of 'T9'",
        "h,T9,section,clear,direct": "wired to clear of 'T8' and clear of 'T9'",
        "i,2026-02-01 00:00:00,section,clear,direct": "made by the spreadsheet",
        '"j\nk",T10,section,clear,direct': "a line break",
    }
    result = draft(listed("a,T1,section,clear,direct", *bad))
    assert result.elements == {"T1": ("section", {"clear": "a"})}
    assert list(result.rejected) == list(range(3, 14))
    for expected, found in zip(bad.values(), result.rejected.values(), strict=True):
        assert expected in found
    assert set(result.unplaced) == {*"bcdfghi", "j\\u000Ak"}


def test_stray_quotes_swallow_no_rows(draft):
    rows = ['a,A,button,"the red one', "b,B,button,", 'c,C,button,on the 19"']
    result = draft(listed(*rows, header="line,element,kind,description"))
    assert (list(result.elements), result.rejected) == (["B", "C"], {2: "a quote is not closed"})


def test_a_changeover_contact_and_one_name_for_two_elements(draft):
    rows = ["k,1,point,left,direct", "k,1,point,right,inverted", "s,1,signal,stop,direct"]
    assert draft(listed(*rows)).elements == {
        "1 point": ("point", {"left": "k", "right": "!k"}),
        "1 signal": ("signal", {"stop": "s"}),
    }


def test_merged_cells_spares_and_headings(draft):
    result = draft(
        listed(
            "Points,,,,,,",
            "R1,M1,a,W1,point,left,direct",
            ",,b,,,right,direct",
            ",,spare,,,,",
            "R2,M1,c,T1,section,clear,direct",
            ",,d,Reserve,,,",
            ",,-----,-----,,,",
            header=f"rack,module,{HEADER}",
        )
    )
    assert result.elements["W1"] == ("point", {"left": "a", "right": "b"})
    assert result.guess_about("b") == "an empty element is the one above it"
    assert result.tables["module"] == [
        {"id": "R1.M1", "rack": "R1", "lines": ["a", "b"]},
        {"id": "R2.M1", "rack": "R2", "lines": ["c"]},
    ]
    assert (result.unplaced, result.rejected) == ({"d": "the list has it as spare"}, {})


def test_channels_are_kept_only_where_a_line_is_read_several_times(draft):
    header, row = f"{HEADER},module,channel", "a,T1,section,clear,direct"
    voted = draft(listed(f"{row},M1,A", f"{row},M2,B", header=header))
    assert [module["channel"] for module in voted.tables["module"]] == [1, 2]
    assert voted.elements == {"T1": ("section", {"clear": "a"})}
    terminals = draft(listed(f"{row},M1,1", "b,,,,,M1,2", f"{row},M2,3", header=header))
    assert terminals.tables["module"] == [{"id": "M1", "lines": ["a", "b"]}]
    assert terminals.rejected == {4: "line 'a' is already in module 'M1'"}


def test_columns_are_judged_by_their_values_too(draft):
    result = draft(listed(*(f"{n},DI,T{n}.occupied" for n in range(4)), header="Input,Type,Name"))
    assert result.elements["T3"] == ("section", {"clear": "!T3.occupied"})
    assert "GUESS: the lines' names are in column 'Name', not in 'Input'" in result.text
    assert "GUESS: column 'Type' is not the kind" in result.text


def test_notes_do_not_name_an_element(draft):
    result = draft(listed("A.stop,checked", header="line,Notes"))
    assert "name" not in result.tables["element"][0]
    assert "these columns are not read: 'Notes'" in result.summary


def test_sheets(draft):
    rows = [[], ["Title"], HEADER.split(","), [12, 7, "button", "pressed", 1], ["b", "B", "knob"]]
    result = draft(as_xlsx(Cover=[["Name", "Halt"]], North=rows))
    assert result.elements == {"7": ("button", {"pressed": "12"})}
    assert list(result.rejected) == [5]
    two = as_xlsx(North=rows, South=[["line"], ["A.stop"]], West=rows)
    assert list(draft(two, sheet="South").elements) == ["A"]
    with pytest.raises(PsdkError, match="--sheet: 'North', 'West'"):
        draft(two)
    with pytest.raises(PsdkError, match="did you mean 'South'"):
        draft(two, sheet="south")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "the file is empty"),
        (HEADER, "has no lines"),
        ("Klemme,Was\nA.stop,signal\nB.stop,signal\n", "Nor is it a wiring list"),
        ((ROOT / "sample_logs" / "halt" / "site.toml").read_text(), "Nor is it a wiring list"),
        ("line,kind,Kind\n", "names the column 'kind' twice"),
        (listed("a,T1", "element,line,kind,information"), "row 3 is a header that differs"),
        (listed("a,T1,x", "b,T2,y"), "(?s)no row can be used.*row 2 .*row 3 "),
        (b"PK\x03\x04 and no more", "cannot be read as a workbook"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_refused(draft, content, expected):
    with pytest.raises(PsdkError, match=expected):
        draft(content)


ODD = ["a", "b", "!c", "T1.a", "T1.b", "W_L", "W_R", '"', "\\", "#]", "é\x85é", "1 point", "1"]
CELLS = [
    ODD,
    ["", "", *ODD[-5:]],
    ["", "point", "section", "signal", "route"],
    ["", "", "left", "right", "clear", "occupied", "locked"],
    ["", "", "direct", "inverted", "a", "b", "valent", "antivalent"],
    ["", "M", "R.M", "'''"],
    ["", "R", "S"],
]


@given(long_lists(st.tuples(*map(st.sampled_from, CELLS)), 6))
@pytest.mark.slow
def test_any_list_loads_and_loses_no_line(draft, odd_rows):
    rows = [["z", "Z", "button", "pressed", "direct", "", ""], *odd_rows]
    result = draft(as_csv([[*HEADER.split(","), "module", "rack"], *rows]))
    accounted = " ".join(re.findall(r'(?m)^(?:# )?inputs.*|^#   ".*": ', result.text))
    for line, *_ in rows:
        spelt = line.replace("\\", "\\\\").replace('"', '\\"').replace("\x85", "\\u0085")
        assert re.search(f'"!?{re.escape(spelt)}"', accounted), line
