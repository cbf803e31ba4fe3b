"""The mistakes that show when a site file's tables are compared, apart from those of the layout."""

from collections.abc import Iterable, Iterator, Mapping

from psdk.errors import nearest
from psdk.model.document import Problem, Where, repeated
from psdk.model.site.tables import Element, Input, Module, SiteTables, WrittenRoute
from psdk.model.state.meaning import KINDS

_MOVABLE = ("point", "derailer")
# The kinds that may have each optional key.
_KEY_KINDS = {
    "detection": ("section",),
    "section": (*_MOVABLE, "crossing"),
    **dict.fromkeys(("throw_time_ms", "aux_button", "local_control"), _MOVABLE),
    **dict.fromkeys(("normal", "diverging_kmh", "fouling_m", "flank_priority"), ("point",)),
    "sections": ("point",),
    **dict.fromkeys(("type", "flashing", "approval", "overlap_m"), ("signal",)),
    **dict.fromkeys(("aspects", "approach_locking_s"), ("signal",)),
    "strike_in": ("crossing",),
    "button": ("counter", "approval"),
    "routes": ("route_relay",),
    **dict.fromkeys(("line_speed_kmh", "against_kmh", "permissive_kmh"), ("block",)),
    **dict.fromkeys(("deceleration_m_s2", "chain"), ("block",)),
}
# The kind of element that each key must name.
_ELEMENT_REFERENCES = {
    "section": "section",
    "sections": "section",
    "aux_button": "button",
    "local_control": "indication",
    "approval": "approval",
    "strike_in": "section",
    "button": "button",
    "chain": "block",
}
_ROUTE_REFERENCES = {
    "approach": "section",
    "sections": "section",
    "overlap": "section",
    "flank_sections": "section",
    "crossings": "crossing",
    "appointed_by": "route_relay",
    "aux_button": "button",
}
_POSITIONS = {"point": ("left", "right"), "derailer": ("on", "off")}
_PROTECTING = {
    "point": ("left", "right"),
    "derailer": ("on", "off"),
    "signal": ("stop",),
    "key_lock": ("locked",),
}
_ANY_STATE = {name: kind.states for name, kind in KINDS.items()}
_OF_A_COMPOSITE = {"id", "kind", "start", "target", "parts"}


def reference(
    where: Where, name: str, allowed: Iterable[str], kinds: Mapping[str, str]
) -> Iterator[Problem]:
    allowed = list(allowed)
    if name not in kinds:
        fitting = [known for known, kind in kinds.items() if kind in allowed or not allowed]
        what = "route" if allowed == ["route"] else "element"
        yield where, f"there is no {what} {name!r}{nearest(name, fitting)}"
    elif allowed and kinds[name] not in allowed:
        yield where, f"{name!r} is a {kinds[name]}; expected a {' or '.join(allowed)}"


def table_problems(site: SiteTables) -> Iterator[Problem]:
    yield from repeated("module", (module.id for module in site.module))
    yield from repeated("element", (element.id for element in site.element))
    yield from repeated("route", (route.id for route in site.route))
    yield from repeated("through_working", (automatic.id for automatic in site.through_working))
    yield from _wiring_problems(site)
    yield from _module_problems(site)
    yield from _group_problems(site)
    kinds: dict[str, str] = {element.id: element.kind for element in reversed(site.element)}
    for index, element in enumerate(site.element):
        yield from _element_problems(("element", index), element, kinds)
    yield from repeated("end", (end.id for end in site.end))
    for index, line_end in enumerate(site.end):
        if line_end.id in kinds:
            yield ("end", index, "id"), "an element has the same id"
    ends = {end.name for track in site.track for end in (track.start, track.end)}
    limits = {item.shunt_limit for track in site.track for item in track.along}
    targets = {name: "end" for name in ends | limits if name} | kinds
    line_ends = {end.id: "end" for end in site.end}
    for index, route in enumerate(site.route):
        if route.start not in line_ends:
            yield from _names(("route", index, "start"), route.start, "signal", kinds)
        yield from _route_problems(("route", index), route, kinds, line_ends | targets)
    for index, automatic in enumerate(site.through_working):
        where: Where = ("through_working", index)
        if automatic.id in {*kinds, *(route.id for route in site.route)}:
            yield (*where, "id"), "an element or a route has the same id"
        yield from _states((*where, "needs"), automatic.needs, _ANY_STATE, kinds)
        for number, run in enumerate(automatic.runs):
            yield from _names((*where, "runs", number, "block"), run.block, "block", kinds)
            yield from _names((*where, "runs", number, "approach"), run.approach, "section", kinds)


def route_name_problems(site: SiteTables, routes: Iterable[str]) -> Iterator[Problem]:
    kinds = dict.fromkeys(routes, "route")
    for index, element in enumerate(site.element):
        yield from _names(("element", index, "routes"), element.routes, "route", kinds)
    for index, route in enumerate(site.route):
        for key in ("parts", "conflicts", "compatible"):
            yield from _names(("route", index, key), getattr(route, key), "route", kinds)
    for index, automatic in enumerate(site.through_working):
        for number, run in enumerate(automatic.runs):
            where = ("through_working", index, "runs", number, "routes")
            yield from _names(where, run.routes, "route", kinds)


def wired_inputs(site: SiteTables) -> Iterator[tuple[Where, str, str, Input]]:
    """Yield every wiring of a site, after its place in the file, its owner and the owner's kind."""
    for table in ("element", "route", "through_working"):
        for index, owner in enumerate(getattr(site, table)):
            kind = owner.kind if table == "element" else table
            for name, wired in owner.inputs.items():
                yield (table, index, "inputs", name), owner.id, kind, wired
            for number, aspect in enumerate(owner.aspects if table == "element" else ()):
                for key, wired in (("called", aspect.called), ("proved", aspect.proved)):
                    if wired:
                        yield (table, index, "aspects", number, key), owner.id, kind, wired


def _names(
    where: Where, names: str | list[str] | None, kind: str, kinds: Mapping[str, str]
) -> Iterator[Problem]:
    if isinstance(names, str):
        yield from reference(where, names, (kind,), kinds)
    for index, name in enumerate(names if isinstance(names, list) else ()):
        yield from reference((*where, index), name, (kind,), kinds)
        if names and names.index(name) < index:
            yield (*where, index), f"{name!r} is listed twice"


def _states(
    where: Where,
    states: Mapping[str, str],
    possible: Mapping[str, tuple[str, ...]],
    kinds: Mapping[str, str],
) -> Iterator[Problem]:
    for name, state in states.items():
        yield from reference((*where, name), name, possible, kinds)
        known = possible.get(kinds.get(name, ""))
        if known and state not in known:
            why = f"expected {' or '.join(known)}, found {state!r}{nearest(state, known)}"
            yield (*where, name), why


def _element_problems(
    where: Where, element: Element, kinds: Mapping[str, str]
) -> Iterator[Problem]:
    for key in _KEY_KINDS:
        if key not in element.model_fields_set:
            continue
        if element.kind not in _KEY_KINDS[key]:
            yield (*where, key), f"a {element.kind} has no {key}"
        elif key in _ELEMENT_REFERENCES:
            yield from _names((*where, key), getattr(element, key), _ELEMENT_REFERENCES[key], kinds)
    if element.section and element.sections:
        yield (*where, "sections"), "takes the place of section, so give only one of them"
    for number, aspect in enumerate(element.aspects):
        if aspect.name in (earlier.name for earlier in element.aspects[:number]):
            yield (*where, "aspects", number, "name"), f"{aspect.name!r} is listed twice"
    if element.chain and element.id not in element.chain:
        yield (*where, "chain"), f"must list {element.id!r} itself, in its place"
    if element.diverging_kmh and not element.normal:
        yield (*where, "diverging_kmh"), "needs normal, which says which leg is the straight one"


def _route_problems(
    where: Where, route: WrittenRoute, kinds: Mapping[str, str], targets: Mapping[str, str]
) -> Iterator[Problem]:
    if route.id in kinds:
        yield (*where, "id"), "an element has the same id"
    if route.parts:
        for key in sorted(route.model_fields_set - _OF_A_COMPOSITE):
            yield (*where, key), "a composite route takes this from its parts"
    for key in ("start", "target"):
        if not route.parts and not getattr(route, key):
            yield (*where, key), "is missing"
    if route.target:
        yield from reference((*where, "target"), route.target, (), targets)
    for key, kind in _ROUTE_REFERENCES.items():
        yield from _names((*where, key), getattr(route, key), kind, kinds)
    yield from _states((*where, "points"), route.points, _POSITIONS, kinds)
    yield from _states((*where, "via"), route.via, _POSITIONS, kinds)
    yield from _states((*where, "flank"), route.flank, _PROTECTING, kinds)
    yield from _states((*where, "needs"), route.needs, _ANY_STATE, kinds)
    for point, instead in route.transfers.items():
        place = (*where, "transfers", point)
        yield from reference(place, point, ("point",), kinds)
        yield from _states(place, instead, _PROTECTING | {"section": ("clear",)}, kinds)
    for name, state in route.flank.items():
        if name == route.start or route.points.get(name, state) != state:
            yield (*where, "flank", name), f"the route itself needs {name!r} otherwise"
    if route.kind == "train" and route.clear_sections is False:
        yield (*where, "clear_sections"), "a train route always needs its sections clear"
    if route.appointed_by and not route.inputs:
        yield (*where, "appointed_by"), "needs inputs too, which tell the later stages"


def _wiring_problems(site: SiteTables) -> Iterator[Problem]:
    for where, _, kind, _ in wired_inputs(site):
        names = KINDS[kind].deciding + KINDS[kind].other
        if where[2] == "inputs" and where[-1] not in names:
            hint = nearest(str(where[-1]), names)
            yield where, f"a {kind} has no such information; it has {', '.join(names)}{hint}"


def _module_problems(site: SiteTables) -> Iterator[Problem]:
    holders: dict[str, list[Module]] = {}
    for index, module in enumerate(site.module):
        for number, line in enumerate(module.lines):
            for other in holders.setdefault(line, []):
                if not (module.channel and other.channel and module.channel != other.channel):
                    why = f"line {line!r} is already in module {other.id!r}"
                    yield ("module", index, "lines", number), why
            holders[line].append(module)


def _group_problems(site: SiteTables) -> Iterator[Problem]:
    yield from repeated("group", (group.id for group in site.group))
    racks = {module.rack for module in site.module if module.rack}
    for index, group in enumerate(site.group):
        for number, name in enumerate(group.members):
            if group.members.index(name) < number:
                yield ("group", index, "members", number), f"{name!r} is listed twice"
        if group.needs > len(group.members):
            yield ("group", index, "needs"), f"it has only {len(group.members)} members"
        for number, name in enumerate(group.serves):
            if name not in racks:
                why = f"no module is in a rack {name!r}{nearest(name, racks)}"
                yield ("group", index, "serves", number), why


def opposite(one: Input, other: Input) -> bool:
    """Whether two wirings are opposites, as when one changeover contact gives both positions."""
    if one.form == other.form == "antivalent":
        return one.lines == other.lines[::-1]
    return {one.form, other.form} == {"direct", "inverted"}
