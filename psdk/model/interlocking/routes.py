"""The route type, and how a path through the layout becomes a route."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from psdk.model.interlocking import flank, overlaps
from psdk.model.interlocking.flank import Need
from psdk.model.interlocking.layout import AUTOMATIC, OTHER_LEG, Layout
from psdk.model.interlocking.overlaps import Overrun
from psdk.model.interlocking.paths import STARTS, Path, paths_from
from psdk.model.site.tables import RouteKind


@dataclass(frozen=True, eq=False)
class Route:
    id: str
    kind: RouteKind
    start: str
    target: str
    points: Mapping[str, str] = field(default_factory=dict)
    sections: tuple[str, ...] = ()
    crossings: tuple[str, ...] = ()
    flank: tuple[Need, ...] = ()
    # The sections of the overlap that must be clear.
    overlap: tuple[str, ...] = ()
    # The sections before its signal that lock it, in running order. None with no approach locking.
    approach: tuple[str, ...] | None = None
    # The route starts at a buffer stop or on the open line, and not at a signal.
    from_end: bool = False
    needs: Mapping[str, str] = field(default_factory=dict)
    clear_sections: bool = True
    importance: int = 0
    speed_kmh: float | None = None
    overrun: Overrun = field(default_factory=Overrun)
    parts: tuple["Route", ...] = ()

    # Only a route that the layout has knows these.
    path: Path = ()
    overlap_m: float | None = None
    gaps: tuple[str, ...] = ()

    @property
    def length_m(self) -> float | None:
        return sum(step.length_m for step in self.path) if self.path else None


def boundary(route: Route, following: Route) -> tuple[str, ...]:
    """The sections that a route and one from its exit signal both list, where they meet."""
    turns_back = following.from_end or following.target == route.start
    if route.target != following.start or turns_back:
        return ()
    for count in range(min(len(route.sections), len(following.sections)), 0, -1):
        if route.sections[-count:] == following.sections[:count]:
            return following.sections[:count]
    return ()


def default_importance(kind: RouteKind) -> int:
    return int(kind == "train")


def traced(
    layout: Layout,
    name: str,
    kind: RouteKind,
    start: str,
    target: str,
    path: Path,
    speed_kmh: float | None = None,
) -> Route:
    """The route along a path. Flank protection depends on other routes: `protected` adds it."""
    # A signal within a section has the waiting train in that section.
    before = [step.name for step in layout.stretch_before(start)[:1]]
    sections = dict.fromkeys(step.name for step in path if step.kind == "stretch" and step.name)
    if list(sections)[:1] == before:
        sections = dict.fromkeys(list(sections)[1:])
    speed_kmh = speed_kmh or min((step.speed_kmh for step in path if step.speed_kmh), default=None)
    overlap_m, overrun = 0.0, Overrun()
    if target in layout.beyond:
        overlap_m = overlaps.length_m(layout, target, kind, speed_kmh)
        overrun = overlaps.overrun(layout, target, overlap_m)
    overlap = [name for name in overrun.reach if isinstance(name, str) and name not in sections]
    return Route(
        name,
        kind,
        start,
        target,
        points={
            step.name: step.lie or "off" for step in path if step.kind in ("point", "derailer")
        },
        sections=tuple(sections),
        crossings=tuple(dict.fromkeys(step.name for step in path if step.kind == "crossing")),
        overlap=tuple(overlap) if kind in layout.planning.clear_overlap else (),
        needs=_needs(layout, path, target),
        clear_sections=kind == "train",
        importance=default_importance(kind),
        speed_kmh=speed_kmh,
        overrun=overrun,
        path=path,
        overlap_m=overlap_m,
    )


def _needs(layout: Layout, path: Path, target: str) -> dict[str, str]:
    needs = {step.name: "locked" for step in path if step.kind == "key_lock"}
    line = [step for step in path if step.block]
    if target in layout.beyond and layout.elements[target].type in AUTOMATIC and not line:
        line = layout.guarded(target)
        needs |= {step.name: "clear" for step in line}
        if layout.elements[target].type == "line_start":
            needs[target] = "proceed"
    return {step.block: step.lie for step in line if step.block} | needs


def protected(layout: Layout, routes: Collection[Route]) -> list[Route]:
    """The routes, with the flank protection of their paths."""

    def searched(route: Route, double: Collection[str]) -> Route:
        planning = layout.planning
        if not (planning.shunting_flank if route.kind == "shunting" else planning.train_flank):
            return route
        found = flank.protection(layout, route.path, double)
        # On a loop the search can come round to the route's own signal.
        needs = tuple(need for need in found.needs if need.element != route.start)
        return replace(route, flank=needs, gaps=found.gaps)

    plain = [searched(route, ()) for route in routes]
    asked = {(need.element, need.state) for route in plain for need in route.flank}
    double = {point for point, state in asked if (point, OTHER_LEG.get(state)) in asked}
    return [
        searched(route, double) if any(need.element in double for need in route.flank) else route
        for route in plain
    ]


def all_traced(layout: Layout) -> Iterator[Route]:
    """Every route that the layout allows, without flank protection."""
    kinds: tuple[tuple[RouteKind, str], ...] = (("train", ""), ("shunting", "s"))
    for kind, mark in kinds:
        for start, element in layout.elements.items():
            if start not in layout.beyond or element.type not in STARTS[kind]:
                continue
            found = paths_from(layout, start, kind, layout.planning.detours + 1, {})
            for target in sorted(found):
                for number, path in enumerate(found[target], 1):
                    suffix = f"{mark}{number if number > 1 else ''}"
                    name = f"{start}-{target}{'/' * bool(suffix)}{suffix}"
                    yield traced(layout, name, kind, start, target, path)


def composite(name: str, parts: Collection[Route]) -> Route:
    """Join routes into one. Only the last part keeps its overlap: the others run into the next."""
    first, last = next(iter(parts)), list(parts)[-1]
    sections = tuple(dict.fromkeys(section for part in parts for section in part.sections))
    speeds = [part.speed_kmh for part in parts if part.speed_kmh]
    return replace(
        last,
        id=name,
        start=first.start,
        approach=first.approach,
        from_end=first.from_end,
        points={point: lie for part in parts for point, lie in part.points.items()},
        sections=sections,
        crossings=tuple(dict.fromkeys(crossing for part in parts for crossing in part.crossings)),
        flank=tuple({need.element: need for part in parts for need in part.flank}.values()),
        needs={element: state for part in parts for element, state in part.needs.items()},
        speed_kmh=min(speeds, default=None),
        parts=tuple(parts),
        path=tuple(step for part in parts for step in part.path)
        if all(part.path for part in parts)
        else (),
        gaps=(),
    )
