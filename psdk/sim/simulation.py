"""A running site: its timetable, requests and injected faults, and a record of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import partial
from zoneinfo import ZoneInfo

from psdk.errors import PsdkError, check_known
from psdk.model.document import Problem
from psdk.model.site.description import Site
from psdk.model.site.mistakes import wired_inputs
from psdk.records import ACTIVE
from psdk.sim.clock import Clock, SeededRandom
from psdk.sim.contacts import Contacts, Record
from psdk.sim.equipment import Equipment
from psdk.sim.faults import FAULTS, subjects_of
from psdk.sim.interface import Interface
from psdk.sim.interface_faults import INTERFACE_FAULTS
from psdk.sim.interlocking import Interlocking
from psdk.sim.journeys import Journey, default_timetable
from psdk.sim.line import OpenLine
from psdk.sim.railway import Railway, Undo
from psdk.sim.route_settings import RefusedError
from psdk.sim.signaller import Signaller
from psdk.sim.timetable import Timetable

# A request with a duration is taken back by this one.
_TAKEN_BACK_BY = {
    "set": "release",
    "unlock": "lock",
    "switch-on": "switch-off",
    "switch-off": "switch-on",
    "stop-block": "free-block",
}
# Staff do these only for a reason.
_NEVER_AT_RANDOM = ("aux-throw", "switch-off", "lock", "free-block")
_NO_SUBJECT = "; the site has nothing of the kind, or not with those inputs"


@dataclass(frozen=True)
class InjectedFault:
    fault: str
    subject: str
    start: int
    end: int | None


@dataclass(frozen=True)
class AnsweredRequest:
    time: int
    request: str
    subject: str
    refused: str | None


def request_subjects(site: Site) -> dict[str, list[str]]:
    def of(*kinds: str) -> list[str]:
        return [element.id for element in site.element if element.kind in kinds]

    def wired(information: str) -> list[str]:
        return [element.id for element in site.element if information in element.inputs]

    routes = list(site.table.routes)
    switches = of("indication") + [auto.id for auto in site.through_working]
    return {
        **dict.fromkeys(("set", "release"), routes),
        **dict.fromkeys(("throw", "aux-throw"), of("point", "derailer")),
        "approve": of("approval"),
        "call-on": wired("call_on"),
        **dict.fromkeys(("unlock", "lock"), of("key_lock")),
        **dict.fromkeys(("switch-on", "switch-off"), switches),
        "turn": list(site.tracks.block_sections) or of("block"),
        **dict.fromkeys(("stop-block", "free-block"), wired("all_stop")),
    }


def _check_request(site: Site, request: str, subject: str, for_ms: int | None) -> None:
    subjects = request_subjects(site)
    check_known("a request", request, list(subjects))
    check_known(f"a subject for {request}", subject, subjects[request], _NO_SUBJECT)
    if for_ms is not None and request not in _TAKEN_BACK_BY:
        raise PsdkError(f"{request} cannot be taken back, so it has no duration")


def relay_practice(site: Site) -> Iterator[str]:
    """Yield the features of a site that only the relay room's simulator can play."""
    for element in site.element:
        if element.aspects:
            yield f"signal {element.id} has aspects"
        if element.type == "automatic":
            yield f"signal {element.id} is automatic"
        if element.sections:
            yield f"point {element.id} lies in several sections"
    for _, owner, kind, wired in wired_inputs(site):
        if wired.members:
            yield f"{kind} {owner} has an {wired.form!r} wiring"


def timetable_problems(site: Site, timetable: Timetable) -> list[Problem]:
    problems: list[Problem] = []
    for index, service in enumerate(timetable.train):
        try:
            Journey(site, service)
        except PsdkError as error:
            problems.append((("train", index, "routes"), str(error)))
    for index, order in enumerate(timetable.request):
        try:
            _check_request(site, order.do, order.subject, _milliseconds(order.for_s))
        except PsdkError as error:
            problems.append((("request", index), str(error)))
    return problems


def _milliseconds(seconds: float | None) -> int | None:
    return None if seconds is None else round(seconds * 1000)


class Simulation:
    def __init__(self, site: Site, timetable: Timetable | None, start: int, seed: int) -> None:
        self.site, self.start, self.zone = site, start, ZoneInfo(site.site.timezone)
        self.clock = clock = Clock(start)
        self.contacts = Contacts(site, clock, SeededRandom(seed, "contacts"))
        self.equipment = Equipment(site, clock, self.contacts, SeededRandom(seed, "plant"))
        self.interlocking = Interlocking(site, clock, self.equipment)
        self._line = OpenLine(site, clock, self.equipment, self.interlocking)
        self.signaller = Signaller(
            site,
            clock,
            self.equipment,
            self.interlocking,
            self._line,
            SeededRandom(seed, "drivers"),
            self._answer,
        )
        # The interface, for a site that has one. It must be attached before the first run.
        self.interface: Interface | None = None
        self.injected: list[InjectedFault] = []
        self.answered: list[AnsweredRequest] = []
        self._railway = Railway(
            site, clock, self.contacts, self.equipment, self.interlocking, self.signaller
        )
        self._lasting: list[tuple[int, Undo]] = []
        self._rng = SeededRandom(seed, "timetable")
        self._request_rng = SeededRandom(seed, "requests")
        self._timetable = timetable or default_timetable(site, self._rng)
        self._journeys = [Journey(site, service) for service in self._timetable.train]
        self.contacts.open()
        self.interlocking.wake()
        self._plan(datetime.fromtimestamp(start // 1000, self.zone).date())

    def line_names(self) -> Sequence[str]:
        return self.site.line_names()

    def levels(self) -> list[bool]:
        return [self.contacts.read[line] == ACTIVE for line in self.line_names()]

    def run_until(self, until: int) -> list[Record]:
        """Run up to `until`, and return the new records."""
        self.clock.run_until(until)
        records, self.contacts.records = self.contacts.records, []
        return records

    def inject(self, fault: str, subject: str, at: int, for_ms: int | None) -> None:
        check_known("a fault", fault, [*FAULTS, *INTERFACE_FAULTS])
        if kind := FAULTS.get(fault):
            subjects = subjects_of(self.site, kind)
            start = partial(kind.begin, self._railway)
        elif self.interface:
            subjects = INTERFACE_FAULTS[fault].subjects(self.interface)
            start = partial(INTERFACE_FAULTS[fault].begin, self.interface)
        else:
            raise PsdkError(
                "it is a fault of the interface to a radio block centre, which is simulated only "
                "with a fitting codebook.toml beside the site file, and not live"
            )
        check_known(f"a subject for {fault}", subject, subjects, _NO_SUBJECT)
        self.injected.append(
            InjectedFault(fault, subject, at, None if for_ms is None else at + for_ms)
        )
        number = len(self.injected) - 1

        def begin() -> None:
            undo = start(subject)
            if for_ms is not None:
                self.clock.after(for_ms, undo)
            else:
                self._lasting.append((number, undo))

        self.clock.at(at, begin)

    def mend(self) -> None:
        """End the faults that have begun with no duration."""
        while self._lasting:
            number, undo = self._lasting.pop()
            self.injected[number] = replace(self.injected[number], end=self.clock.now)
            undo()

    def request(self, request: str, subject: str, at: int, for_ms: int | None) -> None:
        _check_request(self.site, request, subject, for_ms)
        self.clock.at(at, partial(self._answer, request, subject, for_ms))

    def request_at_random(self, per_hour: float) -> None:
        """Make random requests of every kind that staff can, whether they are safe or not."""
        rng = self._request_rng
        subjects = request_subjects(self.site)
        requests = [name for name in subjects if subjects[name] and name not in _NEVER_AT_RANDOM]
        requests += [name for name in requests if name in ("set", "throw")] * 4

        def ask() -> None:
            request = rng.pick(requests)
            for_ms = round(rng.between(20_000, 120_000)) if request in _TAKEN_BACK_BY else None
            self._answer(request, rng.pick(subjects[request]), for_ms)
            self.clock.after(rng.between(0, 7_200_000 / per_hour), ask)

        if requests and per_hour:
            self.clock.after(rng.between(0, 7_200_000 / per_hour), ask)

    def _plan(self, day: date) -> None:
        for journey in self._journeys:
            for due in journey.service.times_on(day, self.zone):
                if due >= self.start:
                    late = round(self._rng.between(0, 1000 * self._timetable.late_s))
                    self.clock.at(due + late, partial(self.signaller.offer, journey))
        for order in self._timetable.request:
            for due in order.times_on(day, self.zone):
                if due >= self.start:
                    self.request(order.do, order.subject, due, _milliseconds(order.for_s))
        tomorrow = day + timedelta(days=1)
        midnight = datetime.combine(tomorrow, time(), self.zone)
        self.clock.at(round(midnight.timestamp() * 1000), partial(self._plan, tomorrow))

    def _answer(self, request: str, subject: str, for_ms: int | None = None) -> None:
        before, refused = self.equipment.actual[subject], None
        try:
            self._action(request, subject)()
        except RefusedError as error:
            refused = str(error)
        self.answered.append(AnsweredRequest(self.clock.now, request, subject, refused))
        idle = request.startswith("switch") and self.equipment.actual[subject] == before
        if for_ms is not None and not refused and not idle:
            self.clock.after(for_ms, partial(self._answer, _TAKEN_BACK_BY[request], subject))

    def _action(self, request: str, subject: str) -> Callable[[], None]:
        interlocking = self.interlocking
        match request:
            case "set" | "release":
                return partial(self._work_route, subject, release=request == "release")
            case "throw" | "aux-throw":
                return partial(interlocking.throw, subject, aux=request == "aux-throw")
            case "approve":
                return partial(interlocking.approve, subject)
            case "call-on":
                return partial(interlocking.call_on, subject)
            case "unlock" | "lock":
                return partial(interlocking.switch, subject, f"{request}ed")
            case "turn":
                other = "down" if self.equipment.actual[subject] == "up" else "up"
                return partial(self._line.turn, subject, other)
            case "stop-block" | "free-block":
                return partial(self.equipment.flag, subject, "all_stop", request == "stop-block")
        state = request.removeprefix("switch-")
        for automatic in self.site.through_working:
            if automatic.id == subject:
                on = partial(self._line.switch_on, automatic)
                return on if state == "on" else partial(self.equipment.show, subject, "off")
        return partial(interlocking.switch, subject, state)

    def _work_route(self, name: str, *, release: bool) -> None:
        whole = self.site.table.routes[name]
        if not release and (working := self._line.working()):
            raise RefusedError(f"{working[0].id} sets the routes")
        # From the target back, so that a signal never clears toward a part that is then refused.
        for route in reversed(whole.parts or (whole,)):
            if not release:
                self.interlocking.set_route(route)
            elif self.signaller.is_in_use(route):
                raise RefusedError(f"a train is in {route.id}")
            else:
                self.interlocking.aux_release(route)
