"""Works out formulas over a window: all of one depth and kind at once, and only those that move.

In here a trace's value is 1 for yes, -1 for no and 0 for no evidence, so negation is a product.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import NamedTuple

import polars as pl

from psdk.model.derive import Seen
from psdk.model.traces import (
    EMPTY,
    KEY,
    TIME,
    VALUE,
    Window,
    after,
    before,
    changes,
    look_up,
    packed,
    running_sums,
)
from psdk.records import BEGINNING, NEVER

from .logic import ALWAYS, Atom, Formula, Logic, Node, Source

# How many values a trace can have.
_VALUES = 128
# A gate's sum counts its inputs at yes in the low half, and those at no in the high half.
_NO = 2**16
_INDEX = pl.col("index")
_PIECES = pl.Schema(
    {"key": pl.UInt32, "index": pl.UInt32, "sign": pl.Int8, "first": pl.UInt32, "end": pl.UInt32}
)
_BATCH_ROWS = 120_000
# Most steps use one core, and polars lets other threads run meanwhile.
_THREADS = ThreadPoolExecutor(min(4, os.cpu_count() or 1), "circuit")


class _Run(NamedTuple):
    """Where one formula's rows are."""

    offset: int
    length: int
    last_time: int


class Traces:
    """The traces of all formulas in one window."""

    def __init__(self, carried: pl.DataFrame) -> None:
        """Most of the `carried` rows, one a formula, are never asked for in a short window."""
        self._rows = self._carried = carried
        self._carried_at = dict(zip(carried["key"].to_list(), count()))
        self._carried_times = carried["time"].to_list()
        self._added: dict[int, _Run] = {}

    def run_of(self, formula: int) -> _Run | None:
        number = abs(formula)
        if run := self._added.get(number):
            return run
        row = self._carried_at.get(number)
        return None if row is None else _Run(row, 1, self._carried_times[row])

    def add(self, trace: pl.DataFrame) -> None:
        lasts = trace.with_row_index("row").filter(KEY.ne_missing(KEY.shift(-1)))
        base, first = self._rows.height, 0
        for row, key, time in lasts.select("row", KEY, TIME).iter_rows():
            self._added[key] = _Run(base + first, row + 1 - first, time)
            first = row + 1
        self._rows = pl.concat([self._rows, trace])

    def of(self, formulas: Iterable[tuple[int, Formula]]) -> pl.DataFrame:
        """The rows of each formula, under the key given with it. `index` says which it was."""
        runs = [(key, at, each, self.run_of(each)) for at, (key, each) in enumerate(formulas)]
        pieces = [
            (key, index, 1 if formula > 0 else -1, run.offset, run.offset + run.length)
            for key, index, formula, run in runs
            if run
        ]
        rows = (
            pl.DataFrame(pieces, _PIECES, orient="row")
            .select(KEY, _INDEX, "sign", row=pl.int_ranges("first", "end", dtype=pl.UInt32))
            .explode("row")
        )
        found = self._rows.select(pl.col("time", "value").gather(rows["row"]))
        return rows.select(KEY, found["time"], _INDEX, value=found["value"] * pl.col("sign"))

    @property
    def height(self) -> int:
        return self._rows.height

    def length(self, formula: Formula) -> int:
        run = self.run_of(formula)
        return run.length if run else 0

    def moved(self, since: int) -> list[int]:
        """The formulas with a row from then on, which must be within the window."""
        return [number for number, run in self._added.items() if run.last_time >= since]

    def last_rows(self, numbers: Iterable[int]) -> pl.DataFrame:
        runs = filter(None, map(self.run_of, numbers))
        return self._rows[pl.Series([run.offset + run.length - 1 for run in runs], dtype=pl.UInt32)]

    def to_carry(self) -> pl.DataFrame:
        unmoved = self._carried.filter(~KEY.is_in(list(self._added)))
        return pl.concat([unmoved, self.last_rows(self._added)]).sort("key")


class Circuit:
    def __init__(
        self, logic: Logic, outputs: Collection[Formula], key_of: Callable[[Atom], int | None]
    ) -> None:
        self._nodes = logic.nodes
        self._numbers = sorted(logic.under([*outputs, ALWAYS]))
        self._layer_of = {
            each: (logic.depths[each], self._nodes[each].kind) for each in self._numbers
        }
        self._readers: dict[int, list[int]] = defaultdict(list)
        self._atoms: list[int] = []
        wired: dict[Source, list[tuple[int, int, int]]] = defaultdict(list)
        tables: dict[tuple[frozenset[int], frozenset[int]], int] = {}
        for number in self._numbers:
            node = self._nodes[number]
            for each in node.inputs:
                self._readers[abs(each)].append(number)
            if atom := node.atom:
                self._atoms.append(number)
                if (key := key_of(atom)) is not None:
                    table = tables.setdefault((atom.yes, atom.no), len(tables))
                    wired[atom.source].append((key, number, _VALUES * table))
        # With no new row, only these can move a reader.
        longest = (
            (number, max(self._nodes[each].delay_us for each in readers))
            for number, readers in self._readers.items()
        )
        self._delayed = pl.DataFrame(
            [each for each in longest if each[1]],
            {"key": pl.UInt32, "delay": pl.Int64},
            orient="row",
        )
        self._truths = [(v in yes) - (v in no) for yes, no in tables for v in range(_VALUES)]
        schema = {"key": pl.UInt32, "atom": pl.UInt32, "table": pl.Int64}
        self._wired = {
            name: pl.DataFrame(rows, schema, orient="row") for name, rows in wired.items()
        }

    def run(self, seen: Seen, *, fresh: bool) -> Traces:
        """`fresh` if the last window was not worked out by this very circuit."""
        window = seen.window
        carried = window.memory.get("circuit", EMPTY)
        if fresh:
            carried = carried.filter(KEY.is_in(self._numbers), KEY.ne(ALWAYS))
            always = pl.DataFrame([(ALWAYS, BEGINNING, 1)], EMPTY.schema, orient="row")
            carried = pl.concat([always, carried])
        traces = Traces(carried)
        layers: dict[tuple[int, str], set[int]] = defaultdict(set)

        def wake_readers(numbers: Iterable[int]) -> None:
            for number in numbers:
                if (run := traces.run_of(number)) is None:
                    continue
                for reader in self._readers.get(number, ()):
                    if window.start - run.last_time <= self._nodes[reader].delay_us:
                        layers[self._layer_of[reader]].add(reader)

        def take(numbers: Iterable[int], trace: pl.DataFrame) -> None:
            traces.add(trace)
            wake_readers(numbers)

        def work_out(numbers: Sequence[int]) -> tuple[pl.DataFrame, int]:
            if window.give_way:
                window.give_way()
            own, nodes = Window(window.start, window.end, {}), {n: self._nodes[n] for n in numbers}
            proposals = _KINDS[nodes[numbers[0]].kind](own, traces, nodes)
            return own.settled(traces.last_rows(numbers), proposals), own.due

        running = carried.join(self._delayed, on="key").filter(
            (window.start - TIME).le(pl.col("delay"))
        )
        wake_readers(running["key"].to_list())
        for number in self._numbers if fresh else ():
            if self._nodes[number].inputs:
                layers[self._layer_of[number]].add(number)
        proposals = self._read(seen, fresh)
        if proposals.height:
            numbers = proposals["key"].unique().sort().to_list()
            take(numbers, window.settled(traces.last_rows(numbers), proposals))
        while layers:
            depth = min(layers)[0]
            alike = [sorted(layers.pop(each)) for each in sorted(layers) if each[0] == depth]
            batches = [batch for each in alike for batch in self._batches(each, traces)]
            # Work that gives way must not hold the threads that the urgent run may want.
            at_once = traces.height > _BATCH_ROWS and not window.give_way
            done = (_THREADS.map if at_once else map)(work_out, batches)
            for numbers, (trace, due) in zip(batches, list(done), strict=True):
                take(numbers, trace)
                window.due = min(window.due, due)
        window.memory["circuit"] = traces.to_carry()
        return traces

    def _batches(self, numbers: list[int], traces: Traces) -> Iterator[list[int]]:
        """Small enough to stay in the processor's cache."""
        batch: list[int] = []
        rows = 0
        for number in numbers:
            node = self._nodes[number]
            # Of most inputs of a `during`, only a small part is looked at.
            share = 0.05 if node.kind == "during" else 1
            rows += round(share * sum(traces.length(each) for each in node.inputs))
            batch.append(number)
            if rows >= _BATCH_ROWS:
                yield batch
                batch, rows = [], 0
        if batch:
            yield batch

    def _read(self, seen: Seen, fresh: bool) -> pl.DataFrame:
        proposals = [_opening(seen.window, self._atoms) if fresh else EMPTY]
        for source, atoms in self._wired.items():
            trace: pl.DataFrame = getattr(seen, source)
            if not fresh:
                trace = trace.filter(TIME.ge(seen.window.start))
            proposals.append(
                trace.join(atoms, on="key", maintain_order="left").select(
                    key="atom", time=TIME, value=look_up(self._truths, pl.col("table") + VALUE)
                )
            )
        return pl.concat(proposals)


def _opening(window: Window, numbers: Iterable[int]) -> pl.DataFrame:
    return pl.DataFrame([(each, window.start, 0) for each in numbers], EMPTY.schema, orient="row")


def _each(values: Iterable[int], index: pl.Expr = _INDEX) -> pl.Expr:
    return pl.lit(pl.Series(list(values), dtype=pl.Int64)).gather(index)


def _steps(rows: pl.DataFrame, weight: pl.Expr | None = None) -> pl.DataFrame:
    """What each row of an input adds to its gate's sum."""
    share = look_up([_NO, 0, 1], VALUE + 1, pl.Int32)
    step = share - pl.when(_INDEX.eq(_INDEX.shift())).then(share.shift()).otherwise(0)
    return rows.select(KEY, TIME, value=step if weight is None else (step * weight).cast(pl.Int32))


def _sums(
    window: Window, traces: Traces, nodes: Mapping[int, Node], weight: pl.Expr | None = None
) -> pl.DataFrame:
    """The key is the node's place among the nodes."""
    inputs = [(at, each) for at, node in enumerate(nodes.values()) for each in node.inputs]
    steps = _steps(traces.of(inputs).with_columns(TIME.clip(window.start)), weight)
    opening = _opening(window, range(len(nodes))).cast({"value": pl.Int32})
    return running_sums(pl.concat([opening, steps]))


def _outputs(sums: pl.DataFrame, nodes: Mapping[int, Node]) -> pl.DataFrame:
    yes = (VALUE & (_NO - 1)).ge(_each((each.yeses for each in nodes.values()), KEY))
    no = VALUE.ge(_each((_NO * each.noes for each in nodes.values()), KEY))
    value = pl.when(yes).then(pl.lit(1, pl.Int8)).otherwise(-no.cast(pl.Int8))
    return changes(sums.with_columns(value=value)).with_columns(key=_each(nodes, KEY))


def _gates(window: Window, traces: Traces, nodes: Mapping[int, Node]) -> pl.DataFrame:
    return _outputs(_sums(window, traces, nodes), nodes)


def _during(window: Window, traces: Traces, nodes: Mapping[int, Node]) -> pl.DataFrame:
    """Each spell in which a guard is not no is a sum of its own, over the rows within it."""
    formulas = sorted({each for node in nodes.values() for each in node.inputs})
    rows = traces.of(enumerate(formulas)).with_columns(TIME.clip(window.start))
    # One microsecond more, for the end of a spell that lasts beyond the window.
    both = packed(rows, len(formulas), window.start, window.end + 1)
    if both is None:
        return _gates(window, traces, nodes)
    # Every input gets a first row, so that a search never runs into the one before.
    rows = pl.concat([_opening(window, range(len(formulas))), rows.drop("index")])
    rows = rows.sort("key", maintain_order=True)
    places, place_of = rows.select(both).to_series(), {each: at for at, each in enumerate(formulas)}

    guards = traces.of((at, node.inputs[0]) for at, node in enumerate(nodes.values()))
    guards = (
        pl.concat([_opening(window, range(len(nodes))), guards.drop("index")])
        .sort("key", maintain_order=True)
        .with_columns(TIME.clip(window.start))
        .with_columns(until=after(TIME).fill_null(window.end + 1))
        .filter(TIME.lt(pl.col("until")))
        .with_row_index("spell")
    )
    inputs = pl.Series([[place_of[each] for each in node.inputs] for node in nodes.values()])
    pairs = (
        guards.filter(VALUE.ne(-1))
        .select("spell", TIME, "until", key=pl.lit(inputs).gather(KEY))
        .explode("key")
        .sort("key", maintain_order=True)
    )
    first = places.search_sorted(pairs.select(both).to_series(), "right") - 1
    end = places.search_sorted(pairs.with_columns(time="until").select(both).to_series(), "left")
    taken = (
        pairs.select(TIME, key="spell", row=pl.int_ranges(first, end, dtype=pl.UInt32))
        .with_row_index("index")
        .explode("row")
    )
    found = rows.select(pl.col("time", "value").gather(taken["row"]))
    steps = _steps(taken.with_columns(TIME.clip(found["time"]), found["value"]))
    closed = guards.filter(VALUE.eq(-1)).select(key="spell", time=TIME, value=pl.lit(_NO, pl.Int32))
    sums = running_sums(pl.concat([closed, steps]))
    return _outputs(sums.with_columns(key=guards["key"].gather(sums["key"])), nodes)


def _latches(window: Window, traces: Traces, nodes: Mapping[int, Node]) -> pl.DataFrame:
    """What is certain and what is possible are latched apart."""
    carried = dict(traces.last_rows(nodes).select(KEY, VALUE).iter_rows())
    held = pl.when(KEY.ne_missing(KEY.shift())).then(_each((carried.get(n, 0) for n in nodes), KEY))
    sets, resets, not_sets, not_resets = ((VALUE & bit).ne(0) for bit in (1, 2, _NO, 2 * _NO))
    certain = pl.when(~not_resets).then(0).when(sets).then(1).otherwise(held.gt(0).cast(pl.Int8))
    possible = pl.when(resets).then(0).when(~not_sets).then(1).otherwise(held.ge(0).cast(pl.Int8))
    sums = _sums(window, traces, nodes, _INDEX % 2 + 1)
    latched = sums.with_columns(value=certain.forward_fill() + possible.forward_fill() - 1)
    return changes(latched).with_columns(key=_each(nodes, KEY))


def _input_of(traces: Traces, nodes: Mapping[int, Node]) -> pl.DataFrame:
    return traces.of((number, node.inputs[0]) for number, node in nodes.items())


def _lasted(window: Window, traces: Traces, nodes: Mapping[int, Node]) -> pl.DataFrame:
    due = TIME + _each(each.delay_us for each in nodes.values())
    return (
        _input_of(traces, nodes)
        .filter(VALUE.ne(1) | after(TIME).fill_null(NEVER).gt(due))
        .select(KEY, time=pl.when(VALUE.eq(1)).then(due).otherwise(TIME), value=VALUE)
    )


def _before(window: Window, traces: Traces, nodes: Mapping[int, Node]) -> pl.DataFrame:
    return _input_of(traces, nodes).select(KEY, TIME + 1, VALUE)


def _rose(window: Window, traces: Traces, nodes: Mapping[int, Node]) -> pl.DataFrame:
    at_once = pl.min_horizontal(VALUE, -before(VALUE).fill_null(0))
    rows = _input_of(traces, nodes).with_columns(at_once=at_once)
    twice = pl.int_range(2 * pl.len(), dtype=pl.UInt32)
    later = pl.col("later")
    return rows.select(pl.all().gather(twice // 2), later=twice % 2).select(
        KEY, TIME + later, value=pl.when(later.eq(1)).then(-VALUE.abs()).otherwise("at_once")
    )


_KINDS = {
    "gate": _gates,
    "during": _during,
    "latch": _latches,
    "lasted": _lasted,
    "before": _before,
    "rose": _rose,
}
