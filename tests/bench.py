"""The recording of a centre in this process, by a clock that the test sets.

Times are given in seconds after 08:00 UTC on 2 March 2026.
"""

from contextlib import ExitStack, closing

from psdk.analysis.questions import GetState, ListEvents
from psdk.analysis.requests import LocalConnection
from psdk.analysis.rule_runs import ScheduledRun
from psdk.ingest.live.file_source import Follower
from psdk.records import BEGINNING
from psdk.rules.language.pack import built_in
from psdk.service import recording
from psdk.service.config import Config
from psdk.store.store import Store
from tests.support import micros, moment

EIGHT = 1_772_438_400_000_000


def at(second):
    return moment(EIGHT + round(second * 1e6)).isoformat()


def seconds(when):
    return when and (micros(when) - EIGHT) / 1e6


class Bench:
    def __init__(self, db, monkeypatch):
        self.second, self._db, self._stack = 0, db, ExitStack()
        monkeypatch.setattr(recording, "now", self.clock)
        monkeypatch.setattr(recording, "SteadyClock", lambda not_before: self.clock)
        # The test takes the place of its thread.
        for name in ("start", "stop"):
            monkeypatch.setattr(Follower, name, lambda _: None)

    def clock(self):
        return EIGHT + round(self.second * 1e6)

    def start(self, config, second=0):
        self.stop()
        self.second = second
        self.store = self._stack.enter_context(closing(Store(self._db, write=True)))
        self.recording = recording.Recording(self.store, Config.parse(config, "c"), self._stack)
        self.connection = LocalConnection(self.store)

    def stop(self):
        self._stack.close()

    def turn(self, second=None):
        self.second = self.second + 0.1 if second is None else second
        for source in self.recording.sources.values():
            while isinstance(source, Follower) and source.poll():
                pass
        self.recording.record()

    def lines(self, second=None):
        return self.connection.ask(GetState(None if second is None else at(second), None))["lines"]

    def given(self):
        """The records that the sources have themselves given."""
        rows = self.connection.ask(ListEvents({}, None, False)).to_dicts()
        return [
            (seconds(row["time"]), row["line"], row["state"]) for row in rows if row.get("received")
        ]

    def alarms(self):
        """The findings that can reach the panel: the subject, the start and the end."""
        run = ScheduledRun(self.store, built_in(), "live")
        list(run.catch_up())
        found = run.open_findings().to_dicts() + run.ended_findings(BEGINNING).to_dicts()
        return sorted(
            (
                finding["subject"],
                seconds(moment(finding["start"])),
                finding["end"] and seconds(moment(finding["end"])),
            )
            for finding in found
            if finding["rule"] == "plug-removed"
        )

    def heard(self, name, kind):
        return [
            text
            for _, _, logged_kind, text in self.recording.healths()[name].take()
            if logged_kind == kind
        ]
