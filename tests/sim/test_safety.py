"""Seeded random operation, judged from the log alone."""

import os
import random
from contextlib import closing

import pytest

from psdk.analysis.questions import ExplainRoute, ListFindings
from psdk.centre import simulating, sites
from psdk.service.connection import connect
from psdk.sim.faults import FAULTS, subjects_of
from psdk.sim.interlocking import Interlocking
from tests.sim.inspector import Inspector
from tests.support import ingest

pytestmark = pytest.mark.slow

SEEDS = range(int(os.environ.get("PSDK_TEST_SEEDS", 20)) // 10)
HOUR_MS = 3_600_000


def operated(sample, seed, hours=4):
    plan = simulating.Plan(
        sample, start="2026-03-02 04:00", hours=hours, seed=seed, random_requests=240
    )
    return simulating.begin(plan)


def inspected(sample, seed):
    simulation, rng = operated(sample, seed), random.Random(seed)
    points = [element.id for element in simulation.site.element if element.kind == "point"]

    def leave_a_wagon():
        """A train on a point is in a route too, which would hide the check of its section."""
        point, now = rng.choice(points), simulation.clock.now
        if "no_position" not in simulation.equipment.actual.values():
            simulation.inject(
                "section-short", simulation.site.tracks.section_of(point), now, 90_000
            )
        simulation.clock.after(300_000, leave_a_wagon)

    leave_a_wagon()
    inspector = Inspector(sites.sample_path(sample), sites.routes(sample, traced=False))
    violations = inspector.violations(simulation.run_until(simulation.start + 4 * HOUR_MS))
    return simulation, inspector, violations


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("sample", sites.SAMPLES)
def test_random_operation_is_safe(sample, seed):
    simulation, inspector, violations = inspected(sample, seed)
    assert violations == []
    # A railway on which nothing happens would be safe too.
    refused = [answer for answer in simulation.answered if answer.refused]
    assert min(len(refused), len(simulation.answered) - len(refused), inspector.clearings) > 100
    assert simulation.signaller.arrived >= 8
    assert simulation.signaller.cancelled == 0


@pytest.mark.parametrize("sample", sites.SAMPLES)
@pytest.mark.parametrize(
    ("check", "answer", "violation"),
    [
        ("_check_conflicts", None, "conflict"),
        ("_check_vacant", None, "point"),
        ("_supervised", True, "proceed"),
    ],
)
def test_without_one_check_it_is_not(monkeypatch, sample, check, answer, violation):
    monkeypatch.setattr(Interlocking, check, lambda *_: answer)
    assert violation in {kind for kind, _, _ in inspected(sample, 0)[2]}


@pytest.mark.parametrize("sample", sites.SAMPLES)
def test_the_monitor_agrees_and_raises_nothing(sample, db, tmp_path):
    simulation, clear = operated(sample, 7), []

    def look():
        for name, setting in simulation.interlocking.settings.items():
            if simulation.interlocking.authority(setting.route) in ("proceed", "shunt"):
                clear.append((name, simulation.clock.now))
        simulation.clock.after(151_007, look)

    look()
    simulating.write_log(simulation, simulation.start + HOUR_MS, tmp_path / "log.csv")
    ingest(db, tmp_path / "log.csv", site=sites.sample_path(sample))
    with closing(connect(db)) as connection:
        assert {*connection.ask(ListFindings({}))["rule"]} == {"emergency-release"}
        assert len(clear) > 10
        for route, time in clear[:20]:
            # The contacts follow 30 ms behind.
            at = simulating.to_datetime(1000 * (time + 30), simulation.zone).isoformat()
            answer = connection.ask(ExplainRoute(route, at, None))
            assert answer["satisfied"], answer


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_shows_in_the_log_and_traffic_recovers(fault):
    sample = next(
        sample
        for sample in sites.SAMPLES
        if subjects_of(sites.Site.load(sites.sample_path(sample)), FAULTS[fault])
    )
    plan = simulating.Plan(sample, start="2026-03-02 06:00", hours=3)
    healthy, faulty = simulating.begin(plan), simulating.begin(plan)
    for simulation in (healthy, faulty) if fault.startswith("counter") else ():
        simulation.request("aux-throw", "V001", simulation.start + 900_000, None)
    for subject in subjects_of(faulty.site, FAULTS[fault])[:3]:
        faulty.inject(fault, subject, faulty.start + 60_000, 1_200_000)
    end = healthy.start + 3 * HOUR_MS - 300_000
    assert faulty.run_until(end) != healthy.run_until(end)
    assert faulty.signaller.arrived == healthy.signaller.arrived > 0
