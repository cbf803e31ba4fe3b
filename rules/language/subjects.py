"""The subjects of conditions: elements and routes by name, and the parts that they are made of.

Each tuple ends in its kind, so that two of different kinds are never equal.
"""

from typing import NamedTuple

from psdk.model.interlocking.neighbours import Lies
from psdk.model.state.meaning import KINDS


class Named(NamedTuple):
    """A line, a reported object or the whole site. An element may have the same name."""

    name: str
    kind: str


class Joint(NamedTuple):
    near: str
    far: str
    kind: str = "joint"


class Passage(NamedTuple):
    rear: str
    middle: str
    front: str
    kind: str = "passage"


class Way(NamedTuple):
    lies: Lies
    kind: str = "way"


class Entry(NamedTuple):
    section: str
    origin: str | None
    lies: Lies
    signals: tuple[str, ...]
    kind: str = "entry"


class Position(NamedTuple):
    owner: str
    state: str
    kind: str = "position"


class Aspect(NamedTuple):
    signal: str
    name: str
    kind: str = "aspect"


class AspectPair(NamedTuple):
    own_aspect: Aspect
    aspect_ahead: Aspect
    kind: str = "aspect_pair"


class Clearance(NamedTuple):
    signal: str
    state: str
    kind: str = "clearance"


class Stretch(NamedTuple):
    route: str
    track: str
    # The index of the section among all those of the route.
    place: int
    kind: str = "stretch"


class Protection(NamedTuple):
    route: str
    position: Position
    rivals: tuple[str, ...]
    stands_in_for: tuple[Position, ...]
    kind: str = "protection"


class Report(NamedTuple):
    object: Named
    state: str
    kind: str = "report"


Part = (
    Named
    | Joint
    | Passage
    | Way
    | Entry
    | Position
    | Aspect
    | AspectPair
    | Clearance
    | Stretch
    | Protection
    | Report
)
Subject = str | Part

# The kinds of subject that a rule can have, besides those of elements.
OTHER_KINDS = ("line", "site", "object")
SUBJECT_KINDS = (*KINDS, *OTHER_KINDS)
MOVABLE = ("point", "derailer")
# Only roles lead to these, and only facts are written about them.
PART_KINDS = {
    "joint": "Where a section meets a neighbour, seen from the section",
    "passage": "A section, with the one before it and the one after it on a train route",
    "way": "The positions of points that let a movement pass somewhere",
    "entry": "One way into a section",
    "position": "An element in one state, such as a point lying left",
    "aspect": "One of a signal's named aspects",
    "aspect_pair": "An aspect, with the lowest aspect of the next signal that allows it",
    "clearance": "A signal showing `proceed`, or showing `shunt`",
    "stretch": "One section of one route",
    "protection": "One element that protects the flank of one route",
    "report": "One state in which an object can be reported",
}
# The words of `has` for parts, each with the name of the element's input that it stands for.
PART_INPUTS = {
    "position": {"detected": "{}", "called": "called_{}"},
    "aspect": {"called": "{} called", "proved": "{} proved"},
}


def label(subject: Subject) -> str:
    """The subject's name, for a sentence."""
    if isinstance(subject, str):
        return subject
    return " ".join(label(field) for field in subject[:-1] if isinstance(field, str | Named))
