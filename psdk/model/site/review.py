"""The review of a site that loads, for `psdk check`: differences from the layout, and remarks."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations

from psdk.errors import nearest
from psdk.model.document import Problem, Where
from psdk.model.interlocking.layout import AUTOMATIC, Layout
from psdk.model.interlocking.paths import paths_from
from psdk.model.interlocking.routes import Route, traced
from psdk.model.site.description import Site
from psdk.model.site.mistakes import opposite, wired_inputs
from psdk.model.site.tables import Input, WrittenRoute


def differences(site: Site) -> Iterator[Problem]:
    # A route may end at a place that the layout does not mark, and is then only as it is written.
    unmarked = {end.id for end in site.end} - {end.name for end in site.tracks.leaving}
    for index, entry in enumerate(site.route):
        where: Where = ("route", index)
        if not site.track or site.table.routes[entry.id].parts:
            continue
        if entry.start not in site.tracks.beyond or entry.target in unmarked:
            continue
        found = site.table.as_traced.get(entry.id)
        keys = ["points", "sections", "crossings", "overlap", "flank", "flank_sections"]
        if not found:
            found, keys = _closest(site.tracks, entry), keys[:2]
        if not found:
            yield (*where, "target"), f"the layout has no {entry.kind} route to {entry.target!r}"
            continue
        theirs: dict[str, Mapping[str, str] | tuple[str, ...]] = {
            "points": found.points,
            "sections": found.sections,
            "crossings": found.crossings,
            "overlap": found.overlap,
            "flank": {need.element: need.state for need in found.flank if need.state != "clear"},
            "flank_sections": tuple(need.element for need in found.flank if need.state == "clear"),
        }
        for key in keys:
            if key in entry.model_fields_set:
                yield from _compared((*where, key), getattr(entry, key), theirs[key])
        for need in found.flank:
            if need.element in entry.transfers:
                instead = {other.element: other.state for other in need.instead or ()}
                place = (*where, "transfers", need.element)
                yield from _compared(place, entry.transfers[need.element], instead)
        if set(entry.sections) == set(found.sections) and tuple(entry.sections) != found.sections:
            yield (*where, "sections"), f"the layout has the order {', '.join(found.sections)}"


def _closest(layout: Layout, entry: WrittenRoute) -> Route | None:
    """The traced route most like a written one whose points lead somewhere else."""
    assert entry.start and entry.target
    paths = paths_from(layout, entry.start, entry.kind, layout.planning.detours + 1, {})
    routes = [
        traced(layout, entry.id, entry.kind, entry.start, entry.target, path)
        for path in paths.get(entry.target, [])
    ]
    written = {*entry.points.items(), *entry.sections}
    return min(
        routes,
        key=lambda route: len(written ^ {*route.points.items(), *route.sections}),
        default=None,
    )


def _compared(
    where: Where,
    written: Mapping[str, str] | list[str],
    found: Mapping[str, str] | tuple[str, ...],
) -> Iterator[Problem]:
    ours, theirs = (
        side if isinstance(side, Mapping) else dict.fromkeys(side, "") for side in (written, found)
    )
    for name in {**ours, **theirs}:
        if name not in ours:
            yield where, f"the layout also has {name!r} {theirs[name]}".rstrip()
        elif name not in theirs:
            yield where, f"the layout does not call for {name!r}"
        elif ours[name] != theirs[name]:
            yield where, f"{name!r} is written {ours[name]}, and the layout has it {theirs[name]}"


def remarks(site: Site) -> Iterator[Problem]:
    """Point out the things in a site that are allowed, but may be slips."""
    yield from _wiring_remarks(site)
    yield from _route_remarks(site)
    if site.track:
        yield from _layout_remarks(site)


def _wiring_remarks(site: Site) -> Iterator[Problem]:
    for index, element in enumerate(site.element):
        if not element.wired and not (
            element.type in AUTOMATIC and element.id in site.tracks.beyond
        ):
            yield ("element", index), "has no inputs, so nothing about it is judged"
    yield from _shared_lines(site)
    wired = {line for *_, wiring in wired_inputs(site) for line in wiring.lines}
    in_no_module = wired - {line for module in site.module for line in module.lines}
    for index, module in enumerate(site.module):
        for number, line in enumerate(module.lines):
            if line not in wired:
                why = f"line {line!r} is wired to nothing{nearest(line, in_no_module)}"
                yield ("module", index, "lines", number), why


def _shared_lines(site: Site) -> Iterator[Problem]:
    """Find lines that are the whole wiring of two inputs. Combinations and aspects may share."""
    used: dict[str, tuple[Where, str, Input]] = {}
    for where, owner, _, wired in wired_inputs(site):
        for line in wired.lines if where[2] == "inputs" and not wired.members else ():
            first_where, first_owner, first = used.setdefault(line, (where, owner, wired))
            if first_where != where and not (owner == first_owner and opposite(first, wired)):
                yield where, f"line {line!r} is also wired to {first_where[-1]} of {first_owner!r}"


def _route_remarks(site: Site) -> Iterator[Problem]:
    indexes = {route.id: index for index, route in enumerate(site.route)}
    for route in site.table.routes.values():
        where: Where = ("route", indexes[route.id]) if indexes else ("layout",)
        about = "" if indexes else f"route {route.id!r}: "
        for first, other in combinations((part.id for part in route.parts), 2):
            if other in site.table.conflicts[first]:
                yield where, f"can never be set, since its parts {first!r} and {other!r} conflict"
        if route.parts:
            continue
        for gap in route.gaps:
            yield where, f"{about}no flank protection is found {gap}"
        if not route.sections:
            yield where, f"{about}has no sections"
        for point in route.points if not route.path else ():
            sections = site.tracks.sections_of(point)
            # A control table also lists the points of the overlap and of the flank.
            if route.approach is not None or not route.sections:
                continue
            if sections and not set(sections) & set(route.sections):
                yield where, f"{point!r} lies in {sections[0]!r}, which is not among its sections"
    written = {(route.kind, route.start, route.target) for route in site.table.routes.values()}
    for index, element in enumerate(site.element):
        if site.route and element.id in site.tracks.beyond and element.type in ("main", "combined"):
            reached = paths_from(site.tracks, element.id, "train", 1, {})
            if missing := [end for end in reached if ("train", element.id, end) not in written]:
                listed = ", ".join(sorted(missing))
                yield ("element", index), f"the table has no train route to {listed}"


def _layout_remarks(site: Site) -> Iterator[Problem]:
    layout = site.tracks
    placed = {step.name for way in layout.ways for step in way.steps}
    placed |= {way.end.name for way in layout.ways}
    pieces = _pieces(layout)
    for index, element in enumerate(site.element):
        where = ("element", index)
        if element.kind in ("section", "point", "derailer", "signal", "crossing"):
            if element.id not in placed:
                yield where, "is not in the layout"
            if pieces.get(element.id, 1) > 1:
                yield where, f"is in {pieces[element.id]} pieces that do not touch"
        if element.id in layout.beyond:
            way, first = layout.beyond[element.id]
            after = [step.name for step in way.steps[first:] if step.kind == "stretch"][:1]
            if any(after) and after == [
                step.name for step in layout.stretch_before(element.id)[:1]
            ]:
                yield where, f"stands within {after[0]!r}, so its routes cannot prove that clear"


def _pieces(layout: Layout) -> dict[str, int]:
    """Count the separate pieces of track that each section consists of."""
    parents: dict[tuple[str, int | str], tuple[str, int | str]] = {}

    def root(node: tuple[str, int | str]) -> tuple[str, int | str]:
        while parents.setdefault(node, node) != node:
            node = parents[node]
        return node

    stretches = defaultdict(list)
    for way in layout.ways:
        last: tuple[str, int | str] | None = None
        for step in way.steps:
            if step.kind == "stretch":
                stretches[step.name].append((step.name, step.number))
                if last and last[0] == step.name:
                    parents[root(last)] = root((step.name, step.number))
                last = step.name, step.number
            elif step.kind == "diamond" and last:
                parents[root(last)] = root((last[0], step.name))
        if last:
            parents[root(last)] = root((last[0], way.end.name))
    # Two points back to back, as in a slip, pass every section on.
    for way in layout.ways:
        for section in () if any(step.length_m for step in way.steps) else stretches:
            parents[root((section, way.back.end.name))] = root((section, way.end.name))
    return {section: len(set(map(root, nodes))) for section, nodes in stretches.items()}
