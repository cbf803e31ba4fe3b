"""A strategy for users' rules, with a site that tunes them and a log for them to judge.

Records and times lie on one grid, so that timers often run out just as something changes.
"""

import json
import random

from hypothesis import assume
from hypothesis import strategies as st

from tests.reference.model import Record
from tests.strategies import NEARLY_ALWAYS, RANDOMS, DrawnRandom

START = 1_772_438_400_000_000
GRID = 500_000
_TICKS = 260

_SITE = """
site = { id = "trial", validity_timeout_ms = 1000 }
element = [
  { id = "T0", kind = "section", inputs.clear = "!t0" },
  { id = "T1", kind = "section", inputs.clear = { antivalent = ["t1.a", "t1.b"] } },
  { id = "T2", kind = "section", inputs.clear = "!t2" },
  { id = "T3", kind = "section", inputs.clear = "t3" },
  { id = "T4", kind = "section", inputs.clear = "!t4" },
  { id = "W1", kind = "point", section = "T1", throw_time_ms = 1000, inputs = W1 },
  { id = "W2", kind = "point", section = "T2", inputs = { left = "w2.a", right = "w2.b" } },
  { id = "D", kind = "derailer", inputs = { on = "d.a", off = "d.b" } },
  { id = "A", kind = "signal", inputs = { proceed = "a.proceed", stop = "a.stop" } },
  { id = "X", kind = "signal", inputs.proceed = "x" },
]
route = [
  { id = "R1", start = "A", target = "X", points.W1 = "left", sections = ["T0", "T1", "T2", "T3"] },
  { id = "R2", start = "A", target = "X", points.W1 = "right", sections = ["T0", "T1", "T4"] },
]
""".replace("= W1 }", '= { left = "w1.a", right = "w1.b", locked = "w1.locked" } }')
_NAMES = {
    "section": ["T0", "T1", "T2", "T3", "T4"],
    "point": ["W1", "W2"],
    "signal": ["A", "X"],
    "route": ["R1", "R2"],
    "line": ["spare", "t0"],
    "site": ["trial"],
}
_STATES = {
    "section": ["clear", "occupied"],
    "point": ["left", "right", "no_position"],
    "signal": ["proceed", "stop", "dark"],
    "line": ["ACTIVE", "PASSIVE", "INVALID"],
}
_INPUTS = {"section": ["clear"], "point": ["left", "locked"], "signal": ["proceed", "stop"]}
_ROLES = {
    "section": {"neighbours": "section"},
    "point": {"section": "section"},
    "route": {
        **{"sections": "section", "first_section": "section"},
        **{"start": "signal", "points": "point"},
    },
}
_NUMBERS = {
    "short_ms": [0, 500, 500, 1000],
    "middle_s": [1, 1.5, 2.5],
    "long_min": [0.1, 0.15, 0.25],
    "period_s": [15, 30, 500],
    "count": [1, 2, 2, 3],
    "throws": [1, 2, 3],
    "enough": [1, 2, 4],
    "factor": [0.6, 1, 1.1, 1.5],
}
_TIMES = ["short_ms", "middle_s", "middle_s", "long_min", "validity_timeout_ms", "short_ms + 1 s"]
# Each is a block, with the further keys that it is sure to have.
SHAPES = (
    *("held", "held for", "held for ends", "held for pauses", "held for ends pauses"),
    *("happens", "happens for", "unanswered", "repeated", "repeated quiet", "repeated longest"),
    *("repeated quiet shortest longest", "timed", "timed slower", "drifting"),
)


def toml(value) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(inner)}" for key, inner in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def _tables(name: str, tables: list[dict]) -> str:
    rows = (
        ["", f"[[{name}]]", *(f"{key} = {toml(value)}" for key, value in table.items())]
        for table in tables
    )
    return "\n".join(line for lines in rows for line in lines) + "\n"


def _condition(chance: random.Random, kind: str, depth: int, *, named: bool = False) -> dict:
    """A condition. Below an `element` it has no `of`, since the kind is not known there."""
    table, about, pick = {}, kind, chance.random()
    if kind in _ROLES and not named and pick < (0.9 if kind == "route" else 0.3):
        table["of"], about = chance.choice(list(_ROLES[kind].items()))
        if chance.random() < 0.3:
            table["at_least"] = 2
        elif chance.random() < 0.3:
            table["every"] = table.pop("of")
    elif pick > 0.8 or kind not in _STATES:
        about, named = chance.choice(list(_STATES)), True
        table["line" if about == "line" else "element"] = chance.choice(_NAMES[about])

    def inner(count):
        return [_condition(chance, about, depth - 1, named=named) for _ in range(count)]

    nesting = ["all", "any", "not", "in_order", "first"]
    form = chance.choice(["is", "is", "has", "fact", *nesting * depth])
    if form == "has" and about in _INPUTS:
        table["has"] = chance.choice(_INPUTS[about])
    elif form == "fact" and about == "section":
        table["fact"] = "neighbour-occupied"
    elif form == "not":
        [table["not"]] = inner(1)
    elif form == "in_order":
        *table["in_order"], table["since"] = inner(chance.choice([3, 4]))
    elif form in ("all", "any", "first"):
        table[form] = inner(chance.choice([2, 3]))
        if form == "any" and chance.random() < 0.4:
            table["at_least"] = 2
    else:
        states = _STATES[about]
        table["is"] = chance.sample(states, chance.randrange(1, len(states)))
    for key in ("for", "becomes", "ceases", "within", "before"):
        if chance.random() < 0.15:
            table[key] = chance.choice(_TIMES) if key in ("for", "within") else True
    for key, share in (("until", 0.2), ("ends", 0.1)):
        if depth and chance.random() < share:
            table[key] = _condition(chance, kind, 0, named=named)
    return table


def _block(chance: random.Random, shape: str, kind: str) -> dict:
    name, *keys = shape.split()
    if name in ("timed", "drifting"):
        own = {"slower": bool(keys)} if name == "timed" else {"period": "period_s"}
        return own | {key: key for key in ("factor", "throws", "enough")}
    block = {"when": [_condition(chance, kind, chance.choice([0, 1, 1, 2]))]}
    if "pauses" in keys:
        # Something that is mostly so, and is at times not known.
        block = {"when": [{"element": "A", "is": ["proceed", "dark"], "within": "middle_s"}]}
    elif shape in ("held", "happens"):
        # Nothing else hides the timer.
        timer = chance.choice(["for", "within"]) if shape == "held" else "for"
        block = {"when": [{"element": "T2", "is": ["occupied"], timer: "middle_s"}]}
    for key in ("when", "unless"):
        if chance.random() < 0.25:
            block.setdefault(key, []).append(_condition(chance, kind, 0))
    if name == "unanswered":
        block |= {"expect": _condition(chance, kind, 0), "within": chance.choice(_TIMES)}
    if name == "repeated":
        block |= {"times": "count", "within": "long_min"}
    further = {
        "for": "long_min" if "pauses" in keys else chance.choice(_TIMES),
        "ends": _condition(chance, kind, 0),
        "pauses": True,
        "quiet": chance.choice(_TIMES),
        "shortest": "short_ms",
        "longest": chance.choice(["middle_s", "middle_s", "short_ms"]),
    }
    return block | {key: further[key] for key in keys}


def _numbers(chance: random.Random, count: int) -> dict:
    return {name: chance.choice(_NUMBERS[name]) for name in chance.sample(list(_NUMBERS), count)}


@st.composite
def _rules(draw, shape: str) -> tuple[dict, list[dict]] | None:
    """A rule with the site's tunings of it, or None for a rule that shrinking has removed."""
    if not draw(NEARLY_ALWAYS):
        return None
    chance = DrawnRandom(draw)
    thrown = shape.startswith(("timed", "drifting"))
    kind = "point" if thrown else chance.choice([*_NAMES, "section", "section", "point"])
    rule = {
        "id": shape.replace(" ", "-"),
        "severity": chance.choice(["note", "fault"]),
        "each": ["point", "derailer"] if thrown else [kind],
        "message": "{state} after {was}" if kind in _INPUTS else "-",
        "numbers": _numbers(chance, len(_NUMBERS)),
    }
    if kind == "line" or (kind != "site" and chance.random() < 0.1):
        rule["subjects"] = chance.sample(_NAMES[kind], 2)
    for block_shape in [
        shape,
        *[chance.choice(SHAPES[:-3])] * (not thrown and chance.random() < 0.2),
    ]:
        rule.setdefault(block_shape.split()[0], []).append(_block(chance, block_shape, kind))
    if shape == "held":
        # Its instants touch the episodes of the other block.
        rule.setdefault("happens", []).append({"when": [{"element": "T2", "is": ["clear"]}]})
    tunings = []
    for _ in range(chance.choice([0, 1, 2])):
        tuning = {"id": rule["id"], "numbers": _numbers(chance, 4)}
        options = [
            ("subjects", [chance.choice(_NAMES[kind])], 0.7),
            ("severity", "malfunction", 0.3),
            ("enabled", chance.random() < 0.5, 0.2),
        ]
        tunings.append(
            tuning | {key: value for key, value, share in options if chance.random() < share}
        )
    return rule, tunings


def _records(chance: random.Random) -> list[Record]:
    both = [("ACTIVE", "PASSIVE"), ("PASSIVE", "ACTIVE")]
    thrown = [both[0], ("PASSIVE", "PASSIVE"), both[1], ("PASSIVE", "PASSIVE")]
    groups = {
        **{(line,): [("ACTIVE",), ("PASSIVE",)] for line in ("t0", "t2", "t3", "t4", "x", "spare")},
        **{(f"{point}.a", f"{point}.b"): thrown for point in ("w1", "w2", "d")},
        ("w1.locked",): [("ACTIVE",), ("PASSIVE",)],
        ("t1.a", "t1.b"): both,
        ("a.proceed", "a.stop"): [*both, ("PASSIVE", "PASSIVE")],
    }
    records = []
    for lines, cycle in groups.items():
        tick, turn = chance.choice([0, 0, 3]), chance.randrange(4)
        while tick < _TICKS:
            turn += chance.choice([1] * 12 + [-1, 2])
            states = list(cycle[turn % len(cycle)])
            if chance.random() < (0.04 if cycle is thrown else 0.12):
                states[chance.randrange(len(lines))] = chance.choice(
                    ["UNKNOWN", "INVALID", "ACTIVE"]
                )
            time = START + tick * GRID
            records += [
                (time, line, None, state) for line, state in zip(lines, states, strict=True)
            ]
            tick += chance.choice([1, 2, 3, 4] if cycle is thrown else [1, 1, 2, 3, 5, 8, 14])
    # The centre is down for a while.
    down = START + chance.randrange(_TICKS) * GRID
    records += [(down, line, None, "UNKNOWN") for lines in groups for line in lines]
    return sorted(records, key=lambda record: record[0])


@st.composite
def rule_scenarios(draw) -> tuple[str, str, list[Record]]:
    """A site file, a rule file with a rule of each shape, and the records."""
    made = [rule for shape in SHAPES if (rule := draw(_rules(shape)))]
    assume(made)
    site = _SITE + _tables("rule", [tuning for _, tunings in made for tuning in tunings])
    return site, _tables("rule", [rule for rule, _ in made]), _records(draw(RANDOMS))
