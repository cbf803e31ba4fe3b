"""The table of roles, and the members that a path of roles leads to."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from psdk.model.state.meaning import KINDS

from ..railway import Railway
from ..subjects import Subject

Members = Iterable[Subject | None]
Lister = TypeVar("Lister", bound=Callable[[Railway, Any], Members])


@dataclass(frozen=True)
class Role:
    of: tuple[str, ...]
    kinds: tuple[str, ...]
    meaning: str
    members: Callable[[Railway, Any], Members]


ROLES: dict[str, Role] = {}
# After a role in a path, these keep some of its members.
SELECTORS = {
    "first": slice(1),
    "second": slice(1, 2),
    "last": slice(-1, None),
    "but_first": slice(1, None),
    "but_last": slice(-1),
}


def role(of: str, gives: str) -> Callable[[Lister], Lister]:
    """Registers a function as the role of its name. Its docstring goes into the reference."""

    def register(lister: Lister) -> Lister:
        kinds = tuple(KINDS if gives == "element" else gives.split())
        meaning = " ".join(str(lister.__doc__).split()).removesuffix(".")
        ROLES[lister.__name__.removeprefix("_")] = Role(tuple(of.split()), kinds, meaning, lister)
        return lister

    return register


def field_role(name: str, of: str, gives: str, meaning: str) -> None:
    """Registers a field of a part as a role. The field holds one subject, or a plain tuple."""

    def lister(_: Railway, part: Subject) -> Members:
        value = getattr(part, name)
        return value if type(value) is tuple else [value]

    lister.__name__, lister.__doc__ = name, meaning
    role(of, gives)(lister)


def roles_of(kinds: Iterable[str]) -> list[str]:
    """The roles that a subject has, whichever of these kinds it is."""
    wanted = set(kinds)
    return [name for name, known in ROLES.items() if wanted and wanted.issubset(known.of)]


def named_roles(kinds: Sequence[str]) -> list[str]:
    """The roles that lead from elements to elements. Messages and `blames` can use these."""
    roles = roles_of(kinds) if KINDS.keys() >= {*kinds} else []
    return [name for name in roles if ROLES[name].kinds[0] in KINDS]


@cache
def _steps(path: str) -> list[tuple[str, slice]]:
    steps: list[tuple[str, slice]] = []
    for word in path.split("."):
        if word in SELECTORS:
            steps[-1] = steps[-1][0], SELECTORS[word]
        else:
            steps.append((word, slice(None)))
    return steps


def members(railway: Railway, path: str, subject: Subject) -> list[Subject]:
    """The subjects at the end of a path such as `routes.sections.first`, each once."""
    found = railway.members.get((path, subject))
    if found is None:
        if path in ROLES:
            # A route may start at a buffer stop or on the open line, and that has only routes.
            is_end = isinstance(subject, str) and subject not in railway.kinds
            listed = () if is_end and path != "routes" else ROLES[path].members(railway, subject)
        else:
            listed = [subject]
            for name, kept in _steps(path):
                owners = filter(None, listed)
                listed = [
                    found for owner in owners for found in members(railway, name, owner)[kept]
                ]
        found = railway.members[path, subject] = list(dict.fromkeys(filter(None, listed)))
    return found


def named_members(railway: Railway, name: str, element: str) -> list[str]:
    """The members of one of the `named_roles`."""
    return list(map(str, members(railway, name, element)))
