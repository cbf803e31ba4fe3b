"""Stores the panel's state, so that a restart neither blinks a lamp nor sounds a horn."""

import threading
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from psdk.alarms.panel import Panel
from psdk.store.store import Store

_SETTING = "panel"


class PanelKeeper:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        with store.reading() as history:
            saved = history.session.setting(_SETTING)
        self.panel = self._saved = Panel.from_json(saved) if saved else Panel()
        self._news = False

    def update(self, findings: pl.DataFrame, until: int) -> None:
        self._change(lambda panel: panel.after(findings, until))
        # A finding that has ended must not count as new after a restart.
        self._news |= findings["end"].is_not_null().any()

    def silence(self) -> None:
        self._change(Panel.silenced)

    def _change(self, change: Callable[[Panel], Panel]) -> None:
        with self._lock:
            self.panel = change(self.panel)

    def save(self) -> None:
        """Apart from the changes, so that neither a relay nor a button waits for the disk."""
        panel = self.panel
        if self._news or panel != replace(self._saved, seen_until=panel.seen_until):
            with self._store.writing() as write:
                write.put_setting(_SETTING, panel.to_json())
            self._saved, self._news = panel, False
