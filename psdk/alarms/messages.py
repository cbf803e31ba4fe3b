"""Sends alarms by mail, webhook or chat. Each target has a thread that reads the journal."""

import logging
import threading
from typing import TYPE_CHECKING, Annotated, Literal

import polars as pl
from pydantic import AfterValidator, Field

from psdk.model.document import Name, Table
from psdk.store import journal
from psdk.store.store import Store
from psdk.times import now, to_text

if TYPE_CHECKING:
    from apprise import Apprise

log = logging.getLogger("psdk")
# Its messages can hold a part of the address, and with that a password.
logging.getLogger("apprise").disabled = True

_FIRST_RETRY_S, _LAST_RETRY_S = 1.0, 300.0
_MOST_LINES = 50


def _sender(url: str) -> "Apprise":
    from apprise import Apprise

    sender = Apprise()
    if not sender.add(url):
        raise ValueError(
            "expected an address that apprise knows, such as mailtos://... or json://..."
        )
    return sender


def _check_url(url: str) -> str:
    _sender(url)
    return url


class Target(Table):
    id: Name
    url: Annotated[str, AfterValidator(_check_url)]
    classes: list[Literal["fault", "malfunction"]] = Field(default=["fault", "malfunction"])
    group_s: Annotated[float, Field(ge=0, le=3600)] = 10


class Messenger:
    """Sends one target's messages. Unsent ones stay in the journal, and so survive a restart."""

    def __init__(self, target: Target, store: Store) -> None:
        # Why the last message has not gone, while it has not.
        self.trouble: str | None = None
        self._target, self._store, self._sender = target, store, _sender(target.url)
        self._setting = f"sent to {target.id}"
        with store.writing() as write:
            self._sent = int(write.setting(self._setting) or journal.newest(write))
            write.put_setting(self._setting, str(self._sent))
        self._news, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"messages {target.id}", daemon=True)

    def start(self) -> None:
        self._news.set()
        self._thread.start()

    def wake(self) -> None:
        self._news.set()

    def stop(self) -> None:
        """A server that hangs is not waited for. Its message is sent again at the next start."""
        self._stopping.set()
        self._news.set()
        self._thread.join(1)

    def _run(self) -> None:
        pause_s = self._target.group_s
        while self._news.wait() and not self._stopping.wait(pause_s):
            self._news.clear()
            try:
                why = None if self._send() else "it was refused, or had no answer"
            except Exception as error:
                why = type(error).__name__
            trouble = why and f"A message to {self._target.id} is not yet sent: {why}"
            if trouble != self.trouble and not self._stopping.is_set():
                log.warning("%s", trouble or f"Messages reach {self._target.id} again")
            if trouble:
                pause_s = min(2 * pause_s, _LAST_RETRY_S) if self.trouble else _FIRST_RETRY_S
                self._news.set()
            else:
                pause_s = self._target.group_s
            self.trouble = trouble

    def _send(self) -> bool:
        with self._store.reading() as history:
            entries = journal.after(history.session, self._sent)
        told = entries.filter(
            pl.col("action").is_in(["raised", "returned"]),
            pl.col("severity").is_in(self._target.classes),
        )
        if told.height:
            title, body = self._words(told)
            kind = "failure" if "raised" in told["action"] else "success"
            if not self._sender.notify(body, title, notify_type=kind, body_format="text"):
                return False
        if entries.height:
            self._sent = entries["number"][-1]
            with self._store.writing() as write:
                write.put_setting(self._setting, str(self._sent))
        return True

    def _words(self, entries: pl.DataFrame) -> tuple[str, str]:
        site, raised = self._store.site_at(now()), entries.filter(action="raised")
        counts = [
            (raised.filter(severity=severity).height, f"new {severity}(s)")
            for severity in ("malfunction", "fault")
        ]
        counts.append((entries.height - raised.height, "back to normal"))
        summary = ", ".join(f"{count} {what}" for count, what in counts if count)
        lines = [
            f"{to_text(entry['time'], self._store.zone)} "
            + (
                f"{entry['severity'].upper()} {entry['subject']}: {entry['text']}"
                if entry["action"] == "raised"
                else f"Back to normal: {entry['subject']}"
            )
            + f" ({entry['rule']})"
            for entry in entries.tail(_MOST_LINES).iter_rows(named=True)
        ]
        if earlier := entries.height - len(lines):
            lines.insert(0, f"{earlier:,} earlier ones are left out: see psdk alarms journal")
        return f"PSDK {site.site.id if site else ''}: {summary}".replace(" :", ":"), "\n".join(
            lines
        )
