"""The interface to the radio block centre, and that centre's side of the conversation."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from psdk.errors import PsdkError
from psdk.model.site.description import Site
from psdk.model.telegrams.codebook import Channel, Codebook, Object, TelegramType, split_end
from psdk.model.telegrams.codec import Codec, Value
from psdk.model.telegrams.reporting import due_report, unknown_objects
from psdk.sim.capture import CALLEE, CALLER, Call, Tap
from psdk.sim.clock import Clock, SeededRandom
from psdk.sim.contacts import Contacts
from psdk.sim.racks import Racks
from psdk.sim.units import Units
from psdk.wire import xot

# The concentrator calls.
OURS, THEIRS = CALLER, CALLEE

_SCAN_MS = 50
_CALL_MS, _QUERY_MS = 300, 20
_ANSWER_MS = 20, 60
_LIFE_SIGN_MS = 10_000
_OUT_OF_ORDER = 0x09


@dataclass
class Link:
    """One X.25 call, and the reports that have been sent on it."""

    channel: Channel
    call: Call
    queried: bool = False
    # How many telegrams each side has numbered.
    counts: list[int] = field(default_factory=lambda: [0, 0])
    # By object: the word and the speed last sent, and that telegram's number.
    sent: dict[str, tuple[str, int]] = field(default_factory=dict)
    numbers: dict[str, int] = field(default_factory=dict)
    # By element: the position last sent, once it has been acknowledged.
    acknowledged: dict[str, str] = field(default_factory=dict)


def codebook_problems(site: Site, codebook: Codebook) -> Iterator[str]:
    """Yield the reasons why no interface can be simulated with this codebook."""
    if not codebook.channel:
        yield "it has no channel"
    for channel in codebook.channel:
        if not channel.peer or any(
            ":" in split_end(end)[0] for end in (channel.address, channel.peer)
        ):
            yield f"channel {channel.id!r} needs an address and a peer, both IPv4"
    if all(telegram.role != "general_query" for telegram in codebook.telegram):
        yield "no telegram has the role general_query"
    if not codebook.reported:
        yield "no telegram with the role status can name an object"
    yield from unknown_objects(site, codebook)
    for kind in dict.fromkeys(obj.kind for obj, _ in codebook.reported):
        if "invalid" not in _words(codebook, kind):
            yield f"no word of the enumeration {kind!r} means invalid"


def _words(codebook: Codebook, kind: str) -> dict[str, str]:
    """For each state, the first word that means it."""
    words = reversed(codebook.enumeration[kind].values())
    return {state: word for word in words for state in codebook.states_meant(kind, word)}


class Interface:
    def __init__(
        self, site: Site, codebook: Codebook, clock: Clock, contacts: Contacts, seed: int
    ) -> None:
        self.site, self.codebook, self._codec = site, codebook, Codec(codebook)
        self.clock, self._contacts = clock, contacts
        self.tap, self._rng = Tap(), SeededRandom(seed, "interface")
        self.link: Link | None = None
        # How many of each fault are in force, by name and object.
        self.faults: Counter[tuple[str, str]] = Counter()
        self._calls, self._scan_due = 0, False
        # Points go before the signals that wait for them.
        signals = {element.id for element in site.element if element.kind == "signal"}
        self._reported = sorted(codebook.reported, key=lambda pair: pair[0].subject in signals)
        self._words = {obj.kind: _words(codebook, obj.kind) for obj, _ in self._reported}
        self._gated = {route.start for route in site.table.routes.values()}
        # Since the inputs last changed. Most scans follow an acknowledgement.
        self._due: dict[str, tuple[str, int | None]] = {}
        self._roles = {kind.role: kind for kind in reversed(codebook.telegram)}
        self.units = Units(site, codebook, clock, contacts, SeededRandom(seed, "units"))
        self._racks = Racks(site, clock, self._on_inputs)
        self._racks.read(contacts.records)
        contacts.listeners.append(self._racks.read)
        self.units.on_change = self._change_over
        self.units.log_operating_data()
        self._change_over()

    def stop(self) -> None:
        """End the recording of the interface. The railway runs on."""
        self._contacts.listeners.remove(self._racks.read)
        self.link = self.units.active = None

    def _wake(self) -> None:
        if not self._scan_due:
            self._scan_due = True
            self.clock.after(_SCAN_MS, self._scan)

    def report_again(self, name: str) -> None:
        if self.link:
            self.link.sent.pop(name, None)
            self._wake()

    def query(self) -> None:
        if link := self.link:
            self.send(link, THEIRS, self._numbered(link, THEIRS, self._roles["general_query"]))
            link.queried, link.sent, link.numbers, link.acknowledged = True, {}, {}, {}
            for subject, _ in self._reported:
                if self.faults["query-incomplete", subject.id]:
                    link.sent[subject.id] = self._status(link, subject)
            self._wake()

    def filler(self, link: Link) -> tuple[int, bytes]:
        """A telegram that changes nothing, with the side that sends it."""
        telegram = self._roles.get("life_sign") or self._roles["general_query"]
        side = THEIRS if telegram.direction == "received" else OURS
        return side, self._numbered(link, side, telegram)

    def send(self, link: Link, side: int, message: bytes) -> None:
        link.call.send(self.clock.now * 1000, side, message)

    def _numbered(self, link: Link, side: int, telegram: TelegramType, **given: Value) -> bytes:
        link.counts[side] += 1
        return self._encode(telegram, link.counts[side], given)

    def _encode(self, telegram: TelegramType, number: int, given: dict[str, Value]) -> bytes:
        """Encode a telegram. A field named `sequence` gets `number`; others not given are 0."""
        values: dict[str, Value] = {}
        for part in telegram.fields:
            if part.name and part.value is None:
                count = number % 2 ** (part.bits or 0) if part.name == "sequence" else 0
                values[part.name] = given.get(part.name, b"" if part.kind == "rest" else count)
        try:
            return self._codec.encode(telegram.id, **values)
        except PsdkError as error:
            raise PsdkError(f"the codebook cannot say what the simulator has to: {error}") from None

    def _on_inputs(self) -> None:
        for module in self.site.module:
            self.units.state(module.id, "down" if self._racks.is_out(module) else "up")
        self._due.clear()
        self._wake()

    def _change_over(self) -> None:
        link, now = self.link, self.clock.now * 1000
        if link and link.channel != self.units.active:
            # A concentrator that fails hands over in good order. Over a dead line nothing can.
            if self.units.is_down(link.channel.link):
                link.call.abort(now, OURS)
            else:
                link.call.clear(now, OURS, _OUT_OF_ORDER)
            self._log(link, "error", f"The call on {link.channel.id} has ended")
            self.link = None
        self.clock.after(_CALL_MS, self._call)

    def _call(self) -> None:
        if self.link or not (channel := self.units.active):
            return
        self._calls += 1
        ports = 40_000 + self._calls % 20_000, xot.PORT
        ours, theirs = (
            f"{address}:{port or usual}"
            for (address, port), usual in zip(
                map(split_end, (channel.address, channel.peer or "")), ports, strict=True
            )
        )
        call = Call(self.tap, self.clock.now * 1000, (ours, theirs), calling="0170", called="0900")
        self.link = link = Link(channel, call)
        self._log(link, "normal", f"A call is set up on {channel.id}")
        self.clock.after(_QUERY_MS, self.query)
        if "life_sign" in self._roles:
            for side, direction in ((OURS, "sent"), (THEIRS, "received")):
                if self._roles["life_sign"].direction in (None, direction):
                    delay_ms = _LIFE_SIGN_MS / (1 + side)
                    self.clock.after(delay_ms, partial(self._life_sign, link, side))

    def _log(self, link: Link, kind: str, text: str) -> None:
        self.units.log(link.channel.rack or link.channel.id, kind, text)

    def _life_sign(self, link: Link, side: int) -> None:
        if link is self.link:
            self.send(link, side, self._numbered(link, side, self._roles["life_sign"]))
            self.clock.after(_LIFE_SIGN_MS, partial(self._life_sign, link, side))

    def _scan(self) -> None:
        self._scan_due = False
        if not (link := self.link) or not link.queried:
            return
        for subject, telegram in self._reported:
            status = self._status(link, subject)
            if link.sent.get(subject.id) == status:
                continue
            if self.faults["clear-reported-early", subject.id]:
                self._report_points(link, subject)
            self._report(link, subject, telegram, status)

    def _status(self, link: Link, subject: Object) -> tuple[str, int]:
        picture, words = self._racks.picture, self._words[subject.kind]
        if subject.id not in self._due or subject.subject in self._gated:
            self._due[subject.id] = due_report(self.site, picture, subject, link.acknowledged)
        state, speed = self._due[subject.id]
        if self.faults.get(("clear-reported-early", subject.id)):
            state = picture.state(subject.subject) or state
        word = words.get(state, words["invalid"])
        if self.faults.get(("telegram-wrong-state", subject.id)):
            every = self.codebook.enumeration[subject.kind].values()
            word = [word, *(other for other in every if other != word)][-1]
        return word, speed or 0

    def _report_points(self, link: Link, signal: Object) -> None:
        """Report the points of a clear signal's route, so that they await acknowledgement."""
        picture = self._racks.picture
        if picture.state(signal.subject) != "proceed":
            return
        for route in self.site.table.routes.values():
            if route.start == signal.subject and picture.state(route.id) in ("locked", None):
                for point, telegram in self._reported:
                    if point.subject in route.points and point.shows == "state":
                        self._report(link, point, telegram, self._status(link, point))

    def _report(
        self, link: Link, subject: Object, telegram: TelegramType, status: tuple[str, int]
    ) -> None:
        by_kind: dict[str, Value] = {"object": subject.id, "state": status[0], "speed": status[1]}
        named = ((part.name, part.kind) for part in telegram.fields if part.name)
        given = {name: by_kind[kind] for name, kind in named if kind in by_kind}
        self.send(link, OURS, self._numbered(link, OURS, telegram, **given))
        link.sent[subject.id], link.numbers[subject.id] = status, link.counts[OURS]
        if subject.shows == "state":
            link.acknowledged.pop(subject.subject, None)
        answer = partial(self._answer, link, subject, telegram, link.counts[OURS], given, status[0])
        self.clock.after(self._rng.between(*_ANSWER_MS), answer)

    def _answer(
        self,
        link: Link,
        subject: Object,
        telegram: TelegramType,
        number: int,
        given: dict[str, Value],
        word: str,
    ) -> None:
        if link is not self.link or self.faults["telegram-unacknowledged", subject.id]:
            return
        if reply := next(
            (kind for kind in self.codebook.telegram if telegram.id in kind.acknowledges), None
        ):
            self.send(link, THEIRS, self._encode(reply, number, given))
        states = self.codebook.states_meant(subject.kind, word)
        if link.numbers.get(subject.id) == number and subject.shows == "state" and len(states) == 1:
            link.acknowledged[subject.subject] = states[0]
            self._wake()
