"""All about one thing at one moment: where it is wired, and why a signal is not clear."""

from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

from psdk.analysis.why import Past, WhyAnswer, why
from psdk.model.interlocking.block import block_signals
from psdk.model.state import meaning
from psdk.model.state.meaning import DISAGREES, PAIRS, SET
from psdk.model.state.moment import Moment
from psdk.model.state.wiring import WiredModule, Wiring
from psdk.records import STATE_NAMES
from psdk.service.views import aspects, meanings
from psdk.store.catalog import Catalog
from psdk.store.history import History

_MOST_LINES = 256


class Location(NamedTuple):
    # None for what the site does not know, such as a unit or a source.
    kind: str | None
    lines: tuple[int, ...]


class Directory:
    """The subjects that findings name, with their lines and the modules that those are on."""

    def __init__(self, catalog: Catalog, wiring: Wiring) -> None:
        self._catalog, site = catalog, wiring.site
        self._site = site.site.id if catalog.has_site else None
        self.modules: dict[int, list[WiredModule]] = defaultdict(list)
        racks: dict[str, list[int]] = defaultdict(list)
        for module in wiring.modules.values():
            for line in module.lines:
                self.modules[line].append(module)
            if module.rack:
                racks[module.rack] += module.lines
        self._subjects = (
            {name: Location("rack", tuple(dict.fromkeys(racked))) for name, racked in racks.items()}
            | {module.id: Location("module", module.lines) for module in wiring.modules.values()}
            | dict.fromkeys(site.table.routes, Location("route", ()))
            | {working.id: Location("through_working", ()) for working in site.through_working}
            | {
                element.id: Location(element.kind, element.lines)
                for element in wiring.elements.values()
            }
        )

    def find(self, name: str) -> Location:
        if name in self._subjects:
            return self._subjects[name]
        if (line := self._catalog.line_ids.get(name)) is not None:
            return Location("line", (line,))
        return Location("site" if name == self._site else None, ())

    def place(self, name: str) -> dict[str, Any]:
        """Where a technician has to go."""
        kind, lines = self.find(name)
        modules = dict.fromkeys(module for line in lines for module in self.modules.get(line, ()))
        if kind in ("module", "rack"):
            modules = {module: None for module in modules if name in (module.id, module.rack)}
        return {
            "kind": kind,
            "racks": list(dict.fromkeys(module.rack for module in modules if module.rack)),
            "modules": [module.id for module in modules],
            "lines": [self._catalog.names[line_name] for line_name in lines],
        }


directory = lru_cache(4)(Directory)


def subject(history: History, moment: Moment, name: str) -> dict[str, Any]:
    wiring = moment.wiring
    known = directory(history.catalog, wiring)
    kind, keys = known.find(name)
    element = aspects.marked(moment, moment.elements(only={name})).get(name)
    described = wiring.site.tracks.elements.get(name)
    return {
        "id": name,
        "at": moment.at,
        "kind": kind,
        "name": described.name if described else "",
        "element": element,
        "state": element and wiring.site.position_word(name, element["state"]),
        "since": _since(moment, name),
        "disagreeing": _disagreeing(moment, name),
        "line_count": len(keys),
        "lines": line_rows(moment, known, keys[:_MOST_LINES], name),
        "why": _reasons(history, moment, name, kind),
    }


def _since(moment: Moment, name: str) -> int | None:
    """A signal that steps up from yellow to green keeps its state, but not its aspect."""
    picture, element = moment.picture, moment.wiring.site.tracks.elements.get(name)
    readings = [picture.states.get(name)]
    if element and picture.state(name) == "proceed":
        readings += [
            picture.information.get((name, aspect.shown_input or "")) for aspect in element.aspects
        ]
    return max(
        (reading.since for reading in readings if reading and reading.since is not None),
        default=None,
    )


def _disagreeing(moment: Moment, name: str) -> list[str]:
    """The element's information that still has its last value, although its pair disagrees."""
    states, found = moment.lines["state"], []
    pairs = (
        part for part in moment.wiring.parts.values() if part.element == name and part.form in PAIRS
    )
    for pair in pairs:
        read = [STATE_NAMES.index(states[key]) for key in pair.lines]
        held = moment.picture.value(name, pair.name) in ("true", "false")
        if (
            held
            and not pair.flashing
            and meaning.reading(pair.form, read[0], read[-1]) == DISAGREES
        ):
            found.append(pair.name)
    return list(dict.fromkeys(found))


def line_rows(
    moment: Moment, known: Directory, keys: tuple[int, ...], name: str
) -> list[dict[str, Any]]:
    """A line that serves several elements is told of as one of `name`, where it is that."""
    rows, uses = [], meanings.uses(moment.wiring)
    for key, row in zip(keys, moment.lines[list(keys)].iter_rows(named=True), strict=True):
        own = uses.get(row["name"], [])
        owners = [use.element for use in own]
        element = name if name in owners else next(iter(owners), None)
        modules = known.modules.get(key, [])
        rows.append(
            {
                "line": row["name"],
                "state": row["state"],
                "since": row["since"],
                "element": element,
                "information": meanings.values(own, element, moment.picture),
                "rack": ", ".join(dict.fromkeys(module.rack for module in modules if module.rack)),
                "module": ", ".join(module.id for module in modules),
            }
        )
    return rows


def _reasons(history: History, moment: Moment, name: str, kind: str | None) -> list[WhyAnswer]:
    """Explains a route, or each route of a signal: set ones first, then the most nearly set."""
    site, names = moment.wiring.site, [name] if kind in ("route", "through_working") else []
    if kind == "signal":
        names = [route.id for route in site.table.routes.values() if route.start == name]
        names = names or [signal for signal in block_signals(site.tracks) if signal == name]
    answers, past = [], Past(history, moment, history.catalog.zone)
    for route_name in names:
        answers.append(why(moment, route_name, history.recorded_until, history.catalog.zone, past))
    return sorted(
        answers,
        key=lambda answer: (
            answer["state"] not in SET,
            answer["state"] != "appointed",
            sum(not condition["ok"] for condition in answer["conditions"]),
        ),
    )
