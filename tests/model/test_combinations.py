"""The wirings `all` and `any`, and lines that serve several inputs."""

import pytest

from psdk.model.document import DocumentError
from psdk.model.site.review import remarks
from tests.plans import moment, site


def indications(**wirings):
    return site(
        **{
            name: {"kind": "indication", "wired": "", "inputs": {"on": wiring}}
            for name, wiring in wirings.items()
        }
    )


LAMPS = indications(
    both={"all": ["R.a", "R.b"]},
    either={"any": ["R.a", "R.b"]},
    just_one={"any": [{"all": ["R.a", "!R.b"]}, {"all": ["!R.a", "R.b"]}]},
)


def states(railway, *changes):
    return {name: told["state"] for name, told in moment(railway, *changes).elements().items()}


@pytest.mark.parametrize(
    ("change", "both", "either", "just_one"),
    [
        ("R=", "off", "off", "off"),
        ("R=a", "off", "on", "on"),
        ("R=b", "off", "on", "on"),
        ("R=a+b", "on", "on", "off"),
    ],
)
def test_all_and_any_are_as_in_logic_and_nest(change, both, either, just_one):
    assert states(LAMPS, "R=a", change) == {"both": both, "either": either, "just_one": just_one}


@pytest.mark.parametrize(
    ("changes", "state"),
    [
        (["R=a", "R.b=UNKNOWN"], "unknown"),
        (["R=", "R.b=UNKNOWN"], "unknown"),
        (["R=a", "R.b=INVALID"], "invalid"),
        (["R.a=UNKNOWN R.b=INVALID"], "invalid"),
    ],
)
def test_a_member_that_is_not_sound_leaves_nothing_sure(changes, state):
    assert set(states(LAMPS, *changes).values()) == {state}


def test_a_pair_in_a_combination_has_its_validity_timeout():
    railway = indications(lamp={"all": [{"antivalent": ["R.a", "R.b"]}, "R.c"]})
    assert states(railway, "R=a+c") == {"lamp": "on"}
    assert states(railway, "R=a+c", "R=a+b+c") == {"lamp": "invalid"}


def test_one_line_serves_several_elements_and_flags_them_all():
    railway = indications(up="R.a", down="!R.a", other="R.b")
    assert states(railway, "R=a") == {"up": "on", "down": "off", "other": "off"}
    assert sorted(moment(railway, "R.a=INVALID").flagged) == ["down", "up"]


def test_a_line_that_is_all_of_two_inputs_gets_a_remark_and_a_member_gets_none():
    assert list(remarks(indications(one="R.a", two="!R.a"))) == [
        (("element", 1, "inputs", "on"), "line 'R.a' is also wired to on of 'one'")
    ]
    assert list(remarks(LAMPS)) == []


def nested(depth):
    return {"all": ["R.a", nested(depth - 1)]} if depth else "R.b"


def test_eight_levels_are_worked_out():
    railway = indications(lamp=nested(8))
    assert states(railway, "R=a+b") == {"lamp": "on"}
    assert states(railway, "R=a+b", "R=a") == {"lamp": "off"}


@pytest.mark.parametrize(
    ("wiring", "why"),
    [
        ({"all": []}, "all and any take 1 to 1000 wirings, found 0"),
        ({"any": "R.a"}, "{ all = [...] } or { any = [...] }, found {'any': 'R.a'}"),
        ({"all": ["R.a"], "any": ["R.b"]}, 'expected "LINE"'),
        ({"all": ["R.a", 7]}, "found 7"),
        ({"any": ["R.a", "!!R.b"]}, "has a stray '!'"),
        (nested(9), "nest at most 8 deep"),
    ],
)
def test_a_wrong_combination_is_named(wiring, why):
    with pytest.raises(DocumentError) as caught:
        indications(lamp=wiring)
    [mistake] = caught.value.mistakes
    assert mistake.place == "element 'lamp', inputs.on"
    assert why in mistake.why
