"""Finds the readers and sources of other packages, and contains their failures."""

import logging
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psdk.errors import PsdkError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

log = logging.getLogger("psdk")

# The columns of a record, as text.
FIELDS = ("time", "line", "state", "channel")


class PluginError(PsdkError):
    """A plug-in cannot be loaded, has raised an exception, or clashes with another."""


@dataclass(frozen=True)
class Plugin:
    role: str
    entry: "EntryPoint"
    # Its name and version.
    package: str

    def __str__(self) -> str:
        return f"the {self.role} {self.entry.name!r} of the package {self.package}"

    def load(self) -> Any:
        with self.guard("cannot be loaded"):
            return self.entry.load()

    @contextmanager
    def guard(self, outcome: str = "failed") -> Iterator[None]:
        """Turn an exception of the plug-in's code into a message that names its package."""
        try:
            yield
        except (Exception, SystemExit) as error:
            module, place = re.split("[.:]", self.entry.value)[0], ""
            for frame, line in traceback.walk_tb(error.__traceback__):
                if frame.f_globals.get("__name__", "").partition(".")[0] == module:
                    place = f" ({Path(frame.f_code.co_filename).name}:{line})"
            why = f"{type(error).__name__}: {error!s:.300}".encode(errors="replace").decode()
            raise PluginError(f"{self} {outcome}: {why}{place}") from None


@cache
def installed(role: str) -> list[Plugin]:
    """The plug-ins of the role `reader` or `source`. None of them is imported yet."""
    from importlib.metadata import distributions

    found: dict[str, list[Plugin]] = {}
    for package in distributions():
        # `entry_points` would fail as a whole on one package's malformed list.
        try:
            entries = package.entry_points.select(group=f"psdk.{role}s")
        except (TypeError, ValueError):
            log.warning("The entry points of the package %s are malformed", package.name)
            continue
        # Of two copies of a package, Python imports the first on its path.
        if entries:
            origin = f"{package.name} {package.version}"
            found.setdefault(package.name, [Plugin(role, entry, origin) for entry in entries])
    return sorted(chain.from_iterable(found.values()), key=str)


def stored_format(name: str) -> str:
    """The store tells captures and unit logs by their format, which a plug-in must not mimic."""
    return f"plug-in {name}"


def fields_of(record: object) -> tuple[str, str, str, str]:
    """A plug-in's record as the cells of a log's row, so that it gets the same checks."""
    match record:
        case (datetime() | None as time, str(line), str() | int() as state, *rest) if not rest[1:]:
            channel = "" if not rest or rest[0] is None else str(rest[0])
            word = state if isinstance(state, str) else str(int(state))
            return time.isoformat(" ", "microseconds") if time else "", line, word, channel
    raise TypeError(f"expected a record of a datetime, a line and a state, found {record!r:.100}")
