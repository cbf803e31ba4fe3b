"""Recordings of Network Rail's train describer (TD) feed.

The text is cut at the start of each message rather than parsed as one document. So one message a
line, one batch a line and one array all read alike, in bounded memory, and damage costs only the
message that it touches.
"""

import re
from collections.abc import Iterator

import polars as pl

from psdk.records import LOGGED_EVENTS, PASSIVE, RECORDS, StagedFile

from ..tabular.clock import EARLIEST, TOO_FAR_AHEAD
from .reader import TextReader
from .text import TextFile

# Messages of different areas arrive out of order: by 11 s at most in a recording of all areas.
_DISORDER_US = 30_000_000
# Each message has a position for every bit that it can carry.
_POSITIONS = 32

_START = r'\{\s*"\w+_MSG"\s*:'
_STRING = r'"(?:[^"\\\x00-\x1f\ufffd]|\\["\\/bfnrt]|\\u[0-9a-cefA-CEF][0-9a-fA-F]{3})*"'
_PAIR = rf"\s*{_STRING}\s*:\s*(?:{_STRING}|null|0|[1-9][0-9]{{0,17}})\s*"
_MESSAGE = rf"^{_START}\s*\{{(?:{_PAIR},)*{_PAIR}\}}\s*\}}"
_FIELDS = pl.Struct(
    dict.fromkeys(
        ("time", "area_id", "msg_type", "address", "data", "descr", "from", "to", "report_time"),
        pl.String,
    )
)
_BYTES = {"SF": 1, "SG": 4, "SH": 4}
_SENTENCES = {
    "CA": ("{} stepped from berth {} to berth {}", "descr", "from", "to"),
    "CB": ("{} cancelled from berth {}", "descr", "from"),
    "CC": ("{} interposed in berth {}", "descr", "to"),
    "CT": ("heartbeat, reported at {}", "report_time"),
}
_BIT_NAMES = pl.Series([f":{address:02X}:{bit}" for address in range(256) for bit in range(8)])

_TEXT, _ROW, _KIND = pl.col("text"), pl.col("row"), pl.col("msg_type")


class TdFeedReader(TextReader):
    def recognises(self) -> bool:
        return re.search(_START, self.file.text_head) is not None

    def read(self) -> StagedFile:
        staged = self.file.new_staged()
        with self.file.open_text() as text:
            staged.format, staged.uncounted = f"TD feed, {text.encoding}", ("logged_events",)
            _read(text, self.file.latest, staged)
        return staged


def _read(file: TextFile, latest: int, staged: StagedFile) -> None:
    staged.disorder_us = _DISORDER_US
    direction = _Direction()
    for pieces in _pieces(file):
        pieces = pieces.with_columns(message=_TEXT.str.extract(_MESSAGE, 0))
        staged.rejected.add(_leftovers(pieces))
        messages = _checked(pieces.drop_nulls("message"), latest)
        staged.rejected.add(messages.drop_nulls("reason").select(_ROW, "reason", text="message"))
        messages = messages.filter(pl.col("reason").is_null())
        direction.follow(messages)
        staged.records.add(_bits(messages.filter(_KIND.is_in(list(_BYTES)))))
        logged = messages.drop_nulls("sentence").with_columns(
            unit="area_id", kind=_KIND, text="sentence"
        )
        staged.spool("logged_events").add(logged.select(*LOGGED_EVENTS, _ROW))
    if (position := direction.turned()) is not None:
        staged.read_backwards(position)


class _Direction:
    """Counts steps in time, forward less back, between the file's rows and within them.

    Steps back are common from one area to another, so only an area's own messages of one class
    (signalling, or berths) are compared.
    """

    def __init__(self) -> None:
        self._between = self._within = 0
        self._newest: list[pl.DataFrame] = []

    def follow(self, messages: pl.DataFrame) -> None:
        own = messages.select("time", _ROW, stream=pl.col("area_id") + _KIND.str.head(1))
        seen = pl.concat([*self._newest, own])
        steps = seen.select(pl.col("time", "row").diff().sign().over("stream"))
        self._between += int(steps.filter(_ROW.ne(0))["time"].sum())
        self._within += int(steps.filter(_ROW.eq(0))["time"].sum())
        self._newest = [seen.unique("stream", keep="last")]

    def turned(self) -> pl.Expr | None:
        """The positions that put a newest-first file in order. A message's bits keep theirs."""
        position = pl.col("position")
        if (self._between or self._within) >= 0:
            return None
        if self._within < 0:
            return position % _POSITIONS - position // _POSITIONS * _POSITIONS
        # Only the rows are turned round, and each batch is still as the feed sent it.
        return position - _ROW * 2**34


def _pieces(file: TextFile) -> Iterator[pl.DataFrame]:
    """Each message with whatever follows it, its row, and its `position` in the file."""
    unfinished, row, number = "", 1, 0

    def numbered(texts: pl.Series) -> pl.DataFrame:
        breaks = _TEXT.str.count_matches("\n", literal=True).cast(pl.Int64)
        return texts.to_frame("text").with_columns(
            row=row + breaks.cum_sum() - breaks,
            position=(number + pl.int_range(pl.len())) * _POSITIONS,
        )

    for block in file.blocks():
        file.check_length(unfinished, row)
        marked = pl.Series([unfinished + block]).str.replace_all(_START, "\0$0")
        pieces = numbered(marked.str.split("\0")[0])
        unfinished, row, number = pieces["text"][-1], pieces["row"][-1], number + pieces.height - 1
        yield pieces[:-1]
    yield numbered(pl.Series([unfinished]))


def _leftovers(pieces: pl.DataFrame) -> pl.DataFrame:
    """The text that is neither a whole message nor the punctuation between messages."""
    message, content = pl.col("message").fill_null(""), r"[^\s\[\],\x1a\ufeff]"
    return (
        pieces.select(
            "position",
            row=_ROW + message.str.count_matches("\n", literal=True),
            text=_TEXT.str.strip_prefix(message),
        )
        .filter(_TEXT.str.contains(content))
        .with_columns(_TEXT.str.split("\n"))
        .explode("text")
        .with_columns(_ROW + pl.int_range(pl.len()).over("position"))
        .filter(_TEXT.str.contains(content))
        # The indented lines of a broken message belong to it.
        .group_by("position", (~_TEXT.str.contains(r"^\s")).cum_sum().alias("entry"))
        .agg(_ROW.first(), _TEXT.str.join("\n"))
        .select(_ROW, pl.lit("this is not a whole TD message").alias("reason"), _TEXT)
    )


def _checked(pieces: pl.DataFrame, latest: int) -> pl.DataFrame:
    body = pl.col("message").str.replace(f"^{_START}", "").str.strip_suffix("}")
    # Some recorders write numbers where the feed has strings.
    body = body.str.replace_all(r'("\w+"\s*:\s*)([0-9]+)(\s*[,}])', '$1"$2"$3')
    fields = pieces.select(_ROW, "position", "message", fields=body.str.json_decode(_FIELDS))
    digits, address = pl.col("time"), pl.col("address")
    messages = fields.unnest("fields").with_columns(
        _KIND.fill_null(pl.col("message").str.extract(r'"(\w+)_MSG"')),
        time=pl.when(digits.str.contains("^[0-9]{1,14}$")).then(digits).cast(pl.Int64) * 1000,
        address=pl.when(address.str.contains("^[0-9A-Fa-f]{1,2}$"))
        .then(address)
        .str.to_integer(base=16),
    )
    messages = messages.with_columns(
        size=_KIND.replace_strict(_BYTES, default=None, return_dtype=pl.Int64),
        sentence=pl.coalesce(
            pl.when(_KIND.eq(kind)).then(pl.format(*sentence))
            for kind, sentence in _SENTENCES.items()
        ),
    )
    size, data = pl.col("size"), pl.col("data")
    needs = [
        (pl.col("time").ge(EARLIEST), "its time is not epoch milliseconds from 1971 on"),
        (pl.col("time").le(latest), f"its time {TOO_FAR_AHEAD}"),
        (
            pl.col("area_id").str.contains(r"^[0-9A-Za-z]{1,8}$"),
            "its area_id is missing or is no area",
        ),
        (_KIND.is_in([*_BYTES, *_SENTENCES]), "its msg_type is not SF, SG, SH, CA, CB, CC or CT"),
        (size.is_not_null() | pl.col("sentence").is_not_null(), "a field of its type is missing"),
        (
            size.is_null() | (address + size).le(256),
            "its address is not a byte in hex, or runs past FF",
        ),
        (
            size.is_null()
            | (data.str.contains("^[0-9A-Fa-f]+$") & data.str.len_chars().eq(2 * size)),
            "its data is not one byte in hex (SF) or four (SG, SH)",
        ),
    ]
    return messages.with_columns(
        reason=pl.coalesce(pl.when(~need.fill_null(False)).then(pl.lit(why)) for need, why in needs)
    )


def _bits(messages: pl.DataFrame) -> pl.DataFrame:
    """A record for every bit, changed or not. Bit 0 is the least significant of its byte."""
    index = pl.col("index")
    byte = pl.col("data").str.slice(index // 8 * 2, 2).str.to_integer(base=16)
    return (
        messages.select(
            "time",
            "area_id",
            "address",
            "data",
            "position",
            _ROW,
            index=pl.int_ranges(pl.col("size") * 8),
        )
        .explode("index")
        .select(
            "time",
            _ROW,
            line=pl.col("area_id") + pl.lit(_BIT_NAMES).gather(pl.col("address") * 8 + index),
            channel=0,
            state=PASSIVE + byte // pl.lit(2).pow(index % 8) % 2,
            position=pl.col("position") + index,
        )
        .cast(RECORDS)
    )
