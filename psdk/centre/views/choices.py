"""What the pages' filters offer, and where they start."""

from datetime import datetime
from typing import NamedTuple

from psdk.centre import telegrams
from psdk.centre.questions import Period, bounds, present
from psdk.centre.views.screens import Screens
from psdk.records import BEGINNING, NEVER
from psdk.store import browsing, captures
from psdk.times import to_datetime, to_micros, to_text
from psdk.wire.circuit import KINDS

_MINUTE_US, _DAY_US = 60_000_000, 86_400_000_000
_LATEST = 60


class OfTelegrams(NamedTuple):
    start: str
    objects: list[str]
    channels: list[str]
    kinds: list[str]


def of_telegrams(screens: Screens, at: str | None) -> OfTelegrams | None:
    """The list starts shortly before `at`, or else with the latest. None if there are none."""
    with screens.centre.store.reading() as history:
        if captures.connections(history.session).is_empty():
            return None
        zone, codecs = history.catalog.zone, [codec for _, codec in history.catalog.codebooks]
        latest = browsing.telegram_before_last(history.session, _LATEST)
        start = to_micros(at, zone) - _MINUTE_US if at else latest
        books = [each.codebook for each in codecs]
        return OfTelegrams(
            ""
            if start is None
            else to_text(start // 1_000_000 * 1_000_000, zone).replace("T", " "),
            sorted({each.id for book in books for each in book.object}),
            sorted(set(telegrams.places_of(history, codecs[-1] if codecs else None)["channel"])),
            [*dict.fromkeys(each.id for book in books for each in book.telegram), *KINDS],
        )


def period(screens: Screens, asked: Period) -> tuple[datetime, datetime]:
    """By default the last day of the recording, or as much as there is of it."""
    with screens.centre.store.reading() as history:
        zone, start, end = bounds(history, asked)
        end = max(start, present(history)) if end == NEVER else end
        if start == BEGINNING:
            start = min(end, max(end - _DAY_US, history.recorded_from or BEGINNING))
    return to_datetime(start, zone), to_datetime(end, zone)
