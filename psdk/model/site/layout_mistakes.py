"""The ways in which a layout can be broken."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from psdk.errors import nearest
from psdk.model.document import Problem, Where
from psdk.model.interlocking.layout import AUTOMATIC, SPOTS, Layout, Step
from psdk.model.site.mistakes import reference
from psdk.model.site.tables import LEGS, End, Item, SiteTables

_OF_A_STRETCH = {"length_m", "section", "gradient_permille", "speed_kmh", "block"}
_DIRECTED = ("signal", "shunt_limit")
_ELEMENTS = ("section", "block", "signal", "derailer", "crossing", "key_lock")
# How often each may be in the layout. A road may cross any number of tracks.
_TIMES = {"signal": 1, "shunt_limit": 1, "derailer": 1, "diamond": 2}


def track_problems(site: SiteTables) -> Iterator[Problem]:
    """Find the mistakes that keep the tracks from making a layout at all."""
    kinds: dict[str, str] = {element.id: element.kind for element in reversed(site.element)}
    ends: dict[End, Where] = {}
    spots: dict[tuple[str, str], list[Where]] = defaultdict(list)
    # The kinds of the layout's names that are not elements.
    own: dict[str, str] = {}

    def claim(where: Where, name: str, kind: str) -> Iterator[Problem]:
        other = kinds.get(name) or own.setdefault(name, kind)
        if other != kind:
            yield where, f"{name!r} is already the name of a {other}"

    for index, track in enumerate(site.track):
        for key, end in (("from", track.start), ("to", track.end)):
            where: Where = ("track", index, key)
            if end.kind in LEGS:
                yield from reference(where, end.name, ("point",), kinds)
            else:
                yield from claim(where, end.name, end.kind)
            first = ends.setdefault(end, where)
            if first != where:
                name = f"{end.name}.{end.kind}" if end.kind in LEGS else end.name
                yield where, f"{name!r} is already an end of track number {int(first[1]) + 1}"
        for number, item in enumerate(track.along):
            where = ("track", index, "along", number)
            yield from _item_problems(where, item, kinds)
            for kind in _TIMES:
                if spot := getattr(item, kind):
                    spots[kind, spot].append((*where, kind))
                    if kind not in _ELEMENTS:
                        yield from claim((*where, kind), spot, kind)

    for index, element in enumerate(site.element):
        loose = [leg for leg in LEGS if End(element.id, leg) not in ends]
        if element.kind == "point" and len(loose) < len(LEGS):
            for leg in loose:
                yield ("element", index), f"no track ends at {f'{element.id}.{leg}'!r}"
    for (kind, name), places in spots.items():
        if len(places) > _TIMES[kind]:
            yield places[-1], f"{name!r} is already on track number {int(places[0][1]) + 1}"
        elif len(places) < _TIMES[kind]:
            yield places[0], f"{name!r} is on one track only, and a diamond is where two cross"
    for name in site.layout.positions:
        if name not in kinds and name not in own:
            why = f"nothing is called {name!r}{nearest(name, [*kinds, *own])}"
            yield ("layout", "positions", name), why
    if site.layout.practice and "overlap_m" in site.layout.model_fields_set:
        yield ("layout", "overlap_m"), "the practice gives the overlaps; a signal can have its own"
    if site.layout.practice == "SBB" and not site.layout.speed_kmh:
        yield ("layout", "speed_kmh"), "is missing, and SBB overlaps depend on it"


def _item_problems(where: Where, item: Item, kinds: Mapping[str, str]) -> Iterator[Problem]:
    given = item.model_fields_set
    things = [spot for spot in SPOTS if spot in given] + ["stretch"] * bool(given & _OF_A_STRETCH)
    if len(things) != 1:
        yield where, f"expected one thing, found {' and '.join(things) or 'none'}"
    elif things == ["stretch"] and not item.length_m:
        yield (*where, "length_m"), "is missing"
    elif (things[0] in _DIRECTED) != ("faces" in given):
        yield (*where, "faces"), "is only for signals and limits" if item.faces else "is missing"
    for kind in _ELEMENTS:
        if name := getattr(item, kind):
            yield from reference((*where, kind), name, (kind,), kinds)
    if item.block and not item.section:
        yield (*where, "section"), "is missing, and a block line has no undetected track"


def layout_problems(site: SiteTables, layout: Layout) -> Iterator[Problem]:
    """Find where a layout contradicts itself or the elements."""
    runs: dict[str, tuple[int, int]] = {}
    for index, track in enumerate(site.track):
        stretches = [(number, item) for number, item in enumerate(track.along) if item.length_m]
        for turn, (number, item) in enumerate(stretches):
            if item.block:
                if runs.get(item.block, (index, turn - 1)) != (index, turn - 1):
                    why = f"the line of {item.block!r} must be one unbroken run of one track"
                    yield ("track", index, "along", number, "block"), why
                runs[item.block] = index, turn

    for index, element in enumerate(site.element):
        where = ("element", index)
        if element.kind == "point" and End(element.id, "tip") in layout.leaving:
            section = layout.section_of(element.id)
            around = {
                step.name for leg in LEGS for step in _first_stretch(layout, End(element.id, leg))
            }
            if element.section and around and section not in around:
                found = " or ".join(repr(name) if name else "undetected" for name in sorted(around))
                yield (*where, "section"), f"the layout has this point in {found}"
            elif not element.section and len(around) > 1:
                yield (*where, "section"), "is missing, and its legs begin in different sections"
        if element.type in AUTOMATIC and element.id in layout.beyond:
            stretches_ahead = layout.guarded(element.id)
            if not stretches_ahead:
                yield (*where, "type"), "no stretch with a block follows this signal in the layout"
            elif not element.inputs and not stretches_ahead[0].speed_kmh:
                why = f"a virtual signal needs the line_speed_kmh of {stretches_ahead[0].block!r}"
                yield where, why


def _first_stretch(layout: Layout, end: End) -> list[Step]:
    return [step for step in layout.leaving[end].steps if step.kind == "stretch"][:1]
