"""Builds a network for `loop.py`, and runs it over records."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Sequence
from itertools import accumulate, repeat
from typing import NamedTuple, cast

import polars as pl

from psdk.model.columns import array_of, column_of
from psdk.model.state import loop, machine_code
from psdk.model.state.loop import Log, Network, Numbers, Records, State

# A value fits in a signed byte.
VALUES = 128
# The compiled loop may become ready between two calls, and a signal is only heard there.
_PLAIN_INSTANTS, _COMPILED_INSTANTS = 200, 200_000
_NO_THRESHOLD = loop.ENOUGH_YES // loop.ONE_YES
NO_RECORDS = Records(array("q", [loop.NO_TIMER]), array("i"), array("b"), array("b"))


class Input(NamedTuple):
    node: int
    # As given by `Builder.weights`, `truths` or `truth_weights`.
    weights: int


class Gate(NamedTuple):
    """A truth: yes with so many inputs at yes, and else no with so many at no."""

    inputs: Sequence[Input]
    yeses: int = _NO_THRESHOLD
    noes: int = _NO_THRESHOLD


class Program(NamedTuple):
    """A network, and what it takes to run it."""

    network: Network
    # The state before any record. It is only ever copied.
    blank: State
    inputs: int
    chains: int
    # The most rows that one instant can log.
    most_logged: int


class Builder:
    def __init__(self) -> None:
        self._nodes: list[tuple[int, int, int, int, int, int]] = []
        self._edges: list[tuple[int, int, int]] = []
        self._chains: dict[int, int] = {}
        # With a margin at both ends, no value of a damaged state can reach beyond the tables.
        self._tables = array("q", bytes(8 * VALUES))
        self._places: dict[tuple[int, ...], int] = {}
        self._truths: dict[tuple[frozenset[int], frozenset[int]], int] = {}

    def weights(self, by_value: Sequence[int]) -> int:
        """Stores what an input adds to a plain sum, for each of its values from 0 on."""
        return self._table(tuple(by_value))

    def truths(self, yes: Collection[int], no: Collection[int]) -> int:
        """Stores that some values of an input count as a yes, and others as a no."""
        key = frozenset(yes), frozenset(no)
        if key not in self._truths:
            sides = ([value in side for value in range(-1, VALUES)] for side in key)
            self._truths[key] = self.truth_weights(*sides)
        return self._truths[key]

    def truth_weights(self, for_yes: Sequence[int], for_no: Sequence[int]) -> int:
        """Stores how many yeses and noes an input counts as, for each of its values from -1 on."""
        pairs = zip(for_yes, for_no, strict=True)
        return 1 + self._table(tuple(yes * loop.ONE_YES + no * loop.ONE_NO for yes, no in pairs))

    def add(
        self,
        kind: int,
        gate: Gate,
        settings: tuple[int, ...] = (),
        *,
        timed_by: int = loop.END,
        notes: int = 0,
        feedback: int | None = None,
        count: int = 1,
    ) -> int:
        """Adds a node, and gives its number. With `feedback`, it also reads itself.

        With a `count`, it adds a row of nodes. Each reads the nodes after those of the one before.
        """
        nodes, first = self._nodes, len(self._nodes)
        depth = 1 + max([nodes[source.node][1] for source in gate.inputs], default=0)
        if timed_by != loop.END:
            depth = max(depth, 1 + nodes[timed_by][1])
        tally = (_NO_THRESHOLD - gate.yeses) * loop.ONE_YES
        tally += (_NO_THRESHOLD - gate.noes) * loop.ONE_NO
        place = self._table(settings)
        inputs = gate.inputs if feedback is None else [*gate.inputs, Input(first, feedback)]
        for step in range(count):
            timer = timed_by if timed_by == loop.END else timed_by + step
            nodes.append((kind, depth, place, notes, timer, tally))
            self._edges += [(source + step, first + step, weights) for source, weights in inputs]
        return first

    def table(self, inputs: Sequence[Input], values: Sequence[int], count: int = 1) -> int:
        """Adds a node that looks its value up by its sum. The last is for greater sums too."""
        return self.add(loop.TABLE, Gate(inputs), (len(values) - 1, *values), count=count)

    def log(self, nodes: Collection[int]) -> None:
        for node in nodes:
            self._chains.setdefault(node, loop.EPISODES + 1 + len(self._chains))

    def program(self) -> Program:
        size = len(self._nodes)
        kinds, depths, settings, notes, timed_by, tallies = zip(*self._nodes, strict=True)
        self._edges.sort()
        fan_outs = [0] * size
        for source, _, _ in self._edges:
            fan_outs[source] += 1
        network = Network(
            kind=array("b", kinds),
            depth=array("i", depths),
            settings=array("i", settings),
            notes_from=array("i", accumulate(notes, initial=0)),
            timed_by=array("i", timed_by),
            chain=array("i", map(self._chains.get, range(size), repeat(loop.NOT_LOGGED))),
            readers_from=array("i", accumulate(fan_outs, initial=0)),
            readers=array("i", [reader for _, reader, _ in self._edges]),
            weights=array("i", [weights for _, _, weights in self._edges]),
            tables=self._tables + _filled("q", VALUES),
        )
        blank = State(
            value=_filled("b", size),
            changed=_filled("q", size, loop.NO_CHANGE),
            earlier=_filled("b", size),
            due=_filled("q", size, loop.NO_TIMER),
            notes=_filled("q", sum(notes)),
            tally=array("q", tallies),
            queue=_filled("i", max(depths) + 1, loop.END),
            next_queued=_filled("i", size, loop.NOT_QUEUED),
            timer_time=_filled("q", size),
            timer_node=_filled("i", size),
            has_timer=_filled("b", size),
            soon=_filled("i", size),
            counts=array("q", [place == loop.FRESH for place in range(loop.DUE + 1)]),
        )
        reporting = kinds.count(loop.EPISODE) + kinds.count(loop.COUNTER)
        chains = len(self._chains)
        inputs = kinds.count(loop.INPUT)
        return Program(network, blank, inputs, loop.EPISODES + 1 + chains, chains + 2 * reporting)

    def _table(self, numbers: tuple[int, ...]) -> int:
        place = self._places.setdefault(numbers, len(self._tables))
        if place == len(self._tables):
            self._tables.extend(numbers)
        return place


def fed_directly(program: Program, nodes: Collection[int]) -> Program:
    """A copy in which some nodes take records, in place of reading their inputs."""
    fixed = program.network
    kinds = (loop.INPUT if node in nodes else kind for node, kind in enumerate(fixed.kind))
    # The tables begin with a margin of zeros.
    edges = zip(fixed.readers, fixed.weights, strict=True)
    weights = (1 if reader in nodes else place for reader, place in edges)
    changed = fixed._replace(kind=array("b", kinds), weights=array("i", weights))
    return program._replace(network=changed)


def copy_of(state: State) -> State:
    return State(*(numbers[:] for numbers in state))


def records_of(frame: pl.DataFrame, inputs: int) -> Records:
    """Lays out records for a network with so many INPUT nodes."""
    if frame.is_empty():
        return NO_RECORDS
    # The compiled loop checks no index.
    highest = cast(int, frame["line"].max())
    if highest >= inputs or any(frame[name].has_nulls() for name in Records._fields):
        raise ValueError(
            f"a record is incomplete, or has a line beyond the {inputs} that are known"
        )
    columns = zip(Records._fields, NO_RECORDS, strict=True)
    records = Records(*(array_of(frame[name], sample.typecode) for name, sample in columns))
    records.time.append(loop.NO_TIMER)
    return records


def new_log(rows: int, chains: int) -> Log:
    return Log(*map(_filled, "qibiiii", [rows] * 5 + [chains] * 2))


def run(program: Program, state: State, records: Records, start: int, end: int) -> Log:
    """Takes the state from `start` to `end`, with those of the records that are stamped so."""
    network, counts, nodes = program.network, state.counts, len(state.value)
    rows = range(bisect_left(records.time, start), bisect_right(records.time, end))
    counts[loop.NOW], counts[loop.READ], counts[loop.WRITTEN] = start - 1, rows.start, 0
    machine_code.LOOP.prepare(len(rows) * len(state.queue) + nodes * counts[loop.FRESH])
    room = 5 * len(rows) // 2 if program.most_logged else 0
    log = new_log(1 + room + program.most_logged, program.chains)
    while True:
        compiled = machine_code.LOOP.advance
        instants = _COMPILED_INSTANTS if compiled else _PLAIN_INSTANTS
        if (compiled or loop.advance)(network, state, records, log, nodes, end, instants, room):
            return log
        if counts[loop.WRITTEN] > room:
            more = room // 2 + program.most_logged
            for column in (log.time, log.node, log.value, log.next_row, log.previous_row):
                column.frombytes(bytes(more * column.itemsize))
            room += more


def chain_rows(log: Log, chain: int) -> Iterator[int]:
    row, next_row = log.first_row[chain], log.next_row
    while row:
        yield row
        row = next_row[row]


def logged(log: Log, state: State) -> pl.DataFrame:
    """The log's rows in order: node, time and value."""
    rows = slice(1, state.counts[loop.WRITTEN] + 1)
    columns = {name: column_of(getattr(log, name)[rows]) for name in ("node", "time", "value")}
    return pl.DataFrame(columns).cast({"node": pl.UInt32})


def running_timers(state: State) -> list[int]:
    """The nodes that wait for a time."""
    nodes = state.timer_node[: state.counts[loop.TIMERS]]
    return [node for node in nodes if state.due[node] != loop.NO_TIMER]


def _filled(code: str, count: int, number: int = 0) -> Numbers:
    return array(code, [number]) * count
