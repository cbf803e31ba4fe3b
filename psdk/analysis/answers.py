"""Periods as users type them, and answers as users read them: with names and zoned times."""

from collections.abc import Collection, Iterable
from zoneinfo import ZoneInfo

import polars as pl
from typing_extensions import TypedDict

from psdk.errors import PsdkError
from psdk.model.state.derive import states_by_key
from psdk.model.state.moment import ElementState as ElementState
from psdk.records import BEGINNING, NEVER, STATE_NAMES
from psdk.store import listings
from psdk.store.history import History
from psdk.times import now, to_micros, to_text, zone_named


class StateAnswer(TypedDict):
    at: str
    recorded_until: str | None
    lines: dict[str, str]
    elements: dict[str, ElementState]


class Period(TypedDict, total=False):
    """A period with both ends included. `timezone` is for ends with no offset, and for answers."""

    start: str | None
    end: str | None
    timezone: str | None


class Filters(TypedDict, total=False):
    """Which telegrams to list."""

    object: str | None
    channel: str | None
    kind: str | None
    text: str | None


def state_at(history: History, at: int, zone: ZoneInfo) -> StateAnswer:
    catalog, until = history.catalog, history.recorded_until
    if catalog.has_site:
        moment = history.moment(at)
        states, elements = states_by_key(moment.memory, len(catalog.line_names)), moment.elements()
    else:
        states, elements = history.bare_states(at), {}
    names, ids = catalog.by_name
    words = map(STATE_NAMES.__getitem__, states.gather(ids).to_list())
    return StateAnswer(
        at=to_text(at, zone),
        recorded_until=None if until is None else to_text(until, zone),
        lines=dict(zip(names, words, strict=True)),
        elements=elements,
    )


def listed_findings(
    history: History, rows: pl.DataFrame, zone: ZoneInfo, evidence: bool
) -> pl.DataFrame:
    if evidence:
        rows = rows.with_columns(records=_proofs(history, rows, zone))
    return for_users(rows, history.catalog.line_names, zone, history.catalog.learned_lines)


def default_moment(history: History) -> int:
    """The end of the recording."""
    until = history.recorded_until
    return now() if until is None else until


def present(history: History) -> int:
    """The live state's time while there is one, even if a file is dated ahead of it."""
    live_until = history.live_until
    return default_moment(history) if live_until is None else live_until


def dated(rows: pl.DataFrame, zone: ZoneInfo) -> pl.DataFrame:
    named = pl.col("^(time|start|raised|until|end|since|received|stamped|saved|uncorrected)$")
    times = named.cast(pl.Datetime("us", "UTC"))
    return rows.with_columns(times.dt.convert_time_zone(zone.key))


def with_text_times(rows: pl.DataFrame) -> pl.DataFrame:
    """Turns each datetime column into text, as `to_text` writes a time."""
    text = pl.col(pl.Datetime).dt.to_string("%Y-%m-%dT%H:%M:%S%.6f%:z")
    return rows.with_columns(text.str.replace(r"(\.\d{3})000", "$1"))


def for_users(
    findings: pl.DataFrame, line_names: pl.Series, zone: ZoneInfo, learned: Collection[int] = ()
) -> pl.DataFrame:
    """Findings with dates, and with the names of their lines."""
    return dated(with_line_names(findings, line_names, learned), zone)


def with_line_names(
    findings: pl.DataFrame, line_names: pl.Series, learned: Collection[int] = ()
) -> pl.DataFrame:
    """A finding on one of the `learned` lines is marked so."""
    names = line_names.to_list()
    lines = [
        [names[key] for key in keys if key < len(names)] for keys in findings["lines"].to_list()
    ]
    named = findings.with_columns(
        lines=pl.Series(lines, dtype=pl.List(pl.String)),
        proof_from=pl.Series(
            [any(key in learned for key in keys) for keys in findings["lines"]], dtype=pl.Boolean
        )
        if learned
        else False,
    )
    return named.rename({"proof_from": "learned"})


def _proofs(history: History, findings: pl.DataFrame, zone: ZoneInfo) -> pl.Series:
    from psdk.analysis import proofs

    evidence = [
        with_text_times(dated(proofs.records(history, *finding), zone)).to_dicts()
        for finding in findings.select("lines", "proof_from", "raised", "end").iter_rows()
    ]
    return pl.Series(evidence, dtype=pl.List(pl.Struct(listings.EVENTS | {"time": pl.String()})))


def zone_for(history: History, timezone: str | None) -> ZoneInfo:
    return history.catalog.zone if timezone is None else zone_named(timezone)


def bounds(history: History, period: Period) -> tuple[ZoneInfo, int, int]:
    zone = zone_for(history, period.get("timezone"))
    first, last = period.get("start"), period.get("end")
    start = BEGINNING if first is None else to_micros(first, zone)
    end = NEVER if last is None else to_micros(last, zone)
    if start > end:
        raise PsdkError(f"the period starts at {first}, which is after its end at {last}")
    return zone, start, end


def paged(chunks: Iterable[pl.DataFrame], page: slice) -> Iterable[pl.DataFrame]:
    passed = 0
    for chunk in chunks:
        yield chunk[max(0, page.start - passed) : None if page.stop is None else page.stop - passed]
        passed += chunk.height
        if page.stop is not None and passed >= page.stop:
            return
