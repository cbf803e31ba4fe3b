"""The roles of the whole site, and of the objects that a codebook reports."""

from psdk.model.state.meaning import KINDS

from ..railway import Railway
from ..subjects import MOVABLE, Named, Report
from .table import Members, field_role, role


@role("site", gives="signal")
def _all_signals(railway: Railway, _: Named) -> Members:
    """The site's signals."""
    return (name for name, kind in railway.kinds.items() if kind == "signal")


@role("site", gives="section")
def _all_sections(railway: Railway, _: Named) -> Members:
    """The site's sections."""
    return (name for name, kind in railway.kinds.items() if kind == "section")


@role("site", gives="point derailer")
def _all_points(railway: Railway, _: Named) -> Members:
    """The site's points and derailers."""
    return (name for name, kind in railway.kinds.items() if kind in MOVABLE)


@role("object", gives="element")
def _reported_element(railway: Railway, named: Named) -> Members:
    """The element that the object reports on."""
    return [railway.vocabulary.objects[named.name].subject]


@role("object", gives="route")
def _gated_routes(railway: Railway, named: Named) -> Members:
    """If the object reports the state of a signal, that signal's train routes."""
    reported = railway.vocabulary.objects[named.name]
    routes = railway.routes_from(reported.subject) if reported.shows == "state" else []
    return (route.id for route in routes if route.kind == "train")


@role("object", gives="route")
def _target_routes(railway: Railway, named: Named) -> Members:
    """If the object reports a `route_target`, the routes that end there."""
    reported = railway.vocabulary.objects[named.name]
    routes = railway.routes.values() if reported.shows == "route_target" else []
    return (route.id for route in routes if route.target == reported.subject)


@role("object", gives="report")
def _reports(railway: Railway, named: Named) -> Members:
    """A report for each sound state of what the object shows."""
    reported = railway.vocabulary.objects[named.name]
    states: tuple[str, ...] = ("true", "false")
    if reported.shows == "route_target":
        states = ("locked", "free")
    elif reported.shows == "state":
        kind = railway.kinds.get(reported.subject)
        states = KINDS[kind].states if kind else ()
    return (Report(named, state) for state in states)


field_role("object", "report", "object", "The object that is reported")
