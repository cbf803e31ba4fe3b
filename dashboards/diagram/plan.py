"""All that the browser needs to draw a site. `dashboards/assets/diagram*.js` reads it.

`network` turns the tracks west to east, `lines` places them, `item_places` spreads their items,
and `drawing` adds symbols and labels. For a site with no layout, `table_tracks` first makes tracks
of the route table. Lengths are pixels at full size.
"""

import logging
from collections.abc import Iterator
from typing import Any

from psdk.model.interlocking.layout import OTHER_LEG
from psdk.model.interlocking.routes import Route
from psdk.model.site.description import Site
from psdk.model.site.tables import Element, End

from .drawing import Drawing, draw
from .folds import folds
from .geometry import UndrawableError
from .sizes import shortened
from .table_tracks import TableTracks

log = logging.getLogger("psdk")


def plan(site: Site) -> dict[str, Any]:
    """A site's diagram. An element with no `shape` has no place on the tracks, and is a tile."""
    elements = [_element(site, element) for element in site.element]
    elements += [
        {"id": auto.id, "kind": "through_working", "name": auto.name, "wired": True}
        for auto in site.through_working
        if auto.inputs
    ]
    elements += [
        {"id": route.id, "kind": "route", "name": "", "wired": True}
        for route in site.route
        if site.inputs_of(route.id)
    ]
    if not elements:
        return {}
    remark: dict[str, str] = {}
    for version in _versions(site):
        try:
            return (_drawn if version.track else _drawn_from_table)(version, elements) | remark
        except Exception as error:
            # States must be shown whatever the layout is like, if only on tiles.
            foreseen = isinstance(error, UndrawableError)
            why = str(error) if foreseen else "the centre's log has the error"
            if _is_positioned(version):
                remark["remark"] = f"The site's positions and bends are not used: {why}."
            else:
                remark["remark"] = f"The tracks could not be drawn: {why}."
            log.warning("%s", remark["remark"], exc_info=not foreseen)
    return {"elements": elements, "routes": _routes(site, None)} | remark


def _element(site: Site, element: Element) -> dict[str, Any]:
    found = {"id": element.id, "kind": element.kind, "name": element.name}
    words = {leg: site.position_word(element.id, leg) for leg in OTHER_LEG}
    renamed = {"words": words} if words["left"] != "left" else {}
    return {**found, "wired": bool(element.wired), **renamed}


def _is_positioned(site: Site) -> bool:
    return bool(site.layout.positions) or any(track.bends for track in site.track)


def _versions(site: Site) -> Iterator[Site]:
    if site.track:
        yield site
        if _is_positioned(site):
            layout = site.layout.model_copy(update={"positions": {}})
            tracks = [track.model_copy(update={"bends": []}) for track in site.track]
            yield site.model_copy(update={"layout": layout, "track": tracks})
    elif any(site.neighbourhood.neighbours.values()):
        yield site


def _drawn(site: Site, elements: list[dict[str, Any]]) -> dict[str, Any]:
    drawing = draw(site)
    return _sheet(drawing, elements, _routes(site, drawing))


def _drawn_from_table(site: Site, elements: list[dict[str, Any]]) -> dict[str, Any]:
    """Draw from the route table. A point of several forks has the rest as its `other_ends`."""
    tracks = TableTracks(site)
    drawing = draw(tracks.site, handed=False)
    strokes = dict(drawing.stroke_of)
    for fork, point in tracks.forks.items():
        shape = drawing.shapes.pop(fork)
        for leg in OTHER_LEG:
            strokes[End(fork, leg)] = len(drawing.strokes)
            if not point:
                drawing.shapes[shape["section"]]["strokes"].append(len(drawing.strokes))
            drawing.strokes.append(shape[leg])
        if point in drawing.shapes:
            drawing.shapes[point].setdefault("other_ends", []).append(shape)
        elif point:
            drawing.shapes[point] = shape
    for fixture in (fixture for fixture in drawing.fixtures if "name" in fixture):
        fixture["name"] = shortened(fixture["name"])
    routes = {}
    for name, route in site.table.routes.items():
        path = (key for part in route.parts or [route] for key in tracks.paths[part.id])
        # The strokes have the blades too, so the points of an overlap or a flank get no band.
        own = {"points": {}, "strokes": sorted({strokes[key] for key in path if key in strokes})}
        routes[name] = {"kind": route.kind, "ends": [route.start, route.target], **own}
    remark = "Drawn from the route table, which has no lengths and does not tell left from right."
    return _sheet(drawing, elements, routes) | {"remark": remark}


def _sheet(
    drawing: Drawing, elements: list[dict[str, Any]], routes: dict[str, Any]
) -> dict[str, Any]:
    shapes = {name: {"shape": _rounded(shape)} for name, shape in drawing.shapes.items()}
    return {
        "elements": [element | shapes.get(element["id"], {}) for element in elements],
        "routes": routes,
        "strokes": _rounded(drawing.strokes),
        "fixtures": _rounded(drawing.fixtures),
        "folds": _rounded(folds(drawing)),
    }


def _routes(site: Site, drawing: Drawing | None) -> dict[str, Any]:
    return {name: _route(route, drawing) for name, route in site.table.routes.items()}


def _route(route: Route, drawing: Drawing | None) -> dict[str, Any]:
    found: dict[str, Any] = {
        "kind": route.kind,
        "ends": [route.start, route.target],
        "points": dict(route.points),
    }
    if not drawing:
        return found | {"sections": list(route.sections)}
    legs = [(point, leg) for point, leg in route.points.items() if leg in OTHER_LEG]
    if route.path:
        keys: list[int | End] = [step.number for step in route.path]
        keys += [End(point, end) for point, leg in legs for end in (leg, "tip")]
        strokes = {drawing.stroke_of[key] for key in keys if key in drawing.stroke_of}
    else:
        # The layout has no such path, so all that is known is what the table says.
        shapes = (drawing.shapes.get(name, {}) for name in route.sections)
        strokes = {stroke for shape in shapes for stroke in shape.get("strokes", ())}
        strokes -= {drawing.leg_strokes.get(End(point, OTHER_LEG[leg]), -1) for point, leg in legs}
    return found | {"strokes": sorted(strokes)}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(part) for part in value]
    return round(value, 2) if isinstance(value, float) else value
