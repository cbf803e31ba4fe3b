"""Works out formulas over a window: lays them out for `circuit_loop.py`, and feeds that loop."""

from array import array
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import accumulate, chain
from typing import get_args

import polars as pl

from psdk.model.columns import array_of, column_of
from psdk.model.state.derive import Seen
from psdk.model.state.traces import EMPTY, KEY, TIME, VALUE, Window
from psdk.records import BEGINNING, NEVER

from ..language.logic import ALWAYS, Atom, Formula, Logic, Source
from . import circuit_loop as loop
from . import machine_code
from .circuit_loop import Network, Numbers, Rows, State

_SOURCES: tuple[Source, ...] = get_args(Source)
_KINDS = {
    "constant": loop.ATOM,
    "atom": loop.ATOM,
    "gate": loop.GATE,
    "during": loop.GATE,
    "latch": loop.LATCH,
    "lasted": loop.LASTED,
    "before": loop.BEFORE,
    "rose": loop.ROSE,
}
# How many instants are worked out in one call of the loop.
_PLAIN_INSTANTS, _COMPILED_INSTANTS = 25, 10_000
# The outputs' changes are moved into a frame when there are more than so many.
_ROOM = 50_000
# A circuit serves the live run, its look ahead, and the run over all history.
_KEPT_STATES = 4
_WANTED = pl.Schema({"as": pl.UInt32, "key": pl.UInt32, "sign": pl.Int8})


class Traces:
    """The traces of a circuit's outputs in one window."""

    def __init__(self, carried: pl.DataFrame, changes: pl.DataFrame) -> None:
        self._carried, self._changes = carried, changes

    def of(self, formulas: Iterable[tuple[int, Formula]]) -> pl.DataFrame:
        """The rows of each formula, under the key given with it."""
        wanted = [(key, abs(formula), 1 if formula > 0 else -1) for key, formula in formulas]
        if not wanted:
            return EMPTY
        return (
            pl.DataFrame(wanted, _WANTED, orient="row")
            .join(pl.concat([self._carried, self._changes]), on="key", maintain_order="left_right")
            .select(key="as", time=TIME, value=VALUE * pl.col("sign"))
        )

    def moved(self, since: int) -> list[int]:
        """The outputs with a row from then on, which must be within the window."""
        changes = self._changes
        return changes["key"].filter(changes["time"] >= since).unique().to_list()


class Circuit:
    def __init__(
        self, logic: Logic, outputs: Collection[Formula], key_of: Callable[[Atom], int | None]
    ) -> None:
        self._nodes = {n: logic.nodes[n] for n in sorted(logic.under([*outputs, ALWAYS]))}
        self._size = size = max(self._nodes) + 1
        self._outputs = {abs(formula) for formula in outputs}
        kind, first_input, parameter = _zeros(size), _zeros(size), _zeros(size)
        readers: list[list[int]] = [[] for _ in range(size)]
        atoms: dict[int, list[int]] = {}
        keys: dict[Source, set[int]] = {}
        tables: dict[tuple[frozenset[int], frozenset[int]], int] = {}
        for number, node in self._nodes.items():
            kind[number], parameter[number] = _KINDS[node.kind], node.delay_us
            for formula in node.inputs:
                readers[abs(formula)].append(number if formula > 0 else -number)
            if node.inputs:
                first_input[number] = node.inputs[0]
            if node.kind == "latch":
                parameter[number] = node.inputs[1]
            if (atom := node.atom) and (key := key_of(atom)) is not None:
                table = tables.setdefault((atom.yes, atom.no), len(tables))
                parameter[number] = loop.VALUES * table
                keys.setdefault(atom.source, set()).add(key)
                shared_key = key * len(_SOURCES) + _SOURCES.index(atom.source)
                atoms.setdefault(shared_key, []).append(number)
        self._is_read = {
            source: KEY.is_in(pl.Series(sorted(read), dtype=pl.UInt32).implode())
            for source, read in keys.items()
        }
        self._network = Network(
            kind,
            array("q", logic.depths[:size]),
            first_input,
            parameter,
            array("q", (number in self._outputs for number in range(size))),
            *_flattened(readers),
            *_flattened([atoms.get(key, ()) for key in range(max(atoms, default=0) + 1)]),
            array("q", ((v in yes) - (v in no) for yes, no in tables for v in range(loop.VALUES))),
        )
        # The latest memories, each with its state. Nothing in here is ever changed.
        self._kept: tuple[tuple[pl.DataFrame, State], ...] = ()

    def run(self, seen: Seen, *, fresh: bool) -> Traces:
        """`fresh` if the last window was not worked out by this very circuit."""
        window = seen.window
        carried = window.memory.get("circuit", EMPTY)
        if fresh:
            carried = carried.filter(KEY.is_in(list(self._nodes)), KEY.ne(ALWAYS))
            always = pl.DataFrame([(ALWAYS, BEGINNING, 1)], EMPTY.schema, orient="row")
            carried = pl.concat([always, carried])
        kept = next((state for memory, state in self._kept if memory is carried), None)
        state = State(*(part[:] for part in kept)) if kept else self._unpacked(carried, fresh)
        changes = self._follow(window, state, self._read(seen, fresh))
        window.due = min(window.due, state.counts[loop.DUE], NEVER)
        unchanged = kept and kept.changed == state.changed
        window.memory["circuit"] = memory = carried if unchanged else _packed(state)
        others = (pair for pair in self._kept if pair[0] is not memory)
        self._kept = ((memory, state), *others)[:_KEPT_STATES]
        return Traces(carried, changes)

    def _unpacked(self, carried: pl.DataFrame, fresh: bool) -> State:
        """Nodes with a delay are queued, so that they set their timers. If `fresh`, all are."""
        size, network = self._size, self._network
        state = State(*(_zeros(size) for _ in State._fields))._replace(
            changed=array("q", [loop.NO_CHANGE]) * size,
            queue=_zeros(max(network.depth) + 1),
            next_queued=array("q", [loop.NOT_QUEUED]) * size,
            counts=_zeros(loop.DUE + 1),
        )
        values = state.value
        for number, time, value in carried.iter_rows():
            if number in self._nodes:
                state.changed[number], values[number] = time, value
        for number, node in self._nodes.items():
            if network.kind[number] == loop.GATE:
                inputs = [values[n] if n > 0 else -values[-n] for n in node.inputs]
                state.lacks_yes[number] = node.yeses - inputs.count(1)
                state.lacks_no[number] = node.noes - inputs.count(-1)
            if node.delay_us or (fresh and node.kind != "constant"):
                loop.enqueue(network, state, number)
        return state

    def _read(self, seen: Seen, fresh: bool) -> pl.DataFrame:
        """The rows of the sources that some atom reads, by time."""
        found = [pl.DataFrame(schema={"time": pl.Int64, "code": pl.Int64})]
        for source, is_read in self._is_read.items():
            trace: pl.DataFrame = getattr(seen, source)
            if not fresh:
                trace = trace.filter(trace["time"] >= seen.window.start)
            if trace.height:
                shared_key = KEY.cast(pl.Int64) * len(_SOURCES) + _SOURCES.index(source)
                code = shared_key * loop.VALUES + VALUE
                found.append(trace.filter(is_read).select(TIME, code=code))
        # No key has two rows of one time, so their order within an instant does not matter.
        return pl.concat(found).sort("time")

    def _follow(self, window: Window, state: State, read: pl.DataFrame) -> pl.DataFrame:
        """Takes the state to the window's end. The changes of the outputs come by time."""
        room = min(_ROOM, 100 + 10 * read.height)
        # One instant may change every output.
        written = (_zeros(room + len(self._outputs)) for _ in range(2))
        rows = Rows(array_of(read["time"]), array_of(read["code"]), *written)
        rows.read_time.append(loop.NO_TIMER)
        counts, changes, done = state.counts, [], False
        counts[loop.ROWS_READ] = 0
        machine_code.LOOP.prepare(read.height)
        while not done:
            compiled = machine_code.LOOP.advance
            instants = _COMPILED_INSTANTS if compiled else _PLAIN_INSTANTS
            advance = compiled or loop.advance
            done = advance(self._network, state, rows, window.start, window.end, instants, room)
            if done or counts[loop.ROWS_WRITTEN] > room:
                changes.append(_written(rows, counts[loop.ROWS_WRITTEN]))
                counts[loop.ROWS_WRITTEN] = 0
        return pl.concat(changes)


def _zeros(count: int) -> Numbers:
    return array("q", [0]) * count


def _flattened(lists: Sequence[Sequence[int]]) -> tuple[Numbers, Numbers]:
    """Where each list begins and the last one ends, and then all their items."""
    return array("q", accumulate(map(len, lists), initial=0)), array("q", chain(*lists))


def _written(rows: Rows, count: int) -> pl.DataFrame:
    if not count:
        return EMPTY
    codes = column_of(rows.written_code[:count])
    key, value = (codes // 4).cast(pl.UInt32), (codes % 4 - 1).cast(pl.Int8)
    return pl.DataFrame({"key": key, "time": column_of(rows.written_time[:count]), "value": value})


def _packed(state: State) -> pl.DataFrame:
    """The last row of each node that has ever changed."""
    columns = {"time": column_of(state.changed), "value": column_of(state.value).cast(pl.Int8)}
    return pl.DataFrame(columns).with_row_index("key").filter(columns["time"] != loop.NO_CHANGE)
