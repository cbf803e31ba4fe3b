"""Finding one's way in what is stored. The findings are those that scheduled runs saw end."""

import polars as pl

from psdk.records import FINDINGS, NEVER
from psdk.store.session import Session

# Those that ended after the run's watermark are left over from before some late data.
_OF_RUN = 'FROM findings WHERE scope = $1 AND rules = $2 AND "end" > $3 AND "end" <= $4'

# The scope, the rules, and the times after which and up to which the findings have ended.
Run = tuple[str, str, int, int]


def overlapping(session: Session, run: Run, start: int, end: int, most: int) -> pl.DataFrame:
    sql = f'{_OF_RUN} AND "end" >= $5 AND start <= $6 LIMIT $7'
    return session.frame(sql, *run, start, end, most).select(*FINDINGS)


def neighbours(session: Session, run: Run, start: int, end: int) -> tuple[int | None, int | None]:
    """When the last finding before a period began, and the first after it."""
    [(earlier, later)] = session.rows(
        f"SELECT max(start) FILTER (start < $5), min(start) FILTER (start > $6) {_OF_RUN}",
        *(*run, start, end),
    )
    return earlier, later


def alarms_by_step(session: Session, run: Run, start: int, step: int) -> pl.DataFrame:
    """The first start of each class of alarm in each step of time."""
    return session.frame(
        f"""SELECT min(start) AS start, severity {_OF_RUN}
            AND caused_by IS NULL AND severity <> 'note' GROUP BY (start - $5) // $6, severity""",
        *(*run, start, step),
    )


def telegram_before_last(session: Session, count: int) -> int | None:
    """The time from which there are about so many messages, or None if there are no more."""
    for start, _ in session.widening(max(session.archived_until or 0, 0), later=False):
        time: int | None = session.during(start, NEVER).one(
            """SELECT time FROM telegrams WHERE kind = 'data' AND time >= ?
               ORDER BY time DESC LIMIT 1 OFFSET ?""",
            *(start, count),
        )
        if time is not None:
            return time
    return None
