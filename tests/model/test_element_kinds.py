"""The state table of each kind of element. A row is the inputs that are true, and the state."""

import pytest

from tests.plans import moment, site

TABLES = [
    (
        "derailer",
        "on off locked",
        {"on": "on", "off+locked": "off", "locked": "no_position", "on+off": "invalid"},
    ),
    ("derailer", "on", {"on": "on", "": "unknown"}),
    ("key_lock", "locked released", {"locked+released": "locked", "released": "unlocked"}),
    (
        "signal",
        "proceed stop shunt call_on",
        {
            "": "dark",
            "stop": "stop",
            "shunt": "shunt",
            "shunt+stop": "shunt",
            "call_on": "call_on",
            "call_on+stop": "call_on",
            "call_on+shunt": "call_on",
            "proceed+call_on": "proceed",
            "proceed+stop": "invalid",
            "proceed+stop+call_on": "invalid",
        },
    ),
    ("signal", "shunt", {"shunt": "shunt", "": "stop"}),
    ("approval", "given", {"given": "given", "": "withheld"}),
    ("button", "pressed", {"pressed": "pressed", "": "released"}),
    ("counter", "off_rest", {"off_rest": "off_rest", "": "at_rest"}),
    ("route_relay", "off_rest", {"off_rest": "off_rest", "": "at_rest"}),
    ("indication", "on", {"on": "on", "": "off"}),
    (
        "block",
        "up down at_rest requested all_stop",
        {
            "up+requested": "up",
            "down+all_stop": "down",
            "at_rest": "changing",
            "up+down": "invalid",
        },
    ),
]


@pytest.mark.parametrize(("kind", "wired", "table"), TABLES)
def test_states(kind, wired, table):
    first = wired.split()[0]
    rows = {f"={true}": state for true, state in table.items()}
    rows |= {f".{first}=UNKNOWN": "unknown", f".{wired.split()[-1]}=INVALID": "invalid"}
    built = site(**{f"E{n}": {"kind": kind, "wired": wired} for n in range(len(rows))})
    elements = moment(built, " ".join(f"E{n}{row}" for n, row in enumerate(rows))).elements()
    assert dict(zip(rows, (element["state"] for element in elements.values()), strict=True)) == rows


def test_unknown_information_that_decides_nothing_leaves_the_state():
    built = site(D={"kind": "derailer"}, K={"kind": "key_lock", "wired": "locked released"})
    elements = moment(built, "D.locked=UNKNOWN K.released=UNKNOWN").elements()
    assert (elements["D"]["state"], elements["K"]["state"]) == ("on", "locked")


def test_a_flashing_call_on_counts_as_steady():
    built = site(A={"kind": "signal", "wired": "stop call_on"})
    flashes = ["A=stop+call_on", "A=stop"] * 2 + ["A=stop+call_on"]
    began = moment(built, flashes[0]).picture.states["A"]
    assert began.value == "call_on"
    assert moment(built, *flashes).picture.states["A"] == began
    # The last flash ends 5 s after the first began, and a dark phase may last 1.2 s.
    assert moment(built, *flashes, "A=stop").picture.states["A"] == (
        "stop",
        began.since + 6_200_000,
    )
