"""The settings of a centre's worker, and the main process's record of that worker."""

import logging
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from psdk.service.channel import Address
from psdk.service.config import Config
from psdk.service.jobs import JobState

log = logging.getLogger("psdk")

# The worker may be kept from the processor for long, so only this much silence is a trouble.
SILENT_S = 60.0
# Longer than the delay of centre-unwell, so that a quick restart does not hide a death.
_END_SHOWN_S = 15.0


class WorkerSettings(NamedTuple):
    db: Path
    config: Config
    store: Address
    centre: Address
    # Only a centre with live sources has lamps for which the processor must be kept free.
    low_priority: bool


class WorkerState:
    def __init__(self) -> None:
        # Where the worker takes HTTP requests, while it does.
        self.address: Address | None = None
        # Of the scripts that stand within its pages.
        self.script_hashes: Sequence[str] = ()
        self.jobs: Sequence[JobState] = ()
        # Of its reports, backups and archiving. They are shown, but raise no alarm.
        self.remarks: Sequence[str] = ()
        # Set once the first worker takes requests.
        self.started = threading.Event()
        self._heard: float | None = None
        self._end: tuple[float, str] | None = None

    def note_start(self) -> None:
        self._heard = time.monotonic()

    def note_report(self, jobs: Sequence[JobState], remarks: Sequence[str]) -> None:
        self._heard, self.jobs, self.remarks = time.monotonic(), jobs, remarks

    def note_end(self, how: str) -> None:
        text = f"The worker process {how}, and is started again"
        self.address, self._end = None, (time.monotonic(), text)
        log.error("%s", text)

    def troubles(self) -> list[str]:
        now = time.monotonic()
        if self._end and (self.address is None or now - self._end[0] < _END_SHOWN_S):
            return [self._end[1]]
        if self._heard is not None and now - self._heard > SILENT_S:
            return [f"The worker process has not answered for over {SILENT_S:g} s"]
        return []
