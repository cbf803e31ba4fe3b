"""The meaning of each line, in the words that the pages use."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from psdk.model.site.aspects import own_inputs
from psdk.model.site.description import Site
from psdk.model.site.inputs import Input
from psdk.model.state.picture import Picture
from psdk.model.state.wiring import Wiring

_PARTNERS = 3
# The information whose bare name says too little.
_MEANINGS = {
    "checked": "the route is checked",
    "requested": "its button is pressed",
    "timer": "the release timer has run",
    "stick": "no train has passed",
    "lit": "some lamp is lit",
    "aux_release": "released by hand",
}


class Use(NamedTuple):
    """One input that the site file wires a line to. Derived inputs would only repeat these."""

    element: str
    information: str
    # The information as staff say it, such as called_normal for called_left.
    word: str
    # The state of the line that speaks for the information.
    state: str
    # The other lines of the input, such as " (with S1 DR)".
    company: str


@lru_cache(4)
def uses(wiring: Wiring) -> dict[str, list[Use]]:
    """By the name of the line."""
    site, found = wiring.site, defaultdict[str, list[Use]](list)
    owners = [
        (element.id, own_inputs(element.aspects) | element.inputs) for element in site.element
    ]
    owners += [(route.id, route.inputs) for route in site.route]
    owners += [(working.id, working.inputs) for working in site.through_working]
    for owner, inputs in owners:
        for name, wired in inputs.items():
            word = _word(site, owner, name)
            for line, state in dict(_senses(wired)).items():
                found[line].append(Use(owner, name, word, state, _company(wired, line)))
    return dict(found)


def _word(site: Site, element: str, information: str) -> str:
    prefix, mark, position = information.rpartition("_")
    return f"{prefix}{mark}{site.position_word(element, position)}"


def _senses(wired: Input) -> Iterator[tuple[str, str]]:
    for contact in wired.contacts():
        for index, line in enumerate(contact.lines):
            down = contact.form == "inverted" or (contact.form == "antivalent" and index == 1)
            yield line, "PASSIVE" if down else "ACTIVE"


def _company(wired: Input, line: str) -> str:
    others = [other for other in wired.lines if other != line]
    if not others:
        return ""
    named = ", ".join(others) if len(others) <= _PARTNERS else f"{len(others):,} others"
    return f" ({'or' if wired.form == 'any' else 'with'} {named})"


def meaning(own: list[Use], element: str | None) -> str:
    """Such as "ACTIVE: Y called, G called (with S1 DR)". Any other element is named."""
    by_state: dict[str, list[str]] = defaultdict(list)
    for use in own:
        owner = "" if use.element == element else f"at {use.element}, "
        word = _MEANINGS.get(use.word, use.word.replace("_", " "))
        by_state[use.state].append(f"{owner}{word}{use.company}")
    return "; ".join(f"{state}: {', '.join(words)}" for state, words in by_state.items())


def values(own: list[Use], element: str | None, picture: Picture) -> str:
    """The value of the element's information that rests on the line, such as "clear: true"."""
    return ", ".join(
        f"{use.word}: {picture.value(use.element, use.information)}"
        for use in own
        if use.element == element
    )
