"""The options of the pages' filters, and their defaults."""

from datetime import datetime
from typing import NamedTuple

from psdk.analysis import telegrams
from psdk.analysis.answers import Period, bounds, present
from psdk.analysis.wording import moment
from psdk.records import BEGINNING, NEVER
from psdk.service.views.page_data import PageData
from psdk.store import browsing, captures, units
from psdk.times import now, to_datetime, to_micros, to_text
from psdk.wire.circuit import KINDS

_MINUTE_US, _DAY_US = 60_000_000, 86_400_000_000
_LATEST = 60


class OfTelegrams(NamedTuple):
    start: str
    objects: list[str]
    channels: list[str]
    kinds: list[str]


def of_telegrams(page_data: PageData, at: str | None) -> OfTelegrams | None:
    """The list starts shortly before `at`, or else with the latest. None if there are none."""
    with page_data.worker.store.reading() as history:
        if captures.connections(history.session).is_empty():
            return None
        zone, codecs = history.catalog.zone, [codec for _, codec in history.catalog.codebooks]
        latest = browsing.telegram_before_last(history.session, _LATEST)
        start = to_micros(at, zone) - _MINUTE_US if at else latest
        books = [codec.codebook for codec in codecs]
        return OfTelegrams(
            ""
            if start is None
            else to_text(start // 1_000_000 * 1_000_000, zone).replace("T", " "),
            sorted({entry.id for book in books for entry in book.object}),
            sorted(set(telegrams.places_of(history, codecs[-1] if codecs else None)["channel"])),
            [*dict.fromkeys(entry.id for book in books for entry in book.telegram), *KINDS],
        )


class Shown(NamedTuple):
    start: datetime
    end: datetime
    # What the figures of this period must not be taken for.
    warnings: list[str]


def period(page_data: PageData, asked: Period) -> Shown:
    """By default the last day of the recording. It never reaches past its end."""
    with page_data.worker.store.reading() as history:
        zone, start, wanted = bounds(history, asked)
        newest = now() if units.is_live(history) else present(history)
        end = min(wanted, newest)
        if start == BEGINNING:
            start = max(end - _DAY_US, history.recorded_from or BEGINNING)
        logs = (
            source.last_time for source in history.sources if source.format.startswith("unit log")
        )
        logged = None if units.is_live(history) else max(filter(None, logs), default=None)
        recorded, gaps = page_data.coverage.stretches(history), page_data.coverage.gaps(history)

    def text(time: int) -> str:
        return moment(to_datetime(time, zone))

    warnings = []
    if newest < wanted < NEVER:
        warnings.append(f"The recording ends at {text(newest)}, so the period does too.")
    if logged is not None and end - logged > _MINUTE_US:
        warnings.append(f"The unit logs end at {text(logged)}. Units keep their last state.")
    between_files = (
        recorded and end < recorded[-1][1] and not any(a <= end < b for a, b in recorded)
    )
    if between_files or any(gap.start < end < gap.end for gap in gaps):
        warnings.append(f"No input was recorded at {text(end)}. Lines keep their last state.")
    return Shown(to_datetime(min(start, end), zone), to_datetime(end, zone), warnings)
