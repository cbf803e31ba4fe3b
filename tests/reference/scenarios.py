"""Random small sites, with records that aim at the edges of every timer.

A scenario is a series of moves, such as pulling a plug. Moves overlap in time and disturb each
other. Hypothesis draws and shrinks the site and the list of moves, and each move's details come
from its own seed. Times are in milliseconds from the start until the records are handed out.
"""

import json
import random
from dataclasses import dataclass, field
from datetime import UTC, datetime

from hypothesis import assume
from hypothesis import strategies as st

from tests.reference.model import (
    ACTIVE,
    ASPECTS,
    CHANNELS,
    INVALID,
    PASSIVE,
    POSITIONS,
    SOUND,
    UNKNOWN,
    Record,
    wired_lines,
)
from tests.strategies import SEEDS, DrawnRandom, long_lists

START_US = int(datetime(2026, 3, 2, 8, tzinfo=UTC).timestamp()) * 1_000_000
MAX_RECORDS = 400
OPPOSITE = {ACTIVE: PASSIVE, PASSIVE: ACTIVE}

# The information of each kind, with the chance that it is wired.
INPUTS = {
    "section": {"clear": 1.0},
    "point": {"left": 0.9, "right": 0.9, "locked": 0.5},
    "derailer": {"on": 0.85, "off": 0.85, "locked": 0.4},
    "crossing": {"closed": 0.85, "open": 0.85, "locked": 0.3, "warning": 0.3},
    "signal": {
        "proceed": 0.9,
        "stop": 0.75,
        "call_on": 0.6,
        "shunt": 0.4,
        "main_filament": 0.2,
        "distant_lit": 0.15,
    },
}

# Each is a method of Script, and is listed in proportion to its chance.
MOVES = [
    *["operate", "flash", "repeat"] * 6,
    *["pull_plug", "pull_module", "break_line", "break_channel", "glitch"] * 9,
    *["contradict", "chatter"] * 4,
    *["swap_pair"] * 3,
    "restart",
]


@dataclass
class Element:
    id: str
    kind: str
    inputs: dict[str, str | dict] = field(default_factory=dict)
    flashing: list[str] | None = None

    @property
    def lines(self) -> list[str]:
        return sorted({line for wiring in self.inputs.values() for line in wired_lines(wiring)})


@dataclass
class Module:
    id: str
    lines: list[str]
    channel: int | None = None


class Site:
    def __init__(self, rng: random.Random) -> None:
        self.rng = rng
        self.settings = {
            "validity_timeout_ms": rng.choice([None, None, 100, 300, 1000, 1500]),
            "debounce_ms": rng.choice([None, None, None, 0, 20, 50, 200]),
            "flash_phase_ms": rng.choice([None, None, 400, 700]),
        }
        self.timeout = self.settings["validity_timeout_ms"] or 500
        self.debounce = self.settings["debounce_ms"] or 0
        self.flash_phase = self.settings["flash_phase_ms"] or 1200

        kinds = ["section", "point", "signal", *rng.choices(list(INPUTS), k=rng.randint(1, 2))]
        self.elements = [self._element(f"E{n}", kind) for n, kind in enumerate(kinds, 1)]
        wired = [line for element in self.elements for line in element.lines]
        spare = ["spare.1", "spare.2"]  # These may be in a module, but have no element.
        self.loose = [*spare, "unnamed.1"]
        self.lines = wired + self.loose

        self.modules: list[Module] = []
        self.three_channel = {line for line in self.lines if rng.random() < 0.1}
        self._add_modules(wired + spare)

    def _element(self, name: str, kind: str) -> Element:
        rng = self.rng
        element = Element(name, kind)
        wired = [key for key, chance in INPUTS[kind].items() if rng.random() < chance]
        for information in wired or list(INPUTS[kind])[:1]:
            element.inputs[information] = self._wiring(f"{name}.{information}")
        if kind != "section":
            first, second = POSITIONS[kind][:2] if kind in POSITIONS else ("proceed", "stop")
            style = rng.random()
            if style < 0.1:  # One line tells both.
                element.inputs |= {first: f"{name}.{first}", second: f"!{name}.{first}"}
            elif style < 0.3:  # Both become true when the plug is pulled.
                element.inputs |= {first: f"!{name}.{first}", second: f"!{name}.{second}"}
                other = "locked" if kind in POSITIONS else "main_filament"
                element.inputs[other] = {"antivalent": [f"{name}.{other}.{leg}" for leg in "ab"]}
        if kind == "signal" and rng.random() < 0.6:
            element.flashing = [
                aspect for aspect in ASPECTS if aspect in element.inputs and rng.random() < 0.6
            ]
        return element

    def _wiring(self, line: str) -> str | dict:
        pair = [f"{line}.a", f"{line}.b"]
        choices = [line, f"!{line}", {"antivalent": pair}, {"valent": pair}]
        return self.rng.choices(choices, weights=[3, 2, 4, 1.5])[0]

    def _add_modules(self, lines: list[str]) -> None:
        rng = self.rng
        if rng.random() < 0.5:
            rng.shuffle(lines)
        for number in range(1, rng.randint(2, 3) + 1):
            size = rng.randint(1, 4)
            group, lines = lines[:size], lines[size:]
            if not group:
                break
            style = rng.choice(["plain", "plain", "voted", "one per channel", "one per channel"])
            if style != "plain":
                self.three_channel.update(group)
            if style != "one per channel":
                self.modules.append(Module(f"M{number}", group))
                continue
            for channel in rng.sample(CHANNELS, rng.choice([1, 2, 3, 3])):
                own = group if rng.random() < 0.8 else rng.sample(group, rng.randint(1, len(group)))
                self.modules.append(Module(f"M{number}.{channel}", own, channel))

    def toml(self) -> str:
        def table(header: str, values: dict) -> str:
            rows = [f"{key} = {text(value)}" for key, value in values.items() if value is not None]
            return "\n".join([header, *rows])

        def text(value) -> str:
            if isinstance(value, dict):
                ((kind, lines),) = value.items()
                return f"{{ {kind} = {json.dumps(lines)} }}"
            return json.dumps(value)

        site = {"id": "random", "name": "Random site", "timezone": "UTC", **self.settings}
        tables = ["format = 1", table("[site]", site)]
        for module in self.modules:
            values = {"id": module.id, "rack": "R1", "channel": module.channel}
            tables.append(table("[[module]]", values | {"lines": module.lines}))
        for element in self.elements:
            values = {"id": element.id, "kind": element.kind, "flashing": element.flashing}
            inputs = {f"inputs.{name}": wiring for name, wiring in element.inputs.items()}
            tables.append(table("[[element]]", values | inputs))
        return "\n\n".join(tables) + "\n"


def levels(wiring: str | dict, value: bool) -> dict[str, str]:
    """The line states that give this information this value."""
    level = ACTIVE if value else PASSIVE
    if isinstance(wiring, str):
        return {wiring[1:]: OPPOSITE[level]} if wiring.startswith("!") else {wiring: level}
    ((kind, (a, b)),) = wiring.items()
    return {a: level, b: level if kind == "valent" else OPPOSITE[level]}


class Script:
    """The moves. Each takes its starting time and appends records."""

    def __init__(self, rng: random.Random, site: Site) -> None:
        self.rng = rng
        self.site = site
        self.records: list[Record] = []
        self.rest = {line: rng.choice(SOUND) for line in site.lines}  # Where faults return to.
        for element in site.elements:
            for states in self.healthy(element):
                self.rest.update(states)

    def healthy(self, element: Element) -> list[dict[str, str]]:
        """Line states for each information, with at most one position or aspect true."""
        exclusive = POSITIONS.get(element.kind, ASPECTS)
        chosen = self.rng.choice([*(name for name in element.inputs if name in exclusive), None])
        return [
            levels(wiring, name == chosen if name in exclusive else self.rng.random() < 0.5)
            for name, wiring in element.inputs.items()
        ]

    def near(self, *durations: int) -> int:
        """One of these durations, exactly or 1 ms either side."""
        return max(0, self.rng.choice(durations) + self.rng.choice([-1, 0, 0, 1]))

    def pause(self) -> int:
        timeout, debounce = self.site.timeout, self.site.debounce
        if self.rng.random() < 0.25:
            return self.rng.randint(0, 4000)
        return self.near(0, debounce, timeout, timeout + debounce, 2 * timeout, 1000, 3000)

    def put(self, time: int, line: str, state: str, channel: int | None = None) -> None:
        """Record a state. With no channel given, three channels often report it one by one."""
        if channel is None and line in self.site.three_channel and self.rng.random() < 0.5:
            for number in self.rng.sample(CHANNELS, 3):
                self.records.append((time + self.rng.choice([0, 0, 0, 1, 7]), line, number, state))
        else:
            self.records.append((time, line, channel, state))

    def put_all(self, time: int, states: dict[str, str], channel: int | None = None) -> int:
        """Record several lines, together or raggedly. Returns the time of the last."""
        spread = self.rng.choice([0, 0, 20, self.near(self.site.timeout)])
        last = time
        for line in self.rng.sample(list(states), len(states)):
            when = time + self.rng.choice([0, spread, self.rng.randint(0, spread)])
            self.put(when, line, states[line], channel)
            last = max(last, when)
        return last

    def fault(self, time: int, states: dict[str, str], channel: int | None = None) -> None:
        """Force some lines, perhaps lose sight of them for a while, and usually restore them."""
        rng = self.rng
        time = self.put_all(time, states, channel) + self.pause()
        if rng.random() < 0.25:
            hidden = rng.sample(list(states), rng.randint(1, len(states)))
            time = self.put_all(time, dict.fromkeys(hidden, UNKNOWN), channel) + self.pause()
            if rng.random() < 0.7:
                again = {line: states[line] for line in hidden}
                time = self.put_all(time, again, channel) + self.pause()
        if rng.random() < 0.9:
            self.put_all(time, {line: self.rest[line] for line in states}, channel)

    def power_up(self, time: int) -> None:
        for line in self.site.lines:
            if self.rng.random() < 0.96 or not self.records:
                self.put(time + self.rng.choice([0, 0, 0, 5]), line, self.rest[line])

    def operate(self, time: int) -> None:
        for states in self.healthy(self.rng.choice(self.site.elements)):
            self.rest.update(states)
            self.put_all(time, states)

    def pull_plug(self, time: int) -> None:
        self.fault(time, dict.fromkeys(self.rng.choice(self.site.elements).lines, PASSIVE))

    def pull_module(self, time: int) -> None:
        module = self.rng.choice(self.site.modules)
        channels = [module.channel]
        if self.site.three_channel.issuperset(module.lines):
            channels = [module.channel or self.rng.choice([None, *CHANNELS])]
            if self.rng.random() < 0.4:
                channels.append(self.rng.choice(CHANNELS))
        for channel in channels:
            self.fault(time, dict.fromkeys(module.lines, INVALID), channel)
            time += self.pause()

    def break_line(self, time: int) -> None:
        line = self.rng.choice(self.site.lines)
        wrong = OPPOSITE[self.rest[line]]
        self.fault(time, {line: self.rng.choice([wrong, wrong, INVALID, UNKNOWN])})

    def break_channel(self, time: int) -> None:
        line = self.rng.choice(sorted(self.site.three_channel) or self.site.lines)
        wrong = OPPOSITE[self.rest[line]]
        for channel in self.rng.sample(CHANNELS, self.rng.choice([1, 1, 2])):
            self.fault(time, {line: self.rng.choice([wrong, wrong, INVALID, UNKNOWN])}, channel)
            time += self.pause()

    def swap_pair(self, time: int) -> None:
        """Go from one disagreeing combination straight to the other."""
        wirings = [
            wiring
            for element in self.site.elements
            for wiring in element.inputs.values()
            if isinstance(wiring, dict)
        ]
        if not wirings:
            return
        states = levels(self.rng.choice(wirings), True)
        a, b = states
        half = self.site.timeout // 2
        self.put(time, a, states[a])
        self.put(time, b, OPPOSITE[states[b]])
        self.put(time + half, a, OPPOSITE[states[a]])
        self.put(time + half, b, states[b])
        self.put(time + self.near(self.site.timeout, self.site.timeout + half), a, states[a])

    def contradict(self, time: int) -> None:
        element = self.rng.choice(self.site.elements)
        states = {}
        for name in POSITIONS.get(element.kind, ("proceed", "stop")):
            if name in element.inputs:
                states |= levels(element.inputs[name], True)
        if states:
            self.fault(time, states)

    def flash(self, time: int) -> None:
        signal = self.rng.choice(
            [element for element in self.site.elements if element.kind == "signal"]
        )
        aspects = [aspect for aspect in ASPECTS if aspect in signal.inputs]
        if not aspects:
            return
        flashing = [aspect for aspect in aspects if aspect in (signal.flashing or ["call_on"])]
        aspect = self.rng.choice(aspects + 3 * flashing)
        for other in aspects:
            if other != aspect and self.rng.random() < 0.7:
                self.put_all(time, levels(signal.inputs[other], False))
        phase = self.site.flash_phase
        for lit in [True, False] * self.rng.randint(1, 3):
            for line, state in levels(signal.inputs[aspect], lit).items():
                self.put(time, line, state)
            time += self.near(phase // 2, phase)

    def chatter(self, time: int) -> None:
        """About ten changes; the tenth may be just 10 s after the first."""
        rng = self.rng
        line = rng.choice(self.site.loose if rng.random() < 0.85 else self.site.lines)
        step = rng.choice([self.near(self.site.debounce), 250, 500, 1000])
        times = [time + n * step for n in range(9)]
        times.append(time + rng.choice([9 * step, self.near(10_000)]))
        for _ in range(rng.randint(0, 3)):
            times.append(times[-1] + step)
        for when in times:
            self.rest[line] = OPPOSITE[self.rest[line]]
            self.records.append((when, line, None, self.rest[line]))
        if rng.random() < 0.3:
            self.fault(rng.choice(times) + 1, {line: rng.choice([INVALID, UNKNOWN])})

    def glitch(self, time: int) -> None:
        """A toggle and back: within one timestamp, or about as long as the debounce."""
        line = self.rng.choice(self.site.lines)
        self.put(time, line, self.rng.choice([OPPOSITE[self.rest[line]]] * 3 + [INVALID, UNKNOWN]))
        self.put(time + self.rng.choice([0, self.near(self.site.debounce)]), line, self.rest[line])

    def repeat(self, time: int) -> None:
        when, line, channel, state = self.rng.choice(self.records[-10:])
        self.records.append((when + self.rng.choice([0, 1, self.pause()]), line, channel, state))

    def restart(self, time: int) -> None:
        """Every line goes UNKNOWN at once, and comes back as it was."""
        before = sorted(
            (record for record in self.records if record[0] <= time), key=lambda record: record[0]
        )
        last = {line: state for _, line, _, state in before}
        back = time + self.pause()
        self.records += [(time, line, None, UNKNOWN) for line in last]
        self.records += [(back, line, None, state) for line, state in last.items()]


@st.composite
def scenarios(draw) -> tuple[str, list[Record]]:
    """A site file, and usually 250 to 400 records in order."""
    site, seed = Site(DrawnRandom(draw)), draw(SEEDS)
    moves = draw(long_lists(st.tuples(st.sampled_from(MOVES), st.integers(0, 99)), 45))
    assume(moves)
    script, time = Script(random.Random(seed), site), 0
    script.power_up(time)
    for move, variant in moves:
        # A move keeps its details when shrinking deletes another.
        script.rng.seed(f"{seed} {move} {variant}")
        time += script.pause()
        getattr(script, move)(time)
    ordered = sorted(script.records, key=lambda record: record[0])[:MAX_RECORDS]
    first = ordered[0][0]
    return site.toml(), [(START_US + (time - first) * 1000, *rest) for time, *rest in ordered]
