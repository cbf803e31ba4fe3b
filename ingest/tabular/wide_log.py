"""Wide tables, which have a row for each time and a column for each line."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from psdk.errors import PsdkError
from psdk.records import RECORDS, Spool, StagedFile

from . import names
from .cells import Header, cell
from .log_rows import NO_STATE, SAY_STATE, RowReader

# The state of a cell that is empty, or cannot be read.
_NONE = -1

_ROW, _TIME = pl.col("position"), pl.col("time")


class WideLog:
    """Keeps the rows until the file's end shows their order, and only then makes records."""

    def __init__(self, header: Header, reader: RowReader, folder: Path) -> None:
        self._columns, self._reader = header.roles["lines"], reader
        headings = pl.Series("text", [header.names[column] for column in self._columns])
        judged = headings.to_frame().join(names.judged(headings), "text", maintain_order="left")
        for text, _, fault in judged.drop_nulls("fault").iter_rows():
            raise PsdkError(f"row {header.row}: the heading {text[:40]!r} {fault}")
        reader.names, self._lines = judged, judged["name"]
        self._rows = Spool(folder)

    def add(self, rows: pl.DataFrame, staged: StagedFile) -> None:
        if rows.is_empty():
            return
        count = len(self._columns)
        texts = rows.select(pl.concat_list(map(cell, self._columns))).to_series().explode()
        states = self._reader.states(texts)
        bad = (states.is_null() & texts.ne("")).arg_true()
        why = pl.format(
            f"line '{{}}': state '{{}}' {NO_STATE}{SAY_STATE}",
            pl.lit(self._lines.gather(bad % count)),
            pl.lit(texts.gather(bad).str.head(40)),
        )
        if len(bad):
            # Once for each row, since its text may be long.
            cells = rows.select("position", "text")[bad // count].with_columns(reason=why)
            rejected = cells.group_by("position", maintain_order=True).agg(
                pl.col("reason", "text").first(), more=pl.len() - 1
            )
            more = pl.format(" ({} more in this row)", "more")
            reason = pl.col("reason") + pl.when(pl.col("more") > 0).then(more).otherwise(pl.lit(""))
            staged.rejected.add(rejected.select(reason, "text", row=_ROW))
        table = states.fill_null(_NONE).reshape((rows.height, count))
        self._rows.add(rows.select(_TIME, _ROW, states=table))

    def finish(self, placed: pl.DataFrame, newest_first: bool, staged: StagedFile) -> None:
        """`placed` has the `time`, or none, of each row in the hour that comes twice."""
        self._rows.turned = _ROW if newest_first else None
        ends = [
            (batch["time"].is_sorted(), batch["time"][0], batch["time"][-1])
            for batch in self._timed(placed)
        ]
        edges = [time for _, *times in ends for time in times]
        in_order = all(is_sorted for is_sorted, *_ in ends) and edges == sorted(edges)
        count, repeats = len(self._columns), 0
        above = pl.Series([_NONE] * count, dtype=pl.Int8)
        for rows in self._timed(placed):
            states = rows["states"].reshape((-1,))
            kept = filled = states.ne(_NONE)
            if in_order:
                # A row that names just one line is a record of it, not a picture of them all.
                alone = filled.reshape((rows.height, count)).arr.sum().eq(1) & (count > 1)
                spread = alone.gather(pl.int_range(len(states), eager=True) // count)
                kept = filled & (states.ne(pl.concat([above, states]).head(len(states))) | spread)
                above = states.tail(count)
            repeats += int(filled.sum()) - int(kept.sum())
            at = kept.arg_true().cast(pl.Int64)
            numbers = rows["position"].gather(at // count)
            records = {
                "time": rows["time"].gather(at // count),
                "line": self._lines.gather(at % count),
                "channel": pl.zeros(len(at), pl.Int8, eager=True),
                "state": states.gather(at),
                "position": (-numbers if newest_first else numbers) * count + at % count,
            }
            staged.records.add(pl.DataFrame(records, RECORDS))
        if repeats:
            staged.remarks.append(
                f"{repeats:,} cell(s) only repeat the row before, and are no records"
            )

    def _timed(self, placed: pl.DataFrame) -> Iterator[pl.DataFrame]:
        settled = placed.select(_ROW, settled=_TIME, twice=True)
        for rows in self._rows:
            rows = rows.join(settled, on="position", how="left", maintain_order="left")
            rows = rows.with_columns(time=pl.when("twice").then("settled").otherwise(_TIME))
            if (rows := rows.drop_nulls("time")).height:
                yield rows if self._rows.turned is None else rows.reverse()
