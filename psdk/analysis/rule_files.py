"""The rules as files: those that a centre has run, and those that an incident brings with it."""

import json
from functools import lru_cache
from pathlib import Path
from typing import TypedDict

from psdk.rules.language.pack import BUILT_IN, Pack, texts_in
from psdk.rules.rulebook import Texts
from psdk.store.session import Session
from psdk.store.store import Store
from psdk.times import now

INCIDENT_RULES = "incident rules"


class RuleFiles(TypedDict):
    built_in: dict[str, str]
    own: dict[str, str]


def note(store: Store, own: Texts | None) -> None:
    """Store the user's rule files, unless the last centre ran the same."""
    with store.writing() as write:
        if _by_name(own) != _last_run(write):
            version = write.one("SELECT count(*) + 1 FROM rulebooks")
            write.keep_row("rulebooks", version, now(), json.dumps(_by_name(own)))


def chosen(session: Session, own: Texts | None) -> RuleFiles:
    """The rule files to run: the user's `own`, or else those known to have been in force."""
    if own is None and (brought := session.setting(INCIDENT_RULES)):
        files: RuleFiles = json.loads(brought)
        return files
    return RuleFiles(
        built_in=_by_name(texts_in(BUILT_IN)),
        own=_last_run(session) if own is None else _by_name(own),
    )


def run_within(session: Session, start: int, end: int) -> dict[int, dict[str, str]]:
    """The versions of the user's rule files that centres ran in a period."""
    stored = session.rows(
        """SELECT version, files FROM rulebooks WHERE saved <= $2
           AND version >= (SELECT coalesce(max(version), 0) FROM rulebooks WHERE saved <= $1)""",
        *(start, end),
    )
    return {version: json.loads(files) for version, files in stored}


def pack_from(files: RuleFiles) -> Pack:
    return _pack(json.dumps(files))


def of_incident(store: Store) -> Pack | None:
    """The rules that an incident file brought, which judge it instead of the built-in ones."""
    if store.incident_period is None:
        return None
    with store.reading() as history:
        return pack_from(chosen(history.session, None))


@lru_cache(2)
def _pack(text: str) -> Pack:
    files: RuleFiles = json.loads(text)
    return Pack({}, {}).with_files(files["built_in"]).with_files(files["own"])


def _last_run(session: Session) -> dict[str, str]:
    return dict(json.loads(session.one("SELECT arg_max(files, version) FROM rulebooks") or "{}"))


def _by_name(texts: Texts | None) -> dict[str, str]:
    return {Path(origin).name: text for origin, text in (texts or {}).items()}
