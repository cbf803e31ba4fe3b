"""Fills in the message of a finding from the moment at which the finding was raised."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from string import Formatter
from typing import TypeVar

from psdk.model.document import Problem, Where
from psdk.model.interlocking.supervision import Supervisor
from psdk.model.state.changes import Changes
from psdk.model.state.meaning import ELEMENT_STATES, INFORMATION_NAMES, KINDS, SET
from psdk.model.state.picture import Picture, Reading
from psdk.model.telegrams.reporting import due_report

from .durations import VALIDITY_TIMEOUT
from .names import unknown
from .railway import Railway
from .roles import ROLES, named_members, named_roles

K = TypeVar("K")

# Stands for {parts} until the episodes of a finding have been put together. No name has it.
PARTS = "\0"
FIELDS = {
    "subject": "The subject",
    "state": "Its state",
    "was": "Its state before that",
    "elapsed_s": "The time from `start` to `raised`",
    "lasted_s": "With `:INPUT`, how long that input has been as it is",
    "measured_s": "For `drifting`, the median of the latest throws",
    "usual_s": "For `timed` and `drifting`, what a throw is compared with",
    "sent": "For an object, the state last reported",
    "due": "For an object, the state that is due",
    "broken": "For a signal or a route, the conditions that are broken",
    "relay": "The first line that the rule `blames`",
    "unexplained": "For a signal, a remark if none of its conditions dropped first",
    "story": "What the lines that it `blames` did, in order, with their times",
}
LAGGING_FIELDS = ("driver", "motion", "measured_s", "usual_s")
DOUBTED_FIELDS = ("rule", "firings", "movements", "example")
_NAMED = 4
_OBJECT_VALUES = [str(value) for value in range(128)]


def template_problems(
    where: Where, template: str, kinds: Sequence[str], numbers: Iterable[str]
) -> Iterator[Problem]:
    try:
        pieces = list(Formatter().parse(template))
    except ValueError as error:
        yield where, f"{error}; write a brace that is only text twice"
        return
    known = [*(FIELDS if kinds else ("subject", "parts")), *numbers, VALIDITY_TIMEOUT]
    if not KINDS.keys() >= {*kinds}:
        known = [name for name in known if name not in ("state", "was", "broken")]
    roles = named_roles(kinds)
    known += roles
    for _, name, after_colon, _ in pieces:
        if name is not None:
            yield from unknown(where, name, known, "a field of this message")
        if name in roles and after_colon:
            states = [state for kind in ROLES[name].kinds for state in KINDS[kind].states]
            yield from unknown(where, after_colon, states, f"a state of {name}")
        elif name == "lasted_s":
            inputs = [
                input_name
                for kind in kinds
                if kind in KINDS
                for input_name in (*KINDS[kind].deciding, *KINDS[kind].other)
            ]
            yield from unknown(where, after_colon or "", inputs, "an input of the subject")
        elif after_colon:
            yield where, f"{name} takes nothing after a colon"


def seconds(micros: float | None, digits: int = 3) -> str:
    return "?" if micros is None else f"{micros / 1e6:.{digits}f}".rstrip("0").rstrip(".")


def plain(
    template: str,
    subject: str,
    numbers: Mapping[str, float],
    values: Mapping[str, str] | None = None,
) -> str:
    """Fills in a template that needs only the subject, the numbers and the given values."""
    return _filled(template, MessageFields(subject, numbers, dict(values or {})))


class _AsOf(Mapping[K, Reading]):
    """A trace by name, at an instant that can be moved."""

    def __init__(
        self, keys: Mapping[K, int], changes: Changes, trace: str, words: Sequence[str]
    ) -> None:
        self._keys, self._changes, self._trace, self._words = keys, changes, trace, words
        self.at = 0

    def __getitem__(self, name: K) -> Reading:
        times, values = self._changes.of(self._trace, self._keys[name])
        row = bisect_right(times, self.at) - 1
        return (
            Reading(self._words[values[row]], times[row]) if row >= 0 else Reading("unknown", None)
        )

    def __iter__(self) -> Iterator[K]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


@dataclass
class MessageFields:
    """The values that are known for the fields of one message."""

    subject: str
    numbers: Mapping[str, float]
    values: dict[str, str] = field(default_factory=dict)
    # The elements that the message puts the blame on.
    blamed: list[str] = field(default_factory=list)


class MessageWriter:
    """Writes the messages of the findings of one window."""

    def __init__(self, railway: Railway, changes: Changes) -> None:
        self._railway, wiring = railway, changes.wiring
        self._states = _AsOf(wiring.state_keys, changes, "elements", ELEMENT_STATES)
        self._inputs = _AsOf(wiring.information_keys, changes, "information", INFORMATION_NAMES)
        self._objects = _AsOf(railway.vocabulary.keys, changes, "objects", _OBJECT_VALUES)
        self._picture = Picture(self._states, self._inputs)

    def write(self, template: str, fields: MessageFields, raised: int) -> str:
        for _, name, after_colon, _ in Formatter().parse(template):
            if name and name not in {"subject", *fields.numbers, *fields.values}:
                self._states.at = self._inputs.at = self._objects.at = raised
                text = self._text(fields, name, after_colon or "", raised)
                fields.values[f"{name}:{after_colon}" if after_colon else name] = text
        return _filled(template, fields)

    def _text(self, fields: MessageFields, name: str, after_colon: str, raised: int) -> str:
        picture, subject = self._picture, fields.subject
        if name in ROLES:
            named = named_members(self._railway, name, subject)
            return ", ".join(
                member for member in named if after_colon in ("", picture.state(member))
            )
        if name in ("sent", "due"):
            return self._reported(name, subject).replace("_", " ")
        if name == "broken":
            return self._broken(fields)
        if name == "lasted_s":
            reading = self._inputs.get((subject, after_colon))
            return seconds(raised - reading.since if reading and reading.since else None)
        if name == "was" and (reading := self._states.get(subject)) and reading.since:
            self._states.at = reading.since - 1
        state = self._railway.site.position_word(subject, picture.state(subject) or "unknown")
        return state.replace("_", " ")

    def _reported(self, what: str, name: str) -> str:
        vocabulary = self._railway.vocabulary
        if name not in vocabulary.objects:
            return "?"
        if what == "sent":
            return " or ".join(self._meant("sent", name)) or "a value that has no word"
        acknowledged = {
            reported.subject: "".join(self._meant("acknowledged", key)[:1])
            for key, reported in vocabulary.objects.items()
            if reported.shows == "state"
        }
        return due_report(
            self._railway.site, self._picture, vocabulary.objects[name], acknowledged
        )[0]

    def _meant(self, trace: str, name: str) -> tuple[str, ...]:
        value, meanings = self._objects[trace, name].value, self._railway.vocabulary.meanings(name)
        return next((states for states, code in meanings.items() if str(code) == value), ())

    def _broken(self, fields: MessageFields) -> str:
        """Lists the broken conditions of the route that is set, or else has the fewest."""
        railway, picture, subject = self._railway, self._picture, fields.subject
        routes = railway.routes_for(subject, picture.state(subject) or "")
        supervisor = Supervisor(railway.site, picture)
        broken = {
            route.id: [
                check
                for check in supervisor.route(route)
                if check.ok is False
                and (
                    check.found not in ("unknown", "invalid")
                    or picture.value(check.element, check.needs) == "false"
                )
            ]
            for route in ([railway.routes[subject]] if subject in railway.routes else routes)
        }
        if not any(broken.values()):
            return "no condition is broken"
        best = min(broken, key=lambda name: (picture.state(name) not in SET, len(broken[name])))
        fields.blamed += [check.element for check in broken[best]]
        word = railway.site.position_word
        words = [
            f"{check.element} {word(check.element, check.needs)}, "
            f"but it is {word(check.element, str(check.found))}".replace(
                "no_position", "in no position"
            )
            for check in broken[best]
        ]
        more = f"; and {len(words) - _NAMED} more" if len(words) > _NAMED else ""
        return f"route {best} needs {'; '.join(words[:_NAMED])}{more}"


def _filled(template: str, fields: MessageFields) -> str:
    pieces = []
    for text, name, after_colon, _ in Formatter().parse(template):
        pieces.append(text)
        if name and name in fields.numbers:
            pieces.append(f"{fields.numbers[name]:.12g}")
        elif name:
            known = {"subject": fields.subject, "parts": PARTS, **fields.values}
            pieces.append(known[f"{name}:{after_colon}" if after_colon else name])
    return "".join(pieces)
