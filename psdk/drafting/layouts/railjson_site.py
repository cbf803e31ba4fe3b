"""Writes a RailJSON infrastructure as a site file, and says what became of it."""

from collections import Counter
from itertools import groupby
from textwrap import wrap

from psdk.drafting.layouts import railjson
from psdk.drafting.layouts.description import Description, listed
from psdk.drafting.layouts.railjson import SWITCH_TYPES
from psdk.drafting.layouts.routes import Route, Routes
from psdk.drafting.layouts.tracks import Item, Names, Track, Tracks
from psdk.drafting.station import some_of
from psdk.drafting.wiring_lists.writing import comment, quoted
from psdk.model.site.tables import LEGS, End

_NO_LINES = (
    'No line is wired, as RailJSON names none. Add inputs.clear = "LINE" to each section, '
    "inputs.left and inputs.right to each point, inputs.proceed to each signal, and inputs.locked "
    "to each route that has no parts. Until then nothing is judged."
)
_NO_FLANK = "RailJSON has no flank protection. Set this to true to have it traced from the layout."
_COMMENT_WIDTH = 98
_LEFT_OUT = (
    "coordinates, slopes, curves, speeds, electrification, operational points, switching times, "
    "signalling systems and release detectors"
)


class RailJsonSite:
    def __init__(self, text: str, origin: str) -> None:
        self._file = file = railjson.parse(text, origin)
        self._names = names = Names()
        # Routes have the first claim to their ids, and made-up names the last.
        for kind, entries in (
            ("route", file.routes),
            ("switch", file.switches),
            ("signal", file.signals),
            ("buffer stop", file.buffer_stops),
        ):
            for entry in entries:
                names.of(kind, entry.id)
        self._tracks = Tracks(file, names)
        self._routes = Routes(file, self._tracks, names)

    def description(self) -> Description:
        tracks, routes = self._tracks, self._routes
        blocks = [
            list(map(comment, wrap(_NO_LINES, _COMMENT_WIDTH))),
            ["[layout]", comment(_NO_FLANK), "train_flank = false"],
        ]
        for section in tracks.sections:
            bounds = comment(f"Bounded by {some_of(section.bounds) or 'nothing'}")
            blocks.append(["[[element]]", bounds, f"id = {quoted(section.id)}", 'kind = "section"'])
        blocks += map(self._point, tracks.points)
        blocks += map(self._signal, self._file.signals)
        blocks += map(self._track, tracks.all)
        blocks += (
            ["[[end]]", f"id = {quoted(name)}", f'kind = "{kind}"']
            for name, kind in routes.ends.items()
        )
        blocks += map(self._route, [*routes.own, *routes.added])
        source = f"RailJSON {self._file.version:.20}".strip()
        totals = [self._totals(), _NO_LINES]
        return Description(
            source, blocks, self._guesses(), self._remarks(), routes.rejected, totals
        )

    def _point(self, point: str) -> list[str]:
        switch, suffix = self._tracks.points[point]
        groups = SWITCH_TYPES[switch.switch_type].groups
        lies = ", ".join(f"{group} is {points[suffix]}" for group, points in groups.items())
        rows = ["[[element]]", comment(f"{switch.switch_type} {switch.id}: {lies}")]
        rows += [f"id = {quoted(point)}", 'kind = "point"']
        if section := self._tracks.section_of.get(switch.id):
            rows.append(f"section = {quoted(section.id)}")
        return rows

    def _signal(self, signal: railjson.Signal) -> list[str]:
        rows = ["[[element]]"]
        if metres := self._tracks.moved_m.get(signal.id):
            rows.append(
                comment(f"Stands {metres:.6g} m before the joint at which the layout has it")
            )
        rows += [f"id = {quoted(self._names.of('signal', signal.id))}", 'kind = "signal"']
        return rows + ['type = "automatic"'] * signal.is_automatic

    def _track(self, track: Track) -> list[str]:
        rows = ["[[track]]", f"from = {_end(track.start)}", f"to = {_end(track.end)}", "along = ["]
        for section, items in groupby(track.items, self._tracks.section_of.get):
            if section:
                metres = max(round(sum(stretch.length_m for stretch in items), 3), 0.001)
                rows.append(f"  {{ section = {quoted(section.id)}, length_m = {metres:.10g} }},")
            else:
                rows += map(self._spot, items)
        return [*rows, "]"]

    def _spot(self, item: Item) -> str:
        if item.kind == "signal":
            name, faces = self._names.of("signal", item.id), ("backward", "forward")[item.forward]
            return f'  {{ signal = {quoted(name)}, faces = "{faces}" }},'
        if item.kind == "diamond":
            return f"  {{ diamond = {quoted(self._names.of('switch', item.id))} }},"
        return f"  {comment(item.id)}"

    def _route(self, route: Route) -> list[str]:
        rows = ["[[route]]", f"id = {quoted(route.id)}"]
        rows += [f"start = {quoted(route.start)}", f"target = {quoted(route.target)}"]
        if route.parts:
            return [*rows, f"parts = {listed(route.parts)}"]
        if route.points:
            lies = ", ".join(f'{quoted(point)} = "{lie}"' for point, lie in route.points.items())
            rows.append(f"points = {{ {lies} }}")
        # The layout gives the sections of a route from a signal to a signal or a buffer stop.
        if route.start in self._routes.ends or self._routes.ends.get(route.target) == "line":
            rows.append(f"sections = {listed(route.sections)}")
        return rows

    def _guesses(self) -> list[str]:
        guesses = ["the sections' names, since RailJSON has only the detectors between them"]
        if self._tracks.points:
            guesses.append("port B1 of a switch is its left leg, and B2 its right")
        return guesses

    def _remarks(self) -> list[str]:
        tracks, routes = self._tracks, self._routes
        remarks = []
        if moved := [metres for metres in tracks.moved_m.values() if metres]:
            remarks.append(
                f"{len(moved):,} signal(s) are moved up to the detector that they guard, by "
                f"{max(moved):.6g} m at most"
            )
        if slips := {switch.id: None for switch, suffix in tracks.points.values() if suffix}:
            remarks.append(
                f"each slip is two points, with /A and /B in their ids: {some_of(slips)}"
            )
        if composites := [route.id for route in routes.own if route.parts]:
            remarks.append(
                f"{len(composites):,} route(s) pass signals, and are made of parts from signal to "
                f"signal, which adds {len(routes.added):,} route(s): {some_of(composites)}"
            )
        if unsignalled := [name for name, kind in routes.ends.items() if kind == "line"]:
            remarks.append(f"routes start or end with no signal at {some_of(unsignalled)}")
        if self._names.changed:
            remarks.append(f"a site's ids must all differ, so {some_of(self._names.changed)}")
        dead = f"{tracks.dead_m:.6g} m of track behind buffer stops, " * bool(tracks.dead_m)
        return [*remarks, f"left out: {dead}{_LEFT_OUT}", "RailJSON gives no overlaps or flanks"]

    def _totals(self) -> str:
        file, tracks = self._file, self._tracks
        types = Counter(switch.switch_type for switch in file.switches)
        counts = ", ".join(f"{number:,} {name}" for name, number in types.items())
        switches = f" ({counts})" if types else ""
        return (
            f"Placed {len(tracks.sections):,} section(s) between {len(file.detectors):,} "
            f"detector(s), {len(file.switches):,} switch(es){switches}, {len(file.signals):,} "
            f"signal(s), {len({name for name, _ in tracks.buffers}):,} buffer stop(s), and "
            f"{len(self._routes.own):,} of {len(file.routes):,} route(s)."
        )


def _end(end: End) -> str:
    if end.kind in LEGS:
        return quoted(f"{end.name}.{end.kind}")
    return f"{{ {end.kind} = {quoted(end.name)} }}"
