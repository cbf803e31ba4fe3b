import json
import tomllib
from datetime import datetime, timedelta

import pytest

from tests.support import ROOT


def log_of(**traces):
    """Each line's first level, and then the seconds at which it changes."""
    rows = [
        (second, line, (first + number) % 2)
        for line, (first, *seconds) in traces.items()
        for number, second in enumerate([0, *seconds])
    ]
    start = datetime(2026, 3, 2)
    return "time,line,state\n" + "".join(
        f"{start + timedelta(seconds=second)},{line},{level}\n"
        for second, line, level in sorted(rows)
    )


@pytest.mark.parametrize(
    ("names", "element", "kind", "inputs"),
    [
        ("W1_L W1_R", "W1", "point", {"left": "W1_L", "right": "W1_R"}),
        ("W1L W1R", "W1", "point", {"left": "W1L", "right": "W1R"}),
        ("S1_G S1_R", "S1", "signal", {"proceed": "S1_G", "stop": "S1_R"}),
        ("123TPR", "123T", "section", {"clear": "123TPR"}),
        ("AB_TPR", "ABT", "section", {"clear": "AB_TPR"}),
        ("101ANWKR 101ARWKR", "101A", "point", {"left": "101ANWKR", "right": "101ARWKR"}),
        ("S12_RGKR", "S12", "signal", {"stop": "S12_RGKR"}),
        ("G3-besetzt", "G3", "section", {"clear": "!G3-besetzt"}),
        ("K2_megállj K2_szabad", "K2", "signal", {"stop": "K2_megállj", "proceed": "K2_szabad"}),
        ("T1.a T1.b", "T1", "section", {"clear": {"antivalent": ["T1.a", "T1.b"]}}),
        ("Q.a Q.b", "Q", "indication", {"on": {"antivalent": ["Q.a", "Q.b"]}}),
    ],
)
def test_conventions_are_read_and_marked(draft, names, element, kind, inputs):
    result = draft("line\n" + names.replace(" ", "\n"))
    assert result.elements == {element: (kind, inputs)}
    assert all(result.guess_about(name) for name in names.split())
    assert ("normal is left" in result.text) == ("NWKR" in names)


def test_names_that_could_mean_anything_are_listed(draft):
    names = ["S1_R", "MAINS.normal", "door.open", "K.locked", "T1_not_clear", "T2.a", "T3a", "MOTR"]
    names += ["!T4.clear", "7TR", "7TPR", "lift.up"]
    result = draft("\n".join(["line", *names]))
    assert (result.elements, sorted(result.unplaced)) == ({}, sorted(names))


def test_the_log_decides_what_kind_of_pair_it_is(draft):
    traces = {
        "W1.left.a": (1, 10, 20),
        "W1.left.b": (0, 10.02, 20.02),
        "W1.locked.a": (0, 30, 40),
        "W1.locked.b": (0, 30.02, 40),
        # Two halves of one track, which a train occupies in turn.
        "T1.a": (1, 50, 60),
        "T1.b": (1, 55, 65),
    }
    result = draft(log_of(**traces))
    left, locked = ["W1.left.a", "W1.left.b"], ["W1.locked.a", "W1.locked.b"]
    assert result.elements == {
        "W1": ("point", {"left": {"antivalent": left}, "locked": {"valent": locked}})
    }
    assert "0 time(s) together, and 4 time(s) apart" in result.unplaced["T1.b"]


def test_opposite_lines_are_a_pair_only_on_enough_evidence(draft):
    result = draft(
        log_of(
            pair1=(1, 10, 20, 30, 40),
            pair2=(0, 10.1, 20.1, 30.1, 40.1),
            seldom1=(1, 50, 60),
            seldom2=(0, 50, 60),
            # A point's two positions, with the throw between them.
            throw1=(1, 70, 84, 90, 104),
            throw2=(0, 74, 80, 94, 100),
            three1=(1, 110, 120, 130, 140),
            three2=(0, 110, 120, 130, 140),
            three3=(0, 110, 120, 130, 140),
        )
    )
    assert result.elements == {"pair1": ("indication", {"on": {"antivalent": ["pair1", "pair2"]}})}
    assert "only the log suggests" in result.guess_about("pair1")
    assert len(result.unplaced) == 7
    assert "always opposite to 'three1', among others" in result.unplaced["three2"]


def test_a_polarity_that_the_log_speaks_against(draft):
    result = draft(
        log_of(T1_clear=(0, 80, 100), T2_clear=(1, 80, 100), W_L=(1, 10, 20), W_R=(1, 30, 40))
    )
    assert "DOUBTFUL, for it would be occupied for 80%" in result.guess_about("T1_clear")
    assert "DOUBTFUL" not in result.guess_about("T2_clear")
    assert "left and right at once" in result.guess_about("W_L")


def test_td_recording(draft):
    head = {"area_id": "ZZ", "msg_type": "SF", "address": "0A"}
    messages = [
        {"SF_MSG": head | {"time": str(1_773_782_645_000 + n * 9000), "data": data}}
        for n, data in enumerate(["01", "02", "05", "06", "01", "02"])
    ]
    result = draft(json.dumps(messages))
    pair = {"antivalent": ["ZZ:0A:0", "ZZ:0A:1"]}
    assert result.elements == {"ZZ:0A:0": ("indication", {"on": pair})}
    assert list(result.unplaced) == [f"ZZ:0A:{bit}" for bit in range(2, 8)]


@pytest.mark.parametrize("sample", ["riijarvi", "szombathely", "d70-etcs"])
def test_a_sample_log_gives_its_own_sites_wiring(draft, sample):
    folder = ROOT / "sample_logs" / sample
    result = draft((folder / "log.csv").read_bytes())
    site = tomllib.loads((folder / "site.toml").read_text())
    true = [(element["kind"], element.get("inputs")) for element in site["element"]]
    drafted = list(result.elements.values())
    assert [pair for pair in drafted if pair not in true and pair[0] != "indication"] == []
    # Nothing in a name such as LA.a tells of a section, but the pair must still be found.
    pairs = [inputs.get("on") for _, inputs in drafted]
    for kind, inputs in true:
        if inputs and kind != "route_relay":
            assert (kind, inputs) in drafted or inputs["clear"] in pairs
