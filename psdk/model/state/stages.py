"""The model as nodes of a network: channels, vote, debounce, pairs, information and elements."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import polars as pl

from psdk.model.columns import array_of, column_of
from psdk.model.state import loop
from psdk.model.state.loop import State
from psdk.model.state.meaning import (
    ELEMENT_STATES,
    FALSE,
    KINDS,
    PAIRS,
    SOUND,
    TRUE,
    Form,
    element_state,
    reading,
    vote,
)
from psdk.model.state.network import Builder, Gate, Input
from psdk.model.state.traces import EMPTY, Memory
from psdk.model.state.wiring import WiredElement, WiredInformation, Wiring
from psdk.records import INVALID, UNKNOWN

PACKED = range(64)
_VOTES = [vote(packed) for packed in PACKED]
# Information can show so many values, with a flashing aspect's dark phase.
_SHOWN = range(5)
# The stages that snapshots leave out until they have differed from the stage before.
_EARLIER_STAGE = {"voted": "channels", "lines": "voted"}


@dataclass(frozen=True)
class Stages:
    """The nodes of the model's traces."""

    # For each trace, the node of each key. A line's id is also the node of its channels.
    traces: dict[str, Mapping[int, int] | range]
    # This node is yes once the channels of any line have differed.
    differed: int
    is_debounced: bool

    def nodes_by_key(self, trace: str) -> Mapping[int, int]:
        nodes = self.traces[trace]
        return dict(enumerate(nodes)) if isinstance(nodes, range) else nodes

    def nodes(self, trace: str) -> Collection[int]:
        nodes = self.traces[trace]
        return nodes if isinstance(nodes, range) else nodes.values()

    @cached_property
    def indexes(self) -> dict[str, pl.DataFrame]:
        """The keys of each trace in order, with their nodes."""

        def index(nodes: Mapping[int, int] | range) -> pl.DataFrame:
            keys = range(len(nodes)) if isinstance(nodes, range) else sorted(nodes)
            columns = {"key": keys, "node": [nodes[key] for key in keys]}
            return pl.DataFrame(columns, {"key": pl.UInt32, "node": pl.UInt32})

        return {name: index(nodes) for name, nodes in self.traces.items()}

    def restore(self, state: State, memory: Memory) -> State:
        """Puts the traces of a snapshot into a blank state."""
        if "channels" not in memory:
            return state
        values, times = column_of(state.value), column_of(state.changed)
        for name, index in self.indexes.items():
            if (rows := _trace(memory, name)).is_empty():
                continue
            if isinstance(nodes := self.traces[name], range):
                rows = rows.filter(rows["key"] < len(nodes))
                places = rows["key"] + nodes.start
            else:
                rows = rows.join(index, on="key")
                places = rows["node"]
            values.scatter(places, rows["value"])
            times.scatter(places, rows["time"])
        values[self.differed] = "voted" in memory
        return state._replace(value=array_of(values, "b"), changed=array_of(times, "q"))

    def remembered(self, state: State, earlier: Memory) -> dict[str, pl.DataFrame]:
        """The traces for a snapshot. Keys that a rebuild took away keep their `earlier` rows."""
        values, times = column_of(state.value), column_of(state.changed)
        left_out = {"voted": state.value[self.differed] < 1, "lines": not self.is_debounced}
        memory = {}
        for name, index in self.indexes.items():
            if left_out.get(name) or index.is_empty():
                continue
            keys, nodes = index["key"], index["node"]
            rows = pl.DataFrame(
                {"key": keys, "time": times.gather(nodes), "value": values.gather(nodes)}
            )
            rows = rows.filter(rows["time"] != loop.NO_CHANGE)
            if (
                name in earlier
                and not (is_kept := earlier[name]["key"].is_in(keys.implode())).all()
            ):
                rows = pl.concat([rows, earlier[name].filter(~is_kept)]).sort("key")
            memory[name] = rows
        return memory


def _trace(memory: Memory, name: str) -> pl.DataFrame:
    while name not in memory and name in _EARLIER_STAGE:
        name = _EARLIER_STAGE[name]
    return memory.get(name, EMPTY)


def add_model(builder: Builder, versions: Sequence[Wiring], lines: int, others: int) -> Stages:
    """Adds the first nodes of a network, for the last of a site's versions so far.

    So many `others` are inputs too. They follow the lines, and are the trace "objects".
    """
    wiring, is_debounced = versions[-1], any(version.debounce_us for version in versions)
    plain, lines = builder.weights(PACKED), max(lines, 1)
    builder.add(loop.INPUT, Gate(()), count=lines + others)
    first = voted = builder.table([Input(0, plain)], _VOTES, count=lines)
    if is_debounced:
        gate, delay = Gate([Input(voted, plain)]), (wiring.debounce_us,)
        first = builder.add(loop.DEBOUNCED, gate, delay, timed_by=voted, count=lines)
    differs = builder.truths(PACKED[INVALID + 1 :], ())
    any_differs = Gate([Input(line, differs) for line in range(lines)], yeses=1)
    differed = builder.add(loop.GATE, any_differs, feedback=builder.truths([1], ()))

    readings, information, flashing = dict[int, int](), dict[int, int](), dict[int, int]()
    pairs = {key: part for own in versions for key, part in own.parts.items() if part.form in PAIRS}
    retired = {key: part for key, part in pairs.items() if key not in wiring.parts}
    for key, part in (retired | wiring.parts).items():
        if key in retired:
            # Its reading stays as it was, and its timer runs out, as stored snapshots have it.
            itself = len(_SHOWN), *PACKED
            node = readings[key] = builder.add(loop.TABLE, Gate(()), itself, feedback=plain)
        elif part.members:
            node = _add_combination(builder, part, [information[key] for key in part.members])
        else:
            contacts = [
                Input(first + line, builder.weights([state * 4**place for state in range(4)]))
                for place, line in enumerate(part.lines)
            ]
            node = readings[key] = builder.table(contacts, _readings(part.form))
        if part.form in PAIRS:
            node = builder.add(
                loop.PAIR, Gate([Input(node, plain)]), (wiring.timeout_us,), timed_by=node
            )
        information[key] = node
        if part.flashing and key not in retired:
            flashing[key] = builder.add(
                loop.FLASHING, Gate([Input(node, plain)]), (wiring.flash_phase_us,), timed_by=node
            )
    shown = information | flashing
    traces: dict[str, Mapping[int, int] | range] = {
        "channels": range(lines),
        "voted": range(voted, voted + lines),
        "lines": range(first, first + lines),
        "readings": readings,
        "information": information,
        "flashing": flashing,
        "elements": {
            key: _add_element(builder, element, shown)
            for key, element in wiring.elements.items()
            if element.information
        },
    }
    if others:
        traces["objects"] = range(lines, lines + others)
    return Stages(traces, differed, is_debounced)


@cache
def _readings(form: Form) -> list[int]:
    return [reading(form, both & 3, both >> 2) for both in range(16)]


def _add_combination(builder: Builder, part: WiredInformation, members: list[int]) -> int:
    def gate(yes: list[int], no: tuple[int, ...], yeses: int, noes: int) -> int:
        inputs = [Input(member, builder.truths(yes, no)) for member in members]
        return builder.add(loop.GATE, Gate(inputs, yeses, noes))

    holds = gate([TRUE], (), len(members) if part.form == "all" else 1, 0)
    is_invalid = gate([INVALID], SOUND, 1, len(members))
    # Weights begin at the value 0, so those for a truth are shifted by one.
    inputs = [
        Input(holds, builder.weights([0, 0, 1]) + 1),
        Input(is_invalid, builder.weights([0, 2, 4]) + 1),
    ]
    return builder.table(inputs, [FALSE, TRUE, UNKNOWN, UNKNOWN, INVALID])


def _add_element(builder: Builder, element: WiredElement, shown: Mapping[int, int]) -> int:
    """The sum has a digit for each deciding information. Others only matter if they are invalid."""
    deciding = tuple(
        part.name for part in element.information if part.name in KINDS[element.kind].deciding
    )
    states, inputs = _element_states(element.kind, deciding), []
    for part in element.information:
        if part.name in deciding:
            weights = [value * len(_SHOWN) ** deciding.index(part.name) for value in _SHOWN]
        else:
            weights = [(value == INVALID) * (len(states) - 1) for value in _SHOWN]
        inputs.append(Input(shown[part.key], builder.weights(weights)))
    return builder.table(inputs, states)


@cache
def _element_states(kind: str, deciding: tuple[str, ...]) -> list[int]:
    base = len(_SHOWN)
    states = [
        element_state(kind, {name: case // base**at % base for at, name in enumerate(deciding)})
        for case in range(base ** len(deciding))
    ]
    return [ELEMENT_STATES.index(state) for state in (*states, "invalid")]
