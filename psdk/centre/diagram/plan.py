"""All that the browser needs to draw a site. `dashboards/assets/diagram*.js` reads it.

`network` points the tracks from west to east, `lines` places them, `along` spreads their items, and
`drawing` adds symbols and labels. Lengths are pixels at full size.
"""

from typing import Any

from psdk.centre.diagram.drawing import Drawing
from psdk.centre.diagram.folds import folds
from psdk.model.layout import OTHER_LEG
from psdk.model.routes import Route
from psdk.model.site import Site
from psdk.model.tables import End


def plan(site: Site) -> dict[str, Any]:
    """An element that has no `shape` has no place on the tracks, and is shown as a tile."""
    elements: list[dict[str, Any]] = [
        {"id": each.id, "kind": each.kind, "name": each.name, "wired": bool(each.inputs)}
        for each in site.element
    ]
    elements += [
        {"id": each.id, "kind": "through_working", "name": each.name, "wired": True}
        for each in site.through_working
        if each.inputs
    ]
    elements += [
        {"id": each.id, "kind": "route", "name": "", "wired": True}
        for each in site.route
        if each.inputs
    ]
    if not elements:
        return {}
    drawing = Drawing(site) if site.track else None
    routes = {name: _route(route, drawing) for name, route in site.table.routes.items()}
    if not drawing:
        return {"elements": elements, "routes": routes}
    for element in elements:
        if shape := drawing.shapes.get(element["id"]):
            element["shape"] = _rounded(shape)
    return {
        "elements": elements,
        "routes": routes,
        "strokes": _rounded(drawing.strokes),
        "fixtures": _rounded(drawing.fixtures),
        "folds": _rounded(folds(drawing)),
    }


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
        keys += [End(point, each) for point, leg in legs for each in (leg, "tip")]
        strokes = {drawing.stroke_of[key] for key in keys if key in drawing.stroke_of}
    else:
        # The layout has no such path, so all that is known is what the table says.
        shapes = (drawing.shapes.get(name, {}) for name in route.sections)
        strokes = {stroke for shape in shapes for stroke in shape.get("strokes", ())}
        strokes -= {drawing.leg_strokes.get(End(point, OTHER_LEG[leg]), -1) for point, leg in legs}
    return found | {"strokes": sorted(strokes)}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(each) for each in value]
    return round(value, 2) if isinstance(value, float) else value
