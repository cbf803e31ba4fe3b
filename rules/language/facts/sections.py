"""Facts about track circuits that fail: by dropping, by staying down, or by missing a train."""

from contextlib import suppress

from ..logic import ALWAYS, NOT_EVER, Formula, negation
from ..railway import Fact, InapplicableError, Railway, members
from .movements import BOUNCE_US, Movements, movements
from .signals import clear, fell

_SECOND_US = 1_000_000
# A train that no section shows may stand where it is for this long, and still be recognised.
_UNSEEN_US = 1800 * _SECOND_US


def _tracks(railway: Railway, section: str, again_us: int) -> Movements:
    tracks = movements(railway, again_us)
    tracks.require_neighbours(section)
    return tracks


def _spell(railway: Railway, section: str, again_us: int) -> Formula:
    return movements(railway, again_us).spell(section)


def _no_train(railway: Railway, section: str, again_us: int) -> Formula:
    logic, tracks = railway.logic, _tracks(railway, section, again_us)
    spell = tracks.spell(section)
    # With no evidence of what was beside it at some time, nothing is claimed.
    unmoved = logic.all(
        tracks.in_spell(section, logic.rose(spell)), negation(tracks.moved(section))
    )
    no_train = logic.any(unmoved, tracks.without_train(section))
    return logic.all(logic.rose(negation(spell)), logic.before(no_train))


def _had_neighbour(railway: Railway, section: str, again_us: int) -> Formula:
    logic, tracks = railway.logic, _tracks(railway, section, again_us)
    at_first = negation(logic.lasted(tracks.spell(section), again_us))
    return logic.before(tracks.in_spell(section, logic.all(at_first, tracks.beside(section))))


def _stayed(railway: Railway, section: str, again_us: int, stay_us: int) -> Formula:
    logic, tracks = railway.logic, movements(railway, again_us)
    return logic.before(tracks.in_spell(section, logic.lasted(tracks.occupied(section), stay_us)))


def _put_signal_back(railway: Railway, section: str, again_us: int) -> Formula:
    logic, tracks = railway.logic, movements(railway, again_us)
    signals = [x for x in members(railway, "signals", section) if railway.can_show(x, "proceed")]
    went_back = logic.surely(logic.any(*(fell(railway, signal) for signal in signals)))
    dropped = logic.lately(tracks.occupied(section), 2 * _SECOND_US)
    return logic.before(tracks.in_spell(section, logic.all(went_back, dropped)))


def _alone_at_edge(railway: Railway, section: str, again_us: int) -> Formula:
    tracks = _tracks(railway, section, again_us)
    if not tracks.is_edge(section) or not (tracks.steps_from(section) or tracks.steps_to(section)):
        raise InapplicableError(f"{section} is not where train routes meet the edge of the site")
    return railway.logic.before(negation(tracks.in_spell(section, tracks.beside(section))))


def _before_any_train(railway: Railway, section: str, again_us: int) -> Formula:
    """A logger that writes only changes has no record of a section until a train runs on it."""
    logic, tracks = railway.logic, _tracks(railway, section, again_us)
    _alone_at_edge(railway, section, again_us)

    def known(*names: str) -> Formula:
        states = map(tracks.occupied, names)
        return logic.any(*(logic.surely(x) for state in states for x in (state, negation(state))))

    neighbours = tracks.neighbours(section)
    recorded = logic.latch(known(*neighbours), until=negation(known(section, *neighbours)))
    return logic.all(logic.rose(negation(tracks.spell(section))), negation(recorded))


def _left_behind(railway: Railway, section: str, again_us: int) -> Formula:
    logic, tracks = railway.logic, _tracks(railway, section, again_us)
    held, cases = tracks.held(section), []
    for onward in tracks.steps_from(section):
        from_here = logic.all(
            tracks.entered(onward),
            logic.lasted(held, BOUNCE_US),
            tracks.joined(section, onward),
            negation(tracks.beside(onward, section)),
        )
        took = logic.latch(from_here, until=negation(logic.all(held, tracks.spell(onward))))
        went_on = tracks.beside(onward, section)
        if tracks.is_edge(onward):
            if tracks.neighbours(onward) != [section]:
                continue
            went_on = logic.before(logic.lasted(tracks.held(onward), again_us))
        cases.append(logic.all(tracks.left(onward), took, went_on))
    if not cases:
        raise InapplicableError(f"no train route leads on from {section}")
    return logic.latch(logic.any(*cases), until=negation(tracks.occupied(section)))


def _run_into(railway: Railway, section: str, again_us: int) -> Formula:
    """Trains stand before signals and buffer stops, so those sections are left out."""
    logic, tracks = railway.logic, _tracks(railway, section, again_us)
    lines = {end.id for end in railway.site.end if end.kind == "line"}
    origins = {
        origin
        for route in railway.routes_over(section)
        if route.approach is not None and section in route.sections
        if section != route.sections[-1] or route.target in lines
        for origin in tracks.steps_to(section)
    }
    if not origins:
        raise InapplicableError(f"no route of a control table runs through {section}")
    came = logic.all(tracks.entered(section), logic.any(*map(tracks.held, sorted(origins))))
    return logic.latch(came, until=negation(tracks.held(section)))


def _let_go(
    railway: Railway, tracks: Movements, origin: str, section: str, within_us: int
) -> Formula:
    """A train has run from `origin` into the section, which has lately cleared again."""
    logic = railway.logic
    lately = logic.lately(tracks.held(section), within_us)
    return logic.all(tracks.ran_on(origin, section), logic.surely(lately))


def _lost_train(railway: Railway, section: str, again_us: int, lost_us: int) -> Formula:
    logic, tracks = railway.logic, _tracks(railway, section, again_us)
    held, cases = tracks.held(section), []
    # It drops again, for longer than bounce, and either occupation has shown a train's progress.
    again = logic.all(tracks.entered(section), logic.before(tracks.spell(section)))
    again = logic.all(again, negation(tracks.followed(section)))
    stays = logic.all(logic.latch(again, until=negation(held)), logic.lasted(held, 4 * BOUNCE_US))
    cases.append(logic.rose(logic.all(tracks.in_spell(section, stays), tracks.moved(section))))

    def ended(lost: Formula, found: Formula, shortest_us: int) -> Formula:
        late = negation(logic.lately(lost, lost_us))
        missing = logic.latch(lost, until=logic.any(found, late))
        return logic.all(logic.before(logic.lasted(missing, shortest_us)), found)

    # Its train is on no section for a while, and then turns up here or on the next.
    if not tracks.is_edge(section):
        entered = (
            logic.all(
                tracks.entered(x), tracks.joined(x, section), negation(tracks.beside(x, section))
            )
            for x in tracks.neighbours(section)
        )
        back = logic.all(held, negation(tracks.beside(section)))
        names = tracks.neighbours(section)
        # A train that vanishes just after the section ahead let go of it is on that section.
        ahead = (_let_go(railway, tracks, section, onward, lost_us) for onward in names)
        behind = (
            logic.all(tracks.vanished(origin), _let_go(railway, tracks, origin, section, lost_us))
            for origin in names
        )
        vanished = logic.any(
            logic.all(tracks.vanished(section), negation(logic.any(*ahead))), *behind
        )
        # Nothing is lost when a section that has failed behind a train is mended.
        with suppress(InapplicableError):
            failed = logic.lately(_left_behind(railway, section, again_us), _SECOND_US)
            vanished = logic.all(vanished, negation(logic.surely(failed)))
        cases.append(ended(vanished, logic.any(back, *entered), 4 * BOUNCE_US))
    # It clears in the middle of a train. If the section in rear stays occupied, that is to blame.
    for origin, onward in tracks.passages(section):
        rear, front = tracks.held(origin), tracks.held(onward)
        one_train = logic.latch(logic.all(tracks.entered(section), rear), until=negation(rear))
        ways = tracks.joined(origin, section), tracks.joined(section, onward)
        parted = logic.all(tracks.left(section), one_train, front, *ways)
        cases.append(
            ended(parted, logic.all(front, logic.any(held, negation(rear))), 3 * _SECOND_US)
        )
    return logic.lately(logic.any(*map(logic.surely, cases)), again_us)


def _cleared(railway: Railway, section: str) -> Formula:
    logic, occupied = railway.logic, railway.state(section, "occupied")
    return logic.all(
        logic.rose(negation(occupied)), logic.before(logic.lasted(occupied, BOUNCE_US))
    )


def _missed_train(railway: Railway, section: str, again_us: int) -> Formula:
    logic, tracks = railway.logic, _tracks(railway, section, again_us)
    held, cases = tracks.held(section), []
    for origin, onward in tracks.passages(section):
        unseen = logic.all(negation(tracks.in_spell(origin, held)), tracks.joined(origin, section))
        gone = logic.all(tracks.vanished(origin), unseen)
        appeared = logic.all(tracks.appeared(onward), tracks.joined(section, onward))
        too_long = negation(logic.lately(gone, _UNSEEN_US))
        found = logic.before(logic.any(held, appeared))
        cases.append(logic.all(logic.latch(gone, until=logic.any(found, too_long)), appeared))
        # A long train reaches the section beyond while it is still on the one before.
        across = logic.all(appeared, tracks.held(origin), unseen)
        across = logic.latch(across, until=logic.any(held, negation(tracks.spell(onward))))
        progress = NOT_EVER if tracks.is_edge(onward) else tracks.moved(onward)
        proved = logic.any(progress, logic.lately(gone, again_us))
        cases.append(logic.rose(logic.latch(logic.all(across, proved), until=negation(across))))
    if tracks.is_edge(section):
        cases += (_came_unseen(railway, tracks, section, x) for x in tracks.steps_from(section))
    if not cases:
        raise InapplicableError(f"no train route runs through {section}")
    return logic.lately(logic.any(*map(logic.surely, cases)), again_us)


def _came_unseen(railway: Railway, tracks: Movements, edge: str, second: str) -> Formula:
    """A train first shows on the second section of the site, and runs on from there."""
    logic = railway.logic
    others = [name for name in tracks.neighbours(second) if name != edge]
    if len(others) != 1 or tracks.is_edge(second):
        return NOT_EVER
    over = logic.any(tracks.held(edge), negation(tracks.spell(second)))
    came = logic.latch(tracks.appeared(second), until=over)
    return logic.all(came, tracks.left(second), tracks.held(others[0]), tracks.moved(second))


def _track_misleads(railway: Railway, signal: str, again_us: int, lost_us: int) -> Formula:
    if not railway.elements[signal].aspects and not railway.having([signal], "called"):
        raise InapplicableError(f"{signal} has neither aspects nor a call wired")
    logic, tracks, cases = railway.logic, movements(railway, again_us), []
    for step in railway.site.neighbourhood.past[signal]:
        if step.origin and step.origin in tracks.neighbours(step.section):
            with suppress(InapplicableError):
                from_nothing = logic.all(
                    tracks.entered(step.section), tracks.without_train(step.origin)
                )
                was_clear = logic.lately(clear(railway, signal), _SECOND_US)
                own_train = logic.before(tracks.in_spell(step.section, was_clear))
                doubt = logic.any(
                    from_nothing,
                    logic.all(tracks.entered(step.section), own_train),
                    _lost_train(railway, step.section, again_us, lost_us),
                )
                cases.append(logic.latch(doubt, until=negation(tracks.held(step.section))))
    return logic.surely(logic.any(*cases))


def _at_edge(railway: Railway, section: str) -> Formula:
    return ALWAYS if movements(railway, 0).is_edge(section) else NOT_EVER


_AGAIN = ("again_s",)
FACTS = {
    "occupation": Fact("section", "It is occupied, or has been within `again_s`", _spell, _AGAIN),
    "no-train": Fact(
        "section",
        "The instant at which an `occupation` ends in which no train passed one of its joints",
        _no_train,
        _AGAIN,
    ),
    "stayed-a-moment": Fact(
        "section",
        "It has stayed occupied for `moment_s` in this `occupation`",
        _stayed,
        (*_AGAIN, "moment_s"),
    ),
    "stayed-long": Fact("section", "The same for `long_s`", _stayed, (*_AGAIN, "long_s")),
    "put-signal-back": Fact(
        "section",
        "A signal that needs it went back during this `occupation`",
        _put_signal_back,
        _AGAIN,
    ),
    "had-neighbour": Fact(
        "section",
        "A neighbour was occupied in the first `again_s` of this `occupation`",
        _had_neighbour,
        _AGAIN,
    ),
    "alone-at-edge": Fact(
        "section",
        "It is at the edge of the site, and no neighbour was occupied during this `occupation`",
        _alone_at_edge,
        _AGAIN,
    ),
    "before-any-train": Fact(
        "section",
        "The instant at which an `occupation` ends at the edge, before its neighbours are recorded",
        _before_any_train,
        _AGAIN,
    ),
    "left-behind": Fact(
        "section",
        "It is still occupied, though its train has run through the next section and out of that",
        _left_behind,
        _AGAIN,
    ),
    "run-into": Fact(
        "section",
        "A train has run into it, and it is no place where trains stop",
        _run_into,
        _AGAIN,
    ),
    "lost-train": Fact(
        "section",
        "It showed clear under a train: it dropped again within `again_s`, or within `lost_s` the "
        "train turned up again, or left the section in rear",
        _lost_train,
        (*_AGAIN, "lost_s"),
    ),
    "track-misleads": Fact(
        "signal",
        "It has aspects or a call wired. The section beyond has just had a `lost-train`, or "
        "dropped again under its own train, or dropped while the approach was occupied with no "
        "train",
        _track_misleads,
        (*_AGAIN, "lost_s"),
    ),
    "at-edge": Fact("section", "A train can reach it from track that is not detected", _at_edge),
    "cleared": Fact("section", "The instant at which it clears, bounce aside", _cleared),
    "missed-train": Fact(
        "section",
        "A train has gone from the section before it to the one after, and it stayed clear",
        _missed_train,
        _AGAIN,
    ),
}
