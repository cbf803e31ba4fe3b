"""The roles of sections, and of the joints, passages and ways between them."""

from ..railway import Railway
from ..subjects import Joint, Passage, Way
from .table import Members, field_role, role


def _detected(railway: Railway, section: str) -> list[str]:
    neighbours = railway.site.neighbourhood.neighbours[section]
    return [name for name in neighbours if railway.can_show(name, "occupied")]


@role("point derailer crossing", gives="section")
def _section(railway: Railway, name: str) -> Members:
    """The section in which the element lies."""
    return railway.elements[name].sections or [railway.site.tracks.section_around(name)]


@role("crossing", gives="section")
def _strike_in(railway: Railway, crossing: str) -> Members:
    """The sections on which a train starts the crossing's warning."""
    return railway.elements[crossing].strike_in


@role("section", gives="section")
def _neighbours(railway: Railway, section: str) -> Members:
    """The sections that adjoin this one."""
    return railway.site.neighbourhood.neighbours[section]


@role("section point derailer", gives="signal")
def _signals(railway: Railway, name: str) -> Members:
    """The signals whose routes need the element."""
    return (route.start for route in railway.routes_needing(name))


@role("section", gives="route")
def _routes_over(railway: Railway, section: str) -> Members:
    """The routes that need the section clear, for themselves or for their overlap."""
    return (route.id for route in railway.routes_needing(section))


@role("section", gives="route")
def _through_routes(railway: Railway, section: str) -> Members:
    """The routes of a control table that run through the section, or over it onto the open line."""
    lines = {end.id for end in railway.site.end if end.kind == "line"}
    return (
        route.id
        for route in railway.routes_needing(section)
        if route.approach is not None and section in route.sections
        if section != route.sections[-1] or route.target in lines
    )


@role("section", gives="joint")
def _joints(railway: Railway, section: str) -> Members:
    """The section's joints with the neighbours whose occupation is wired."""
    return (Joint(section, name) for name in _detected(railway, section))


@role("section", gives="joint")
def _exits(railway: Railway, section: str) -> Members:
    """The joints by which train routes leave the section."""
    return (Joint(section, onward) for origin, onward in railway.steps if origin == section)


@role("section", gives="joint")
def _entrances(railway: Railway, section: str) -> Members:
    """The joints by which train routes enter the section."""
    return (Joint(section, origin) for origin, onward in railway.steps if onward == section)


@role("section", gives="passage")
def _passages(railway: Railway, section: str) -> Members:
    """The ways in which train routes lead through the section."""
    return (Passage(*names) for names in railway.passages if names[1] == section)


@role("section", gives="way")
def _open_ends(railway: Railway, section: str) -> Members:
    """The ways from the section to track that no section covers."""
    return map(Way, railway.site.neighbourhood.open_ends[section])


@role("section", gives="way")
def _unwired_ways(railway: Railway, section: str) -> Members:
    """The ways into the section from the neighbours whose occupation is not wired."""
    around = railway.site.neighbourhood
    for name in around.neighbours[section]:
        if not railway.can_show(name, "occupied"):
            ways = [Way(entry.lies) for entry in around.entries[section] if entry.origin == name]
            yield from ways or [Way(())]


field_role("near", "joint", "section", "The section from which it is seen")
field_role("far", "joint", "section", "The neighbour")


@role("joint", gives="joint")
def _reverse(_: Railway, joint: Joint) -> Members:
    """The same joint, seen from the far section."""
    return [Joint(joint.far, joint.near)]


@role("joint", gives="joint")
def _other_joints(railway: Railway, joint: Joint) -> Members:
    """The other `joints` of the near section."""
    return (Joint(joint.near, name) for name in _detected(railway, joint.near) if name != joint.far)


@role("joint", gives="section")
def _behind(railway: Railway, joint: Joint) -> Members:
    """The sections that lie two steps from the near section, over its other joints."""
    others = (name for name in _detected(railway, joint.near) if name != joint.far)
    further = {name for other in others for name in _detected(railway, other)}
    return sorted(further - {joint.near, joint.far})


@role("joint", gives="way")
def _ways(railway: Railway, joint: Joint) -> Members:
    """The ways over the joint."""
    return map(Way, railway.site.neighbourhood.ways_between(joint.near, joint.far))


field_role("rear", "passage", "section", "The section from which the train comes")
field_role("middle", "passage", "section", "The section through which it runs")
field_role("front", "passage", "section", "The section to which it goes")


@role("passage", gives="joint")
def _rear_joint(_: Railway, passage: Passage) -> Members:
    """The joint of the middle section with the rear one."""
    return [Joint(passage.middle, passage.rear)]


@role("passage", gives="joint")
def _front_joint(_: Railway, passage: Passage) -> Members:
    """The joint of the middle section with the front one."""
    return [Joint(passage.middle, passage.front)]
