"""Splits rows of text into cells. Each row is split by itself, so a stray quote costs only one."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import polars as pl

from psdk.errors import PsdkError
from psdk.records import read_ahead

from ..files.text import LONGEST_ROW, TextFile
from .words import folded

# The delimiter of text whose columns are set off by spaces.
SPACES = " "
MOST_COLUMNS = 16_384
# A batch has no more than this, however short its rows are.
BATCH_ROWS, BATCH_CELLS = 500_000, 4_000_000

# A cell in quotes may run over this many lines.
_MOST_LINES = 20
_MOST_PLAIN_COLUMNS = 16
# Stands for a space that is within a cell.
_TIE = "\x1f"
_GAP = r"\s{2,}|\t"

_TEXT, _ROW, _CELLS = pl.col("text"), pl.col("position"), pl.col("cells")

# Is offered whole rows, with the number of the first. It takes all and gives their count, or 0.
Shortcut = Callable[[str, int], int]


@dataclass(frozen=True)
class Header:
    """A table's header and its columns' roles. A followed log keeps it in its bookmark, as JSON."""

    # 0 if the log has none. Its names are then empty.
    row: int
    delimiter: str
    names: list[str]
    # The columns that each role is read from. In a wide table, `lines` has one for each line.
    roles: dict[str, list[int]] = field(default_factory=dict)
    # The heading says that the times are in UTC.
    utc: bool = False
    # Of aligned text: where each column starts, and whether date and time are one cell.
    starts: list[int] = field(default_factory=list)
    whole_times: bool = True
    # The comma before the milliseconds is not in quotes, although commas are the delimiter.
    bare_comma: bool = False

    @property
    def of_units(self) -> bool:
        return "unit" in self.roles

    @property
    def wide(self) -> bool:
        return "lines" in self.roles

    @property
    def read(self) -> list[int]:
        return sorted({index for columns in self.roles.values() for index in columns})

    @property
    def batch_rows(self) -> int:
        return min(BATCH_ROWS, BATCH_CELLS // len(self.names))

    def is_like(self, other: "Header") -> bool:
        def words(header: Header) -> list[str]:
            names = header.names if self.wide else map(folded, header.names)
            return "\n".join(names).rstrip("\n").split("\n")

        return self.delimiter == other.delimiter and words(self) == words(other)


def cell(index: int) -> pl.Expr:
    return pl.col(f"cell_{index}")


def _escaped(delimiter: str) -> str:
    return f"\\x{{{ord(delimiter):x}}}"


def rows_of(
    file: TextFile, header: Header, shortcut: Shortcut | None = None
) -> Iterator[tuple[pl.DataFrame, bool]]:
    """The file's rows, with their numbers as `position`, and whether they have a line ending.

    For a block that the shortcut has taken, there is an empty batch.
    """
    unfinished, number = "", 1
    waiting = pl.DataFrame(schema={"text": pl.String, "position": pl.Int64})
    for block in read_ahead(file.blocks()):
        end = block.rfind("\n") + 1
        offered = end and number > header.row and not waiting.height
        if shortcut and offered and (taken := shortcut(unfinished + block[:end], number)):
            unfinished, number = block[end:], number + taken
            file.check_length(unfinished, number)
            yield waiting, True
            continue
        lines = pl.Series("text", [unfinished + block]).str.split("\n").explode()
        for index in lines.str.len_bytes().gt(LONGEST_ROW).arg_true():
            file.check_length(lines[index], number + index)
        unfinished = lines[-1]
        rows = lines[:-1].to_frame().with_columns(position=pl.int_range(pl.len()) + number)
        number += rows.height
        if len(header.delimiter) == 1 and (waiting.height or '"' in block):
            rows, waiting = _rejoined(pl.concat([waiting, rows]), header, more=True)
        for batch in rows.iter_slices(header.batch_rows):
            yield batch, True
    last = pl.DataFrame({"text": [unfinished], "position": [number]})
    if waiting.height:
        rows, _ = _rejoined(pl.concat([waiting, last]), header, more=False)
        yield rows[:-1], True
        last = rows[-1:]
    if last["text"][0]:
        yield last, not unfinished


def _rejoined(
    rows: pl.DataFrame, header: Header, *, more: bool
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Makes one row of the lines that a cell in quotes runs over. Also gives those that wait."""
    mark = _escaped(header.delimiter)
    odd = rows["text"].str.count_matches('"', literal=True) % 2 == 1
    if header.delimiter == SPACES or not odd.any():
        return rows, rows.clear()
    index, opened = pl.col("index"), rf'(?:^|{mark}) *"(?:[^"]|"")*$'
    rows = rows.with_row_index()
    edges = rows.filter(odd).select(index, end=index.shift(-1), opens=_TEXT.str.contains(opened))
    spans = edges.filter("opens", (pl.col("end") - index).lt(_MOST_LINES))
    whole = (
        spans.select(start=index, index=pl.int_ranges(index, pl.col("end") + 1, dtype=pl.UInt32))
        .explode("index")
        .join(rows, on="index", maintain_order="left")
        .group_by("start", maintain_order=True)
        .agg(index, _ROW.first(), _TEXT.str.join("\n"))
        .with_columns(_quoted(_TEXT, header.delimiter).alias("cells"))
    )
    # Two stray quotes would make one cell of whole rows, with all their delimiters.
    inside = pl.element().filter(pl.element().str.contains("\n", literal=True))
    swallowed = _CELLS.list.eval(inside.str.count_matches(mark)).list.sum() - 1
    whole = whole.filter(
        _CELLS.list.len().eq(len(header.names)), swallowed.lt(max(2, len(header.names) - 1))
    ).filter(pl.col("start").gt(index.list.last().shift()).fill_null(True))
    used = index.is_in(whole["index"].explode().implode())
    start, _, opens = edges.row(-1)
    waits = more and opens and rows.height - start < _MOST_LINES
    waiting = index.ge(start if waits and not rows[start].select(used).item() else rows.height)
    joined = pl.concat([rows.filter(~used, ~waiting).drop("index"), whole.select(_TEXT, _ROW)])
    return joined.sort("position"), rows.filter(waiting).drop("index")


def _quoted(text: pl.Expr, delimiter: str) -> pl.Expr:
    """The cells as they are written, each with its delimiter. Null if a quote is not closed."""
    mark = _escaped(delimiter)
    one = rf'(?: *"(?:[^"]|"")*" *| *(?:[^" {mark}][^{mark}]*)?){mark}'
    ended = text + delimiter
    return pl.when(ended.str.contains(f"^(?:{one})+$")).then(ended.str.extract_all(one))


def tied(text: pl.Expr, whole_times: bool) -> pl.Expr:
    """The text with those spaces marked that do not part cells, even if it is not aligned."""
    ties = [
        r"([:.][0-9]{2}(?:[.,:][0-9]+)?) ((?i:[ap]m)|UTC|[+-][0-9]{2}:?[0-9]{2})\b",
        r"(\w) ((?i:to)|->) (\w)",
    ]
    if whole_times:
        ties.append(r"([0-9][-./]\w+[-./][0-9]+\.?)\s+([0-9]{1,2}[:.][0-9]{2})")
    for tie in ties:
        text = text.str.replace_all(
            tie, _TIE.join(f"${{{n}}}" for n in range(1, re.compile(tie).groups + 1))
        )
    return text.str.strip_chars()


def spaced(text: pl.Expr, gap: str = _GAP) -> pl.Expr:
    """The cells between the gaps of text that has been `tied`."""
    marked = text.str.replace_all(gap, "\n").str.replace_all(_TIE, " ", literal=True)
    return marked.str.split("\n")


def _aligned(header: Header) -> pl.Expr:
    """A row's cells: by wide gaps, the columns' places or single spaces, whichever fits first."""
    count, starts = len(header.names), header.starts
    ways = []
    for gap in (_GAP, r"\s+"):
        cells = spaced(pl.col("tied"), gap)
        ways.append(pl.when(cells.list.len().eq(count)).then(cells))
    if starts:
        lengths = [*(b - a for a, b in pairwise(starts)), None]
        cuts_a_word = (_TEXT.str.slice(start - 1, 2).str.contains(r"\S\S") for start in starts[1:])
        slices = [_TEXT.str.slice(*span) for span in zip(starts, lengths, strict=True)]
        ways.insert(1, pl.when(~pl.any_horizontal(cuts_a_word)).then(pl.concat_list(slices)))
    return pl.coalesce(ways)


def split(rows: pl.DataFrame, header: Header, wanted: list[int]) -> pl.DataFrame:
    """The rows with their wanted cells, why any is `broken`, and whether it is `short`."""
    count, mark = len(header.names), _escaped(header.delimiter)
    last = max((n for n, name in enumerate(header.names) if name), default=count - 1)
    text = _TEXT
    if header.bare_comma:
        text = text.str.replace(r"([0-9][:.][0-9]{2}[:.][0-9]{2}),([0-9]{3})", "$1.$2")
    surplus = pl.lit("the row has more fields than the header")
    broken: pl.Expr
    if header.delimiter == SPACES:
        rows = rows.with_columns(tied=tied(_TEXT, header.whole_times))
        rows = rows.with_columns(cells=_aligned(header))
        broken = pl.when(_CELLS.is_null()).then(pl.lit("the row does not fit the header's columns"))
        short = _CELLS.list.get(last, null_on_oob=True).str.strip_chars().eq("")
        cells = [_CELLS.list.get(column, null_on_oob=True) for column in wanted]
    elif rows["text"].str.contains('"', literal=True).any():
        rows = rows.with_columns(cells=_quoted(text, header.delimiter))
        more = _CELLS.list.slice(count).list.join("").str.contains(rf'[^\s"{mark}]')
        unclosed = pl.when(_CELLS.is_null()).then(pl.lit("a quote is not closed"))
        broken, short = unclosed.when(more).then(surplus), _CELLS.list.len().le(last)
        cells = [_unquoted(_CELLS.list.get(column, null_on_oob=True)) for column in wanted]
    else:
        rows = rows.with_columns(cells=text.str.split_exact(header.delimiter, count))
        if rows["cells"].struct.field(f"field_{count}").count():
            # This is slower, but its last field has all the rest.
            rows = rows.with_columns(cells=text.str.splitn(header.delimiter, count + 1))
        more = _CELLS.struct.field(f"field_{count}").str.contains(rf'[^\s"{mark}]')
        broken, short = pl.when(more).then(surplus), _CELLS.struct.field(f"field_{last}").is_null()
        cells = [_CELLS.struct.field(f"field_{column}") for column in wanted]
    named = (
        value.str.strip_chars().alias(f"cell_{n}") for n, value in zip(wanted, cells, strict=True)
    )
    return rows.select(_TEXT, _ROW, *named, broken=broken, short=short.fill_null(True))


def split_plain(text: str, header: Header) -> pl.DataFrame | None:
    """All cells of whole rows, not trimmed. None unless a delimiter is all that parts them."""
    mark, count = header.delimiter, len(header.names)
    simple = mark != SPACES and len(mark.encode()) == 1 and not header.bare_comma
    if not simple or count > _MOST_PLAIN_COLUMNS or '"' in text or text.startswith("\ufeff"):
        return None
    # There cannot be this many that each have a time. Empty rows would fill the memory.
    too_many = len(text) // 20 + 1
    try:
        rows = pl.read_csv(
            text.encode(),
            has_header=False,
            separator=mark,
            quote_char=None,
            schema={f"cell_{n}": pl.String for n in range(count)},
            n_rows=too_many,
        )
    # The second is for text that starts as compressed data does.
    except (pl.exceptions.PolarsError, OSError, UnicodeError):
        return None
    return rows if rows.height < too_many else None


def _unquoted(written: pl.Expr) -> pl.Expr:
    text = written.str.head(-1).str.strip_chars()
    inner = text.str.slice(1).str.strip_suffix('"').str.replace_all('""', '"', literal=True)
    return pl.when(text.str.starts_with('"')).then(inner).otherwise(text)


def is_blank(delimiter: str) -> pl.Expr:
    """Whether a row is empty, bare delimiters, a ruled line, or the fence around a copied table."""
    marks = rf'[\s"\x1a\ufeff{_escaped(delimiter[0]) if len(delimiter) == 1 else ""}]'
    return _TEXT.str.contains(rf"^(?:{marks}*|(?:{marks}|[-=_+:|*]){{3,}}|```\w*\s*)$")


def check_width(count: int) -> None:
    if count > MOST_COLUMNS:
        raise PsdkError(f"has over {MOST_COLUMNS:,} columns")
