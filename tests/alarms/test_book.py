"""The life cycle, against a model that knows only conditions and what people did."""

from itertools import count

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psdk.alarms.book import Book, Entry, Hold
from psdk.alarms.figures import figures
from psdk.errors import PsdkError
from psdk.records import FINDINGS
from tests.strategies import examples_of, long_lists

S = 1_000_000
CLASSES = {"a": "fault", "b": "fault", "c": "malfunction", "d": "malfunction", "e": "note"}
ACTIONS = (
    *["change"] * 5,
    *("brief", "again", "explain", "explain", "silence", "acknowledge", "acknowledge all"),
    *("shelved", "out_of_service", "release", "release", "restart"),
)


def finding(subject="T", severity="malfunction", raised=10, end=None, caused_by=None):
    return ("rule", severity, subject, raised * S, raised * S, end and end * S, caused_by)


def follow(book, until, *findings, started=0):
    rows = [(*finding, "message", "", [], 0) for finding in findings]
    book.follow(pl.DataFrame(rows, FINDINGS, orient="row"), until * S, until * S, started * S)
    return book


def on(book):
    return {name for name, value in book.relays().items() if value}


class Model:
    """Sets of subjects. A call lights a lamp: it is a condition that nothing explains or holds."""

    def __init__(self):
        self.open, self.explained, self.holds = {}, set(), {}
        self.calls, self.awaiting, self.sounding = set(), set(), set()

    def settle(self):
        held = {subject for subject, _ in self.holds}
        calls = (
            {episode for episode in self.open if CLASSES[episode] != "note"} - self.explained - held
        )
        self.awaiting = (self.awaiting | (calls - self.calls)) - held
        self.sounding = (self.sounding | (calls - self.calls)) - held
        self.calls = calls

    def relays(self):
        lamps = {f"{CLASSES[call]}_lamp" for call in self.calls}
        return lamps | {f"{CLASSES[sounding]}_horn" for sounding in self.sounding}

    def states(self):
        states = dict.fromkeys(self.awaiting, "returned")
        for episode in self.open:
            if CLASSES[episode] != "note":
                states[episode] = "unacknowledged" if episode in self.awaiting else "acknowledged"
                states[episode] = "suppressed" if episode in self.explained else states[episode]
        states |= {subject: "shelved" for subject, kind in self.holds if kind == "shelved"}
        return states | {s: kind for s, kind in self.holds if kind != "shelved" and s in states}


# A subject, an action, whether a new finding is explained, and how long a hold lasts.
STEPS = long_lists(
    st.tuples(*map(st.sampled_from, (list(CLASSES), ACTIONS, [False, False, True], [15, 55, 200]))),
    300,
)


def states_reached(steps):
    """Takes the steps with the product and the model, which must agree after each."""
    book, model, ended, reached = Book(), Model(), [], set()
    for now, (subject, action, explained, lasts) in zip(count(10, 10), steps):
        key = ("rule", subject)
        for hold in [hold for hold, until in model.holds.items() if until <= now]:
            del model.holds[hold]
        book.tick(now * S)
        model.settle()

        if action in ("change", "again") and subject in model.open:
            cause = "cause" if subject in model.explained else None
            ended.append(
                finding(subject, CLASSES[subject], model.open.pop(subject), now - 5, cause)
            )
            model.explained.discard(subject)
            model.settle()
            if action == "again":
                model.open[subject] = now - 2
        elif action == "change":
            model.open[subject] = now - 2
            model.explained |= {subject} if explained else set()
        elif action == "brief" and subject not in model.open:
            ended.append(finding(subject, CLASSES[subject], now - 3, now - 3))
            model.open[subject] = 0
            model.settle()
            del model.open[subject]
        elif action == "explain" and subject in model.open:
            model.explained ^= {subject}
        elif action == "silence":
            book.silence(now * S, "x")
            model.sounding.clear()
        elif action == "acknowledge all":
            assert book.acknowledge(None, now * S, "x") == len(model.awaiting)
            model.awaiting, model.sounding = set(), set()
        elif action == "acknowledge" and subject in model.awaiting:
            book.acknowledge(key, now * S, "x")
            model.awaiting.discard(subject)
            model.sounding.discard(subject)
        elif action == "acknowledge":
            with pytest.raises(PsdkError):
                book.acknowledge(key, now * S, "x")
        elif action == "out_of_service" or (action == "shelved" and subject in model.states()):
            model.holds[subject, action] = until = now + lasts
            rule = "rule" if action == "shelved" else None
            book.hold(Hold(action, rule, subject, "why", "x", until * S), now * S)
        elif action == "release" and model.holds:
            subject, kind = min(model.holds, key=lambda hold: (hold[0] != subject, hold))
            del model.holds[subject, kind]
            book.release(kind, None, subject, now * S, "x")
        elif action == "restart":
            book = Book.from_json(book.to_json())

        # The rules give old findings again, as they do after a restart or late data.
        still = [
            finding(
                episode,
                CLASSES[episode],
                raised,
                None,
                "cause" if episode in model.explained else None,
            )
            for episode, raised in model.open.items()
        ]
        follow(book, now, *ended[-8:], *still)
        model.settle()
        states = {subject: book.state(alarm) for (_, subject), alarm in book.alarms.items()}
        assert (on(book), states) == (model.relays(), model.states()), (now, action, subject)
        reached |= set(states.values())
    return reached


@settings(max_examples=45)
@given(STEPS)
@pytest.mark.slow
def test_any_sequence_of_events_and_actions_holds_the_lamp_and_horn_rules(steps):
    states_reached(steps)


def test_the_sequences_reach_every_state():
    assert [len(states_reached(steps)) for steps in examples_of(STEPS, 4)[1:]] == [6] * 3


def test_a_fault_that_becomes_a_malfunction_sounds_the_other_horn():
    book = follow(Book(), 20, finding(severity="fault"))
    book.acknowledge(None, 21 * S, "x")
    assert on(follow(book, 30, finding())) == {"malfunction_lamp", "malfunction_horn"}


def test_acknowledging_a_lost_link_does_not_acknowledge_the_fault_behind_it():
    link, behind = finding("link"), finding("T", caused_by="link")
    book = follow(Book(), 20, link, behind)
    assert book.acknowledge(None, 21 * S, "x") == 1
    follow(book, 40, finding("link", end=35), finding("T"))
    assert [(alarm.subject, book.state(alarm)) for alarm in book.alarms.values()] == [
        ("T", "unacknowledged")
    ]
    assert on(book) == {"malfunction_lamp", "malfunction_horn"}


def test_what_is_long_over_or_ended_with_no_centre_running_sounds_no_horn():
    book = follow(Book(), 100)
    assert on(follow(book, 101, finding(raised=80, end=90))) == set()
    assert on(follow(book, 1001, finding(raised=400, end=500), started=1000)) == set()
    assert on(follow(book, 1002, finding(raised=994, end=995), started=1000)) == {
        "malfunction_horn"
    }


def test_a_revised_finding_is_the_same_alarm_and_one_that_is_withdrawn_returns():
    book = follow(Book(), 20, finding(raised=10))
    book.silence(21 * S, "x")
    assert on(follow(book, 30, finding(raised=12))) == {"malfunction_lamp"}
    assert on(follow(book, 40)) == set()
    assert [entry.action for entry in book.entries] == ["raised", "silenced", "returned"]


def test_the_figures():
    def raised(subject, *times_s):
        return [Entry(second * S, "raised", "rule", subject) for second in times_s]

    entries = [
        *raised("chatter", 0, 30, 60, 500),
        *raised("slow", 100, 131, 161),
        # Ten are no flood. Eleven begin one, five keep it up, and four end it.
        *(row for n in range(10) for row in raised(f"a{n}", 1200 + n)),
        *(row for n in range(11) for row in raised(f"b{n:02}", 1800 + n)),
        *(row for n in range(5) for row in raised(f"c{n}", 2400 + n)),
        *(row for n in range(4) for row in raised(f"d{n}", 3000 + n)),
        Entry(5 * S, "suppressed", "rule", "chatter"),
    ]
    book = follow(Book(), 20, finding("old", raised=10), finding("younger", raised=11))
    found = figures(pl.DataFrame(entries, Entry._fields, orient="row"), book, 86_411 * S)
    assert found["rate"].rows() == [
        (start * S, count)
        for start, count in ((0, 7), (1200, 10), (1800, 11), (2400, 5), (3000, 4))
    ]
    assert found["floods"].rows() == [(1800 * S, 3000 * S, 16, 11)]
    assert found["most_frequent"].height == 10
    assert found["most_frequent"].rows()[:2] == [
        ("rule", "chatter", 4, 0.108),
        ("rule", "slow", 3, 0.081),
    ]
    assert found["chattering"].rows() == [("rule", "chatter", 4, 1)]
    assert found["standing"]["subject"].to_list() == ["old"]
