"""What track circuits tell of trains: the formulas that the everyday rules are made of.

A train is known by its progress. It holds two sections at once as it passes their joint, and a
section that drops and picks up again while nothing changes around it has not had one.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from itertools import pairwise

from psdk.model.interlocking.layout import OTHER_LEG

from ..logic import ALWAYS, NOT_EVER, Formula, negation
from ..railway import InapplicableError, Railway

# Contacts have stopped bouncing after this.
BOUNCE_US = 100_000
# A short train may be on neither section of a joint for this long, where relays are slow to drop.
_HANDOVER_US = 2_000_000
# A train takes up to this long to run through a section.
_CROSSING_US = 60_000_000
_SECOND_US = 1_000_000


class Movements:
    """The formulas about the sections of one railway. `again_us` is how soon a section must drop
    again for that to be the same occupation."""

    def __init__(self, railway: Railway, again_us: int) -> None:
        self._railway, self._logic, self._again_us = railway, railway.logic, again_us
        self._around = railway.site.neighbourhood
        self.moved, self.beside = cache(self._moved), cache(self._beside)
        self.joined = cache(self._joined)

    def neighbours(self, section: str) -> list[str]:
        """Those whose occupation is wired."""
        return [
            x for x in self._around.neighbours[section] if self._railway.can_show(x, "occupied")
        ]

    def require_neighbours(self, section: str) -> None:
        self.occupied(section)
        if not self.neighbours(section):
            raise InapplicableError(f"neither a layout nor a route says what is next to {section}")

    def occupied(self, section: str) -> Formula:
        return self._railway.state(section, "occupied")

    def held(self, section: str) -> Formula:
        """It is occupied, from the first drop until the bounce of its picking up is over."""
        return self._logic.lately(self.occupied(section), BOUNCE_US)

    def spell(self, section: str) -> Formula:
        """It is occupied, or so lately clear that it may drop again under the same train."""
        return self._logic.lately(self.occupied(section), self._again_us)

    def in_spell(self, section: str, formula: Formula) -> Formula:
        """Something has been true since the section's present occupation began."""
        return self._logic.latch(formula, until=negation(self.spell(section)))

    def entered(self, section: str) -> Formula:
        return self._logic.rose(self.held(section))

    def left(self, section: str) -> Formula:
        return self._logic.rose(negation(self.held(section)))

    def _joined(self, one: str, other: str) -> Formula:
        """No point is detected in a position that parts two neighbours."""
        return self._logic.any(*map(self.possible, self._around.ways_between(one, other)))

    def possible(self, lies: tuple[tuple[str, str], ...]) -> Formula:
        """None of the points is detected the other way."""
        against = (self._railway.shown([point], OTHER_LEG.get(lie, "")) for point, lie in lies)
        return self._logic.all(*(negation(state) for states in against for state in states))

    def is_edge(self, section: str) -> bool:
        """Whether a train can come from track that is not detected, however the points lie."""
        unwired = len(self.neighbours(section)) < len(self._around.neighbours[section])
        return unwired or () in self._around.open_ends[section]

    def _beside(self, section: str, but: str | None = None) -> Formula:
        """A neighbour that it is joined to is occupied, or its points lead to undetected track."""
        logic = self._logic
        return logic.any(
            *(
                logic.all(self.held(name), self.joined(name, section))
                for name in self.neighbours(section)
                if name != but
            ),
            *(self.possible(lies) for lies in self._around.open_ends[section] if lies),
        )

    def _moved(self, section: str) -> Formula:
        """A train has passed one of its joints during its present occupation.

        Two sections that drop and pick up together, as over a failed joint, show no such thing.
        """
        logic, passes = self._logic, []
        steady = logic.lasted(self.held(section), 4 * BOUNCE_US)
        for name in self.neighbours(section):
            came = logic.rose(logic.lasted(self.held(name), 2 * BOUNCE_US))
            went = logic.rose(logic.lasted(negation(self.held(name)), 2 * BOUNCE_US))
            onward = logic.any(logic.all(steady, came), self._handed_over(section, name))
            if self.is_edge(section):
                # A train that nears a failed section from within has not come from there.
                onward = logic.all(onward, negation(self.beside(name, section)))
            passes += [onward, logic.all(steady, went), self._handed_over(name, section)]
        return self.in_spell(section, logic.any(*passes))

    def _handed_over(self, origin: str, section: str) -> Formula:
        logic, held = self._logic, self.held(origin)
        was_held = logic.lately(logic.lasted(held, _SECOND_US), _HANDOVER_US)
        return logic.all(self.entered(section), was_held, negation(held))

    def vanished(self, section: str) -> Formula:
        """The instant at which it clears after a train, with the train on no neighbour."""
        logic = self._logic
        train = self.moved(section)
        if self.is_edge(section):
            train = logic.lasted(self.held(section), 2 * _SECOND_US)
        return logic.all(self.left(section), logic.before(train), negation(self.beside(section)))

    def ran_on(self, origin: str, section: str) -> Formula:
        """The section has been entered during the present occupation of its neighbour."""
        logic = self._logic
        behind = logic.lasted(self.held(origin), BOUNCE_US), self.joined(origin, section)
        return logic.surely(self.in_spell(origin, logic.all(self.entered(section), *behind)))

    def followed(self, section: str) -> Formula:
        """A second train holds a neighbour that was vacated during its present occupation."""
        logic, cases = self._logic, []
        for name in self.neighbours(section):
            vacated = self.in_spell(section, self.left(name))
            second = logic.all(self.entered(name), self.beside(name, section), vacated)
            cases.append(logic.all(self.held(name), self.in_spell(section, second)))
        return logic.surely(logic.any(*cases))

    def appeared(self, section: str) -> Formula:
        """The instant at which an occupation begins with no train beside it."""
        return self._logic.all(
            self._logic.rose(self.spell(section)), negation(self.beside(section))
        )

    def without_train(self, section: str) -> Formula:
        """Its occupation began with no train beside it, and has led nowhere: whatever has come
        onto a neighbour since then had another way to get there."""
        if self.is_edge(section):
            return NOT_EVER
        logic, names, steps = self._logic, self.neighbours(section), []
        for name in names:
            other_way = ALWAYS if self.is_edge(name) else self.beside(name, section)
            # A train that another neighbour failed to show may be running through.
            behind = {x for other in names if other != name for x in self.neighbours(other)}
            trains = logic.any(*map(self.held, sorted(behind - {section, name})))
            explained = logic.all(other_way, negation(logic.lately(trains, _CROSSING_US)))
            steps.append(logic.all(self.entered(name), negation(explained)))
        led_on = self.in_spell(section, logic.any(*steps))
        return logic.surely(
            logic.all(self.in_spell(section, self.appeared(section)), negation(led_on))
        )

    def steps_from(self, section: str) -> list[str]:
        """The sections that train routes lead to from this one."""
        return list(dict.fromkeys(onward for origin, onward in self._steps if origin == section))

    def steps_to(self, section: str) -> list[str]:
        return list(dict.fromkeys(origin for origin, onward in self._steps if onward == section))

    def passages(self, section: str) -> list[tuple[str, str]]:
        """The sections before and after this one, for each way that routes lead through it."""
        return self._passages.get(section, [])

    @cached_property
    def _steps(self) -> list[tuple[str, str]]:
        steps = (step for run in self._runs() for step in pairwise(run))
        return [
            step
            for step in dict.fromkeys(steps)
            if step[1] in self.neighbours(step[0]) and step[0] in self.neighbours(step[1])
        ]

    @cached_property
    def _passages(self) -> dict[str, list[tuple[str, str]]]:
        found: dict[str, dict[tuple[str, str], None]] = {}
        steps = set(self._steps)
        for run in self._runs():
            for one, other in pairwise(pairwise(run)):
                if one in steps and other in steps and one[0] != other[1]:
                    found.setdefault(one[1], {})[one[0], other[1]] = None
        return {section: list(ways) for section, ways in found.items()}

    def _runs(self) -> Iterator[list[str]]:
        """Each train route's sections, with one more at either end where that is known."""
        railway = self._railway
        for route in railway.routes.values():
            if route.kind != "train" or not route.sections:
                continue
            first, last = route.sections[0], route.sections[-1]
            befores = [
                [x.origin]
                for x in self._around.past[route.start]
                if x.section == first and x.origin
            ]
            afters = [[x.section] for x in self._around.past[route.target] if x.origin == last]
            for head in befores or [[]]:
                for tail in afters or [[*route.overlap[:1]]]:
                    yield [*head, *route.sections, *tail]
            if route.approach:
                yield [*route.approach, first]


def movements(railway: Railway, again_us: int) -> Movements:
    """One for each railway and time, so that what it has worked out is shared."""
    if again_us not in railway.movements:
        railway.movements[again_us] = Movements(railway, again_us)
    found: Movements = railway.movements[again_us]
    return found
