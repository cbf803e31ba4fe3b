"""Says where the stored records contradict a site file, each thing once.

The site makes claims, such as "this signal clears only with that section clear". A wrong contact
makes many of them fail. So likely corrections are tried on the records, and one that settles the
failures is reported in their place. The failures that are left name their own corrections.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from psdk.analysis.checking.causes import Cause, Search, Survey
from psdk.analysis.checking.claims import FEWEST, Claim, listed
from psdk.analysis.checking.element_claims import throws
from psdk.analysis.checking.recording import Correction, Recording, stored_records
from psdk.errors import PsdkError, nearest
from psdk.model.document import Problem, Where
from psdk.model.site.description import Site
from psdk.store.history import History
from psdk.times import to_text

# More lines than this that the log lacks are reported together.
_MOST_ABSENT = 10
_MOST_CAUSES = 20
_MOST_NAMED = 12
# With more rows than this, about most of the signals, the log is taken for another station's.
_MANY_ROWS = 6


@dataclass
class Verdict:
    contradictions: list[Problem] = field(default_factory=list)
    remarks: list[Problem] = field(default_factory=list)
    # What was judged, and what could not be.
    notices: list[str] = field(default_factory=list)


def check(history: History, site: Site) -> Verdict:
    if history.recorded_from is None or history.recorded_until is None:
        raise PsdkError("the store has no records to check the site against")
    records, period = stored_records(history, site.line_names())
    verdict = judge(Survey(Recording(site, records, period)), history.catalog.names)
    start, end = (to_text(time, history.catalog.zone) for time in period)
    newest = ", which is its newest part" * (period[0] > history.recorded_from)
    verdict.notices.insert(0, f"Checked against the log from {start} to {end}{newest}.")
    return verdict


def judge(survey: Survey, stored_lines: Collection[str]) -> Verdict:
    site = survey.recording.site
    search, verdict = Search(site), Verdict()
    wired = {line: place.where for contact, place in search.places.items() for line in contact}
    absent = survey.recording.absent_lines()
    spare = [name for name in stored_lines if name not in wired]
    lacking = {line: where for line, where in wired.items() if line in absent}
    if not wired:
        return Verdict(notices=["The site wires no line, so the log can say nothing about it."])
    if len(lacking) > len(wired) / 2:
        first = next(iter(lacking))
        why = (
            f"the log has only {len(wired) - len(lacking):,} of the site's {len(wired):,} lines: "
            "it is another station's log, or spells the names in another way. For one, it lacks "
            f"{first!r}{nearest(first, spare)}"
        )
        return Verdict([(("site",), why)], notices=["Nothing else was checked."])
    verdict.contradictions += _absences(lacking, spare)

    original, found = survey, list[Problem]()
    widespread = _is_widespread(survey)
    while len(found) < _MOST_CAUSES:
        cause = widespread and not found and search.best(survey, wholesale=True)
        if not cause or _is_widespread(cause.after):
            cause = search.best(survey, wholesale=False)
        if not cause:
            break
        found.append(_explained(search, survey, cause))
        survey = cause.after
    failed = survey.in_full([claim for claim in survey.claims if claim.fails])
    found += _unexplained(site, [claim for claim in failed if claim.fails and not claim.mild])
    if widespread and len(found) > _MANY_ROWS:
        return Verdict([_another_station(original)], notices=["Nothing else is reported."])
    verdict.contradictions += found
    verdict.remarks += _unexplained(site, [claim for claim in failed if claim.fails and claim.mild])
    verdict.notices += _unchecked(survey)
    return verdict


def _absences(lacking: dict[str, Where], spare: Sequence[str]) -> Iterator[Problem]:
    if len(lacking) > _MOST_ABSENT:
        named = ", ".join(f"{line!r}{nearest(line, spare)}" for line in list(lacking)[:_MOST_NAMED])
        more = ", and more" * (len(lacking) > _MOST_NAMED)
        yield ("site",), f"the log has no record of {len(lacking):,} lines: {named}{more}"
        return
    for line, where in lacking.items():
        yield where, f"the log has no record of line {line!r}{nearest(line, spare)}"


def _contradicted_signals(survey: Survey) -> tuple[int, int]:
    """Counts the signals with a contradicted route, and the signals with a judged route."""
    claims = [survey.of(subject) for subject in survey.subjects if subject[1]]
    judged = [own for own in claims if any(claim.fails or claim.holds for claim in own)]
    return sum(any(claim.fails and not claim.mild for claim in own) for own in judged), len(judged)


def _is_widespread(survey: Survey) -> bool:
    contradicted, judged = _contradicted_signals(survey)
    return contradicted > judged / 2


def _another_station(survey: Survey) -> Problem:
    contradicted, judged = _contradicted_signals(survey)
    return ("site",), (
        f"the log has the site's lines, but contradicts the routes of {contradicted:,} of the "
        f"{judged:,} signals that can be judged, and no few corrections mend that: it is probably "
        "another station's log, or from before a rebuild"
    )


def _explained(search: Search, survey: Survey, cause: Cause) -> Problem:
    correction, site = cause.correction, survey.recording.site
    contacts = (*correction.inverted, *correction.exchanged)
    owners = search.owners(correction)
    # The plainest evidence is about the element itself, and names the contact.
    telling = min(
        cause.explains,
        key=lambda claim: (
            claim.suspects.isdisjoint(correction.lines),
            claim.owner not in owners,
            -claim.occasions,
        ),
    )
    claim = next((counted for counted in survey.in_full([telling]) if counted.fails), telling)
    words = _words(search, correction)
    if len(cause.explains) == 1 and claim.advice and correction.exchanged:
        return _where(site, claim), f"{claim.evidence}: {claim.advice}. Or else {words}"
    otherwise = f". Or else {_words(search, cause.rival)}" if cause.rival else ""
    where = search.places[contacts[0]].where if len(contacts) <= 2 else ("site",)
    return where, f"{claim.evidence}: {words}{otherwise}"


def _words(search: Search, correction: Correction) -> str:
    if correction.exchanged:
        first, other = (" with ".join(map(repr, contact)) for contact in correction.exchanged)
        return f"{first} and {other} seem to be swapped; exchange them"
    if len(correction.inverted) > 1:
        which = "all" if len(correction.inverted) == len(search.places) else "all the sections'"
        return f"{which} contacts seem to be inverted; check which state the log means by up"
    [contact] = correction.inverted
    if len(contact) == 2:
        return f"the pair {listed(contact)} seems to be inverted; exchange its two lines"
    [line] = contact
    written = "take the '!' away from it" if search.places[contact].negated else f'write "!{line}"'
    return f"{line!r} seems to be inverted; {written}"


def _unexplained(site: Site, failed: Sequence[Claim]) -> Iterator[Problem]:
    """One problem for each key, and none for a section that a problem about the route names."""
    ways = {claim.owner: claim.suspects for claim in failed if claim.topic == "sections"}
    told = set()
    for claim in sorted(failed, key=lambda claim: claim.topic != "sections"):
        echo = claim.topic != "sections" and claim.suspects & ways.get(claim.owner, frozenset())
        if (claim.owner, claim.key) not in told and not echo:
            told.add((claim.owner, claim.key))
            advice = claim.advice or f"check the wiring of {listed(sorted(claim.suspects))}"
            yield _where(site, claim), f"{claim.evidence}: {advice}"


def _where(site: Site, claim: Claim) -> Where:
    ids = {
        "element": [element.id for element in site.element],
        "route": [route.id for route in site.route],
    }
    for table, names in ids.items():
        if claim.owner in names:
            return table, names.index(claim.owner), *claim.key
    # The route is traced.
    return ("layout",)


def _unchecked(survey: Survey) -> Iterator[str]:
    recording = survey.recording
    routes = [route for route in recording.site.table.routes.values() if not route.parts]
    followed = {claim.owner for claim in survey.claims if claim.topic == "sections"}
    yield f"The trains of {len(followed):,} of {len(routes):,} routes were followed."
    unwired = {
        route.id
        for route in routes
        if not any(recording.timeline(route.start, state) for state in ("proceed", "shunt"))
    }
    points = [
        element.id
        for element in recording.site.element
        if element.kind in ("point", "derailer")
        and min(map(len, throws(recording, element).values())) < FEWEST
    ]
    groups = {
        f"Too little traffic to check (under {FEWEST} trains)": [
            route.id for route in routes if route.id not in followed | unwired
        ],
        "Not checked, as the log does not show when their signal clears": sorted(unwired),
        f"Too few throws to check their calls and locks (under {FEWEST} each way)": points,
    }
    for heading, names in groups.items():
        if names:
            more = f", and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
            yield f"{heading}: {', '.join(names[:_MOST_NAMED])}{more}."
