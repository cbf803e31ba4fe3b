"""The jobs of a running centre, and the scheduler that runs them."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from typing import NamedTuple

from apscheduler.schedulers.background import BackgroundScheduler

from psdk.errors import PsdkError

log = logging.getLogger("psdk")
# A run that is still going when the next is due is normal here: the next resumes from it.
logging.getLogger("apscheduler").setLevel(logging.ERROR)

# A job that has not finished a run for its period and this long is taken to be stuck.
STUCK_S = 5.0
_WAKE_S = 0.5


class JobState(NamedTuple):
    name: str
    took_s: float
    failure: str | None


class Job:
    def __init__(self, name: str, period_s: float, work: Callable[[], None]) -> None:
        self.name, self.period_s, self._work = name, period_s, work
        self.started = self.finished = time.monotonic()
        self.took_s = 0.0
        self.failure: str | None = None

    def __call__(self) -> None:
        self.started = time.monotonic()
        try:
            self._work()
        except Exception as error:
            # The next run tries again from the same watermark.
            if self.failure != str(error):
                # Our own errors, such as a full disk, say all that there is to say.
                log.error(
                    "%s failed: %s", self.name, error, exc_info=not isinstance(error, PsdkError)
                )
            self.failure = str(error)
        else:
            self.finished, self.failure = time.monotonic(), None
            self.took_s = self.finished - self.started

    @property
    def state(self) -> JobState:
        return JobState(self.name, self.took_s, self.failure)

    @property
    def stuck(self) -> bool:
        return time.monotonic() - self.finished > self.period_s + STUCK_S


def schedule(
    jobs: Sequence[Job], stopping: threading.Event, stack: ExitStack
) -> Callable[[Job], None]:
    """Gives the means to have a job run at once."""
    scheduler = BackgroundScheduler(
        timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True}
    )
    for job in jobs:
        scheduler.add_job(
            job, "interval", id=job.name, seconds=job.period_s, next_run_time=datetime.now(UTC)
        )

    def hurry(job: Job) -> None:
        if not stopping.is_set():
            scheduler.modify_job(job.name, next_run_time=datetime.now(UTC))

    def wake() -> None:
        """The scheduler goes by the wall clock, and would wait for as long as that was set back."""
        while not stopping.wait(_WAKE_S):
            wall = datetime.now(UTC)
            for job in jobs:
                due = scheduler.get_job(job.name).next_run_time
                if (due - wall).total_seconds() > job.period_s + _WAKE_S:
                    hurry(job)

    scheduler.start()
    stack.callback(scheduler.shutdown)
    waker = threading.Thread(target=wake, name="waker", daemon=True)
    waker.start()
    stack.callback(waker.join)
    stack.callback(stopping.set)
    return hurry
