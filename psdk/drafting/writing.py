"""Writes a relay station as the text of a site file."""

from collections.abc import Iterable
from importlib.resources import files

from psdk.drafting.station import BUTTON, Part, Route, Station
from psdk.drafting.wiring import inputs_of
from psdk.drafting.wiring_lists.writing import (
    comment,
    finished,
    guess_comments,
    head_blocks,
    quoted,
    written,
)
from psdk.model.site.aspects import Aspect
from psdk.model.site.inputs import Input

Aspects = dict[str, tuple[list[Aspect], Input | None]]

_SIDES = {"normal": "left", "reverse": "right"}
_ORDER = ("section", "point", "signal", "button", "indication")


def site_text(station: Station, aspects: Aspects, origin: str, site_id: str, zone: str) -> str:
    blocks = head_blocks(origin, station.guesses, site_id, zone)
    for kind in _ORDER:
        blocks += (_element(part, station, aspects) for part in station.of_kind(kind))
    blocks += layout_blocks(station)
    return finished(blocks, sorted(station.left_out.items()), station.rejected)


def layout_blocks(station: Station) -> list[list[str]]:
    """The ends, the routes, the rules' numbers that suit a route table, and any habits."""
    blocks: list[list[str]] = []
    blocks += (
        ["[[end]]", f"id = {quoted(name)}", f'kind = "{kind}"']
        for name, kind in station.ends.items()
    )
    blocks += (_route(route, station) for route in station.routes)
    if station.routes:
        blocks.append([(files(__package__) / "relay_rules.toml").read_text("utf-8").rstrip("\n")])
    if rows := [comment(f"  {quoted(line)}: {habit}") for line, habit in station.habits.items()]:
        blocks.append(["# HABITS of the lines, to help you tell what each is.", *rows])
    return blocks


def _start(table: str, part: Part) -> list[str]:
    relays = [relay for relays in part.relays.values() for relay in relays]
    return [
        f"[[{table}]]",
        *guess_comments([*part.guesses, *(guess for relay in relays for guess in relay.guesses)]),
        *(comment(f"{relay.line}: {relay.name}") for relay in relays if relay.name != relay.line),
        f"id = {quoted(part.id)}",
    ]


def _inputs(inputs: dict[str, Input]) -> list[str]:
    return [f"inputs.{name} = {written(wired)}" for name, wired in inputs.items()]


def _sections(names: Iterable[str], station: Station) -> str:
    return f"[{', '.join(quoted(station.elements['section', name].id) for name in names)}]"


def layout_keys(part: Part, station: Station) -> list[str]:
    """The sections in which a point lies, or the type and the timer of a signal."""
    rows = []
    if len(part.lies_in) == 1:
        rows.append(f"section = {_sections(part.lies_in, station)[1:-1]}")
    elif part.lies_in:
        rows.append(f"sections = {_sections(part.lies_in, station)}")
    routes = station.routes_from(part) if part.kind == "signal" else []
    if part.is_automatic:
        rows.append('type = "automatic"')
    elif routes and all(route.is_shunting for route in routes):
        rows.append('type = "shunting"')
    if part.release_s:
        rows.append(f"approach_locking_s = {part.release_s}")
    return rows


def _element(part: Part, station: Station, aspects: Aspects) -> list[str]:
    rows, inputs = [*_start("element", part), f'kind = "{part.kind}"'], inputs_of(part)
    if part.kind == "point":
        rows.append('normal = "left"')
    rows += layout_keys(part, station)
    if part.kind == "signal":
        own, called = aspects[part.name]
        if own:
            rows += ["aspects = [", *(f"  {{ {_aspect(aspect)} }}," for aspect in own), "]"]
        if called:
            inputs = {"called": called} | inputs
    return rows + _inputs(inputs)


def _aspect(aspect: Aspect) -> str:
    keys = {
        "name": quoted(aspect.name),
        "means": aspect.means and quoted(aspect.means),
        "called": aspect.called and written(aspect.called),
        "proved": aspect.proved and written(aspect.proved),
    }
    return ", ".join(f"{key} = {value}" for key, value in keys.items() if value)


def _route(route: Route, station: Station) -> list[str]:
    rows = _start("route", route)
    if route.is_shunting:
        rows.append('kind = "shunting"')
    for key, name in (("start", route.start), ("target", route.target)):
        signal = station.elements.get(("signal", name)) if name not in station.ends else None
        rows.append(f"{key} = {quoted(signal.id if signal else name)}")
    for key, points in (("points", route.points), ("flank", route.flank)):
        sides = [
            f'{quoted(station.elements["point", name].id)} = "{_SIDES[lies]}"'
            for name, lies in points.items()
        ]
        if sides:
            rows.append(f"{key} = {{ {', '.join(sides)} }}")
    rows.append(f"sections = {_sections(route.sections, station)}")
    if route.overlap:
        rows.append(f"overlap = {_sections(route.overlap, station)}")
    rows.append(f"approach = {_sections(route.approach, station)}")
    inputs, start = inputs_of(route), station.elements.get(("signal", route.start))
    button = station.elements.get(("button", BUTTON))
    if button and not (start and start.is_automatic):
        rows.append(f"aux_button = {quoted(button.id)}")
    if (
        "normal" in inputs
        and "locked" not in inputs
        and not (start and "locked" in inputs_of(start))
    ):
        inputs["locked"] = inputs["normal"].negated()
    return rows + _inputs(inputs)
