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


class Whereabouts(NamedTuple):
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
            {name: Whereabouts("rack", tuple(dict.fromkeys(x))) for name, x in racks.items()}
            | {each.id: Whereabouts("module", each.lines) for each in wiring.modules.values()}
            | dict.fromkeys(site.table.routes, Whereabouts("route", ()))
            | {each.id: Whereabouts("through_working", ()) for each in site.through_working}
            | {each.id: Whereabouts(each.kind, each.lines) for each in wiring.elements.values()}
        )

    def find(self, name: str) -> Whereabouts:
        if name in self._subjects:
            return self._subjects[name]
        if (line := self._catalog.line_ids.get(name)) is not None:
            return Whereabouts("line", (line,))
        return Whereabouts("site" if name == self._site else None, ())

    def place(self, name: str) -> dict[str, Any]:
        """Where a technician has to go."""
        kind, lines = self.find(name)
        modules = dict.fromkeys(each for line in lines for each in self.modules.get(line, ()))
        if kind in ("module", "rack"):
            modules = {each: None for each in modules if name in (each.id, each.rack)}
        return {
            "kind": kind,
            "racks": list(dict.fromkeys(each.rack for each in modules if each.rack)),
            "modules": [each.id for each in modules],
            "lines": [self._catalog.names[each] for each in lines],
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
        readings += [picture.information.get((name, x.shown_input or "")) for x in element.aspects]
    return max((x.since for x in readings if x and x.since is not None), default=None)


def _disagreeing(moment: Moment, name: str) -> list[str]:
    """The element's information that still has its last value, although its pair disagrees."""
    states, found = moment.lines["state"], []
    pairs = (x for x in moment.wiring.parts.values() if x.element == name and x.form in PAIRS)
    for each in pairs:
        read = [STATE_NAMES.index(states[key]) for key in each.lines]
        held = moment.picture.value(name, each.name) in ("true", "false")
        if (
            held
            and not each.flashing
            and meaning.reading(each.form, read[0], read[-1]) == DISAGREES
        ):
            found.append(each.name)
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
                "rack": ", ".join(dict.fromkeys(each.rack for each in modules if each.rack)),
                "module": ", ".join(each.id for each in modules),
            }
        )
    return rows


def _reasons(history: History, moment: Moment, name: str, kind: str | None) -> list[WhyAnswer]:
    """Of a signal, one for each of its routes: any that is set, and then those nearest to it."""
    site, names = moment.wiring.site, [name] if kind in ("route", "through_working") else []
    if kind == "signal":
        names = [each.id for each in site.table.routes.values() if each.start == name]
        names = names or [each for each in block_signals(site.tracks) if each == name]
    answers, past = [], Past(history, moment, history.catalog.zone)
    for each in names:
        answers.append(why(moment, each, history.recorded_until, history.catalog.zone, past))
    return sorted(
        answers,
        key=lambda each: (
            each["state"] not in SET,
            each["state"] != "appointed",
            sum(not condition["ok"] for condition in each["conditions"]),
        ),
    )
