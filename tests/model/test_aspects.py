"""Named aspects: which one a signal shows, which one it is called to, and its state."""

import pytest

from psdk.model.document import DocumentError
from tests.plans import moment, site

CALLS = {"Y": "S.HR", "YY": {"all": ["S.HR", "S.HHR"]}, "G": {"all": ["S.HR", "S.DR"]}}
LAMPS = {"R": "S.RECR", "Y": "S.HECR", "YY": {"all": ["S.HECR", "S.HHECR"]}, "G": "S.DECR"}


def signal(aspects, **keys):
    return site(S={"kind": "signal", "wired": "", "aspects": aspects, **keys})


def four_aspects(*, called="", proved=""):
    return signal(
        [
            {"name": name}
            | ({"called": CALLS[name]} if name in called.split() else {})
            | ({"proved": LAMPS[name]} if name in proved.split() else {})
            for name in LAMPS
        ]
    )


def told(railway, *changes):
    found = moment(railway, *changes).elements()["S"]
    return found["state"], found["aspect"], found["called"]


WHOLE = four_aspects(called="Y YY G", proved="R Y YY G")


@pytest.mark.parametrize(
    ("up", "expected"),
    [
        ("RECR", ("stop", "R", "R")),
        ("HR+HECR", ("proceed", "Y", "Y")),
        ("HR+HHR+HECR+HHECR", ("proceed", "YY", "YY")),
        ("HR+HHR+DR+DECR", ("proceed", "G", "G")),
        # The green lamp has not lit, and the signal has fallen back to yellow.
        ("HR+DR+HECR", ("proceed", "Y", "G")),
        ("HR", ("dark", None, "Y")),
        ("DR+RECR", ("stop", "R", "R")),
        ("DECR", ("proceed", "G", "R")),
        ("RECR+HECR", ("invalid", None, "R")),
    ],
)
def test_what_is_shown_is_told_apart_from_what_is_called(up, expected):
    assert told(WHOLE, f"S={up}") == expected


def test_a_call_that_is_not_known_leaves_the_lamps_to_speak():
    assert told(WHOLE, "S=HR+HECR", "S.DR=UNKNOWN") == ("proceed", "Y", None)


def test_a_lamp_that_is_not_known_leaves_the_signal_unknown():
    assert told(WHOLE, "S=HR+HECR", "S.DECR=UNKNOWN") == ("unknown", None, "Y")


def test_an_invalid_call_makes_the_signal_invalid():
    assert told(WHOLE, "S=RECR", "S.DR=INVALID") == ("invalid", None, None)


def test_lamps_alone_say_nothing_of_the_call():
    railway = four_aspects(proved="R Y YY G")
    assert told(railway, "S=HECR+HHECR") == ("proceed", "YY", None)
    assert told(railway, "S=") == ("dark", None, None)


def test_calls_alone_stand_for_the_lamps():
    railway = four_aspects(called="Y YY G")
    assert told(railway, "S=HR+DR") == ("proceed", "G", "G")
    assert told(railway, "S=") == ("stop", "R", "R")


def test_a_lamp_that_is_not_logged_does_not_make_the_signal_dark():
    assert told(four_aspects(called="Y G", proved="R G"), "S=HR") == ("proceed", "Y", "Y")
    assert told(four_aspects(proved="R"), "S=") == ("proceed", None, None)


def test_green_alone_does_not_say_that_the_signal_is_at_stop():
    assert told(four_aspects(proved="G"), "S=")[0] == "unknown"


def test_an_aspect_can_mean_something_else_than_proceed():
    railway = signal(
        [
            {"name": "red", "proved": "S.RECR"},
            {"name": "white", "means": "shunt", "proved": "S.WECR"},
            {"name": "green", "proved": "S.DECR"},
        ]
    )
    assert told(railway, "S=RECR+WECR") == ("shunt", "white", None)
    assert told(railway, "S=DECR") == ("proceed", "green", None)


def test_a_written_input_wins_over_the_one_that_follows_from_the_aspects():
    aspects = [{"name": "R"}, {"name": "G", "proved": "S.DECR"}]
    railway = signal(aspects, inputs={"proceed": "S.GR"})
    assert [told(railway, change)[0] for change in ("S=GR", "S=DECR")] == ["proceed", "stop"]


@pytest.mark.parametrize(
    ("aspects", "place", "why"),
    [
        ([{"name": "R"}, {"name": "R"}], "aspects.name", "'R' is listed twice"),
        ([{"proved": "S.RECR"}], "aspects.name", "is missing"),
        ([{"name": "R", "prooved": "S.RECR"}], "aspects.prooved", "did you mean 'proved'"),
        ([{"name": "R", "means": "halt"}], "aspects.means", "'stop', 'proceed'"),
        ([{"name": "Y", "called": ["S.HR"]}], "aspects.called", 'expected "LINE"'),
    ],
)
def test_a_wrong_aspect_is_named(aspects, place, why):
    with pytest.raises(DocumentError) as caught:
        signal(aspects)
    [mistake] = caught.value.mistakes
    assert mistake.place == f"element 'S', {place}"
    assert why in mistake.why
