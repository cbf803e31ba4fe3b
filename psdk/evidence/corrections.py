"""Lays an overlay over a source, or undoes one, and puts right all that is derived from it."""

import math
from dataclasses import astuple, replace
from typing import NotRequired
from zoneinfo import ZoneInfo

import polars as pl
from typing_extensions import TypedDict

from psdk.errors import PsdkError, nearest
from psdk.importing.captures import derive
from psdk.model.site.description import Site
from psdk.records import BEGINNING, SILENCE_US
from psdk.store import captures, overlap, publish
from psdk.store.catalog import Source, load_sources, refuse_incident
from psdk.store.chain import DAY_US
from psdk.store.overlays import CORRECT, UNDO, WITHDRAW, Overlay, Overlays, lay_over, span_of
from psdk.store.record_types import RECORD_TYPES
from psdk.store.store import Store, Write
from psdk.times import now, to_micros, to_text, zone_named

_LONGEST_S = 100 * 365 * 86_400
_SHORTEST_HASH = 8

_Span = tuple[int, int]


class Correction(TypedDict):
    action: str
    # A source's number, name or SHA-256. For an undo, the number of the overlay.
    subject: str
    by: str
    reason: str
    seconds: NotRequired[float]
    start: NotRequired[str | None]
    end: NotRequired[str | None]
    timezone: NotRequired[str | None]


def lay(store: Store, asked: Correction) -> str:
    """Store an overlay, and return a message for the user."""
    zone = zone_named(name) if (name := asked.get("timezone")) else store.zone
    by, reason = signed(asked["by"], "--by"), signed(asked["reason"], "--reason")
    with store.sealing() as write:
        refuse_incident(write)
        overlays, sources = Overlays(write), load_sources(write)
        new = Overlay(len(overlays.all) + 1, now(), asked["action"], 0, by=by, reason=reason)
        if new.action == UNDO:
            changed = _to_undo(write, overlays, asked["subject"])
            source = sources[changed.source]
            new = replace(new, source=source.id, undoes=changed.number)
            said = f"overlay {changed.number} on {_named(source)} is undone"
        else:
            source = _source(sources, overlays, asked["subject"])
            new = replace(new, source=source.id)
            if new.action == WITHDRAW:
                said = _check_withdrawal(write, source)
            else:
                new, said = _correction(write, overlays, source, new, asked, zone)
            changed = new
        write.keep_row("overlays", *astuple(new))
        lay_over(write)
        write.catalog_changed = True
        _revise(write, source, changed)
    back = "" if new.action == UNDO else f". To take that back: psdk sources undo {new.number}"
    return f"Overlay {new.number}: {said}{back}"


def signed(text: str, option: str) -> str:
    if not text.strip():
        raise PsdkError(f"{option} is kept with the record, so it cannot be empty")
    # What a terminal in another encoding passes on need not be valid text.
    return text.strip().encode(errors="replace").decode()


def _named(source: Source) -> str:
    return f"source {source.id} ({source.title})"


def _source(sources: list[Source], overlays: Overlays, typed: str) -> Source:
    def is_meant(source: Source) -> bool:
        by_hash = len(typed) >= _SHORTEST_HASH and (source.sha256 or "").startswith(typed.lower())
        return by_hash or typed in (str(source.id), source.name, source.title)

    found = [source for source in sources if is_meant(source)]
    if not found:
        hint = nearest(typed, (source.title for source in sources))
        raise PsdkError(f"the store has no source {typed!r}{hint}; see psdk sources")
    standing = [source for source in found if source.id not in overlays.withdrawn]
    if not standing:
        number = overlays.withdrawn[found[-1].id].number
        raise PsdkError(f"{_named(found[-1])} has been withdrawn, by overlay {number}")
    by_number = [source for source in standing if str(source.id) == typed]
    if len(standing) > 1 and not by_number:
        numbers = ", ".join(str(source.id) for source in standing)
        raise PsdkError(f"{typed!r} fits sources {numbers}; give the number from psdk sources")
    return (by_number or standing)[0]


def _to_undo(write: Write, overlays: Overlays, typed: str) -> Overlay:
    found = next((overlay for overlay in overlays.all if str(overlay.number) == typed), None)
    if found is None:
        raise PsdkError(f"the store has no overlay {typed}; see psdk sources overlays")
    if found.action == UNDO:
        raise PsdkError(f"overlay {typed} is itself an undo; give the first command again instead")
    if found not in overlays.in_force:
        raise PsdkError(f"overlay {typed} has been undone already")
    source = load_sources(write)[found.source]
    if found.action == WITHDRAW and (again := publish.copies(write, source.sha256, source.member)):
        raise PsdkError(
            f"the file of {_named(source)} has since been imported again, as source {again[0].id}, "
            "and would be there twice; withdraw that first"
        )
    return found


def _check_withdrawal(write: Write, source: Source) -> str:
    if source.live:
        raise PsdkError(f"{_named(source)} was recorded live, and only an import can be withdrawn")
    return f"{_named(source)} is withdrawn. What another source has too still counts"


def _correction(
    write: Write,
    overlays: Overlays,
    source: Source,
    new: Overlay,
    asked: Correction,
    zone: ZoneInfo,
) -> tuple[Overlay, str]:
    seconds = asked.get("seconds", 0)
    if not (math.isfinite(seconds) and 1e-6 <= abs(seconds) <= _LONGEST_S):
        raise PsdkError(f"expected --seconds from a microsecond to 100 years, found {seconds:g}")
    typed = asked.get("start"), asked.get("end")
    start, end = (None if text is None else to_micros(text, zone) for text in typed)
    new = replace(new, action=CORRECT, start=start, end=end, shift_us=round(seconds * 1e6))
    span = span_of(write, new.covers, raw=True)
    if span is None:
        raise PsdkError(
            f"{_named(source)} has nothing in that period. Give --from and --to as the source "
            "stamped them, before any correction"
        )
    if source.live and (end is None or end > now()):
        # What is recorded from now on is not to be moved.
        new = replace(new, end=span[1])
    for old in (overlay for overlay in overlays.corrections if overlay.source == source.id):
        if old.period[0] <= new.period[1] and new.period[0] <= old.period[1]:
            raise PsdkError(
                f"overlay {old.number} already corrects {_named(source)} in that period, by "
                f"{old.shift / 1e6:+} s; undo it, and give the whole correction"
            )
    first, last = (time + new.shift for time in span)
    if first < 365 * DAY_US or (new.shift > 0 and last > now() + DAY_US):
        where = to_text(max(0, first), zone) if new.shift < 0 else to_text(last, zone)
        raise PsdkError(f"that would move {_named(source)} to {where}, which cannot be right")
    if source.live:
        _check_order(write, source, new, (first, last), zone)
    moved = f"{to_text(span[0], zone)} to {to_text(span[1], zone)}"
    return new, (
        f"what {_named(source)} stamped from {moved} now counts from {to_text(first, zone)} "
        f"to {to_text(last, zone)}"
    )


def _check_order(write: Write, source: Source, new: Overlay, to: _Span, zone: ZoneInfo) -> None:
    """Refuse to move a live source's states past its silence, where they would seem known."""
    start, end = new.period
    earlier = span_of(write, f"source = {source.id:d} AND time - shift_us < {start:d}")
    later = span_of(write, f"source = {source.id:d} AND time - shift_us > {end:d}")
    present = now() if source.complete_until is None else source.complete_until
    floor, ceiling = earlier[1] if earlier else BEGINNING, later[0] if later else present + 1
    if to[0] <= floor or to[1] >= ceiling:
        option, limit = ("--from", floor) if to[0] <= floor else ("--to", ceiling)
        raise PsdkError(
            f"that would move records of {_named(source)} past {to_text(limit, zone)}, where it "
            f"has other records or its recording ends. Give a {option} that leaves room"
        )


def _revise(write: Write, source: Source, changed: Overlay) -> None:
    if source.live:
        raw = span_of(write, changed.covers, raw=True)
        spans = [raw, raw and (raw[0] + changed.shift, raw[1] + changed.shift)]
    else:
        was = None if source.first_time is None else (source.first_time, source.last_time or 0)
        spans = [was, span := span_of(write, f"source = {source.id:d}")]
        first, last = span or (None, None)
        write.save_source(replace(source, first_time=first, last_time=last))
        if not source.is_capture:
            overlap.mark_again(write, source.id, was)
    touched = sorted({period for period in spans if period})
    if source.is_capture:
        _decode_again(write, touched)
        return
    for period in touched:
        write.changed(*period, live=False)
    if changed.action == WITHDRAW:
        _hide_lines(write)


def _decode_again(write: Write, spans: list[_Span]) -> None:
    captures.count_connections_again(write)
    for span in spans:
        captures.mark_again(write, *span)
        write.reported(captures.forget_decoding(write, *span) - SILENCE_US, live=False)
    for span in spans:
        derive(write, *span)


def _hide_lines(write: Write) -> None:
    """Hide the lines that only withdrawn files have, such as another station's."""
    write.rows("DELETE FROM withdrawn_lines")
    if withdrawn := list(Overlays(write).withdrawn):
        texts = write.rows("SELECT DISTINCT text FROM sites")
        named = [name for (text,) in texts for name in Site.stored(text).line_names()]
        types = [record_type for record_type in RECORD_TYPES if record_type.has_lines]
        raw = " UNION ALL ".join(f"SELECT line, source FROM {kind.table}" for kind in types)
        counting = " UNION ALL ".join(f"SELECT line FROM {kind.name}" for kind in types)
        write.using(
            pl.DataFrame({"name": named}, {"name": pl.String}),
            f"""INSERT INTO withdrawn_lines SELECT DISTINCT line FROM ({raw}) WHERE source IN ?
                EXCEPT SELECT DISTINCT line FROM ({counting})
                EXCEPT SELECT id FROM lines JOIN given USING (name)
                EXCEPT SELECT unnest(open_lines) FROM sources""",
            [withdrawn],
        )
