"""Finds the inverted or exchanged contacts that explain failed claims, by trying them out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

from psdk.analysis.checking.claims import Claim
from psdk.analysis.checking.element_claims import of_element
from psdk.analysis.checking.recording import Contact, Correction, Recording
from psdk.analysis.checking.route_claims import of_routes
from psdk.analysis.checking.trains import Traffic
from psdk.model.document import Where
from psdk.model.interlocking.routes import Route
from psdk.model.site.description import Site
from psdk.model.site.mistakes import wired_inputs

# Each claim is judged on so many occasions. The evidence of one that fails is then counted in full.
SAMPLE = 30
_IN_FULL = 5000
# So many corrections are tried in all, and so many more after one that helps.
_MOST_TRIALS, _PATIENCE = 600, 40

# An element, or with a kind of route, the routes of that kind from a signal.
Subject = tuple[str, str]


class Place(NamedTuple):
    """The place in the site file where a contact is first written."""

    where: Where
    owner: str
    kind: str
    negated: bool

    @property
    def purpose(self) -> Where:
        return self.kind, *self.where[2:]


def places(site: Site) -> dict[Contact, Place]:
    found: dict[Contact, Place] = {}
    for where, owner, kind, wired in wired_inputs(site):
        for contact in wired.contacts():
            found.setdefault(contact.lines, Place(where, owner, kind, contact.form == "inverted"))
    return found


class Survey:
    """The claims of a site, each judged when it is first asked for."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self._routes: dict[Subject, list[Route]] = defaultdict(list)
        for route in recording.site.table.routes.values():
            if not route.parts:
                self._routes[route.start, route.kind].append(route)
        self.subjects = [*((element.id, "") for element in recording.site.element), *self._routes]
        self._judged: dict[Subject, list[Claim]] = {}

    @cached_property
    def _traffic(self) -> Traffic:
        return Traffic(self.recording)

    def of(self, subject: Subject) -> list[Claim]:
        if subject not in self._judged:
            self._judged[subject] = self._judge(subject, SAMPLE)
        return self._judged[subject]

    def _judge(self, subject: Subject, most: int) -> list[Claim]:
        if subject in self._routes:
            return list(of_routes(self.recording, self._traffic, self._routes[subject], most))
        return list(
            of_element(self.recording, self.recording.site.tracks.elements[subject[0]], most)
        )

    @property
    def claims(self) -> list[Claim]:
        return [claim for subject in self.subjects for claim in self.of(subject)]

    def in_full(self, claims: Sequence[Claim]) -> list[Claim]:
        """The same claims, with every occasion counted."""
        names = {claim.name for claim in claims}
        subjects = [
            subject
            for subject in self.subjects
            if any(claim.name in names for claim in self.of(subject))
        ]
        counted = {
            claim.name: claim for subject in subjects for claim in self._judge(subject, _IN_FULL)
        }
        return [counted[claim.name] for claim in claims if claim.name in counted]

    def involving(self, owners: set[str]) -> list[Subject]:
        """The subjects whose claims rest on some elements or routes, with those elements first."""

        def names(route: Route) -> set[str]:
            tracks = (*route.sections, *route.overlap, *(route.approach or ()))
            return {route.id, route.start, route.target, *route.points, *tracks}

        own = [subject for subject in self.subjects if not subject[1] and subject[0] in owners]
        return own + [
            subject
            for subject, own in self._routes.items()
            if any(owners & names(route) for route in own)
        ]


@dataclass(frozen=True)
class Cause:
    correction: Correction
    # The failed claims that it settles.
    explains: list[Claim]
    # The survey with the correction made, how many fewer claims fail in it, and how many more hold.
    after: Survey
    score: tuple[int, int]
    # Another correction that does just as well.
    rival: Correction | None = None


class Search:
    def __init__(self, site: Site) -> None:
        self.places = places(site)
        self._trials = 0

    def best(self, survey: Survey, *, wholesale: bool) -> Cause | None:
        """The correction that leaves the fewest failures, and spoils nothing."""
        failed = [claim for claim in survey.claims if claim.fails and not claim.mild]
        best, patience = None, _PATIENCE
        for correction in self._wholesale() if wholesale else self._single(failed):
            if best and best.score[0] == len(failed):
                # It settles everything, but so may another correction of the same element.
                if not self.owners(correction) <= self.owners(best.correction):
                    continue
            elif best:
                patience -= 1
            if self._trials >= _MOST_TRIALS or patience < 0:
                break
            self._trials += 1
            if not (cause := self._tried(survey, correction)):
                continue
            if not best or cause.score > best.score:
                best, patience = cause, _PATIENCE
            elif (cause.explains, cause.score) == (best.explains, best.score):
                best = replace(best, rival=correction)
        return best

    def owners(self, correction: Correction) -> set[str]:
        return {
            self.places[contact].owner for contact in (*correction.inverted, *correction.exchanged)
        }

    def _wholesale(self) -> list[Correction]:
        """Corrections for a logger that reports back contacts, of all relays or all tracks."""
        tracks = [
            contact
            for contact, place in self.places.items()
            if place.purpose[::2] == ("section", "clear")
        ]
        return [
            Correction(inverted=tuple(contacts))
            for contacts in (list(self.places), tracks)
            if len(contacts) > 1
        ]

    def _single(self, failed: Sequence[Claim]) -> list[Correction]:
        """Corrections of one contact or one pair, with the most suspected first."""
        suspecting = {
            contact: found
            for contact in self.places
            if (
                found := {
                    n for n, claim in enumerate(failed) if not claim.suspects.isdisjoint(contact)
                }
            )
        }
        ranks = {
            Correction(inverted=(contact,)): (len(claims), len(claims))
            for contact, claims in suspecting.items()
        }
        for pair in _exchangeable(suspecting, self.places):
            first, second = (suspecting.get(contact, set()) for contact in pair)
            ranks[Correction(exchanged=pair)] = len(first & second), len(first | second)
        return sorted(ranks, key=ranks.__getitem__, reverse=True)

    def _tried(self, survey: Survey, correction: Correction) -> Cause | None:
        after = Survey(survey.recording.corrected(correction))
        failing = [
            subject
            for subject in survey.subjects
            if any(claim.fails for claim in survey.of(subject))
        ]
        involved = survey.involving(self.owners(correction))
        first = dict.fromkeys([*(subject for subject in involved if not subject[1]), *failing])
        explains: list[Claim] = []
        mended = gain = 0
        for subject in first | dict.fromkeys(involved):
            if subject not in first and not explains:
                return None
            old = {claim.name: claim for claim in survey.of(subject)}
            new = {claim.name: claim for claim in after.of(subject)}
            for name, claim in new.items():
                # A claim of the element itself must not begin to fail, even if it was not judged.
                was_sound = old[name].holds if name in old else False
                was_sound |= not subject[1] and not (name in old and old[name].fails)
                if claim.fails and not claim.mild and was_sound:
                    return None
            explains += [
                claim
                for claim in old.values()
                if claim.fails and not (claim.name in new and new[claim.name].fails)
            ]
            mended += _failures(old.values()) - _failures(new.values())
            gain += sum(claim.holds for claim in new.values()) - sum(
                claim.holds for claim in old.values()
            )
        explains = [claim for claim in explains if not claim.mild]
        return Cause(correction, explains, after, (mended, gain)) if explains and gain > 0 else None


def _failures(claims: Iterable[Claim]) -> int:
    return sum(claim.fails and not claim.mild for claim in claims)


def _exchangeable(
    suspects: Mapping[Contact, object], written: Mapping[Contact, Place]
) -> Iterator[tuple[Contact, Contact]]:
    """Two contacts of one element, or those with the same purpose in two elements."""
    for first, other in combinations(suspects, 2):
        alike = len(first) == len(other) and written[first].purpose == written[other].purpose
        if alike and written[first].owner != written[other].owner:
            yield first, other
    owners = {written[contact].owner for contact in suspects}
    own = defaultdict(list)
    for contact, place in written.items():
        if place.owner in owners:
            own[place.owner].append(contact)
    for contacts in own.values():
        for first, other in combinations(contacts, 2):
            suspected = (first in suspects) + (other in suspects)
            if len(first) == len(other) and suspected >= 2 - (written[first].kind == "signal"):
                yield first, other
