"""CSV logs, of lines or of units' events: one record a row, under a header."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import polars as pl

from psdk.errors import PsdkError
from psdk.records import ACTIVE, PASSIVE, RECORDS, STATE_NAMES, StagedFile

from . import unit_log
from .clock import EARLIEST, TOO_FAR_AHEAD, read_times, resolve_repeated_hour
from .text import UNDECODED, TextFile

_NEEDED = ("time", "line", "state")
_COLUMNS = (*_NEEDED, "channel")
_STATES = {name: code for code, name in enumerate(STATE_NAMES)} | {"1": ACTIVE, "0": PASSIVE}
_CHANNELS = {"": 0, "1": 1, "2": 2, "3": 3, "A": 1, "B": 2, "C": 3}
_TITLE_ROWS = 50
_LONGEST_NAME = 200
_TIMES = pl.Schema({"time": pl.Int64, "written": pl.Int64})

_TEXT, _ROW = pl.col("text"), pl.col("position")


@dataclass(frozen=True)
class Header:
    row: int
    delimiter: str
    names: list[str]

    @property
    def of_units(self) -> bool:
        return not set(_NEEDED) <= set(self.names)

    @property
    def columns(self) -> tuple[str, ...]:
        return unit_log.COLUMNS if self.of_units else _COLUMNS


def _names(row: str, delimiter: str) -> list[str]:
    fields = next(csv.reader([row], delimiter=delimiter, skipinitialspace=True), [])
    return [each.strip().lower() for each in fields]


def find_header(head: str) -> Header | None:
    for number, row in enumerate(head.split("\n", _TITLE_ROWS)[:_TITLE_ROWS], 1):
        for delimiter in ",;\t|":
            names = _names(row, delimiter)
            if set(_NEEDED) <= set(names) or set(unit_log.COLUMNS) <= set(names):
                return Header(number, delimiter, names)
    return None


def read(file: TextFile, header: Header, zone: ZoneInfo, latest: int, staged: StagedFile) -> None:
    for name in header.columns:
        if header.names.count(name) > 1:
            raise PsdkError(f"{file.path}: row {header.row} names the column {name!r} twice")
    if unread := [name for name in header.names if name and name not in header.columns]:
        staged.remarks.append(f"these columns are not read: {', '.join(map(repr, unread))}")
    spool = staged.logged_events if header.of_units else staged.records
    kept = unit_log.EVENT if header.of_units else tuple(map(pl.col, RECORDS))
    repeated_hour, titles, count = [], 0, 0
    direction, previous = 0, pl.DataFrame([(None, None)], _TIMES, orient="row")
    channelled: set[str] = set()
    for rows, ended in _rows(file):
        cut_off = pl.lit(False) if ended else _cut_off(header, channelled)
        rows = _checked(_fields(rows, header).with_columns(cut_off=cut_off), header, zone, latest)
        bad = _without_headers(file, rows.filter(pl.col("reason").is_not_null()), header)
        titles += bad.filter(header.row > _ROW).height
        staged.rejected.add(bad.filter(header.row < _ROW).select("reason", _TEXT, row=_ROW))
        rows = rows.filter(pl.col("reason").is_null())
        if rows["local"].any():
            staged.timezone = zone.key
        if not header.of_units:
            channelled.update(rows["line_text"].filter(rows["channel"].ne(0)).unique())
        times = pl.concat([previous, rows.select(*_TIMES)])
        direction, previous = direction + int(times["time"].diff().sign().sum()), times.tail(1)
        rows = rows.with_columns(
            index=pl.int_range(pl.len()) + count, step=times["written"].diff().slice(1)
        )
        count += rows.height
        twice = pl.col("time").ne(pl.col("second_time"))
        repeated_hour.append(rows.filter(twice))
        spool.add(rows.filter(~twice).select(kept))

    if direction < 0:
        staged.read_backwards(-_ROW)
    placed = resolve_repeated_hour(pl.concat(repeated_hour), direction < 0)
    spool.add(placed.drop_nulls("time").select(kept))
    reason = (
        f"this time came twice in {zone.key}, and the order of the rows does not show which is "
        "meant; add the offset to it"
    )
    unplaced = placed.filter(pl.col("time").is_null())
    staged.rejected.add(unplaced.select(pl.lit(reason).alias("reason"), _TEXT, row=_ROW))
    for row in placed.drop_nulls("time").filter("change")["position"]:
        staged.remarks.append(f"row {row} is taken as the first after the clocks went back")
    if titles:
        staged.remarks.append(f"{titles} row(s) above the header are taken as a title")


def read_rows(
    rows: pl.DataFrame, header: Header, zone: ZoneInfo, latest: int, *, ended: bool
) -> pl.DataFrame:
    """Some rows of a log, as `text` and `position`, with what `check_fields` adds."""
    cut_off = pl.lit(False) if ended else _cut_off(header, set())
    return _checked(_fields(rows, header).with_columns(cut_off=cut_off), header, zone, latest)


def check_fields(fields: pl.DataFrame, zone: ZoneInfo, latest: int) -> pl.DataFrame:
    """The texts of `time`, `line`, `state` and `channel` as records, with the `reason` why not.

    In the hour that comes twice, `time` differs from `second_time`.
    """
    rows = fields.select(
        *(pl.col(each).str.strip_chars().alias(f"{each}_text") for each in _COLUMNS)
    ).with_columns(unclosed=False, cut_off=False, surplus=False)
    return _checked(rows, Header(0, ",", list(_COLUMNS)), zone, latest)


def _rows(file: TextFile) -> Iterator[tuple[pl.DataFrame, bool]]:
    """The file's rows, with their numbers as `position`, and whether they have a line ending."""
    unfinished, number = "", 1
    for block in file.blocks():
        file.check_length(unfinished, number)
        rows = pl.Series("text", [unfinished + block]).str.split("\n")[0].alias("text")
        unfinished = rows[-1]
        yield rows[:-1].to_frame().with_columns(position=pl.int_range(pl.len()) + number), True
        number += len(rows) - 1
    if unfinished:
        yield pl.DataFrame({"text": [unfinished], "position": [number]}), False


def _cut_off(header: Header, channelled: set[str]) -> pl.Expr:
    """Whether a row with no line ending lacks something that the rows before it lead to expect."""
    if header.of_units:
        return pl.col("short")
    lost_channel = pl.col("channel_text").eq("") & pl.col("line_text").is_in(list(channelled))
    return pl.col("short") | (lost_channel & (header.names[-1] == "channel"))


def _fields(rows: pl.DataFrame, header: Header) -> pl.DataFrame:
    """Split each row by itself, so that one stray quote cannot swallow the rows after it."""
    count, delimiter = len(header.names), re.escape(header.delimiter).replace("\\\t", r"\t")
    wanted = {name: header.names.index(name) for name in header.columns if name in header.names}
    rows = rows.filter(_TEXT.str.contains(rf'[^\s"\x1a\ufeff{delimiter}]'))
    part = pl.col("parts").struct.field
    if rows["text"].str.contains('"', literal=True).any():
        field = rf' *"(?:[^"]|"")*" *| *(?:[^" {delimiter}][^{delimiter}]*)?'
        pattern = f"(?:{delimiter}(?<field_{count}>.*))?"
        for index in range(count - 1, 0, -1):
            pattern = f"(?:{delimiter}(?<field_{index}>{field}){pattern})?"
        rows = rows.with_columns(parts=_TEXT.str.extract_groups(f"^(?<field_0>{field}){pattern}$"))

        def value(index: int) -> pl.Expr:
            text = part(f"field_{index}").str.strip_chars()
            unquoted = text.str.slice(1).str.strip_suffix('"').str.replace_all('""', '"')
            return pl.when(text.str.starts_with('"')).then(unquoted).otherwise(text)
    else:
        rows = rows.with_columns(parts=_TEXT.str.splitn(header.delimiter, count + 1))

        def value(index: int) -> pl.Expr:
            return part(f"field_{index}")

    fields = {"channel": pl.lit("")} | {name: value(index) for name, index in wanted.items()}
    return rows.select(
        _TEXT,
        _ROW,
        **{f"{name}_text": each.str.strip_chars() for name, each in fields.items()},
        unclosed=part("field_0").is_null(),
        short=part(f"field_{max(n for n, name in enumerate(header.names) if name)}").is_null(),
        surplus=part(f"field_{count}").str.contains(rf'[^\s"{delimiter}]').fill_null(False),
    )


def _coded(texts: pl.Series, codes: dict[str, int]) -> pl.Series:
    spellings = {each: codes.get(each.upper()) for each in texts.drop_nulls().unique()}
    return texts.replace_strict(spellings, default=None, return_dtype=pl.Int8)


def _about(column: str, why: str) -> pl.Expr:
    text = pl.col(f"{column}_text").str.slice(0, 40)
    return pl.concat_str(pl.lit(f"{column} '"), text, pl.lit(f"' {why}"))


def _checked(rows: pl.DataFrame, header: Header, zone: ZoneInfo, latest: int) -> pl.DataFrame:
    """The rows as records, with the `reason` why any is not one."""
    written = pl.col("written")
    rows = rows.hstack(read_times(rows["time_text"], zone))
    rows, own_checks = (rows, unit_log.CHECKS) if header.of_units else _of_lines(rows)
    checks = [
        (pl.col("unclosed"), pl.lit("a quote is not closed")),
        (
            pl.col("cut_off"),
            pl.lit("the last row seems cut off: it lacks a field, and has no line ending"),
        ),
        (pl.col("surplus"), pl.lit("the row has more fields than the header")),
        *(
            (pl.col(f"{each}_text").fill_null("").eq(""), pl.lit(f"the {each} is missing"))
            for each in header.columns[:3]
        ),
        (
            written.is_null(),
            _about("time", "is not a date and time such as 2026-03-02 08:05:00.500"),
        ),
        (written.lt(EARLIEST), _about("time", "is before 1971")),
        (written.gt(latest), _about("time", TOO_FAR_AHEAD)),
        (
            pl.col("time").is_null(),
            _about("time", f"does not exist in {zone.key}: the clocks skipped it"),
        ),
        *own_checks,
    ]
    failed = rows.select(pl.any_horizontal(check for check, _ in checks)).to_series().arg_true()
    reasons = rows[failed].select(pl.coalesce(pl.when(check).then(why) for check, why in checks))
    blank = pl.Series("reason", dtype=pl.String).clear(rows.height)
    return rows.with_columns(blank.scatter(failed, reasons.to_series()) if len(failed) else blank)


def _of_lines(rows: pl.DataFrame) -> tuple[pl.DataFrame, list[tuple[pl.Expr, pl.Expr]]]:
    """The rows with their line, state and channel, and when and why to reject one."""
    names, line = rows["line_text"].drop_nulls().unique(), pl.col("line_text")
    rows = rows.with_columns(
        # Our own CSV output puts a quote before what a spreadsheet would take for a formula.
        line=line.str.replace(r"^'('*[=+\-@])", "$1") if names.str.starts_with("'").any() else line,
        state=_coded(rows["state_text"], _STATES),
        channel=_coded(rows["channel_text"].fill_null(""), _CHANNELS),
    )

    def name_has(pattern: str) -> pl.Expr:
        return line.is_in(names.filter(names.str.contains(pattern)).implode())

    return rows, [
        (
            name_has(UNDECODED),
            _about(
                "line", "has bytes that are not text; give the file's --encoding, such as cp1250"
            ),
        ),
        (name_has(r"[\x00-\x1f\x7f]"), pl.lit("the line's name has a control character")),
        (
            name_has(f"^.{{{_LONGEST_NAME}}}."),
            _about("line", f"is longer than {_LONGEST_NAME} characters"),
        ),
        (pl.col("state").is_null(), _about("state", "is not ACTIVE, PASSIVE, INVALID or UNKNOWN")),
        (pl.col("channel").is_null(), _about("channel", "is not 1, 2, 3 or empty")),
    ]


def _without_headers(file: TextFile, bad: pl.DataFrame, header: Header) -> pl.DataFrame:
    """Joined files have the header again. Under a different one, rows would be misread."""
    naming_all = (_TEXT.str.contains(rf"(?i)\b{name}\b") for name in header.columns[:3])
    headers = []
    suspects = bad.filter(*naming_all).unique("text", keep="first")
    for text, number in suspects.select(_TEXT, _ROW).iter_rows():
        if other := find_header(text.lstrip("\ufeff")[:1000]):
            if (other.delimiter, other.names) != (header.delimiter, header.names):
                raise PsdkError(
                    f"{file.path}: row {number} is a header that differs from row {header.row}; "
                    "split the file there"
                )
            headers.append(text)
    return bad.filter(~_TEXT.is_in(headers))
