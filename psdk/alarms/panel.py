"""What the lamps and horns show. Touches no socket, clock or database."""

import json
from dataclasses import dataclass, replace
from typing import Self

import polars as pl

from psdk.records import BEGINNING

GROUPS = ("fault", "malfunction")


@dataclass(frozen=True)
class Panel:
    # The rule, subject and class of each open finding that raises an alarm.
    active: frozenset[tuple[str, str, str]] = frozenset()
    # The groups whose horn sounds. Only silencing stops one, so a brief alarm is not missed.
    sounding: frozenset[str] = frozenset()
    # Findings up to here have had their effect, however often the rules run over them again.
    seen_until: int = BEGINNING
    # The alarms that have started a horn since the last silencing, even if they are over.
    sounded: frozenset[tuple[str, str, str]] = frozenset()

    def after(self, findings: pl.DataFrame, until: int) -> Self:
        """Given the findings that are open at `until`, and those that have ended lately."""
        alarms = findings.filter(
            pl.col("caused_by").is_null(),
            pl.col("severity").is_in(GROUPS),
            pl.col("end").is_null() | pl.col("end").gt(self.seen_until),
        )
        active, sounded = set(), set(self.sounded)
        for rule, subject, group, raised, end in alarms.select(
            "rule", "subject", "severity", "raised", "end"
        ).iter_rows():
            if raised > self.seen_until or (rule, subject, group) not in self.active:
                sounded.add((rule, subject, group))
            if end is None:
                active.add((rule, subject, group))
        sounding = self.sounding | {group for _, _, group in sounded}
        until = max(until, self.seen_until)
        return type(self)(frozenset(active), sounding, until, frozenset(sounded))

    def silenced(self) -> Self:
        return replace(self, sounding=frozenset(), sounded=frozenset())

    def relays(self) -> dict[str, bool]:
        lit = {group for _, _, group in self.active}
        lamps = {f"{group}_lamp": group in lit for group in GROUPS}
        return lamps | {f"{group}_horn": group in self.sounding for group in GROUPS}

    def to_json(self) -> str:
        return json.dumps(
            {
                "active": sorted(self.active),
                "sounding": sorted(self.sounding),
                "seen_until": self.seen_until,
                "sounded": sorted(self.sounded),
            }
        )

    @classmethod
    def from_json(cls, text: str) -> Self:
        saved = json.loads(text)
        active, sounded = (
            frozenset(map(tuple, saved.get(key, ()))) for key in ("active", "sounded")
        )
        return cls(active, frozenset(saved["sounding"]), saved["seen_until"], sounded)
