"""Typed requests to a store, and the connection that answers them in this process.

A command sends the same request whether it has opened the store itself or a centre holds it.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from threading import Event
from typing import TYPE_CHECKING, ClassVar, Generic, Protocol, TypeVar, dataclass_transform

import polars as pl

from psdk.alarms.book import Book
from psdk.alarms.stored_book import load_book
from psdk.errors import StoreFailedError
from psdk.store import snapshots
from psdk.store.store import Store
from psdk.times import now

if TYPE_CHECKING:
    from psdk.rules.language.pack import Pack

Reply = TypeVar("Reply")
# The texts of a user's rule files, by path.
RuleTexts = Mapping[str, str]


@dataclass_transform(frozen_default=True)
class Message(Generic[Reply]):
    """A message to a running centre. Every subclass is a frozen dataclass, sent by its name."""

    __pydantic_config__: ClassVar = {"extra": "forbid"}

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, repr=False)(cls)


class Request(Message[Reply]):
    """A message that any open store can answer."""

    writes: ClassVar[bool] = False

    def answer(self, connection: LocalConnection) -> Reply:
        raise NotImplementedError


class Connection(Protocol):
    def ask(self, request: Request[Reply]) -> Reply: ...
    def close(self) -> None: ...


class LocalConnection:
    """Answers requests from an open store. A centre's worker supplies its own rules and alarms."""

    def __init__(self, store: Store, pack: Pack | None = None) -> None:
        self.store, self._pack = store, pack
        # Once this is set, long work ends at its next step.
        self.stopping = Event()
        # What the last analysis was asked, and its failed rules, which a command asks for next.
        self.last_failures: tuple[object, pl.DataFrame] | None = None

    def ask(self, request: Request[Reply]) -> Reply:
        return request.answer(self)

    def close(self) -> None:
        self.store.close()

    @property
    def pack(self) -> Pack:
        """The rules that judge this store. They are loaded late, so that `psdk state` is quick."""
        from psdk.analysis import rule_files
        from psdk.rules.language.pack import built_in

        self._pack = self._pack or rule_files.of_incident(self.store) or built_in()
        return self._pack

    def pack_with(self, rules: RuleTexts | None) -> Pack:
        from psdk.rules.rulebook import pack_of

        return pack_of(rules, self.pack)

    def running_rules(self) -> RuleTexts | None:
        """The user's rule files that a centre is running."""
        return None

    def book(self) -> Book:
        with self.store.reading() as history:
            book = load_book(history.session)
        book.tick(now())
        return book

    def refresh_derived(self) -> None:
        """Repairs the snapshots after a change. With no room for that, the next writer does it."""
        with suppress(StoreFailedError):
            list(snapshots.refresh(self.store))
