"""The built-in conditions about the inputs: lines, channels, pairs, plugs, modules and racks.

A condition is judged for each of its *parts*, such as a line or a pair. Its `truths` read the
model's nodes, and `part` says what a key stands for.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from itertools import groupby

from psdk.model.state.meaning import DISAGREES, FALSE, KINDS, PAIRS, SOUND, TRUE, channels_of, vote
from psdk.model.state.network import Builder, Gate, Input
from psdk.model.state.stages import PACKED, Stages
from psdk.model.state.wiring import WiredElement, WiredModule, Wiring
from psdk.records import ACTIVE, INVALID, PASSIVE, UNKNOWN


@dataclass(frozen=True)
class Part:
    subject: str
    detail: str
    lines: tuple[int, ...]
    channel: int = 0
    # Voting keeps the trouble from reaching the elements.
    masked: bool = False


@dataclass(frozen=True)
class ModelNodes:
    """The model's part of a network that is being built."""

    builder: Builder
    stages: Stages
    wiring: Wiring

    @property
    def lines(self) -> int:
        return len(self.stages.traces["lines"])

    def read(self, trace: str, key: int, yes: Collection[int], no: Collection[int]) -> Input:
        return Input(self.stages.traces[trace][key], self.builder.truths(yes, no))

    def read_channels(self, line: int, truth: tuple[frozenset[int], frozenset[int]]) -> Input:
        """`truth` has the packed channels for yes and for no. ACTIVE and PASSIVE are alike."""
        return Input(self._soundness + line, self.builder.truths(*truth))

    @cached_property
    def _soundness(self) -> int:
        """The lines' channels, with ACTIVE taken for PASSIVE. Few records change these nodes."""
        alike = [PASSIVE if packed == ACTIVE else packed for packed in PACKED]
        return self.builder.table([Input(0, self.builder.weights(alike))], PACKED, self.lines)


# Some keys, and the truth of the first. Each later key reads the nodes after those of the last.
Truths = Iterator[tuple[range, Gate]]
# Gives None for a key that this version of the site does not have.
PartOf = Callable[[Wiring, Sequence[str], int], Part | None]


@dataclass(frozen=True)
class Vital:
    """A condition. Or else an event: each step of its truth between yes and no, either way."""

    subject: str
    meaning: str
    truths: Callable[[ModelNodes], Truths]
    part: PartOf
    # Why it can find nothing on a site, if that is so.
    lacks: Callable[[Wiring], str | None] = lambda _: None


def _all_of(key: int, inputs: Iterable[Input]) -> Truths:
    if members := list(inputs):
        yield range(key, key + 1), Gate(members, len(members), 1)


@cache
def _is_invalid(channel: int) -> tuple[frozenset[int], frozenset[int]]:
    """Channel 0 is the vote."""
    states = [(vote(packed), *channels_of(packed))[channel] for packed in PACKED]
    return (
        frozenset(packed for packed in PACKED if states[packed] == INVALID),
        frozenset(packed for packed in PACKED if states[packed] in SOUND),
    )


def _listed(names: Sequence[str], lines: Sequence[int]) -> str:
    return ", ".join(names[line] for line in lines)


def _line_invalid(model: ModelNodes) -> Truths:
    yield range(model.lines), Gate([model.read_channels(0, _is_invalid(0))], 1, 1)


def _line(wiring: Wiring, names: Sequence[str], key: int) -> Part:
    element = wiring.element_of_line.get(key)
    return Part(element.id if element else names[key], names[key], (key,))


@lru_cache(8)
def _racks(wiring: Wiring) -> dict[int, WiredModule]:
    """Each as one big module, under the key of its first. A lone module speaks for itself."""
    held: dict[str, list[WiredModule]] = defaultdict(list)
    for module in wiring.modules.values():
        if module.rack:
            held[module.rack].append(module)
    racks = {}
    for name, modules in held.items():
        channels = {module.channel for module in modules}
        lines = tuple(dict.fromkeys(line for module in modules for line in module.lines))
        if len(modules) > 1:
            channel = channels.pop() if len(channels) == 1 else 0
            racks[modules[0].key] = WiredModule(modules[0].key, name, name, channel, lines)
    return racks


def _module_channels(module: WiredModule) -> tuple[int, ...]:
    return (module.channel,) if module.channel else (1, 2, 3)


def _module_invalid(model: ModelNodes, *, racks: bool = False) -> Truths:
    """A key is 4 times the module's, plus a channel. Channel 0 stands for the vote."""
    for module in (_racks(model.wiring) if racks else model.wiring.modules).values():
        asked = {channel: {channel} for channel in _module_channels(module)}
        for part, channels in ({0: {0, module.channel}} | asked).items():
            truths = [_is_invalid(channel) for channel in channels]
            inputs = (model.read_channels(line, own) for line in module.lines for own in truths)
            yield from _all_of(4 * module.key + part, inputs)


def _module_part(module: WiredModule | None, channel: int) -> Part | None:
    if module and not channel:
        return Part(module.id, "the vote", module.lines, module.channel)
    if module and channel in _module_channels(module):
        return Part(module.id, f"channel {channel}", module.lines, channel, masked=True)
    return None


def _module(wiring: Wiring, names: Sequence[str], key: int) -> Part | None:
    return _module_part(wiring.modules.get(key // 4), key % 4)


def _rack(wiring: Wiring, names: Sequence[str], key: int) -> Part | None:
    return _module_part(_racks(wiring).get(key // 4), key % 4)


def _element_passive(model: ModelNodes) -> Truths:
    for key, element in model.wiring.elements.items():
        if element.shows_plug:
            inputs = (model.read("lines", line, [PASSIVE], [ACTIVE]) for line in element.lines)
            yield from _all_of(key, inputs)


def _plug(wiring: Wiring, names: Sequence[str], key: int) -> Part | None:
    element = wiring.elements.get(key)
    if not element or not element.shows_plug:
        return None
    return Part(element.id, _listed(names, element.lines), element.lines)


def _pair_disagrees(model: ModelNodes) -> Truths:
    for key, part in model.wiring.parts.items():
        if part.form in PAIRS:
            yield from _all_of(key, [model.read("readings", key, [DISAGREES], [FALSE, TRUE])])


def _pair(wiring: Wiring, names: Sequence[str], key: int) -> Part | None:
    pair = wiring.parts.get(key)
    if not pair:
        return None
    return Part(pair.element, f"{pair.name} ({_listed(names, pair.lines)})", pair.lines)


def _positions(element: WiredElement) -> list[int]:
    kind = KINDS[element.kind]
    keys = [wired.key for wired in element.information if wired.name in kind.deciding]
    return keys if kind.between and len(keys) == 2 else []


def _both_positions(model: ModelNodes) -> Truths:
    for key, element in model.wiring.elements.items():
        ends = (model.read("information", end, [TRUE], [FALSE]) for end in _positions(element))
        yield from _all_of(key, ends)


def _two_positions(wiring: Wiring, names: Sequence[str], key: int) -> Part | None:
    element = wiring.elements.get(key)
    if not element or not _positions(element):
        return None
    return Part(element.id, " and ".join(KINDS[element.kind].deciding), element.lines)


def _channel_differs(model: ModelNodes) -> Truths:
    """A key is 4 times the line, plus the channel."""
    for index in range(3):
        states = {packed: channels_of(packed)[index] for packed in PACKED if vote(packed) in SOUND}
        known = frozenset(packed for packed, state in states.items() if state != UNKNOWN)
        agrees = frozenset(packed for packed in known if states[packed] == vote(packed))
        truth = Gate([model.read_channels(0, (known - agrees, agrees))], 1, 1)
        yield range(index + 1, 4 * model.lines, 4), truth


def _channel(wiring: Wiring, names: Sequence[str], key: int) -> Part:
    line, channel = divmod(key, 4)
    return Part(names[line], f"channel {channel}", (line,), channel)


def _unwired_lines(model: ModelNodes) -> Truths:
    for is_wired, run in groupby(range(model.lines), model.wiring.element_of_line.__contains__):
        if not is_wired:
            lines = list(run)
            truth = Gate([model.read("lines", lines[0], [ACTIVE], [PASSIVE])], 1, 1)
            yield range(lines[0], lines[-1] + 1), truth


def _unwired_line(wiring: Wiring, names: Sequence[str], key: int) -> Part | None:
    return None if key in wiring.element_of_line else _line(wiring, names, key)


def _needs(present: Callable[[Wiring], object], what: str) -> Callable[[Wiring], str | None]:
    return lambda wiring: None if present(wiring) else f"the site has no {what}"


VITALS = {
    "line-invalid": Vital("element or line", "A line is INVALID", _line_invalid, _line),
    "module-invalid": Vital(
        "module",
        "All lines of a module are INVALID, after the vote or on one channel",
        _module_invalid,
        _module,
        _needs(lambda wiring: wiring.modules, "module"),
    ),
    "rack-invalid": Vital(
        "rack",
        "The same of all modules in a rack that has several",
        partial(_module_invalid, racks=True),
        _rack,
        _needs(_racks, "rack with several modules"),
    ),
    "element-passive": Vital(
        "element",
        "All lines of an element with an antivalent pair are PASSIVE",
        _element_passive,
        _plug,
        _needs(
            lambda wiring: any(element.shows_plug for element in wiring.elements.values()),
            "antivalent pair",
        ),
    ),
    "pair-disagrees": Vital(
        "element",
        "The lines of a pair disagree",
        _pair_disagrees,
        _pair,
        _needs(lambda wiring: any(part.form in PAIRS for part in wiring.parts.values()), "pair"),
    ),
    "both-positions": Vital(
        "element",
        "An element reports both its positions",
        _both_positions,
        _two_positions,
        _needs(
            lambda wiring: any(map(_positions, wiring.elements.values())),
            "element with two positions wired",
        ),
    ),
    "channel-differs": Vital(
        "line", "A channel differs from a sound vote", _channel_differs, _channel
    ),
}
EVENTS = {
    "unwired-line-changes": Vital(
        "line",
        "A line with no element changes between ACTIVE and PASSIVE",
        _unwired_lines,
        _unwired_line,
    )
}
