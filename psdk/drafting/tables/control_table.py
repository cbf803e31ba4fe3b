"""The routes of a control table."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from psdk.drafting.names.vocabulary import Vocabulary, key_of
from psdk.drafting.station import Route, Station, some_of
from psdk.drafting.tables.cells import BadRowError, Cells
from psdk.drafting.tables.columns import KINDS, with_hints
from psdk.drafting.tables.headings import Headings, Sheet, read_sheets
from psdk.drafting.tables.sheets import Row
from psdk.errors import PsdkError

MOST_ROUTES = 2_000
MOST_IN_A_LIST = 100

_EXPECTED = (
    "a control table, with headings for the route or its signal and for its tracks, such as "
    "Route, From, To, Points normal, Points reverse, Tracks"
)
_SHOWN_ROWS = 20
_NAMING = ("route", "entry", "exit")
_TRACK_LISTS = ("sections", "overlap", "approach")
# The columns of points, and the position of a point that has none beside it.
_POINT_LISTS = {
    "normal": "normal",
    "reverse": "reverse",
    "points": None,
    "overlap_normal": "normal",
    "overlap_reverse": "reverse",
    "overlap_points": None,
    "flank_normal": "normal",
    "flank_reverse": "reverse",
    "flank": None,
}
_DITTO_MARKS = ('"', "''", ",,", "\u3003", "\u201d", "\u201c", "^")
_FROM_AND_TO = re.compile(r"(?i)(.*?\d[A-Z]?) ?(?:-+>?|>|\u2192|_| to ) ?(.+)")
_SIGNAL_AND_LETTER = re.compile(r"(?i)(.*?\d) ?(?:[A-Z]\d?)? ?(?:\(.*\))?")


def read_routes(
    paths: list[Path],
    vocabulary: Vocabulary,
    cells: Cells,
    station: Station,
    encoding: str | None,
    wanted: str | None,
) -> None:
    headings = Headings(vocabulary, "table", _suffices, KINDS)
    for path in paths:
        before = len(station.routes)
        for found in read_sheets(path, headings, _EXPECTED, station, encoding, wanted):
            sheet = with_hints(found, cells, station)
            if not _suffices(set(sheet.columns)):
                station.remarks.append(f"{sheet.place}: has no such headings, and is not read")
                continue
            for route in _Reader(sheet, vocabulary, cells, station).routes():
                station.routes.append(route)
                if len(station.routes) > MOST_ROUTES:
                    raise PsdkError(f"{path}: has over {MOST_ROUTES:,} routes: too many for a site")
        if len(station.routes) == before:
            why = station.rejected[:_SHOWN_ROWS] or [f"expected {_EXPECTED}, and rows below them"]
            raise PsdkError("\n".join([f"{path}: has no route that can be used", *why]))
    _name_routes(station)


def _suffices(roles: set[str]) -> bool:
    return "sections" in roles and bool(roles & {"route", "entry"})


class _Reader:
    def __init__(
        self, sheet: Sheet, vocabulary: Vocabulary, cells: Cells, station: Station
    ) -> None:
        self._sheet, self._vocabulary, self._cells = sheet, vocabulary, cells
        self._station = station
        # Beside "Signal", a column "From" may name the line that the train comes from.
        for indexes in (sheet.columns.get(role, []) for role in ("entry", "exit")):
            indexes.sort(
                key=lambda index: (
                    -sum(cells.is_logged("signal", row.cells[index]) for row in sheet.rows)
                )
            )
        self._positions = dict(_POINT_LISTS)
        mixed = [
            row.cells[index] for index in sheet.columns.get("points", []) for row in sheet.rows
        ]
        if left := next(filter(cells.has_left, mixed), None):
            raise PsdkError(
                f"{sheet.place}: in {left!r} points lie left and right, and nothing tells which is "
                "normal; write them as N and R"
            )
        if cells.positions_in(mixed) == {"reverse"}:
            self._positions["points"] = "normal"
            station.guesses.append(f"{sheet.place}: a point with no position beside it is normal")
        # Points are often set, locked and detected in columns of their own.
        self._read = {
            index: role
            for role, indexes in sheet.columns.items()
            for index in (indexes if role in _POINT_LISTS else indexes[:1])
        }

    def routes(self) -> Iterator[Route]:
        sheet, station = self._sheet, self._station
        sheet.describe({i: role.replace("_", " ") for i, role in self._read.items()}, station)
        for row in self._whole_rows():
            self._cells.conditional.clear()
            place = f"{sheet.place}: row {row.number}"
            try:
                route = self._route(row, place)
            except BadRowError as error:
                station.rejected.append(f"{place} is rejected: {error}")
                continue
            for text in dict.fromkeys(self._cells.conditional):
                why = f"{text!r} holds only under a condition, and is left out"
                station.remarks.append(f"{place}: {why}")
                route.guesses.append(why)
            yield route

    def _whole_rows(self) -> list[Row]:
        """One row for each route, with ditto marks and merged cells filled in."""
        sheet = self._sheet
        naming = [index for index, role in self._read.items() if role in _NAMING]
        rows: list[Row] = []
        notes, carried, continued = [], [], []
        for row in sheet.rows:
            above = rows[-1].cells if rows else [""] * len(row.cells)
            cells = [
                over if self._is_ditto(cell) else cell
                for cell, over in zip(row.cells, above, strict=True)
            ]
            filled = [index for index in self._read if cells[index]]
            is_named = any(cells[index] for index in naming)
            is_prose = set(filled) <= set(naming) and not re.search(r"\d", "".join(cells))
            if (
                is_prose
                or not filled
                or (len(filled) == 1 and _is_note(cells[filled[0]], is_named))
            ):
                notes.append(str(row.number))
            elif rows and not is_named:
                for index in filled:
                    above[index] += f"\n{cells[index]}"
                continued.append(str(row.number))
            else:
                entry = sheet.columns.get("entry", [None])[0]
                if entry is not None and not cells[entry] and self._shares_signal(row, rows):
                    cells[entry] = above[entry]
                    carried.append(str(row.number))
                rows.append(Row(row.number, cells))
        if notes:
            self._station.remarks.append(f"{sheet.place}: row(s) {some_of(notes)} are notes")
        for numbers, what in ((carried, "have the signal of"), (continued, "continue")):
            if numbers:
                guess = f"{sheet.place}: row(s) {some_of(numbers)} {what} the row above"
                self._station.guesses.append(guess)
        return rows

    def _is_ditto(self, cell: str) -> bool:
        # In capitals, DO may be a track.
        return cell in _DITTO_MARKS or (cell != "DO" and self._vocabulary.says("ditto", cell))

    def _shares_signal(self, row: Row, rows: list[Row]) -> bool:
        """Whether a blank entry is a merged cell: not if the route names another signal."""
        if not rows:
            return False
        signal = key_of(self._sheet.cell(rows[-1], "entry"))
        ours, theirs = (key_of(self._sheet.cell(this, "route")) for this in (row, rows[-1]))
        return not theirs.startswith(signal) or ours.startswith(signal)

    def _route(self, row: Row, place: str) -> Route:
        sheet, cells = self._sheet, self._cells
        name, start, target = (" ".join(sheet.cell(row, role).split()) for role in _NAMING)
        route = Route("route", "" if cells.is_empty(name) else name, place=place)
        route.start, route.target = ("" if cells.is_empty(end) else end for end in (start, target))
        if "entry" not in sheet.columns:
            self._ends_from_name(route)
        elif (lettered := _SIGNAL_AND_LETTER.fullmatch(start)) and lettered[1] != start:
            # The column names the route, as 21A, unless the log has a signal 21A.
            is_route = cells.is_logged("signal", lettered[1]) or "(" in start
            if is_route and not cells.is_logged("signal", start):
                route.name, route.start = route.name or start, lettered[1]
        if not (route.name or route.start):
            raise BadRowError("it names neither a route nor a signal")
        for index in self._read:
            # Counted before the list is read, so that a table of endless lists is refused quickly.
            if len(row.cells[index].replace(",", " ").replace(";", " ").split()) > MOST_IN_A_LIST:
                raise BadRowError(f"{sheet.headings[index]!r} has over {MOST_IN_A_LIST} entries")
        route.sections, route.overlap, route.approach = (
            cells.sections(sheet.cell(row, role)) for role in _TRACK_LISTS
        )
        if not route.sections:
            raise BadRowError("it lists no tracks, and such a route would always seem clear")
        for index, role in self._read.items():
            if role in _POINT_LISTS:
                self._add_points(route, row.cells[index], role)
        route.flank = {name: lies for name, lies in route.flank.items() if name not in route.points}
        route_class = sheet.cell(row, "kind")
        route.is_automatic = self._vocabulary.says("automatic", route_class)
        # British tables end a name with its class, as in 21B(S). A lone (C) is the third route.
        if not route_class and (classed := re.search(r"(?:\d ?[A-Z]|\))\((\w+)\)$", route.name)):
            route_class = classed[1]
        route.is_shunting = self._vocabulary.says("shunting", route_class)
        route.release_s = _seconds(sheet.cell(row, "release_s"), cells)
        return route

    def _ends_from_name(self, route: Route) -> None:
        if both := _FROM_AND_TO.fullmatch(route.name):
            route.start = both[1]
            if "exit" not in self._sheet.columns:
                route.target = both[2]
        elif lettered := _SIGNAL_AND_LETTER.fullmatch(route.name):
            route.start = lettered[1]
        else:
            raise BadRowError(f"no column has its signal, and nor does its name, {route.name!r}")
        route.guesses.append("its signal, from its name")

    def _add_points(self, route: Route, cell: str, role: str) -> None:
        try:
            listed = self._cells.points(cell, self._positions[role])
        except BadRowError as error:
            if role == "points":
                raise
            # Such a column may as well list signals or tracks, and the route is whole without it.
            why = f"{cell!r} is left out: {error}"
            self._station.remarks.append(f"{route.place}: {why}")
            route.guesses.append(why)
            return
        into = route.flank if role.startswith("flank") else route.points
        for name, position in listed:
            if (route.points | route.flank).get(name, position) != position:
                raise BadRowError(f"it needs point {name!r} both normal and reverse")
            into[name] = position


def _is_note(cell: str, is_named: bool) -> bool:
    """Whether a row's only cell is a heading between the rows, or a sentence."""
    return " " in cell if is_named else len(re.findall(r"\b[a-z]{3,}\b", cell)) > 1


def _seconds(cell: str, cells: Cells) -> int | None:
    if cells.is_empty(cell):
        return None
    if found := re.fullmatch(r"(?i)(\d{1,4}) ?(?:(m)|s|$)[a-z.]*", cell):
        seconds = int(found[1]) * (60 if found[2] else 1)
        if seconds <= 3600:
            return seconds or None
    raise BadRowError(f"expected a release time of up to an hour, such as 120 s, found {cell!r}")


def _name_routes(station: Station) -> None:
    """Give each route a name of its own, and leave out rows that repeat one."""
    starts = {(route.name, route.start) for route in station.routes}
    signals_with = Counter(name for name, _ in starts)
    for route in station.routes:
        is_letter = re.fullmatch(r"\(?[A-Za-z]\)?(\(\w+\))?", route.name)
        if route.name and route.start and (is_letter or signals_with[route.name] > 1):
            letter = route.name if "(" in route.name else f"({route.name})"
            route.name = route.start + letter
    kept: dict[str, Route] = {}
    for route in station.routes:
        stated = route.name
        if not stated or (stated in kept and kept[stated].target != route.target):
            route.name = f"{stated or route.start}-{route.target or 'end'}"
        first = kept.get(route.name)
        if first and replace(first, place="") == replace(route, place=""):
            station.remarks.append(f"{route.place} repeats {first.place}, and is passed over")
        elif first and stated not in ("", route.start):
            why = f"route {route.name!r} is already in {first.place}, with other entries"
            station.rejected.append(f"{route.place} is rejected: {why}")
        else:
            stem, number = route.name, 1
            while route.name in kept:
                route.name = f"{stem}/{(number := number + 1)}"
            kept[route.name] = route
    station.routes = list(kept.values())
