"""Where the rule engine stood, and the findings that had ended by then.

A scope is "all" or "live". Its stored findings are whole up to its newest checkpoint. Any that
end later are replaced by the first save of a run that resumes from it.
"""

import io
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from psdk.model.state.traces import Memory
from psdk.records import BEGINNING, FINDINGS
from psdk.store.session import Session


@dataclass(frozen=True)
class Checkpoint:
    time: int
    memory: Memory


def load(
    session: Session, scope: str, rules: str, at: int, fits: Callable[[Memory, int], bool]
) -> Checkpoint:
    """The newest checkpoint up to `at` that was made with these rules, if its memory `fits`.

    Otherwise the run has to start over: from an incident's opening, or from the beginning.
    """
    mine = "FROM checkpoints WHERE scope = ? AND rules = ?"
    time = session.one(f"SELECT max(time) {mine} AND time <= ?", scope, rules, at)
    if time is not None:
        blob = session.one(f"SELECT memory {mine} AND time = ?", scope, rules, time)
        if fits((newest := _unpacked(time, blob)).memory, time):
            return newest
    for time, blob in session.rows(
        """SELECT time, memory FROM checkpoints WHERE scope = ? AND rules IN (?, '') AND time <= ?
           ORDER BY rules DESC""",
        *(f"opening {scope}", rules, at),
    ):
        return _unpacked(time, blob)
    return Checkpoint(BEGINNING - 1, {})


def save_opening(session: Session, rules: str, opening: Checkpoint, model: Sequence[str]) -> None:
    """Where an incident's store begins. Other rules than its own get only the `model`'s traces."""
    for whose, names in ((rules, opening.memory), ("", model)):
        session.rows(
            "INSERT INTO checkpoints VALUES ('opening all', ?, ?, true, ?)",
            *(
                whose,
                opening.time,
                _packed({name: opening.memory[name] for name in names if name in opening.memory}),
            ),
        )


def _packed(memory: Memory) -> bytes:
    blob = io.BytesIO()
    with zipfile.ZipFile(blob, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as frames:
        for name, frame in memory.items():
            frames.writestr(name, frame.write_ipc(None).getvalue())
    return blob.getvalue()


def _unpacked(time: int, blob: bytes) -> Checkpoint:
    with zipfile.ZipFile(io.BytesIO(blob)) as frames:
        return Checkpoint(
            time, {name: pl.read_ipc(frames.read(name)) for name in frames.namelist()}
        )


def ended_findings(
    session: Session, scope: str, rules: str, after: int, until: int
) -> pl.DataFrame:
    return session.frame(
        'FROM findings WHERE scope = ? AND rules = ? AND "end" > ? AND "end" <= ?',
        *(scope, rules, after, until),
    ).select(*FINDINGS)


def drop_others(session: Session, rules: str) -> None:
    """Forget what was worked out with other rules."""
    for table in ("checkpoints", "findings"):
        session.rows(f"DELETE FROM {table} WHERE rules <> ? AND scope IN ('all', 'live')", rules)


def save(
    session: Session,
    scope: str,
    rules: str,
    checkpoint: Checkpoint | None,
    *,
    previous: int,
    ended: pl.DataFrame,
    kept: bool,
) -> None:
    """Store the findings that have ended since the `previous` save, and any checkpoint.

    One that is not `kept` makes way for the next. The kept ones are where late data starts from.
    """
    mine = "WHERE scope = ? AND rules = ?"
    session.rows(f'DELETE FROM findings {mine} AND "end" > ?', scope, rules, previous)
    session.append("findings", ended.with_columns(scope=pl.lit(scope), rules=pl.lit(rules)))
    if checkpoint:
        session.rows(
            f"DELETE FROM checkpoints {mine} AND (NOT kept OR time > ?)", scope, rules, previous
        )
        add(session, scope, rules, checkpoint, kept=kept)


def add(session: Session, scope: str, rules: str, checkpoint: Checkpoint, *, kept: bool) -> None:
    """The stored findings must be whole up to it."""
    session.rows(
        "INSERT INTO checkpoints VALUES (?, ?, ?, ?, ?)",
        scope,
        rules,
        checkpoint.time,
        kept,
        _packed(checkpoint.memory),
    )
