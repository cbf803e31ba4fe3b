"""The life cycle of alarms, after ISA-18.2. Touches no socket, clock or database.

A group's lamp is lit while one of its alarms is active, and neither held nor explained. Whenever an
alarm comes to be so, it is *announced*: it needs acknowledging, and its horn sounds until that, or
until it is silenced or held.
"""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from itertools import groupby
from typing import Any, NamedTuple, Self

import polars as pl

from psdk.errors import PsdkError, nearest
from psdk.records import BEGINNING

GROUPS = ("fault", "malfunction")
# A finding that is already over is still announced if it was reported no later than this.
LATE_US = 10_000_000
# The book is stored at least this often, so a centre that died ran no longer after `seen_until`.
STORED_EVERY_US = 10_000_000

Key = tuple[str, str]
Finding = dict[str, Any]


class Entry(NamedTuple):
    """A line of the journal."""

    time: int
    action: str
    rule: str | None = None
    subject: str | None = None
    severity: str | None = None
    # None if nobody did it.
    by: str | None = None
    text: str = ""


@dataclass
class Alarm:
    rule: str
    subject: str
    severity: str = ""
    message: str = ""
    advice: str = ""
    start: int = 0
    raised: int = 0
    end: int | None = None
    caused_by: str | None = None
    active: bool = False
    # Whether it lights its lamp.
    shown: bool = False
    awaits: bool = False
    acknowledged: bool = False
    # The groups whose horn it sounds.
    sounds: list[str] = field(default_factory=list)


@dataclass
class Hold:
    # "shelved" or "out_of_service".
    kind: str
    # With none, it holds every alarm of the subject.
    rule: str | None
    subject: str
    reason: str
    by: str
    until: int | None


@dataclass
class Book:
    alarms: dict[Key, Alarm] = field(default_factory=dict)
    holds: list[Hold] = field(default_factory=list)
    # Findings up to here have had their effect, however often the rules run over them again.
    seen_until: int = BEGINNING
    # The rule, subject, raising and end of those that have ended lately.
    recent: set[tuple[str, str, int, int]] = field(default_factory=set)
    # The journal's entries that are not yet stored.
    entries: list[Entry] = field(default_factory=list)

    @property
    def horizon(self) -> int:
        """Findings that had ended by then are of no interest."""
        return self.seen_until - LATE_US

    def follow(
        self, findings: pl.DataFrame, until: int, now: int, started: int = BEGINNING
    ) -> None:
        """Take the findings that are open, and those that have ended lately.

        A finding that ended while no centre ran, before this one `started`, is not announced.
        """
        unattended = range(self.seen_until + STORED_EVERY_US + LATE_US, started - LATE_US)
        alarming = (
            [row for row in findings.to_dicts() if row["severity"] in GROUPS]
            if findings.height
            else []
        )
        news = [finding for finding in alarming if self._is_news(finding)]
        news.sort(key=lambda row: (row["rule"], row["subject"], row["raised"]))
        by_key = {
            key: list(rows)
            for key, rows in groupby(news, lambda row: (row["rule"], row["subject"]))
        }
        for key in dict.fromkeys([*self.alarms, *by_key]):
            alarm, rows = self.alarms.get(key) or Alarm(*key), by_key.get(key, [])
            self.alarms[key] = alarm
            if alarm.active:
                rows = [row for row in rows if row["end"] is None or row["end"] >= alarm.raised]
                if rows and rows[0]["start"] <= max(self.seen_until, alarm.raised):
                    self._take(alarm, rows.pop(0), now)
                else:
                    self._end(alarm, max(until, alarm.raised), now, "It is no longer found")
            for finding in rows:
                if finding["end"] is None or finding["end"] not in unattended:
                    alarm.acknowledged = False
                    self._take(alarm, finding, now)
        self.seen_until = max(until, self.seen_until)
        self.recent = {known for known in self.recent if known[3] > self.horizon}
        self.tick(now)

    def pass_over(self, ended: pl.DataFrame) -> None:
        """Marks changed rules' findings in time that has already been judged as no news."""
        over = ended.filter(pl.col("end").le(self.seen_until))
        self.recent.update(over.select("rule", "subject", "raised", "end").rows())

    def tick(self, now: int) -> None:
        """Lets holds run out."""
        for hold in [hold for hold in self.holds if hold.until is not None and hold.until <= now]:
            self._lift(hold, now, None)
        self._tidy(now)

    def silence(self, now: int, by: str) -> None:
        if any(alarm.sounds for alarm in self.alarms.values()):
            self.entries.append(Entry(now, "silenced", by=by))
        for alarm in self.alarms.values():
            alarm.sounds = []

    def acknowledge(self, key: Key | None, now: int, by: str) -> int:
        """One alarm, or all that await it. One that has never been announced cannot be."""
        if key and not (alarm := self._find(key)).awaits:
            raise PsdkError(
                f"{key[0]} on {key[1]} is {self.state(alarm).replace('_', ' ')} already"
            )
        chosen = [
            candidate
            for at, candidate in self.alarms.items()
            if candidate.awaits and key in (None, at)
        ]
        for alarm in chosen:
            alarm.awaits, alarm.acknowledged, alarm.sounds = False, True, []
            self._note(alarm, "acknowledged", now, by)
        self._tidy(now)
        return len(chosen)

    def hold(self, hold: Hold, now: int) -> None:
        if not hold.reason.strip():
            raise PsdkError("a reason is needed")
        if hold.kind == "shelved":
            self._find((hold.rule or "", hold.subject))
        place = hold.kind, hold.rule, hold.subject
        self.holds = [
            *(other for other in self.holds if (other.kind, other.rule, other.subject) != place),
            hold,
        ]
        lasts = f" (for {(hold.until - now) / 60e6:.6g} min)" if hold.until else ""
        self.entries.append(
            Entry(now, hold.kind, hold.rule, hold.subject, None, hold.by, hold.reason + lasts)
        )
        self.tick(now)

    def release(self, kind: str, rule: str | None, subject: str, now: int, by: str) -> None:
        mine = [
            other
            for other in self.holds
            if (other.kind, other.subject) == (kind, subject) and rule in (None, other.rule)
        ]
        if not mine:
            hint = nearest(
                subject, (other.subject for other in self.holds if other.subject != subject)
            )
            raise PsdkError(
                f"{f'{rule} on ' * bool(rule)}{subject} is not {kind.replace('_', ' ')}{hint}"
            )
        for hold in mine:
            self._lift(hold, now, by)
        self._tidy(now)

    def hold_on(self, alarm: Alarm) -> Hold | None:
        fitting = (
            other
            for other in self.holds
            if other.subject == alarm.subject and other.rule in (None, alarm.rule)
        )
        return min(fitting, key=lambda hold: hold.kind != "out_of_service", default=None)

    def state(self, alarm: Alarm) -> str:
        if hold := self.hold_on(alarm):
            return hold.kind
        if not alarm.active:
            return "returned"
        if alarm.caused_by:
            return "suppressed"
        return "unacknowledged" if alarm.awaits else "acknowledged"

    def relays(self) -> dict[str, bool]:
        lit = {alarm.severity for alarm in self.alarms.values() if alarm.shown}
        sounding = {group for alarm in self.alarms.values() for group in alarm.sounds}
        lamps = {f"{group}_lamp": group in lit for group in GROUPS}
        return lamps | {f"{group}_horn": group in sounding for group in GROUPS}

    def to_json(self) -> str:
        return json.dumps(
            {
                "alarms": [asdict(alarm) for alarm in self.alarms.values()],
                "holds": [asdict(hold) for hold in self.holds],
                "seen_until": self.seen_until,
                "recent": sorted(self.recent),
            }
        )

    @classmethod
    def from_json(cls, text: str | None) -> Self:
        if text is None:
            return cls()
        saved = json.loads(text)
        alarms = {
            (fields["rule"], fields["subject"]): Alarm(**fields) for fields in saved["alarms"]
        }
        holds = [Hold(**fields) for fields in saved["holds"]]
        return cls(alarms, holds, saved["seen_until"], set(map(tuple, saved["recent"])))

    def _is_news(self, finding: Finding) -> bool:
        if finding["end"] is None:
            return True
        known = finding["rule"], finding["subject"], finding["raised"], finding["end"]
        alarm = self.alarms.get(known[:2])
        is_awaited = alarm is not None and alarm.active and alarm.raised == finding["raised"]
        if not is_awaited and (
            finding["end"] <= self.horizon
            or any(episode[:3] == known[:3] for episode in self.recent)
        ):
            return False
        self.recent.add(known)
        return True

    def _take(self, alarm: Alarm, finding: Finding, now: int) -> None:
        graver = alarm.shown and GROUPS.index(finding["severity"]) > GROUPS.index(alarm.severity)
        began, was_caused_by = not alarm.active, alarm.caused_by
        for name in ("severity", "message", "advice", "start", "raised", "caused_by"):
            setattr(alarm, name, finding[name])
        alarm.active, alarm.end, alarm.shown = True, None, alarm.shown and not graver
        if alarm.caused_by and (began or not was_caused_by):
            self._note(
                alarm, "suppressed", now, text=f"Caused by {alarm.caused_by}: {alarm.message}"
            )
        elif began and self.hold_on(alarm):
            self._note(alarm, "held", now, text=alarm.message)
        self._show(alarm, now)
        if finding["end"] is not None:
            self._end(alarm, finding["end"], now)

    def _end(self, alarm: Alarm, end: int, now: int, text: str = "") -> None:
        self._note(alarm, "returned" if alarm.shown else "ended", now, text=text)
        alarm.active, alarm.shown, alarm.end = False, False, end

    def _show(self, alarm: Alarm, now: int) -> None:
        held = self.hold_on(alarm)
        was, alarm.shown = alarm.shown, alarm.active and not alarm.caused_by and not held
        if held:
            alarm.awaits, alarm.sounds = False, []
        elif alarm.shown and not was:
            alarm.awaits, alarm.acknowledged = True, False
            alarm.sounds = sorted({*alarm.sounds, alarm.severity})
            self._note(alarm, "raised", now, text=alarm.message)

    def _tidy(self, now: int) -> None:
        """An alarm that is over and dealt with leaves the book, unless it is on the shelf."""
        for key, alarm in list(self.alarms.items()):
            self._show(alarm, now)
            shelved = any(
                (other.kind, other.rule, other.subject) == ("shelved", *key) for other in self.holds
            )
            if not (alarm.active or alarm.awaits or shelved):
                del self.alarms[key]

    def _lift(self, hold: Hold, now: int, by: str | None) -> None:
        self.holds.remove(hold)
        action = "unshelved" if hold.kind == "shelved" else "in_service"
        text = "Its time has run out" if by is None else ""
        self.entries.append(Entry(now, action, hold.rule, hold.subject, None, by, text))

    def _find(self, key: Key) -> Alarm:
        if key not in self.alarms:
            named: Iterable[str] = (f"{rule} {subject}" for rule, subject in self.alarms)
            raise PsdkError(
                f"there is no alarm {key[0]} on {key[1]}{nearest(' '.join(key), named)}"
            )
        return self.alarms[key]

    def _note(
        self, alarm: Alarm, action: str, now: int, by: str | None = None, text: str = ""
    ) -> None:
        self.entries.append(Entry(now, action, alarm.rule, alarm.subject, alarm.severity, by, text))
