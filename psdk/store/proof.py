"""The records that prove a finding."""

from collections.abc import Sequence

import polars as pl

from psdk.model.state.traces import EMPTY, KEY
from psdk.records import BEGINNING
from psdk.store.history import History
from psdk.store.record_types import LINE_RECORDS


def records(
    history: History, lines: Sequence[int], since: int, raised: int, end: int | None
) -> pl.DataFrame:
    rows = stored(history, lines, since, raised, end)
    rows = rows.select("time", *LINE_RECORDS.content_names)
    return pl.DataFrame(LINE_RECORDS.shown(rows, history.catalog.line_names))


def stored(
    history: History, lines: Sequence[int], since: int, raised: int, end: int | None
) -> pl.DataFrame:
    """Each line's last change before `since`, all up to `raised`, and those that ended it."""
    since -= history.catalog.model.wiring_at(raised).timeout_us
    if since < history.known_from:
        # An incident has no states from before its period, but it has brought these records.
        earlier = history.session.during(BEGINNING, since).frame(
            "SELECT line AS key, max(time) AS time FROM records WHERE time < ? GROUP BY line", since
        )
    else:
        earlier = history.moment(since - 1).memory.get("channels", EMPTY)
    earlier = earlier.filter(KEY.is_in(lines)).select("key", "time")
    periods = [(since, raised)]
    if end is not None and end > raised:
        wiring = history.catalog.model.wiring_at(end)
        periods.append((max(raised + 1, end - wiring.debounce_us), end))
    wanted = [f"(line = {line:d} AND time = {time:d})" for line, time in earlier.iter_rows()]
    wanted += [f"time BETWEEN {first:d} AND {last:d}" for first, last in periods]
    oldest = min([since, *earlier["time"]])
    return history.in_order(
        history.session.during(oldest, periods[-1][1]).frame(
            f"""FROM records WHERE NOT duplicate AND time BETWEEN ? AND ?
                AND line IN (SELECT unnest(?::UINTEGER[])) AND ({" OR ".join(wanted)})""",
            *(oldest, periods[-1][1], list(lines)),
        )
    )
