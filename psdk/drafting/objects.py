"""The elements and the ends of line that a control table's routes name."""

import re
from collections import Counter, defaultdict

from psdk.drafting.names.matching import LoggedObjects
from psdk.drafting.names.vocabulary import Vocabulary, key_of, words_in
from psdk.drafting.station import Route, Station, some_of

_LIKE_A_SIGNAL = re.compile(r"[A-Z]{0,5}[\d.]+[A-Z]{0,2}")


def find_objects(station: Station, logged: LoggedObjects, vocabulary: Vocabulary) -> None:
    """Add each object once, under its first spelling, and make the routes use that."""
    spelt: dict[tuple[str, str], str] = {}

    def named(kind: str, name: str) -> str:
        return station.add(kind, spelt.setdefault((kind, key_of(name)), name)).name

    _join_crossovers(station, logged)
    for route in station.routes:
        route.approach, route.sections, route.overlap = (
            list(dict.fromkeys(named("section", name) for name in names))
            for names in (route.approach, route.sections, route.overlap)
        )
    for route in station.routes:
        route.points, route.flank = (
            {named("point", name): position for name, position in points.items()}
            for points in (route.points, route.flank)
        )
    are_numbered = any(re.search(r"\d", route.start) for route in station.routes)
    for route in station.routes:
        # Where signals have numbers, an entry such as WEST is a place.
        is_place = are_numbered and len(route.start) > 3 and not re.search(r"\d", route.start)
        is_end = is_place or _end(route.start, vocabulary)
        if route.start and (logged.has("signal", route.start) or not is_end):
            route.start = named("signal", route.start)
    signals = {
        key: signal.name
        for signal in station.of_kind("signal")
        for key in (*vocabulary.bare("signal", key_of(signal.name)), key_of(signal.name))
    }
    for route in station.routes:
        key = key_of(route.target)
        # As in "S3 (Main)" or "Main (S3)", but not in "Platform (3)".
        halves = [key_of(half) for half in route.target.split("(") if re.search(r"[A-Z]\d", half)]
        spellings = (key, *halves, *vocabulary.bare("signal", key))
        same = [signals[spelling] for spelling in spellings if spelling in signals]
        if same and ("signal", key) not in spelt:
            route.target = same[0]
        elif ("signal", key) in spelt or _is_signal(route.target, station, logged, vocabulary):
            route.target = named("signal", route.target)
    _add_ends(station, vocabulary)
    for route in station.routes:
        if signal := station.elements.get(("signal", route.start)):
            signal.is_automatic |= route.is_automatic
            # The shortest, so that no release in time is taken for an early one.
            signal.release_s = min(filter(None, (signal.release_s, route.release_s)), default=None)


def _is_signal(name: str, station: Station, logged: LoggedObjects, vocabulary: Vocabulary) -> bool:
    if logged.has("signal", name):
        return True
    is_track = ("section", name) in station.elements and not name.isdigit()
    return bool(_LIKE_A_SIGNAL.fullmatch(key_of(name))) and not (is_track or _end(name, vocabulary))


def _end(name: str, vocabulary: Vocabulary) -> str | None:
    """The kind of end, "buffer" or "line", that a name says it is, or None."""
    words = [name, *re.findall(r"[^\W\d_]+", name)]
    return next(
        (kind for kind in ("buffer", "line") if any(vocabulary.says(kind, word) for word in words)),
        None,
    )


def _add_ends(station: Station, vocabulary: Vocabulary) -> None:
    """Add the ends of line. A word such as "BS" gets its route's track, to tell two apart."""
    uses = Counter(name for route in station.routes for name in (route.start, route.target))

    def end(name: str, where: str) -> str:
        if ("signal", name) in station.elements:
            return name
        kind = _end(name, vocabulary) or "line"
        if not name or (uses[name] > 1 and vocabulary.says(kind, name)):
            name = f"{name or 'end'} {where}"
        station.ends[name] = kind
        return name

    for route in station.routes:
        route.start = end(route.start, f"before {route.sections[0]}")
        route.target = end(route.target, f"beyond {route.sections[-1]}")


def _join_crossovers(station: Station, logged: LoggedObjects) -> None:
    """Join the table's 101A and 101B into one point where the log has only relays of 101."""
    ends: dict[str, set[str]] = defaultdict(set)
    for route in station.routes:
        for name in (*route.points, *route.flank):
            end = re.fullmatch(r"(.*\d) ?(?:[A-D]|A/B)", name, re.IGNORECASE)
            if end and logged.has("point", end[1]) and not _has_own_relays(name, logged):
                ends[end[1]].add(name)
    for whole, names in ends.items():
        if len(names) == 1 and "/" in next(iter(names)):
            continue
        if any(len(_positions(route, names)) > 1 for route in station.routes):
            continue
        for route in station.routes:
            route.points, route.flank = (
                {whole if name in names else name: lies for name, lies in points.items()}
                for points in (route.points, route.flank)
            )
            if whole in route.points:
                route.flank.pop(whole, None)
        station.guesses.append(
            f"{some_of(sorted(names))} of the table is point {whole}, which the log's relays name"
        )


def _has_own_relays(name: str, logged: LoggedObjects) -> bool:
    return len(words_in(name)) <= 2 and "/" not in name and logged.has("point", name)


def _positions(route: Route, names: set[str]) -> set[str]:
    return {lies for name, lies in (route.points | route.flank).items() if name in names}


def give_ids(station: Station) -> None:
    """Give ids that are unique across elements, ends and routes. Signals choose first."""
    order = ("signal", "section", "point", "button", "indication", "route")
    parts = sorted(station.parts(), key=lambda part: (not part.is_in_table, order.index(part.kind)))
    taken: set[str] = set()
    for part in parts:
        if part.name not in taken:
            part.id = part.name
            taken.add(part.id)
    for name in [name for name in station.ends if name in taken]:
        _rename_end(station, name, _free(f"{name} end", taken))
    taken |= station.ends.keys()
    renamed = []
    for part in parts:
        if not part.id:
            ending = f"-{part.target}" if isinstance(part, Route) else f" {part.kind}"
            part.id = _free(part.name + ending, taken)
            renamed.append(f"{part.kind} {part.name} is {part.id!r}")
    if renamed:
        station.remarks.append(
            f"{len(renamed):,} name(s) serve two things, and ids must differ: {some_of(renamed)}"
        )


def _rename_end(station: Station, name: str, unique: str) -> None:
    station.ends[unique] = station.ends.pop(name)
    for route in station.routes:
        route.start, route.target = (
            unique if end == name else end for end in (route.start, route.target)
        )


def _free(wanted: str, taken: set[str]) -> str:
    name, number = wanted, 1
    while name in taken:
        name = f"{wanted} {(number := number + 1)}"
    taken.add(name)
    return name
