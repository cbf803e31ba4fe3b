"""The site: the railway's elements, their layout, and their wiring to input lines."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import chain
from typing import Any, ClassVar

from psdk.model.document import Problem
from psdk.model.interlocking.layout import Layout
from psdk.model.interlocking.neighbours import Neighbourhood
from psdk.model.interlocking.overlaps import OutsideTableError
from psdk.model.interlocking.route_table import RouteTable
from psdk.model.site.inputs import Input, combined
from psdk.model.site.layout_mistakes import layout_problems, track_problems
from psdk.model.site.mistakes import route_name_problems, table_problems, wired_inputs
from psdk.model.site.tables import Settings, SiteTables, WrittenRoute


class Site(SiteTables):
    placeholders: ClassVar[dict[str, Any]] = {"site": {"id": "none"}}

    @cached_property
    def tracks(self) -> Layout:
        """The track layout, which is empty for a site with no tracks."""
        return Layout(self)

    @cached_property
    def table(self) -> RouteTable:
        return RouteTable(self, self.tracks)

    @cached_property
    def neighbourhood(self) -> Neighbourhood:
        buffers = {end.id for end in self.end if end.kind == "buffer"}
        return Neighbourhood(self.tracks, self.table.routes.values(), buffers)

    def inputs_of(self, name: str) -> Mapping[str, Input]:
        """All inputs of an element, a route or through working, the derived ones too."""
        return self._inputs.get(name, {})

    @cached_property
    def _inputs(self) -> dict[str, dict[str, Input]]:
        inputs = {element.id: element.wired for element in self.element}
        inputs |= {automatic.id: automatic.inputs for automatic in self.through_working}
        for route in self.route:
            inputs[route.id] = dict(route.inputs)
            if route.id in self.shared_locks:
                parts = [inputs[str(route.start)]["locked"]]
                if (normal := route.inputs.get("normal")) and normal.can_be_negated:
                    parts.append(normal.negated())
                lies = (
                    inputs.get(point, {}).get(lie) for point, lie in self.shared_locks[route.id]
                )
                inputs[route.id]["locked"] = combined("all", [*parts, *filter(None, lies)])
        return inputs

    @cached_property
    def shared_locks(self) -> dict[str, list[tuple[str, str]]]:
        """The routes that are locked by their signal's lock, each with the points that tell it
        from the signal's other routes. One that nothing tells from another is left out."""
        elements = {element.id: element for element in self.element}
        by_signal: dict[str, list[WrittenRoute]] = {}
        for route in self.route:
            signal = elements.get(route.start or "")
            if signal and "locked" in signal.inputs and not route.parts:
                by_signal.setdefault(signal.id, []).append(route)

        def differing(route: WrittenRoute, other: WrittenRoute) -> list[tuple[str, str]]:
            theirs = self.table.routes[other.id].points
            return [
                (point, lie)
                for point, lie in self.table.routes[route.id].points.items()
                if theirs.get(point, lie) != lie and lie in elements[point].inputs
            ]

        found = {}
        for routes in by_signal.values():
            for route in (route for route in routes if "locked" not in route.inputs):
                lies = [differing(route, other) for other in routes if other is not route]
                if all(lies) or "normal" in route.inputs:
                    found[route.id] = list(dict.fromkeys(chain.from_iterable(lies)))
        return found

    def position_word(self, point: str, state: str) -> str:
        """A point's state as staff say it: a control table knows only normal and reverse."""
        element = self.tracks.elements.get(point)
        if self.track or not element or not element.normal or state not in ("left", "right"):
            return state
        return "normal" if state == element.normal else "reverse"

    def line_names(self) -> list[str]:
        wired = [line for *_, wiring in wired_inputs(self) for line in wiring.lines]
        return list(dict.fromkeys(chain(wired, *(module.lines for module in self.module))))

    def problems(self) -> Iterator[Problem]:
        broken = list(track_problems(self))
        broken = broken or list(layout_problems(self, self.tracks))
        in_tables = list(table_problems(self))
        yield from broken + in_tables
        if self.route or not self.track:
            yield from route_name_problems(self, (route.id for route in self.route))
        if not broken:
            # A route that has a mistake already is not traced.
            faulty = {where[:2] for where, _ in in_tables}
            yield from (found for found in self._tracing_problems() if found[0][:2] not in faulty)

    def _tracing_problems(self) -> Iterator[Problem]:
        indexes = {element.id: index for index, element in enumerate(self.element)}
        table, layout = None, None
        while not table:
            try:
                table = RouteTable(self, layout) if layout else self.table
            except OutsideTableError as error:
                yield ("element", indexes[error.signal], "overlap_m"), error.why
                # With any overlap in its place, tracing goes on to the other mistakes.
                layout = layout or Layout(self)
                signal = layout.elements[error.signal]
                layout.elements[signal.id] = signal.model_copy(update={"overlap_m": 0})
        yield from table.problems
        if self.track and not self.route:
            yield from route_name_problems(self, table.routes)
            for name in table.routes.keys() & indexes.keys():
                yield ("element", indexes[name], "id"), "a traced route has the same id"


NO_SITE = Site(site=Settings(id="none"))
