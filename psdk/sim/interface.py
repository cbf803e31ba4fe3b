"""The interface to the radio block centre, and that centre's side of the conversation."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from psdk.errors import PsdkError
from psdk.model.site.description import Site
from psdk.model.telegrams.codebook import Channel, Codebook, Object, TelegramType, split_end
from psdk.model.telegrams.codec import Codec, Value
from psdk.model.telegrams.reporting import due_report, strangers
from psdk.sim.agenda import Agenda, Dice
from psdk.sim.capture import CALLEE, CALLER, Call, Tap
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
    """One call, and what has been said on it."""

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


def obstacles(site: Site, codebook: Codebook) -> Iterator[str]:
    """Why no interface can be simulated with this codebook."""
    if not codebook.channel:
        yield "it has no channel"
    for each in codebook.channel:
        if not each.peer or any(":" in split_end(end)[0] for end in (each.address, each.peer)):
            yield f"channel {each.id!r} needs an address and a peer, both IPv4"
    if all(each.role != "general_query" for each in codebook.telegram):
        yield "no telegram has the role general_query"
    if not codebook.reported:
        yield "no telegram with the role status can name an object"
    yield from strangers(site, codebook)
    for kind in dict.fromkeys(each.kind for each, _ in codebook.reported):
        if "invalid" not in _words(codebook, kind):
            yield f"no word of the enumeration {kind!r} means invalid"


def _words(codebook: Codebook, kind: str) -> dict[str, str]:
    """For each state, the first word that means it."""
    words = reversed(codebook.enumeration[kind].values())
    return {state: each for each in words for state in codebook.states_meant(kind, each)}


class Interface:
    def __init__(
        self, site: Site, codebook: Codebook, agenda: Agenda, contacts: Contacts, seed: int
    ) -> None:
        self.site, self.codebook, self._codec = site, codebook, Codec(codebook)
        self.agenda, self._contacts = agenda, contacts
        self.tap, self._dice = Tap(), Dice(seed, "interface")
        self.link: Link | None = None
        # How many of each fault are in force, by name and object.
        self.faults: Counter[tuple[str, str]] = Counter()
        self._calls, self._scan_due = 0, False
        # Points go before the signals that wait for them.
        signals = {each.id for each in site.element if each.kind == "signal"}
        self._reported = sorted(codebook.reported, key=lambda each: each[0].subject in signals)
        self._words = {each.kind: _words(codebook, each.kind) for each, _ in self._reported}
        self._gated = {each.start for each in site.table.routes.values()}
        # Since the inputs last changed. Most scans follow an acknowledgement.
        self._due: dict[str, tuple[str, int | None]] = {}
        self._roles = {each.role: each for each in reversed(codebook.telegram)}
        self.units = Units(site, codebook, agenda, contacts, Dice(seed, "units"))
        self._racks = Racks(site, agenda, self._on_inputs)
        self._racks.read(contacts.records)
        contacts.listeners.append(self._racks.read)
        self.units.on_change = self._change_over
        self.units.log_operating_data()
        self._change_over()

    def stop(self) -> None:
        """The recording of the interface ends here, and the railway runs on."""
        self._contacts.listeners.remove(self._racks.read)
        self.link = self.units.active = None

    def _wake(self) -> None:
        if not self._scan_due:
            self._scan_due = True
            self.agenda.after(_SCAN_MS, self._scan)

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
        link.call.send(self.agenda.now * 1000, side, message)

    def _numbered(self, link: Link, side: int, telegram: TelegramType, **given: Value) -> bytes:
        link.counts[side] += 1
        return self._encode(telegram, link.counts[side], given)

    def _encode(self, telegram: TelegramType, number: int, given: dict[str, Value]) -> bytes:
        """A field named `sequence` counts, and any other that has no value is 0."""
        values: dict[str, Value] = {}
        for each in telegram.fields:
            if each.name and each.value is None:
                count = number % 2 ** (each.bits or 0) if each.name == "sequence" else 0
                values[each.name] = given.get(each.name, b"" if each.kind == "rest" else count)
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
        link, now = self.link, self.agenda.now * 1000
        if link and link.channel != self.units.active:
            # A concentrator that fails hands over in good order. Over a dead line nothing can.
            if self.units.is_down(link.channel.link):
                link.call.abort(now, OURS)
            else:
                link.call.clear(now, OURS, _OUT_OF_ORDER)
            self._log(link, "error", f"The call on {link.channel.id} has ended")
            self.link = None
        self.agenda.after(_CALL_MS, self._call)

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
        call = Call(self.tap, self.agenda.now * 1000, (ours, theirs), calling="0170", called="0900")
        self.link = link = Link(channel, call)
        self._log(link, "normal", f"A call is set up on {channel.id}")
        self.agenda.after(_QUERY_MS, self.query)
        if "life_sign" in self._roles:
            for side, direction in ((OURS, "sent"), (THEIRS, "received")):
                if self._roles["life_sign"].direction in (None, direction):
                    delay_ms = _LIFE_SIGN_MS / (1 + side)
                    self.agenda.after(delay_ms, partial(self._life_sign, link, side))

    def _log(self, link: Link, kind: str, text: str) -> None:
        self.units.log(link.channel.rack or link.channel.id, kind, text)

    def _life_sign(self, link: Link, side: int) -> None:
        if link is self.link:
            self.send(link, side, self._numbered(link, side, self._roles["life_sign"]))
            self.agenda.after(_LIFE_SIGN_MS, partial(self._life_sign, link, side))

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
            word = [word, *(each for each in every if each != word)][-1]
        return word, speed or 0

    def _report_points(self, link: Link, signal: Object) -> None:
        """Those of the route for which a signal is clear, so that they await acknowledgement."""
        picture = self._racks.picture
        if picture.state(signal.subject) != "proceed":
            return
        for route in self.site.table.routes.values():
            if route.start == signal.subject and picture.state(route.id) in ("locked", None):
                for each, telegram in self._reported:
                    if each.subject in route.points and each.shows == "state":
                        self._report(link, each, telegram, self._status(link, each))

    def _report(
        self, link: Link, subject: Object, telegram: TelegramType, status: tuple[str, int]
    ) -> None:
        by_kind: dict[str, Value] = {"object": subject.id, "state": status[0], "speed": status[1]}
        given = {x.name: by_kind[x.kind] for x in telegram.fields if x.name and x.kind in by_kind}
        self.send(link, OURS, self._numbered(link, OURS, telegram, **given))
        link.sent[subject.id], link.numbers[subject.id] = status, link.counts[OURS]
        if subject.shows == "state":
            link.acknowledged.pop(subject.subject, None)
        answer = partial(self._answer, link, subject, telegram, link.counts[OURS], given, status[0])
        self.agenda.after(self._dice.between(*_ANSWER_MS), answer)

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
            (x for x in self.codebook.telegram if telegram.id in x.acknowledges), None
        ):
            self.send(link, THEIRS, self._encode(reply, number, given))
        states = self.codebook.states_meant(subject.kind, word)
        if link.numbers.get(subject.id) == number and subject.shows == "state" and len(states) == 1:
            link.acknowledged[subject.subject] = states[0]
            self._wake()
