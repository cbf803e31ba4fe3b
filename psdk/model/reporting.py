"""The gate on reporting a start signal clear to the radio block centre."""

from collections.abc import Mapping

from psdk.model.picture import Picture
from psdk.model.site import Site


def reported_aspect(
    site: Site, picture: Picture, signal: str, acknowledged: Mapping[str, str]
) -> str:
    """What the station interface may report for a signal.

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
