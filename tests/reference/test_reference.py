"""Checks of the oracle itself: the worked example, cases from the docs, and scenario coverage."""

import csv
import tomllib
from datetime import datetime
from pathlib import Path
from statistics import median

import pytest

from tests.reference import Reference, scenarios
from tests.reference.findings import CAUSE_OF
from tests.reference.model import ACTIVE, INVALID, PASSIVE, UNKNOWN
from tests.reference.scenarios import START_US
from tests.strategies import examples_of

HALT = Path(__file__).parents[2] / "sample_logs" / "halt"
STATES = {"A": ACTIVE, "P": PASSIVE, "I": INVALID, "U": UNKNOWN}
FOREVER = 10**9

SECTION = """
[[element]]
id = "T"
kind = "section"
inputs.clear = { antivalent = ["a", "b"] }
"""
POINT = """
[[element]]
id = "W"
kind = "point"
inputs.left = "!l"
inputs.right = "!r"
inputs.locked = { antivalent = ["a", "b"] }
"""
SIGNAL = """
[[element]]
id = "S"
kind = "signal"
flashing = ["proceed", "call_on"]
inputs = { proceed = "p", stop = "s", call_on = "c" }
"""
MODULE = '[[module]]\nid = "M"\nlines = ["x", "y"]\n'
MODULE_PER_CHANNEL = "".join(
    f'[[module]]\nid = "M{n}"\nchannel = {n}\nlines = ["x"]\n' for n in (1, 2, 3)
)


class Case:
    """A reference in milliseconds, with records written as "0 a=A b=P; 100 a/2=I"."""

    def __init__(self, site: str, script: str) -> None:
        records = []
        for step in script.split(";"):
            time, *changes = step.split()
            for change in changes:
                name, state = change.split("=")
                line, _, channel = name.partition("/")
                number = int(channel) if channel else None
                records.append((int(time) * 1000, line, number, STATES[state]))
        self.reference = Reference(site, records)

    def line(self, name: str, *times: int) -> str:
        return "".join(self.reference.state(time * 1000)["lines"][name][0] for time in times)

    def element(self, name: str, *times: int) -> list[str]:
        return [self.reference.state(time * 1000)["elements"][name]["state"] for time in times]

    def findings(self, rule: str, until: int = FOREVER) -> list[tuple]:
        return [
            (severity, subject, start // 1000, raised // 1000, end and end // 1000, cause)
            for name, severity, subject, start, raised, end, cause in self.reference.findings(
                until * 1000
            )
            if name == rule
        ]

    def causes(self, rule: str, until: int = FOREVER) -> dict[str, str | None]:
        return {finding[1]: finding[-1] for finding in self.findings(rule, until)}


def at(clock: str) -> int:
    return round(datetime.fromisoformat(f"2026-03-02 {clock}+01:00").timestamp() * 1000) * 1000


@pytest.fixture(scope="module")
def halt() -> Reference:
    with (HALT / "log.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    records = [(at(row["time"].split()[1]), row["line"], None, row["state"]) for row in rows]
    return Reference((HALT / "site.toml").read_text(), records)


def test_example_is_unknown_before_its_first_record(halt):
    state = halt.state(at("07:59:59"))
    assert set(state["lines"].values()) == {UNKNOWN}
    assert {element["state"] for element in state["elements"].values()} == {"unknown"}


@pytest.mark.parametrize(
    ("clock", "name", "state", "flagged"),
    [
        ("08:01:00.010", "W1", "right", False),
        ("08:01:02", "W1", "no_position", False),
        ("08:01:10", "W1", "left", False),
        ("08:01:10", "A", "proceed", False),
        ("08:02:00.010", "TW1", "clear", False),
        ("08:05:00.499", "T2", "clear", False),
        ("08:05:00.500", "T2", "invalid", True),
    ],
)
def test_example_states(halt, clock, name, state, flagged):
    element = halt.state(at(clock))["elements"][name]
    assert (element["state"], element["flagged"]) == (state, flagged)


def test_example_with_plug_and_module_out(halt):
    for name, element in halt.state(at("08:06:30"))["elements"].items():
        assert (element["state"] == "invalid") == element["flagged"] == (name in ("T2", "X1", "X2"))


def test_example_findings(halt):
    plug = at("08:05:00"), at("08:05:00.500"), at("08:07:00")
    module = at("08:06:00"), at("08:06:00"), at("08:09:00")
    assert halt.findings(at("08:09:00")) == [
        ("input-invalid", "malfunction", "X1", *module, "module-removed"),
        ("input-invalid", "malfunction", "X2", *module, "module-removed"),
        ("module-removed", "malfunction", "R1.M2", *module, None),
        ("pair-disagrees", "malfunction", "T2", *plug, "plug-removed"),
        ("plug-removed", "malfunction", "T2", *plug, None),
    ]


def test_vote():
    case = Case("", "0 x/1=A; 1 x/2=A; 2 x/2=P; 3 x/3=P; 4 x/3=I; 5 x=A; 6 x/1=U x/2=U")
    assert case.line("x", *range(7)) == "UAIPIAU"


def test_debounce():
    script = "0 x=A; 100 x=P; 150 x=A; 200 x=P; 220 x=A x=P; 300 x=I; 310 x=A"
    case = Case("[site]\ndebounce_ms = 50", script)
    assert case.line("x", 0, 149, 150, 249, 250, 300, 310) == "AAAAPIA"


def test_disagreement_that_ends_with_its_timer_has_no_effect():
    case = Case(SECTION, "0 a=A b=P; 100 b=A; 600 a=P")
    assert case.element("T", 599, 600) == ["clear", "occupied"]
    assert case.findings("pair-disagrees") == []


def test_disagreement_goes_on_through_a_swap():
    case = Case(SECTION, "0 a=A b=P; 100 b=A; 400 a=P b=P")
    assert case.element("T", 599, 600) == ["clear", "invalid"]


def test_unknown_restarts_the_timer_but_does_not_end_a_finding():
    case = Case(SECTION, "0 a=A b=A; 400 a=U; 450 a=A; 2000 a=U; 3000 a=A; 4000 b=P")
    assert case.element("T", 949, 950, 3499, 3500) == ["unknown", "invalid"] * 2
    assert case.findings("pair-disagrees") == [("malfunction", "T", 450, 950, 4000, None)]
    assert case.findings("pair-disagrees", 3999) == [("malfunction", "T", 450, 950, None, None)]


def test_flashing():
    case = Case(SIGNAL, "0 p=P s=A c=A; 1200 c=P; 5000 c=A; 6201 c=P")
    assert case.element("S", 2399, 2400, 6200, 6201) == ["call_on", "stop"] * 2
    case = Case(SIGNAL, "0 p=A s=P c=P; 500 p=P; 600 s=A; 700 s=P")
    assert case.element("S", 500, 600, 700, 1700) == ["proceed", "stop", "proceed", "dark"]


def test_point_with_one_position_wired():
    case = Case('[[element]]\nid = "W"\nkind = "point"\ninputs.left = "l"', "0 l=A; 1 l=P")
    assert case.element("W", 0, 1) == ["left", "unknown"]


def test_touching_episodes_merge():
    case = Case(SECTION, "0 a=I b=P; 100 a=A b=I; 200 b=P; 201 a=I")
    assert [finding[2:5] for finding in case.findings("input-invalid")] == [
        (0, 0, 200),
        (201, 201, None),
    ]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("0 x=I y=A; 500 y=I; 2000 x=A y=A", "module-removed"),
        ("0 x=I y=A; 501 y=I; 2000 x=A y=A", None),
        ("0 x=I y=I; 2000 y=A; 2500 x=A", "module-removed"),
        ("0 x=I y=I; 2000 y=A; 2501 x=A", None),
    ],
)
def test_grace_at_both_ends(script, cause):
    assert Case(MODULE, script).causes("input-invalid") == {"x": cause, "y": "module-removed"}


def test_open_effect_loses_its_cause_when_the_grace_runs_out():
    case = Case(MODULE, "0 x=I y=I; 2000 y=A")
    assert case.causes("input-invalid", 2499)["x"] == "module-removed"
    assert case.causes("input-invalid", 2500)["x"] is None


def test_cause_counts_while_its_delay_runs():
    case = Case(POINT, "0 l=A r=P a=A b=P; 100 l=P; 400 a=P; 800 a=A")
    assert case.causes("element-invalid", 799) == {"W": "plug-removed"}
    assert case.causes("element-invalid", 800) == {"W": None}
    assert case.findings("plug-removed") == []


def test_modules_with_a_channel():
    case = Case(MODULE_PER_CHANNEL, "0 x=A; 100 x/1=I; 3000 x/2=I; 4000 x=A")
    assert case.findings("module-removed", 2999) == [("fault", "M1", 100, 100, None, None)]
    assert case.findings("module-removed") == [
        ("malfunction", "M1", 100, 100, 4000, None),
        ("malfunction", "M2", 3000, 3000, 4000, None),
    ]
    assert case.findings("channel-disagrees") == [("fault", "x", 100, 1100, 4000, "module-removed")]
    assert case.causes("input-invalid") == {"x": "module-removed"}


@pytest.mark.parametrize(
    ("tenth", "expected"), [(10_999, [("note", "x", 1000, 10_999, 11_000, None)]), (11_000, [])]
)
def test_chatter_window(tenth, expected):
    times = [*range(0, 10_000, 1000), tenth]
    script = ";".join(f"{time} x={'AP'[n % 2]}" for n, time in enumerate(times))
    assert Case("", script).findings("line-chatter") == expected


@pytest.fixture(scope="module")
def examples() -> list[tuple]:
    return examples_of(scenarios(), 30)


@pytest.mark.slow
def test_scenarios_are_well_formed(examples):
    assert examples_of(scenarios(), 30) == examples
    assert median(len(records) for _, records in examples) >= 250
    for _, records in examples:
        times = [record[0] for record in records]
        assert len(times) <= 400
        assert times == sorted(times)
        assert times[0] == START_US
        assert all(time % 1000 == 0 for time in times)
    kinds = {element["kind"] for site, _ in examples for element in tomllib.loads(site)["element"]}
    assert kinds == {"section", "point", "derailer", "crossing", "signal"}


def test_scenarios_cover_the_rules(examples):
    findings = [
        finding
        for site, records in examples
        for finding in Reference(site, records).findings(records[-1][0])
    ]
    assert {(finding[0], finding[6]) for finding in findings} == {
        *CAUSE_OF.items(),
        *((rule, None) for rule in [*CAUSE_OF, *CAUSE_OF.values(), "line-chatter"]),
    }
    assert {finding[1] for finding in findings if finding[0] == "module-removed"} == {
        "fault",
        "malfunction",
    }
    assert {finding[5] is None for finding in findings} == {True, False}


def test_later_records_change_nothing_earlier(examples):
    for site, records in examples:
        until = records[len(records) // 2][0]
        whole = Reference(site, records)
        part = Reference(site, [record for record in records if record[0] <= until])
        assert part.findings(until) == whole.findings(until)
        assert part.state(until)["elements"] == whole.state(until)["elements"]
