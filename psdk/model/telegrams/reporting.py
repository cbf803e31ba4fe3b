"""The states that are due to the radio block centre, and when a start signal may report proceed."""

from collections.abc import Iterator, Mapping

from psdk.errors import nearest
from psdk.model.interlocking.block import permitted
from psdk.model.interlocking.layout import AUTOMATIC
from psdk.model.site.description import Site
from psdk.model.state.picture import Picture
from psdk.model.telegrams.codebook import Codebook, Object


def due_report(
    site: Site, picture: Picture, subject: Object, acknowledged: Mapping[str, str]
) -> tuple[str, int | None]:
    """The state that is due for an object of the codebook, and a block signal's speed."""
    name = subject.subject
    if subject.shows == "route_target":
        routes = (route for route in site.table.routes.values() if not route.parts)
        states = {picture.state(route.id) for route in routes if route.target == name}
        return next(filter(states.__contains__, ("locked", "invalid", "unknown")), "free"), None
    if subject.shows != "state":
        return picture.value(name, subject.shows) or "unknown", None
    element = site.tracks.elements.get(name)
    if element is None or element.kind != "signal":
        return picture.state(name) or "unknown", None
    if element.type in AUTOMATIC and name in site.tracks.beyond:
        block = permitted(site.tracks, picture, name)
        return picture.state(name) or block["aspect"], block["speed_kmh"]
    return reported_aspect(site, picture, name, acknowledged), None


def unknown_objects(site: Site, codebook: Codebook) -> Iterator[str]:
    """Yield a message for each reported object whose state the site cannot tell."""
    tables = (site.element, site.route, site.through_working)
    owners = {owner.id: site.inputs_of(owner.id) for table in tables for owner in table}
    targets = {route.target for route in site.table.routes.values()}
    for obj, _ in codebook.reported:
        name, label = obj.subject, f"object {obj.id!r}:"
        if obj.shows == "route_target":
            if name not in targets:
                yield f"{label} no route of the site ends at {name!r}{nearest(name, targets)}"
        elif name not in owners:
            yield f"{label} the site has no element {name!r}{nearest(name, owners)}"
        elif obj.shows not in (known := ["state", "route_target", *owners[name]]):
            yield f"{label} {name!r} has no input {obj.shows!r}{nearest(obj.shows, known)}"


def reported_aspect(
    site: Site, picture: Picture, signal: str, acknowledged: Mapping[str, str]
) -> str:
    """The aspect that the station interface may report for a signal.

    `acknowledged` has the position last reported for each point, once that has been acknowledged.
    """
    aspect = picture.state(signal) or "unknown"
    if aspect != "proceed":
        return aspect
    for route in site.table.routes.values():
        if (
            route.start == signal
            and route.kind == "train"
            and not route.parts
            and picture.value(route.id, "locked") in ("true", None)
            and picture.value(route.id, "aux_release") in ("false", None)
            and all(
                picture.state(point) == acknowledged.get(point) == position
                for point, position in route.points.items()
            )
        ):
            return "proceed"
    return "stop"
