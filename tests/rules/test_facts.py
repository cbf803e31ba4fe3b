"""Rules state over time what `psdk why` and the block controller work out at one instant."""

import json
import os
import random
import tomllib
from collections import Counter
from contextlib import closing
from zoneinfo import ZoneInfo

import pytest

from psdk.analysis import rule_runs
from psdk.analysis.why import why
from psdk.model.interlocking.block import aspect_of, block_signals
from psdk.model.site.description import Site
from psdk.model.state.meaning import KINDS
from psdk.records import BEGINNING, NEVER
from psdk.rules.language.pack import Pack
from psdk.store.store import Store
from tests.support import ROOT, ingest, moment, write

pytestmark = pytest.mark.slow

STEPS = 3 * int(os.environ.get("PSDK_TEST_SEEDS", "10"))
START, STEP = 1_772_438_400_000_000, 10_000_000
FACTS = (
    ("sound", "route", '{ fact = "conditions-hold" }'),
    ("broken", "route", '{ not.fact = "conditions-hold" }'),
    ("in use", "route", '{ fact = "sound-in-use" }'),
    ("proceed", "signal", '{ fact = "block-permits" }'),
    ("stop", "signal", '{ not.fact = "block-permits" }'),
)
AT_REST = {"section": "clear", "signal": "stop", "key_lock": "locked", "crossing": "open"}


def rules_for(routes):
    subjects = {"route": json.dumps([route.id for route in routes]), "signal": "[]"}
    text = "".join(
        f'[[rule]]\nid = "{name}"\nseverity = "note"\neach = "{kind}"\nmessage = "-"\n'
        f"subjects = {subjects[kind]}\nheld = [{{ when = [{when}] }}]\n"
        for name, kind, when in FACTS
    )
    return Pack({}, {}).with_files({"facts.toml": text})


class Railway:
    """Random sound states, of which many are at or near what some route needs."""

    def __init__(self, path, chance):
        self.site, self.chance = Site.load(path), chance
        document = tomllib.loads(path.read_text())
        self.tables = {
            table["id"]: table for table in (*document["element"], *document.get("route", []))
        }
        self.routes = [route for route in self.site.table.routes.values() if not route.parts]
        # Half of those that are judged have flank protection that can be transferred.
        chance.shuffle(self.routes)
        self.routes.sort(key=lambda route: all(need.instead is None for need in route.flank))
        self.judged = list(
            {route.id: route for route in (*self.routes[:4], *self.routes[-4:])}.values()
        )
        self.true = {}

    def kind(self, name):
        kind = self.tables[name].get("kind")
        return kind if kind in KINDS else "route"

    def put(self, name, state, *others):
        if name in self.tables:
            self.true[name] = {state, *others}

    def shuffle(self, name):
        kind = KINDS[self.kind(name)]
        others = (name for name in kind.other if self.chance.random() < 0.5)
        self.put(name, self.chance.choice(kind.states), *others)

    def protect(self, needs):
        for need in needs:
            self.protect(need.instead or ())
            self.put(need.element, need.state, "locked")
            yield_to = self.chance.random() < 0.5 and need.instead is not None
            if yield_to:
                other = "left" if need.state == "right" else "right"
                self.put(need.element, other, self.chance.choice(["locked", "locked", ""]))
                wanting = [
                    route.id
                    for route in self.routes
                    if any((own.element, own.state) == (need.element, other) for own in route.flank)
                ]
                self.put(self.chance.choice(wanting or [""]), self.chance.choice(["locked", ""]))

    def next_state(self):
        chance = self.chance
        for name in self.tables:
            kind = KINDS[self.kind(name)]
            rest = chance.choice(kind.deciding) if kind.between else ""
            self.put(name, AT_REST.get(self.kind(name), rest), "distant_lit")
        route = chance.choice(self.judged)
        self.protect(route.flank)
        closed = dict.fromkeys(route.crossings, "closed")
        for name, state in {**route.points, **closed, **route.needs}.items():
            self.put(name, state, "locked")
        self.put(route.id, chance.choice(["locked", ""]))
        shunts = route.kind == "shunting" and "shunt" in self.tables[route.start]["inputs"]
        clear = "shunt" if shunts else "proceed"
        self.put(route.start, chance.choice([clear, clear, "stop"]), "distant_lit")
        near = [route.start, route.target, *route.points, *route.sections, *route.overlap]
        near += [*closed, *route.needs, *(need.element for need in route.flank)]
        near += self.site.table.conflicts[route.id][:2]
        far = [name for name in self.tables if self.kind(name) in ("section", "block")]
        for name in (*chance.sample(near, chance.choice([0, 0, 1, 2])), chance.choice(far)):
            if name in self.tables:
                self.shuffle(name)

    def lines(self):
        for name, table in self.tables.items():
            for information, wiring in table.get("inputs", {}).items():
                true = information in self.true[name]
                if isinstance(wiring, str):
                    yield wiring.lstrip("!"), true != wiring.startswith("!")
                else:
                    [(form, (first, second))] = wiring.items()
                    yield from ((first, true), (second, true == (form == "valent")))


@pytest.mark.parametrize("sample", ["riijarvi", "szombathely", "d70-etcs"])
def test_facts_agree_with_why_and_the_block_controller(sample, db, tmp_path):
    path = ROOT / "sample_logs" / sample / "site.toml"
    railway, rows, last = Railway(path, random.Random(f"{sample} {STEPS}")), ["time,line,state"], {}
    for step in range(STEPS):
        railway.next_state()
        when, lines = moment(START + step * STEP).isoformat(), dict(railway.lines())
        changed = (record for record in lines.items() if record not in last.items())
        rows += [f"{when},{line},{'ACTIVE' if on else 'PASSIVE'}" for line, on in changed]
        last = lines
    ingest(db, write(tmp_path / "log.csv", "\n".join(rows) + "\n"), site=path)

    pack, seen = rules_for(railway.judged), Counter()
    with closing(Store(db, write=True)) as store, store.reading() as history:
        findings = rule_runs.analyse(history, pack, BEGINNING, START + STEPS * STEP).findings
        spans = findings.select("rule", "subject", "start", "end").rows()
        for at in range(START + STEP // 2, START + STEPS * STEP, STEP):
            found = {
                (rule, name) for rule, name, start, end in spans if start <= at < (end or NEVER)
            }
            now, right = history.moment(at), set()
            for route in railway.judged:
                answer = why(now, route.id, None, ZoneInfo("UTC"))
                right.add(("sound" if answer["satisfied"] else "broken", route.id))
                used = answer["state"] == "locked" or answer["aspect"] in ("proceed", "shunt")
                right |= {("in use", route.id)} if answer["satisfied"] and used else set()
            tracks = railway.site.tracks
            right |= {(aspect_of(tracks, now.picture, s), s) for s in block_signals(tracks)}
            assert found == right, f"step {(at - START) // STEP}"
            seen.update(rule for rule, _ in right)
    assert min(seen[verdict] for verdict in ("sound", "broken", "in use")) >= 5
    assert sample == "szombathely" or min(seen["proceed"], seen["stop"]) >= 5
