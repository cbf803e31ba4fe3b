"""The site: what the railway has, how it is laid out, and how it is wired to lines."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

from psdk.model.document import Problem
from psdk.model.layout import Layout
from psdk.model.layout_mistakes import layout_problems, track_problems
from psdk.model.mistakes import route_name_problems, table_problems, wired_inputs
from psdk.model.neighbours import Neighbourhood
from psdk.model.overlaps import OutsideTableError
from psdk.model.route_table import RouteTable
from psdk.model.tables import Settings, SiteTables


class Site(SiteTables):
    stand_ins: ClassVar[dict[str, Any]] = {"site": {"id": "none"}}

    @cached_property
    def tracks(self) -> Layout:
        """Empty for a site with no layout."""
        return Layout(self)

    @cached_property
    def table(self) -> RouteTable:
        return RouteTable(self, self.tracks)

    @cached_property
    def neighbourhood(self) -> Neighbourhood:
        return Neighbourhood(self.tracks, self.table.routes.values())

    def line_names(self) -> list[str]:
        wired = [line for *_, each in wired_inputs(self) for line in each.lines]
        return list(dict.fromkeys(wired + [line for each in self.module for line in each.lines]))

    def problems(self) -> Iterator[Problem]:
        broken = list(track_problems(self))
        broken = broken or list(layout_problems(self, self.tracks))
        in_tables = list(table_problems(self))
        yield from broken + in_tables
        if self.route or not self.track:
            yield from route_name_problems(self, (each.id for each in self.route))
        if not broken:
            # A route that has a mistake already is not traced.
            faulty = {where[:2] for where, _ in in_tables}
            yield from (each for each in self._tracing_problems() if each[0][:2] not in faulty)

    def _tracing_problems(self) -> Iterator[Problem]:
        indexes = {each.id: index for index, each in enumerate(self.element)}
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
