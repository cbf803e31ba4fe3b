"""An event that a unit, a feed or the centre itself has logged."""

from psdk.store.record_types.description import Column, Copies, RecordType

# Every unit's states, and that it was heard of.
_STATES = Copies(
    "archived_states",
    "QUALIFY kind = 'state' OR time = max(time) OVER (PARTITION BY unit)",
    daily=True,
    check="FROM raw_logged_events WHERE kind = 'state'",
)


def _standing(time: int) -> str:
    return f"""WHERE seen.time < {time:d} AND kind = 'state' AND NOT duplicate
        QUALIFY seen.time = max(seen.time) OVER (PARTITION BY unit)"""


UNIT_EVENTS = RecordType(
    "logged_events",
    since_format=1,
    content=(Column("unit", "VARCHAR"), Column("kind", "VARCHAR"), Column("text", "VARCHAR")),
    about="what units and the centre reported",
    standing=_standing,
    copies=_STATES,
)
