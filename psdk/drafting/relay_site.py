"""Drafts the site of a relay interlocking from its log, and any control table and channel list."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from psdk.drafting.aspects import aspects_of
from psdk.drafting.learning.behaviour import find_by_behaviour
from psdk.drafting.learning.layout import compare_routes, learn_routes
from psdk.drafting.learning.log import MOST_RECORDS, Log
from psdk.drafting.learning.order import find_order
from psdk.drafting.learning.points import find_point_sections
from psdk.drafting.learning.polarity import find_polarity
from psdk.drafting.learning.routes import find_route_relays
from psdk.drafting.learning.signals import find_automatic, find_cancel_buttons, find_timers
from psdk.drafting.names.matching import LoggedObjects
from psdk.drafting.names.readings import readings_of, shared_words
from psdk.drafting.names.vocabulary import Vocabulary
from psdk.drafting.objects import find_objects, give_ids
from psdk.drafting.placing import place
from psdk.drafting.station import Relay, Station, some_of
from psdk.drafting.tables.cells import Cells
from psdk.drafting.tables.channel_list import read_channels
from psdk.drafting.tables.control_table import read_routes
from psdk.drafting.writing import Aspects, site_text
from psdk.errors import PsdkError

MOST_LINES = 20_000

_SHOWN_REASONS = 10
# Each step may rest on those before it.
_LEARNING = (
    find_polarity,
    find_order,
    find_point_sections,
    find_automatic,
    find_timers,
    find_cancel_buttons,
)


@dataclass(frozen=True)
class Tables:
    """The files that describe the station, and how to read them."""

    routes: list[Path] = field(default_factory=list)
    relays: list[Path] = field(default_factory=list)
    vocabulary: list[Path] = field(default_factory=list)
    encoding: str | None = None
    sheet: str | None = None


class RelaySite:
    def __init__(self, log: Log, tables: Tables, site_id: str | None) -> None:
        if len(log.lines) > MOST_LINES:
            raise PsdkError(f"the log has {len(log.lines):,} lines; one site takes {MOST_LINES:,}")
        self.station = station = Station()
        self._lines = log.lines
        vocabulary = Vocabulary(tables.vocabulary)
        relays = _named(log.lines, vocabulary, station)
        read_channels(tables.relays, relays, vocabulary, station, tables.encoding)
        logged = LoggedObjects(relays.values(), vocabulary)
        cells = Cells(vocabulary, logged.has)
        read_routes(tables.routes, vocabulary, cells, station, tables.encoding, tables.sheet)
        find_objects(station, logged, vocabulary)
        place(list(relays.values()), station, vocabulary, log, site_id)
        if not tables.routes:
            find_by_behaviour(station, log)
            find_polarity(station, log)
            learn_routes(station, log)
        find_route_relays(list(relays.values()), station, log)
        for signal in station.of_kind("signal"):
            # With no route to belong to, a lock would make every clearing look wrong.
            for meaning in () if station.routes_from(signal) else ("free", "locked"):
                station.leave_out(signal, meaning, "no route is known from its signal")
        if log.records > MOST_RECORDS:
            station.remarks.append(f"guesses rest on the first {MOST_RECORDS:,} records")
        for learn in _LEARNING:
            learn(station, log)
        if tables.routes:
            compare_routes(station, log)
        self._aspects: Aspects = {
            signal.name: aspects_of(signal, station, log) for signal in station.of_kind("signal")
        }
        for key, part in list(station.elements.items()):
            if not (part.relays or part.is_in_table):
                del station.elements[key]
        give_ids(station)

    @property
    def wired(self) -> int:
        """The number of the log's lines that are wired."""
        return len(self._lines) - len(self.station.left_out)

    def text(self, origin: str, site_id: str, zone: str) -> str:
        return site_text(self.station, self._aspects, origin, site_id, zone)

    def summary(self) -> list[str]:
        station = self.station
        kinds = Counter(part.kind for part in station.parts())
        counts = ", ".join(f"{count:,} {kind}(s)" for kind, count in kinds.items())
        rows = [
            *station.remarks,
            *station.rejected,
            *(f"guessed: {guess}" for guess in station.guesses),
            f"Placed: {self.wired:,} of {len(self._lines):,} line(s), in {counts or 'nothing'}.",
        ]
        if station.routes and not station.is_learned:
            rows += self._differences()
        rows += (f"The log and the table disagree: {row}" for row in station.disagreements)
        marked = sum(
            bool(part.guesses)
            or any(relay.guesses for own in part.relays.values() for relay in own)
            for part in station.parts()
        )
        rows.append(
            f"Guessed: something about {marked:,} of {kinds.total():,} element(s) and route(s). "
            "Check each comment marked GUESS."
        )
        rows += self._left_out()
        if station.is_learned:
            rows.append(
                "The routes are those that the log's trains took. One that none took is missing, "
                "so compare them with the control table, or give that as --routes TABLE."
            )
        elif station.routes:
            rows.append(
                "The table is taken as it stands. After psdk ingest, psdk check SITE --db DB says "
                "where the log contradicts it."
            )
        else:
            rows.append(
                "Without a control table the site has no routes, and few rules can run: nothing "
                "tells which track follows which, or what a signal protects. Give --routes TABLE."
            )
        if station.rejected:
            rows.append("The draft is made without the rows that are rejected above. Mend them.")
        return rows

    def _differences(self) -> list[str]:
        """Summarise the objects that only one of the table and the log has."""
        station, rows = self.station, []
        for kind in ("section", "point", "signal"):
            parts = station.of_kind(kind)
            if extra := [part.id for part in parts if not part.is_in_table]:
                rows.append(
                    f"In the log and not in the table, and wired all the same: {len(extra):,} "
                    f"{kind}(s): {some_of(extra)}"
                )
            if bare := [part.id for part in parts if not part.relays]:
                rows.append(
                    f"In the table with no relay wired, so not judged: {len(bare):,} {kind}(s): "
                    + some_of(bare)
                )
        if station.ends:
            rows.append(f"Taken for ends of the line, not signals: {some_of(station.ends)}")
        listed = [part for part in station.elements.values() if part.is_in_table]
        if (found := sum(bool(part.relays) for part in listed)) * 3 < len(listed):
            rows.append(
                f"DOUBTFUL: the log has relays of only {found:,} of the table's {len(listed):,} "
                "objects. Is it this station's? If the names differ, give --relays or --vocabulary."
            )
        return rows

    def _left_out(self) -> list[str]:
        by_reason: dict[str, list[str]] = {}
        for line, why in sorted(self.station.left_out.items()):
            by_reason.setdefault(why.partition(";")[0], []).append(repr(line))
        rows = [
            f"  {some_of(lines)}: {why}" for why, lines in list(by_reason.items())[:_SHOWN_REASONS]
        ]
        total = len(self.station.left_out)
        more = ", which the draft lists with the reasons" if total else ""
        return [f"Left out: {total:,} line(s){more}.", *rows]


def _named(lines: list[str], vocabulary: Vocabulary, station: Station) -> dict[str, Relay]:
    head, tail = shared_words(lines, vocabulary)
    for shared in filter(None, (head, tail)):
        station.guesses.append(f"{shared!r}, which the lines share, is no part of a relay's name")
    relays = {}
    for line in lines:
        # The table may have the station's code in its names, too.
        names = dict.fromkeys((line.removeprefix(head).removesuffix(tail), line.removesuffix(tail)))
        readings = [reading for name in names for reading in readings_of(name, vocabulary)]
        relays[line] = Relay(line, line, readings)
    return relays
