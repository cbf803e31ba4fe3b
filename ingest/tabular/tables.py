"""The kinds of file that hold a log as a table. Each gives its cells in batches."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field

import polars as pl

from psdk.errors import PsdkError

from ..files.packing import Member
from ..files.text import TextFile
from . import cells, columns, layout
from .cells import SPACES, Header, Shortcut
from .reading import SEPARATORS, Reading
from .words import heading

PARQUET_MARK = b"PAR1"
MOST_ROWS = 2_000_000_000

_JSON = "JSON"
# How deep within a row's objects a key is still a column.
_DEEPEST_KEY = 3

_TEXT = pl.col("text")

# Cells as `cells.split` gives them, whether the rows have a line ending, and the share now read.
Batch = tuple[pl.DataFrame, bool, float]
Opener = Callable[[], AbstractContextManager[TextFile]]


@dataclass
class Table:
    format: str
    header: Header
    remarks: list[str]
    # It may be asked for again, once the whole file has shown how it must be read.
    batches: Callable[[Shortcut], Iterator[Batch]]
    how: list[tuple[str, str]] = field(default_factory=list)
    # The unit of the numbers that look like Excel's dates.
    excel: str = "excel"
    in_workbook: bool = False


def of_text(found: layout.Found, opened: Opener) -> Table:
    header, remarks = found

    def batches(shortcut: Shortcut) -> Iterator[Batch]:
        with opened() as file:
            for rows, ended in cells.rows_of(file, header, shortcut):
                yield cells.split(rows, header, header.read), ended, file.done

    name = next(
        (word for word, mark in SEPARATORS.items() if mark == header.delimiter), header.delimiter
    )
    kind = "text log" if header.delimiter == SPACES else "CSV log"
    return Table(kind, header, remarks, batches, [("separator", name)])


def _keys(
    value: dict[str, object], path: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], str]]:
    for key, inner in value.items():
        if isinstance(inner, dict) and len(path) + 1 < _DEEPEST_KEY:
            yield from _keys(inner, (*path, key))
        elif not re.search(r'["\\\x00-\x1f\ud800-\udfff]', "".join((*path, key))):
            plain = isinstance(inner, str | bool)
            yield (*path, key), str(inner).strip() if plain else ""


def of_json_lines(head: str, opened: Opener, reading: Reading) -> Table | None:
    objects = []
    for line in head.split("\n", layout.SAMPLE_ROWS)[: layout.SAMPLE_ROWS]:
        if line.lstrip().startswith("{"):
            with suppress(ValueError, RecursionError):
                objects.append(dict(_keys(json.loads(line, parse_int=str, parse_float=str))))
    if not any(objects):
        return None
    paths = list(dict.fromkeys(path for keys in objects for path in keys))
    cells.check_width(len(paths))
    # Rows further down may be the first to have one.
    if not any(heading(path[-1]).role == "channel" for path in paths):
        paths.append(("channel",))
    rows = [[keys.get(path, "") for path in paths] for keys in objects]
    header, remarks = columns.assign(Header(1, _JSON, [keys[-1] for keys in paths]), rows, reading)
    if header.wide:
        raise PsdkError(
            "no key names the line; give --column line=KEY. A wide table cannot be JSON"
        )
    remarks = [remark for remark in remarks if remark != "these columns are not read: 'channel'"]
    header = Header(0, _JSON, header.names, header.roles, header.utc)

    def value(path: tuple[str, ...]) -> pl.Expr:
        return _TEXT.str.json_path_match("$" + "".join(f'["{key}"]' for key in path))

    def batches(_: Shortcut) -> Iterator[Batch]:
        values = {f"cell_{n}": value(paths[n]).str.strip_chars() for n in header.read}
        with opened() as file:
            for rows, _ended in cells.rows_of(file, header):
                rows = rows.with_columns(_TEXT.str.strip_chars("\ufeff\x1e"))
                rows = rows.with_columns(**values)
                empty = pl.all_horizontal(pl.col(*values).is_null())
                invalid = empty & value(()).is_null() if rows.select(empty.any()).item() else False
                why = pl.lit("the row is not valid JSON, or is nested too deeply")
                yield rows.with_columns(broken=pl.when(invalid).then(why)), True, file.done

    return Table("JSON Lines log", header, remarks, batches)


def _batch(rows: pl.DataFrame, header: Header, first: int) -> pl.DataFrame:
    return rows.select(
        *(pl.nth(column).alias(f"cell_{column}") for column in header.read),
        text=pl.concat_str(pl.all(), separator="\t"),
        position=pl.int_range(pl.len()) + first,
        broken=pl.lit(None, pl.String),
    )


def of_sheet(sheet: pl.DataFrame, reading: Reading, from_1904: bool) -> Table | None:
    if sheet.width == 1:
        return _of_pasted_text(sheet.to_series(), reading)
    sample = sheet.head(max(10, min(layout.SAMPLE_ROWS, 500_000 // max(1, sheet.width))))
    if not (found := layout.find_in_cells([list(row) for row in sample.iter_rows()], reading)):
        return None
    header, remarks = found

    def batches(_: Shortcut) -> Iterator[Batch]:
        for start in range(0, sheet.height, header.batch_rows):
            rows = sheet.slice(start, header.batch_rows)
            yield _batch(rows, header, start + 1), True, (start + rows.height) / sheet.height

    excel = "excel-1904" if from_1904 else "excel"
    return Table("workbook log", header, remarks, batches, excel=excel, in_workbook=True)


def _of_pasted_text(lines: pl.Series, reading: Reading) -> Table | None:
    """A CSV file that Excel has put in one column, as it does if the delimiter is foreign."""
    head = "\n".join(lines.head(layout.SAMPLE_ROWS).str.replace_all("\n", " "))
    if not (found := layout.find_in_text(head, reading, by_content=False)):
        return None
    header, remarks = found
    rows = lines.to_frame("text").with_columns(position=pl.int_range(pl.len()) + 1)

    def batches(_: Shortcut) -> Iterator[Batch]:
        for batch in rows.iter_slices(header.batch_rows):
            yield cells.split(batch, header, header.read), True, batch["position"][-1] / rows.height

    return Table("workbook log", header, remarks, batches)


def _as_text(name: str, kind: pl.DataType) -> pl.Expr:
    column = pl.col(name)
    if isinstance(kind, pl.Datetime):
        form = "%Y-%m-%d %H:%M:%S%.6f"
        utc = column.dt.convert_time_zone("UTC").dt.to_string(form + "Z")
        column = utc if kind.time_zone else column.dt.to_string(form)
    elif kind == pl.Time:
        column = column.dt.to_string("%H:%M:%S%.6f")
    elif kind.is_nested() or kind == pl.Duration:
        column = pl.when(column.is_not_null()).then(pl.lit("..."))
    # One long value may stand in a million rows at no cost to the file.
    return column.cast(pl.String).str.head(1000).str.strip_chars().fill_null("").alias(name)


def of_parquet(member: Member, reading: Reading) -> Table:
    def collected(query: Callable[[], pl.LazyFrame]) -> pl.DataFrame:
        try:
            return query().collect()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            why = str(error).partition("\n")[0][:200]
            raise PsdkError(f"cannot be read as Parquet; is it damaged? ({why})") from None

    def scan() -> pl.LazyFrame:
        return pl.scan_parquet(member.path.absolute(), glob=False, hive_partitioning=False)

    schema = collected(lambda: scan().head(0)).schema
    cells.check_width(len(schema))
    count: int = collected(lambda: scan().select(pl.len())).item()
    if count > MOST_ROWS:
        raise PsdkError(f"has over {MOST_ROWS:,} rows")
    # A name such as "*" or "^a$" would be taken as a pattern.
    plain = {name: f"column_{n}" for n, name in enumerate(schema)}
    texts = [_as_text(plain[name], kind) for name, kind in schema.items()]

    def part(start: int, rows: int) -> pl.DataFrame:
        return collected(lambda: scan().slice(start, rows).rename(plain).select(texts))

    bare = Header(1, "\t", [name.strip() for name in schema])
    sample = part(0, min(layout.SAMPLE_ROWS, bare.batch_rows))
    header, remarks = columns.assign(bare, [list(row) for row in sample.iter_rows()], reading)
    header = Header(0, "\t", header.names, header.roles, header.utc)

    def batches(_: Shortcut) -> Iterator[Batch]:
        for start in range(0, count, header.batch_rows):
            rows = part(start, header.batch_rows)
            yield _batch(rows, header, start + 1), True, (start + rows.height) / count

    return Table("Parquet log", header, remarks, batches)
