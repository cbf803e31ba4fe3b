"""Checks the text of a site file against the stored log, and gives each result its line."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, TypedDict

from psdk.model.document import Problem, located
from psdk.model.site.description import Site

if TYPE_CHECKING:
    from psdk.store.history import History


class LogCheck(TypedDict):
    # Each "contradiction" and "remark", as its kind, its line, its place and its message.
    rows: list[tuple[str, int | None, str, str]]
    # What was judged, and what could not be.
    notices: list[str]


def against_log(history: "History", text: str, origin: str) -> LogCheck:
    """Checks the site in `text` against the log. The store's own site is ignored."""
    from psdk.analysis.checking import contradictions

    verdict = contradictions.check(history, Site.parse(text, origin))
    rows = located_rows(text, contradiction=verdict.contradictions, remark=verdict.remarks)
    return LogCheck(rows=rows, notices=verdict.notices)


def located_rows(text: str, **kinds: Iterable[Problem]) -> list[tuple[str, int | None, str, str]]:
    return [(kind, *row) for kind, problems in kinds.items() for row in located(problems, text)]
