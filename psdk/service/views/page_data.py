"""The data that one centre's pages share, so that ten of them cost little more than one."""

import json
from collections.abc import Callable
from typing import TypeVar

from pydantic_core import PydanticSerializationError, to_json

from psdk.analysis.analytics.scope import ReportPeriod
from psdk.analysis.analytics.study import Tables
from psdk.analysis.questions import GetAnalytics, GetCoverage
from psdk.errors import PsdkError
from psdk.model.state.wiring import Wiring
from psdk.service.running import RunningCentre
from psdk.service.views import alarms, inputs, replay, timing
from psdk.service.views.moments import Moments, TimedCache
from psdk.service.worker import Worker

T = TypeVar("T")


def as_json(answer: object) -> bytes:
    """Encodes with pydantic, which is quick, since no other thread runs meanwhile."""
    try:
        return to_json(answer)
    except PydanticSerializationError:
        # A file's name need not be Unicode.
        return json.dumps(answer).encode()


class PageData:
    def __init__(self, worker: Worker) -> None:
        self.worker = worker
        self.moments, self.coverage = Moments(worker.store), timing.Coverage()
        self._alarms, self._present = TimedCache(0.5), TimedCache(0.4)
        self._recording, self._studies = TimedCache(10, thrifty=True), TimedCache(60, most=4)
        self._judgeable = TimedCache(10, most=1, thrifty=True)

    def panel(self) -> bytes:
        return self._of_alarms(
            "panel",
            lambda: self.worker.centre.call(RunningCentre.panel) | {"edition": self._edition()},
        )

    def _of_alarms(self, name: str, work: Callable[[], object]) -> bytes:
        """The answer is renewed as soon as the journal grows, so that an action shows at once."""
        edition = self.worker.centre.call(RunningCentre.journal_edition)
        return self._alarms.get((name, edition), lambda: as_json(work()))

    def _edition(self) -> str:
        """A key that changes whenever an import, a correction or a site has changed the past."""
        with self.worker.store.reading() as history:
            sites = [wiring.fingerprint for wiring in history.catalog.model.wirings]
            files = sum(not source.live for source in history.sources)
            corrections = len(history.catalog.overlays.all)
        return repr((sites, files, corrections))

    def alarms(self) -> bytes:
        return self._of_alarms("alarms", lambda: alarms.alarms(self.worker))

    def present(self) -> bytes:
        return self._present.get(None, lambda: self.replay_frames(None, 0, 0))

    def replay_frames(self, at: str | None, before_us: int, after_us: int) -> bytes:
        return as_json(replay.frames_around(self.moments, at, before_us, after_us))

    def inputs(self, view: inputs.View) -> bytes:
        def work() -> bytes:
            return as_json(inputs.inputs_page(self.moments, view))

        return work() if view.at else self._present.get(view, work)

    def wiring(self, key: str) -> Wiring:
        with self.worker.store.reading() as history:
            wirings = history.catalog.model.wirings
        for wiring in (known for known in wirings if known.fingerprint == key):
            return wiring
        raise PsdkError("the site has changed meanwhile")

    def whole_recording(self) -> bytes:
        def work() -> bytes:
            return as_json(timing.whole_recording(self.worker, self.coverage))

        with self.worker.store.reading() as history:
            noted = history.session.one("SELECT count(*) FROM notes")
        return self._recording.get((self._imports(), noted), work)

    def what_could_be_judged(self) -> bytes:
        """The rules' coverage of the whole recording. No rule runs for it."""
        connection, failed = self.worker, list(self.worker.history_run.failing())

        def work() -> bytes:
            return as_json(
                connection.ask(GetCoverage({}, None, failed)).select("topic", "text").to_dicts()
            )

        return self._judgeable.get((self._imports(), connection.pack, repr(failed)), work)

    def draft(self) -> str | None:
        with self.worker.store.reading() as history:
            return history.catalog.draft

    def is_empty(self) -> bool:
        with self.worker.store.reading() as history:
            return history.recorded_until is None

    def analytics(self, asked: ReportPeriod) -> Tables:
        connection = self.worker
        return self.studied(
            tuple(asked.items()), lambda: connection.ask(GetAnalytics(asked, None, None))
        )

    def studied(self, key: object, work: Callable[[], T]) -> T:
        """Caches work that runs the rules, for a minute or until an import or new rules."""
        return self._studies.get((key, self._imports(), self.worker.pack), work)

    def _imports(self) -> object:
        with self.worker.store.reading() as history:
            return history.catalog, repr([source for source in history.sources if not source.live])
