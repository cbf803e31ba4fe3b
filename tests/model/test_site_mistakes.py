"""Mistakes in a site with a layout: each with its place and the nearest name, and all at once."""

import pytest

from psdk.errors import PsdkError
from psdk.model.document import DocumentError
from psdk.model.site.description import Site
from tests import plans

SITE = """format = 1
[site]
id = "junction"

[layout]
practice = "MAV"

[[track]]
from = { edge = "west" }
to = "W10.tip"
along = [
  { section = "TA", length_m = 300 },
  { signal = "Entry", faces = "forward" },
  { section = "TW10", length_m = 30 },
]

[[track]]
from = "W10.left"
to = { buffer = "north" }
along = [{ section = "TW10", length_m = 60 }, { section = "T1", length_m = 500 }]

[[track]]
from = "W10.right"
to = { buffer = "south" }
along = [{ section = "TW10", length_m = 61 }, { section = "T2", length_m = 400 }]

[[element]]
id = "W10"
kind = "point"
normal = "left"

[[element]]
id = "Entry"
kind = "signal"
inputs.proceed = "Entry.green"
inputs.stop = "Entry.red"

[[element]]
id = "TA"
kind = "section"
inputs.clear = "TA.clear"

[[element]]
id = "TW10"
kind = "section"

[[element]]
id = "T1"
kind = "section"

[[element]]
id = "T2"
kind = "section"

[[element]]
id = "Lamp"
kind = "indication"

[[route]]
id = "in-1"
start = "Entry"
target = "north"
needs = { Lamp = "off" }

[[route]]
id = "in-2"
start = "Entry"
target = "south"
conflicts = ["in-1"]
"""
# What is replaced and by what, the place, and the reason. The line is that of the replacement.
INDEPENDENT = [
    ('id = "in-2"', 'id = "in-1"', "route 'in-1', id", "an earlier route has the same id"),
    ("{ Lamp =", "{ Lamb =", "route 'in-1', needs.Lamb", "'Lamb' (did you mean 'Lamp'?)"),
    ("normal =", "nromal =", "element 'W10', nromal", "(did you mean 'normal'?)"),
    ('clear = "TA', 'claer = "TA', "element 'TA', inputs.claer", "(did you mean 'clear'?)"),
    ('"Entry", faces', '"Entyr", faces', "track number 1, along.signal", "(did you mean 'Entry'?)"),
    ('"MAV"', '"MÁV"', "layout.practice", "(did you mean 'MAV'?)"),
    ("length_m = 500", 'length_m = "500"', "track number 2, along.length_m", "expected a number"),
    ('id = "junction"', "id = 7", "site.id", "expected text in quotes"),
]
OTHERS = [
    ('"W10.tip"', '"W10.tpi"', "track number 1, to", "(did you mean 'W10.tip'?)"),
    ('"W10.tip"', '"W1O.tip"', "track number 1, to", "(did you mean 'W10'?)"),
    ('"W10.tip"', '"TA.tip"', "track number 1, to", "'TA' is a section; expected a point"),
    ('"W10.right"', '"W10.left"', "track number 3, from", "already an end of track number 2"),
    ('buffer = "south"', 'buffer = "TA"', "track number 3, to", "already the name of a section"),
    (', faces = "forward"', "", "track number 1, along.faces", "is missing"),
    (", length_m = 300", "", "track number 1, along.length_m", "is missing"),
    ("length_m = 300", "lenght_m = 300", "track number 1, along.lenght_m", "mean 'length_m'"),
    ("length_m = 300", "length_m = 0", "track number 1, along.length_m", "greater than 0"),
    ("= 300", '= 3, diamond = "K"', "track number 1, along", "found diamond and stretch"),
    ("= 400 }", '= 4 }, { diamond = "K" }', "track number 3, along.diamond", "on one track only"),
    (
        "= 400 }",
        '= 4 }, { signal = "Entry", faces = "forward" }',
        "track number 3, along.signal",
        "'Entry' is already on track number 1",
    ),
    ('normal = "left"', 'section = "T1"', "element 'W10', section", "has this point in 'TW10'"),
    ('normal = "left"', 'type = "main"', "element 'W10', type", "a point has no type"),
    ('inputs.proceed = "Entry.green"', 'type = "block"', "element 'Entry', type", "no stretch"),
    ('target = "north"', 'target = "nroth"', "route 'in-1', target", "(did you mean 'north'?)"),
    ('target = "north"', 'target = "west"', "route 'in-1', target", "it reaches north, south"),
    ('needs = { Lamp = "off" }', 'via = { W10 = "right" }', "route 'in-1', via", "these points"),
    ('Lamp = "off"', 'Lamp = "of"', "route 'in-1', needs.Lamp", "(did you mean 'off'?)"),
    ('["in-1"]', '["in1"]', "route 'in-2', conflicts", "route 'in1' (did you mean 'in-1'?)"),
    ('id = "in-2"', 'id = "Lamp"', "route 'Lamp', id", "an element has the same id"),
]


def mistakes(*changes, text=SITE):
    for old, new, *_ in changes:
        assert old in text
        text = text.replace(old, new, 1)
    with pytest.raises(DocumentError) as caught:
        Site.parse(text, "site.toml")
    return caught.value.mistakes


def line_of(text):
    return SITE[: SITE.index(text)].count("\n") + 1


def test_the_site_itself_is_sound():
    assert list(Site.parse(SITE, "site.toml").table.routes) == ["in-1", "in-2"]


@pytest.mark.parametrize(("old", "new", "place", "why"), INDEPENDENT + OTHERS)
def test_one_mistake(old, new, place, why):
    [found] = [mistake for mistake in mistakes((old, new)) if mistake.place == place]
    assert found.line == line_of(old)
    assert why in found.why


def test_all_at_once_and_nothing_that_merely_follows():
    expected = sorted((line_of(old), place) for old, _, place, _ in INDEPENDENT)
    assert [mistake[:2] for mistake in mistakes(*INDEPENDENT)] == expected


def test_a_missing_site_table_hides_nothing():
    found = mistakes(('[site]\nid = "junction"', ""), INDEPENDENT[0])
    assert [mistake.place for mistake in found] == ["site", "route 'in-1', id"]


def test_a_track_that_is_taken_out_hides_no_wiring_mistake():
    found = mistakes(('"W10.tip"', '"W10.tpi"'), INDEPENDENT[3])
    assert [mistake.place for mistake in found] == [
        "track number 1, to",
        "element 'TA', inputs.claer",
    ]


def test_a_loose_leg_is_named():
    [found] = mistakes(('"W10.right"', '{ buffer = "nowhere" }'))
    assert found[1:] == ("element 'W10'", "no track ends at 'W10.right'")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('kind = "point"', 'kind = "piont"'),
        ('kind = "signal"', ""),
        ('"W10.tip"', '"W10.tpi"'),
        ('{ buffer = "north" }', '"north"'),
        ('faces = "forward"', 'faces = "east"'),
        ('start = "Entry"', "start = 1"),
        ('id = "in-1"', 'ID = "in-1"'),
    ],
)
def test_what_is_taken_out_causes_no_further_message(old, new):
    assert len(mistakes((old, new))) == 1


def test_places_stay_right_behind_a_table_that_is_taken_out():
    found = mistakes(('kind = "point"', "kind = 1"), INDEPENDENT[3])
    assert [mistake[:2] for mistake in found] == [
        (line_of('kind = "point"'), "element 'W10', kind"),
        (line_of('"TA.clear"'), "element 'TA', inputs.claer"),
    ]


def test_a_block_line_is_one_run():
    with pytest.raises(DocumentError, match="the line of 'b' must be one unbroken run"):
        plans.site("~w L1:9,block=b T:9 L2:9,block=b ~e")


def test_hundreds_of_mistakes_are_counted_and_the_first_are_shown():
    rows = (f'[[element]]\nid = "T{n}"\nkind = "section"\nname = {n}\n' for n in range(300))
    with pytest.raises(DocumentError) as caught:
        Site.parse('[site]\nid = "s"\n' + "".join(rows), "site.toml")
    assert str(caught.value).splitlines()[199:] == [
        "site.toml:802: element 'T199', name: expected text in quotes, found 199",
        "and 100 more",
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('practice = "MAV"', 'practice =\u00a0"MAV"', "U+00A0 NO-BREAK SPACE"),
        ('practice = "MAV"', "practice = \u201cMAV\u201d", "U+201C LEFT DOUBLE QUOTATION MARK"),
        ('practice = "MAV"', "practice = MAV", "practice = MAV"),
        ("format = 1", "```toml", "```toml"),
    ],
)
def test_what_is_not_toml_is_quoted(old, new, cause):
    with pytest.raises(PsdkError) as caught:
        Site.parse(SITE.replace(old, new), "site.toml")
    assert f"line {line_of(old)}," in str(caught.value)
    assert cause in str(caught.value)
