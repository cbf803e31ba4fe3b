"""Stores units' events, and works out for how long each unit was in each state."""

import json
from dataclasses import asdict, dataclass, replace

import polars as pl

from psdk.model.state.traces import TIME
from psdk.records import LOGGED_EVENTS, NEVER, UNIT_STATES, frame_of
from psdk.store import feeds
from psdk.store.history import History
from psdk.store.session import Session
from psdk.store.store import Write

_IN_SERVICE = ("up", "active", "standby")


@dataclass(frozen=True)
class Place:
    """How far an event pool has been read."""

    pool: str | None = None
    number: int = 0
    # The time of that event, and our own time when the pool last had nothing more.
    time: int = 0
    complete_at: int = 0


def place(session: Session, source: int) -> Place:
    return Place(**json.loads(feeds.bookmark(session, source) or "{}").get("place", {}))


def save_place(session: Session, source: int, place: Place, patience_us: int) -> None:
    current_until = max(place.time, place.complete_at + patience_us)
    feeds.save_bookmark(session, source, json.dumps({"place": asdict(place)}), current_until)


def add_report(
    write: Write,
    source: int,
    name: str,
    pool: str,
    events: pl.DataFrame,
    refused: list[int],
    now: int,
) -> tuple[Place, int]:
    """Store a pool's new events, and mark where any are lost. Gives how many are new.

    An event's position is twice its number, so that such a mark can stand just before it.
    """
    old = place(write, source)
    events = events.with_columns(pl.col("position") * 2).unique(["position", "time"])
    if events.height:
        period = events["time"].sort()[0], events["time"].sort()[-1]
        stored = write.during(*period).frame(
            """SELECT time, position FROM raw_logged_events
               WHERE source = ? AND time BETWEEN ? AND ?""",
            *(source, *period),
        )
        fresh = events.join(stored, on=("time", "position"), how="anti")
    else:
        fresh = events
    if events.height and fresh.is_empty() and old.pool != pool:
        # A report of an earlier pool has been sent again.
        return old, 0
    times = {position // 2: time for position, time in events.select("position", "time").rows()}
    new, marks = replace(old, pool=pool), []

    def mark_loss(before: int, text: str) -> None:
        # States are unknown from the last moment at which nothing was missing.
        time = max(new.time, min(new.complete_at, times.get(before, NEVER)))
        time = time or times.get(before, now)
        marks.append((time, name, "overflow", text, 2 * before - 1))
        stated = write.at_hand.rows(
            "SELECT DISTINCT unit FROM logged_events WHERE source = ? AND kind = 'state'", source
        )
        units = {unit for (unit,) in stated} | set(fresh.filter(time >= TIME, kind="state")["unit"])
        later = min(time + 1, max(time, times.get(before, NEVER)))
        marks.extend((later, unit, "state", "unknown", 2 * before - 1) for unit in sorted(units))

    if old.pool not in (None, pool):
        mark_loss(1, f"The pool has started anew, so any events after number {old.number} are lost")
        new = replace(new, number=0)
    for number in sorted({*times, *refused}):
        if number > new.number + 1:
            mark_loss(number, f"Events {new.number + 1} to {number - 1} are lost")
        if number > new.number:
            new = replace(new, number=number, time=times.get(number, new.time))
    rows = pl.concat([fresh, frame_of(marks, LOGGED_EVENTS)]).sort("time", "position")
    write.keep("raw_logged_events", rows.with_columns(source=source, duplicate=False))
    feeds.widen(write, source, rows["time"].to_list())
    if rows.height:
        write.reported(rows["time"][0], live=True)
    return new, fresh.height


def is_live(history: History) -> bool:
    followed = history.session.one("SELECT count(current_until) FROM bookmarks")
    return bool(followed) and history.catalog.period is None


def states(history: History, start: int, end: int) -> pl.DataFrame:
    """The time, unit and state of each change in a period, after each unit's last one before it.

    Once a live source has fallen silent, its units are unknown.
    """
    rows = history.session.at_hand.frame(
        """SELECT time, unit, text AS state, source, position,
                  coalesce(current_until, ?) AS lapses
           FROM logged_events LEFT JOIN bookmarks USING (source)
           WHERE kind = 'state' AND NOT duplicate AND time <= ?""",
        *(NEVER, end),
    )
    rows = history.in_order(rows).unique(["unit", "time"], keep="last", maintain_order=True)
    state, following = pl.col("state"), TIME.shift(-1).over("unit")
    lapses = pl.max_horizontal("lapses", TIME)
    lapsed = rows.filter(lapses < following.fill_null(end))
    return (
        pl.concat([rows, lapsed.with_columns(time=lapses, state=pl.lit("unknown"))])
        .sort("time", maintain_order=True)
        .filter(state.ne_missing(state.shift().over("unit")))
        .filter(following.fill_null(NEVER).ge(start))
        .select("time", "unit", "state")
    )


def availability(history: History, start: int, end: int) -> pl.DataFrame:
    """Each unit's state at the end of a period, and its seconds in each state within it."""
    units = history.session.at_hand.frame(
        "SELECT DISTINCT unit FROM logged_events WHERE kind = 'state'"
    ).sort("unit")
    state, lengths = pl.col("state"), TIME.shift(-1).fill_null(end) - TIME.clip(start)
    known = {name: pl.col(name).fill_null(0) for name in UNIT_STATES if name != "unknown"}
    totals = (
        states(history, start, end)
        .group_by("unit")
        .agg(
            state.last(),
            since=TIME.last(),
            **{name: lengths.filter(state.eq(name)).sum() for name in known},
        )
    )
    known_us = pl.sum_horizontal(known.values())
    return units.join(totals, on="unit", how="left", maintain_order="left").select(
        "unit",
        state.fill_null("unknown"),
        "since",
        availability=pl.when(known_us > 0).then(
            pl.sum_horizontal(known[name] for name in _IN_SERVICE) / known_us
        ),
        **{f"{name}_s": (micros / 1e6).round(6) for name, micros in known.items()},
        unknown_s=((end - start - known_us) / 1e6).round(6),
    )
