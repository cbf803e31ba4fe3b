"""Makes records of a log's cells, and says why any row is not one."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import polars as pl

from psdk.records import ACTIVE, PASSIVE, STATE_NAMES

from . import cells, names, time_forms, unit_log
from .cells import Header, cell
from .clock import EARLIEST, TOO_FAR_AHEAD, Clock
from .columns import CHANNELS
from .words import state_of

NO_STATE = "is not ACTIVE, PASSIVE, INVALID or UNKNOWN"
SAY_STATE = ", nor a known word for one; say what it means with --state WORD=STATE"
CUT_OFF = "the last row seems cut off: it lacks a field or a part of one, and has no line ending"

# Of the rows that `RowReader` gives.
MAY_BE_HEADER = pl.col("written").is_null() & ~pl.col("text").str.contains("[0-9]:[0-9]{2}:")

_STRICT_STATES = {name: code for code, name in enumerate(STATE_NAMES)} | {"1": ACTIVE, "0": PASSIVE}
# More spellings than this in one batch are not states, and are not looked up one by one.
_MOST_SPELLINGS = 2000
_ZONE_NAME = re.compile(r"[a-z]+/[\w+/-]+")
_PLAIN_ROLES = {"time", "line", "state"}
_SOUND_NAME = pl.col("fault").is_null() & pl.col("name").eq(pl.col("text")) & pl.col("name").ne("")

_Checks = list[tuple[pl.Expr, pl.Expr]]


def coded(texts: pl.Series, code: Callable[[str], int | None]) -> pl.Series:
    spellings = texts.drop_nulls().unique()
    if len(spellings) > _MOST_SPELLINGS:
        spellings = texts.drop_nulls().value_counts(sort=True).to_series().head(_MOST_SPELLINGS)
    codes = {spelling: code(spelling) for spelling in spellings}
    return texts.replace_strict(codes, default=None, return_dtype=pl.Int8)


def _channels(texts: pl.Series) -> pl.Series:
    return coded(texts, lambda text: CHANNELS.get(text.upper()))


def _about(column: str, why: str | pl.Expr) -> pl.Expr:
    text = pl.col(f"{column}_text").str.slice(0, 40)
    why = pl.lit(why) if isinstance(why, str) else why
    return pl.concat_str(pl.lit(f"{column} '"), text, pl.lit("' "), why)


@cache
def _zones() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}


def headed_zone(header: Header) -> ZoneInfo | None:
    """The zone in a heading such as "Time (Europe/Budapest)", which the pages export."""
    for column in header.roles.get("time", [])[:1] + header.roles.get("date", []):
        for name in _ZONE_NAME.findall(header.names[column][:100].casefold()):
            if name in _zones():
                return ZoneInfo(_zones()[name])
    return None


class RowReader:
    """Reads the batches of one log."""

    def __init__(self, header: Header, clock: Clock, states: Mapping[str, str] | None) -> None:
        """`states` are the log's own words. With None, only our own spellings count."""
        self._header, self._clock, self._states = header, clock, states
        # What `names.judged` has found.
        self.names = names.JUDGED.to_frame()
        self._channelled: set[str] = set()
        self._before: pl.DataFrame | None = None

    def read(self, rows: pl.DataFrame, *, ended: bool = True) -> pl.DataFrame:
        """Rows as `cells.split` gives them, as records, with the `reason` why any is not one.

        In the hour that comes twice, `time` differs from `second_time`.
        """
        header = self._header
        texts = {
            f"{role}_text": pl.concat_str(map(cell, at), separator="." if role == "line" else " ")
            if len(at) > 1
            else cell(at[0])
            for role, at in header.roles.items()
            if role != "lines"
        }
        rows = rows.with_columns(**texts)
        rows = rows.hstack(self._clock.read(rows, utc=header.utc))
        if "date" in header.roles:
            both = pl.concat_str("date_text", "time_text", separator=" ", ignore_nulls=True)
            rows = rows.with_columns(time_text=both.str.strip_chars())
        own: _Checks = unit_log.CHECKS if header.of_units else []
        if "line" in header.roles:
            rows, own = self._of_lines(rows)
        needed = [
            role for role in ("time", "line", "state", "unit", "kind") if role in header.roles
        ]
        written, zone = pl.col("written"), self._clock.zone.key
        checks = [
            (pl.col("broken").is_not_null(), pl.col("broken")),
            *([] if ended else [(self._cut_off(), pl.lit(CUT_OFF))]),
            *(
                (pl.col(f"{role}_text").eq("").fill_null(True), pl.lit(f"the {role} is missing"))
                for role in needed
            ),
            (
                written.is_null(),
                _about("time", pl.coalesce("why", time_forms.why_not(pl.col("time_text")))),
            ),
            (written.lt(EARLIEST), _about("time", "is before 1971")),
            (written.gt(self._clock.latest), _about("time", TOO_FAR_AHEAD)),
            (
                pl.col("time").is_null(),
                _about("time", f"does not exist in {zone}: the clocks skipped it"),
            ),
            *own,
        ]
        failed = rows.select(pl.any_horizontal(check for check, _ in checks)).to_series().arg_true()
        reasons = pl.Series("reason", dtype=pl.String).clear(rows.height)
        if len(failed):
            why = rows[failed].select(
                pl.coalesce(pl.when(check).then(why) for check, why in checks)
            )
            reasons = reasons.scatter(failed, why.to_series())
        rows = rows.with_columns(reasons)
        good = rows.filter(reasons.is_null()) if len(failed) else rows
        if good.height:
            self._before = good
            if "channel" in header.roles:
                self._channelled.update(good["line_text"].filter(good["channel"].ne(0)).unique())
        return rows

    def read_plain(self, text: str, first: int) -> pl.DataFrame | None:
        """The records that `read` would make of a block of rows, but quicker: a line or a state is
        judged once for each spelling. None if any row has to be mended or rejected.
        """
        header = self._header
        roles = {role: cell(at[0]) for role, at in header.roles.items() if len(at) == 1}
        if roles.keys() != header.roles.keys() or roles.keys() - {"channel"} != _PLAIN_ROLES:
            return None
        if (split := cells.split_plain(text, header)) is None:
            return None
        texts = split.select(**roles).fill_null("").to_dict()
        if (times := self._clock.read_plain(texts["time"], utc=header.utc)) is None:
            return None
        example = texts.pop("time")[0]
        spelled = {role: column.unique(maintain_order=True) for role, column in texts.items()}
        judged = names.judged(spelled["line"])
        codes = {"state": self.states(spelled["state"])}
        if "channel" in roles:
            codes["channel"] = _channels(spelled["channel"])
        if (
            any(values.ne(values.str.strip_chars()).any() for values in spelled.values())
            or any(values.null_count() for values in codes.values())
            or not judged.select(_SOUND_NAME.all()).item()
        ):
            return None
        named = {
            role: texts[role].cast(pl.Enum(values)).rechunk() for role, values in spelled.items()
        }
        columns = {role: values.gather(named[role].to_physical()) for role, values in codes.items()}
        rows = times.rechunk().with_columns(
            time_text=pl.lit(example),
            line=named["line"],
            position=pl.int_range(first, first + times.height),
            **{"channel": pl.lit(0, pl.Int8)} | columns,
        )
        self._note(judged)
        self._before = split
        if "channel" in roles:
            self._channelled.update(texts["line"].filter(rows["channel"].ne(0)).unique())
        return rows

    def _note(self, judged: pl.DataFrame) -> None:
        self.names = pl.concat([self.names, judged]).unique().head(100_000)

    def _cut_off(self) -> pl.Expr:
        """Whether a row with no line ending lacks what the rows before it lead to expect."""
        header, short = self._header, pl.col("short")
        last = len(header.names) - 1
        role = next((role for role, at in header.roles.items() if last in at), None)
        if role == "channel":
            return short | (cell(last).eq("") & pl.col("line_text").is_in(list(self._channelled)))
        if self._before is None or role not in ("time", "date", "millis", "line", "state"):
            return short
        earlier = self._before.select(cell(last)).to_series().drop_nulls()
        if role in ("line", "state"):
            seen = pl.lit(earlier.unique())
            begins_another = seen.str.starts_with(cell(last).first()).any()
            return short | (begins_another & ~cell(last).is_in(seen.implode()))
        lengths = earlier.str.len_bytes().unique()
        return short | cell(last).str.len_bytes().lt(lengths[0] if len(lengths) == 1 else 0)

    def states(self, texts: pl.Series) -> pl.Series:
        own = self._states
        if own is None:
            return coded(texts, lambda text: _STRICT_STATES.get(text.upper()))
        return coded(texts, lambda text: state_of(text, own))

    def _of_lines(self, rows: pl.DataFrame) -> tuple[pl.DataFrame, _Checks]:
        """The rows with their line, state and channel, and when and why to reject one."""
        text = pl.col("line_text")
        judged = names.judged(rows["line_text"])
        self._note(judged)
        mended = judged.filter(pl.col("name").ne(pl.col("text")))
        channels = pl.lit(0, pl.Int8)
        if "channel_text" in rows:
            channels = pl.lit(_channels(rows["channel_text"].fill_null("")))
        rows = rows.with_columns(
            line=text.replace(mended["text"], mended["name"]) if mended.height else text,
            state=self.states(rows["state_text"]),
            channel=channels,
        )
        checks: _Checks = []
        if (faulty := judged.drop_nulls("fault")).height:
            fault = text.replace_strict(faulty["text"], faulty["fault"], default=None)
            checks.append((fault.is_not_null(), _about("line", fault)))
        advice = "" if self._states is None else SAY_STATE
        checks.append((pl.col("state").is_null(), _about("state", NO_STATE + advice)))
        if "channel_text" in rows:
            checks.append(
                (pl.col("channel").is_null(), _about("channel", "is not 1, 2, 3 or empty"))
            )
        return rows, checks


def read_text_rows(
    rows: pl.DataFrame, header: Header, clock: Clock, states: Mapping[str, str], *, ended: bool
) -> pl.DataFrame:
    """Some rows of a log, as `text` and `position`, with what `RowReader` adds."""
    split = cells.split(rows.filter(~cells.is_blank(header.delimiter)), header, header.read)
    return RowReader(header, clock, states).read(split, ended=ended)


def check_fields(fields: pl.DataFrame, zone: ZoneInfo, now: int) -> pl.DataFrame:
    """The texts of `time`, `line`, `state` and `channel`, with what `RowReader` adds."""
    header = Header(0, ",", fields.columns, {name: [n] for n, name in enumerate(fields.columns)})
    rows = fields.select(
        *(pl.col(name).str.strip_chars().alias(f"cell_{n}") for n, name in enumerate(header.names)),
        position=pl.int_range(pl.len()),
        broken=pl.lit(None, pl.String),
    )
    twice = pl.when(pl.col("time").ne(pl.col("second_time"))).then(
        pl.lit(f"its time came twice in {zone.key}; add the offset to it")
    )
    rows = RowReader(header, Clock(zone, now, settled={}), None).read(rows)
    return rows.with_columns(pl.coalesce("reason", twice))
