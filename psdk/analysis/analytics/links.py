"""The availability of the external lines, and of other units that work as active and standby."""

from collections.abc import Sequence

import polars as pl

from psdk.analysis.analytics.recording import END, START, Stretches
from psdk.analysis.analytics.scope import Scope, seconds
from psdk.model.site.description import Site
from psdk.model.state.traces import TIME
from psdk.records import UNIT_EVENT_KINDS
from psdk.store import units
from psdk.store.history import History

_PAIRED = ["active", "standby"]
_STATE = pl.col("state")
_IN_SERVICE = _STATE.is_in(["up", *_PAIRED])
_LINKS = pl.Schema(
    {"name": pl.String, "group": pl.String, "is_group": pl.Boolean}
    | dict.fromkeys(("availability", "in_service_s", "active_s", "down_s", "unknown_s"), pl.Float64)
    | {"outages": pl.UInt32, "look_back_availability": pl.Float64}
    | {"look_back_known_s": pl.Float64, "look_back_outages": pl.UInt32}
)


def links(history: History, scope: Scope, site: Site) -> pl.DataFrame:
    """The availability of each group and of its members, then of the units in no group."""
    found = history.session.at_hand.rows(
        """SELECT DISTINCT unit FROM logged_events
           WHERE kind = 'state' AND text IN ? AND time < ? ORDER BY unit""",
        *(_PAIRED, scope.end),
    )
    paired = [unit for (unit,) in found]
    # A line that has been down all along is known to be one only by its partner.
    groups = [group for group in site.group if not set(group.members).isdisjoint(paired)]
    grouped = [unit for group in groups for unit in group.members]
    pieces, states = _states(history, scope, list(dict.fromkeys(paired + grouped)))

    def row(name: str, group: str | None, state: pl.Series, is_group: bool = False) -> pl.DataFrame:
        figures = _figures(pieces.with_columns(state=state), scope)
        named = {"name": pl.lit(name), "group": pl.lit(group), "is_group": pl.lit(is_group)}
        figures = figures.with_columns(**named, active_s=None if is_group else pl.col("active_s"))
        return figures.select(*_LINKS).cast(_LINKS)

    rows = [_LINKS.to_frame()]
    for group in groups:
        together = _together([states[unit] for unit in group.members], group.needs)
        rows.append(row(group.id, group.id, together, is_group=True))
        rows += [row(unit, group.id, states[unit]) for unit in group.members]
    return pl.concat(
        [*rows, *(row(unit, None, states[unit]) for unit in paired if unit not in grouped)]
    )


def _states(
    history: History, scope: Scope, names: Sequence[str]
) -> tuple[pl.DataFrame, dict[str, pl.Series]]:
    """The look-back in pieces within which nothing changes, and each unit's state in them.

    A state from a file counts only from the first event of a unit log's file to its last.
    """
    logs = history.session.frame(
        """SELECT min(time) AS start, greatest(max(time) + 1, max(current_until)) AS "end",
                  count(current_until) > 0 AS live, list(DISTINCT unit) AS units
           FROM logged_events LEFT JOIN bookmarks USING (source) WHERE kind IN ? GROUP BY source""",
        list(UNIT_EVENT_KINDS),
    )
    changes = units.states(history, scope.look_back, scope.end).filter(pl.col("unit").is_in(names))
    edges = [changes["time"], logs["start"], logs["end"]]
    pieces = (
        pl.concat([*edges, pl.Series([scope.look_back, scope.start, scope.end])])
        .clip(scope.look_back, scope.end)
        .unique()
        .sort()
        .to_frame("start")
        .with_columns(end=START.shift(-1))
        .drop_nulls()
    )
    states = {}
    for name in names:
        logged = Stretches(logs.filter(~pl.col("live") | pl.col("units").list.contains(name)))
        own = changes.filter(unit=name).select(start=TIME, state=_STATE)
        state = pl.when(logged.covers(START, END)).then(_STATE).fill_null("unknown")
        states[name] = pieces.join_asof(own, on="start").select(state).to_series()
    return pieces, states


def _together(members: Sequence[pl.Series], needs: int) -> pl.Series:
    """A group is down only if it would be so with all its unknown members in service."""
    serving = pl.sum_horizontal(pl.lit(member).is_in(["up", *_PAIRED]) for member in members)
    at_best = pl.sum_horizontal(pl.lit(member).ne("down") for member in members)
    state = pl.when(serving >= needs).then(pl.lit("up")).when(at_best < needs).then(pl.lit("down"))
    return pl.select(state.otherwise(pl.lit("unknown"))).to_series()


def _figures(pieces: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    down, in_period = _STATE.eq("down"), START.ge(scope.start)

    def micros(*when: pl.Expr) -> pl.Expr:
        return (END - START).filter(*when).sum()

    def availability(*when: pl.Expr) -> pl.Expr:
        return (micros(_IN_SERVICE, *when) / micros(_IN_SERVICE | down, *when)).fill_nan(None)

    def outages(*when: pl.Expr) -> pl.Expr:
        """Counts outages. An outage that continues after a time of unknown state counts once."""
        known = down.filter(_STATE.ne("unknown"), *when)
        return (known & ~known.shift(fill_value=False)).sum()

    return pieces.select(
        availability=availability(in_period),
        in_service_s=seconds(micros(_IN_SERVICE, in_period)),
        active_s=seconds(micros(_STATE.eq("active"), in_period)),
        down_s=seconds(micros(down, in_period)),
        unknown_s=seconds(micros(_STATE.eq("unknown"), in_period)),
        outages=outages(in_period),
        look_back_availability=availability(),
        look_back_known_s=seconds(micros(_IN_SERVICE | down)),
        look_back_outages=outages(),
    )
