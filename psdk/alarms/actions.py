"""Lists the alarms, and carries out operators' actions: in a running centre, or on its store."""

from collections.abc import Callable
from dataclasses import asdict
from typing import NotRequired

import polars as pl
from typing_extensions import TypedDict

from psdk.alarms.book import Book, Hold
from psdk.alarms.stored_book import StoredBook
from psdk.errors import PsdkError, nearest
from psdk.store.store import Store

_LONGEST_SHELF_MIN = 7 * 24 * 60
_LISTED = pl.Schema(
    dict.fromkeys(("rule", "severity", "subject"), pl.String())
    | dict.fromkeys(("active", "acknowledged"), pl.Boolean())
    | {"state": pl.String()}
    | dict.fromkeys(("start", "raised", "end"), pl.Int64())
    | dict.fromkeys(("caused_by", "message", "advice", "reason", "by"), pl.String())
    | {"until": pl.Int64()}
)
STATES = ("unacknowledged", "returned", "acknowledged", "suppressed", "shelved", "out_of_service")


class AlarmAction(TypedDict):
    # acknowledge, silence, shelve, unshelve, out_of_service or in_service.
    action: str
    by: NotRequired[str]
    rule: NotRequired[str | None]
    subject: NotRequired[str | None]
    reason: NotRequired[str]
    minutes: NotRequired[float | None]


def listing(book: Book) -> pl.DataFrame:
    """The alarms, most urgent first. A subject that is out of service always has a row."""
    rows = []
    for alarm in book.alarms.values():
        hold = book.hold_on(alarm)
        held = {"reason": hold.reason, "by": hold.by, "until": hold.until} if hold else {}
        rows.append(asdict(alarm) | held | {"state": book.state(alarm)})
    for hold in book.holds:
        if not any(book.hold_on(listed) is hold for listed in book.alarms.values()):
            rows.append(asdict(hold) | {"state": hold.kind, "active": False, "acknowledged": False})
    frame = pl.DataFrame({name: [row.get(name) for row in rows] for name in _LISTED}, _LISTED)
    return frame.sort(
        pl.col("state").cast(pl.Enum(STATES)),
        pl.col("severity").ne("malfunction"),
        "raised",
        "rule",
        "subject",
    )


def carry_out(
    asked: AlarmAction,
    alarms: StoredBook,
    store: Store,
    rules: list[str] | None,
    clock: Callable[[], int],
) -> str:
    """Carries out an action and stores its outcome. Gives the reply for the operator."""
    action, by, now = asked["action"], asked.get("by", "").strip(), clock()
    rule, subject, minutes = asked.get("rule"), asked.get("subject") or "", asked.get("minutes")
    if not by:
        raise PsdkError("the journal needs a name: give --by")
    if action == "shelve" and not 0 < (minutes or 0) <= _LONGEST_SHELF_MIN:
        raise PsdkError(
            f"an alarm is shelved for more than 0 and up to {_LONGEST_SHELF_MIN:,} minutes; "
            "for longer, take it out of service"
        )
    said = "Done"
    if action == "out_of_service":
        if minutes is not None and not 0 < minutes < 1e7:
            raise PsdkError(f"expected a number of minutes above 0, found {minutes:g}")
        if rule is not None and rules is not None and rule not in rules:
            raise PsdkError(f"there is no rule {rule!r}{nearest(rule, rules)}")
        _check_subject(subject, store, alarms.copy(), now)
    with alarms.changing() as book:
        book.tick(now)
        if action == "silence":
            book.silence(now, by)
        elif action == "acknowledge":
            said = f"{book.acknowledge((rule, subject) if rule else None, now, by):,} acknowledged"
        elif action in ("shelve", "out_of_service"):
            kind = "shelved" if action == "shelve" else action
            until = None if minutes is None else now + round(minutes * 60e6)
            book.hold(Hold(kind, rule, subject, asked.get("reason", ""), by, until), now)
        else:
            book.release(
                "shelved" if action == "unshelve" else "out_of_service", rule, subject, now, by
            )
    alarms.save()
    return said


def _check_subject(subject: str, store: Store, book: Book, now: int) -> None:
    """A misspelt subject would leave the horn to sound in the middle of the work."""
    with store.reading() as history:
        catalog = history.catalog
        site = catalog.model.wiring_at(now).site
        units = history.session.at_hand.rows("SELECT DISTINCT unit FROM logged_events")
        known = [
            site.site.id,
            *(
                entry.id
                for table in (site.element, site.module, site.group, site.through_working)
                for entry in table
            ),
            *site.table.routes,
            *filter(None, (module.rack for module in site.module)),
            *(source.name for source in history.sources if source.live),
            *(
                entry.id
                for _, codec in catalog.codebooks
                for table in (codec.codebook.object, codec.codebook.channel)
                for entry in table
            ),
            *(unit for (unit,) in units),
            *(listed.subject for listed in book.alarms.values()),
        ]
        is_line = history.session.one(
            "SELECT count(*) FROM lines WHERE name = ?", subject.encode(errors="replace").decode()
        )
        if subject not in known and not is_line:
            raise PsdkError(f"nothing here is called {subject!r}{nearest(subject, known)}")
