"""Each planted fault shows in the log, where and when the truth says, and not on a healthy day."""

from math import inf

import pytest

from psdk.sim.relay_room.faults import FAULTS
from psdk.sim.relay_room.plan import Logger
from tests.sim.relay_room import inspector
from tests.sim.relay_room.running import HOUR_MS, SIX_MS, run_into, station_of


def lasting(least_s, most_s=inf, *, up="", down=""):
    """A symptom: some relays are up and others down, for so long."""
    wanted = {name: True for name in up.split(", ") if name}
    wanted |= {name: False for name in down.split(", ") if name}

    def symptom(log):
        found = inspector.periods(log, lambda relays: wanted.items() <= relays.items())
        return [(start, end) for start, end in found if least_s <= end - start <= most_s]

    return symptom


def skips_11t(log):
    """Every train on 1T passes over 11T too, and is on both for a while."""
    beside = lasting(1, down="11T TPR")(log)
    return [
        (start, end)
        for start, end in lasting(1, down="1T TPR")(log)
        if not any(first < end and start < last for first, last in beside)
    ]


# Every train is longer than 11T, so none is on that track alone.
BESIDE_11T = "1T TPR, MT TPR, LT TPR"
AHEAD_OF_S3 = "12T TPR, 13T TPR, 2T TPR"
UNDETECTED = "11 NWKR, 11 RWKR"
# For each fault: its subject, its seconds, the relays to blame, and what the log must show.
CASES = {
    "track-flick": ("11T", 2, {"11T TPR"}, lasting(2, 3.2, up=BESIDE_11T, down="11T TPR")),
    "track-drop": (
        "13T",
        20,
        {"13T TPR"},
        # The next train over 13T is the railcar that stands in the bay, at S9.
        lasting(19, 22, up="2T TPR, 12T TPR, S9 RECR", down="BT TPR, 13T TPR, S9 ASR, S9 HR"),
    ),
    "track-stays-down": ("11T", 300, {"11T TPR"}, lasting(300, 400, down="11T TPR")),
    "poor-shunt": ("MT", 3, {"MT TPR"}, lasting(3, 3.3, up="MT TPR")),
    "track-never-drops": ("11T", 1, {"11T TPR"}, skips_11t),
    "detection-flick": (
        "11",
        2,
        {"11 NWKR", "11 RWKR"},
        lasting(2, 2.2, down=f"{UNDETECTED}, 11 NWR, 11 RWR"),
    ),
    # The point takes 4 s.
    "point-slow": ("11", 1800, {"11 NWKR", "11 RWKR"}, lasting(6, 12, down=UNDETECTED)),
    "point-fails-to-throw": ("11", 40, {"11 NWKR", "11 RWKR"}, lasting(40, 70, down=UNDETECTED)),
    "lamp-out": ("S3", 60, {"S3 RECR"}, lasting(60, 61, down="S3 RECR, S3 HECR, S3 DECR")),
    "signal-goes-back": (
        "S3",
        10,
        {"S3 HR"},
        lasting(9, 11, up=f"S3 UCR, S3 RECR, {AHEAD_OF_S3}", down="S3 HR"),
    ),
    "fails-to-replace": ("S3", 30, {"S3 HR"}, lasting(3, up="S3 HR", down="12T TPR, S3 RECR")),
    "proceed-without-route": (
        "S3",
        30,
        {"S3 HR"},
        lasting(29, 31, up="S3 ASR, S3 HECR", down="S3 RECR, S3 UCR"),
    ),
    "passed-at-red": (
        "S3",
        30,
        {"12T TPR", "S3 HR"},
        lasting(3, up="S3 RECR, 12T TLSR, 12T TRSR", down="MT TPR, 12T TPR"),
    ),
    "route-stays-locked": (
        "S3",
        300,
        {"S3 ASR"},
        lasting(150, up=AHEAD_OF_S3, down="S3 ASR, S3 UCR"),
    ),
    "slow-relay": ("S3", 3600, {"S3 HR"}, lasting(1, 6, up=f"S3 UCR, {AHEAD_OF_S3}", down="S3 HR")),
}


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("healthy")
    run_into(folder, station_of(), hours=12)
    return inspector.read_log(folder)


@pytest.mark.parametrize("kind", FAULTS)
@pytest.mark.slow
def test_a_fault_shows_in_the_log(kind, healthy, tmp_path):
    subject, seconds, relays, symptom = CASES[kind]
    assert symptom(healthy) == []
    station = station_of()
    station.inject(kind, subject, SIX_MS + HOUR_MS // 2, 1000 * seconds)
    [fault] = run_into(tmp_path, station, hours=3)["faults"]
    assert (fault["kind"], fault["object"]) == (kind, subject)
    assert set() < set(fault["relays"]) <= relays
    shown = symptom(inspector.read_log(tmp_path))
    assert shown
    assert all(start <= fault["end"] + 1 and fault["start"] - 1 <= end for start, end in shown)
    # The trains run on afterwards.
    assert station.signaller.cancelled == 0


@pytest.mark.parametrize(
    ("logs", "left_out"),
    [("all", set()), ("field", {"proceed-without-route", "route-stays-locked", "slow-relay"})],
)
@pytest.mark.slow
def test_faults_at_random_are_one_of_each_kind_that_can_show(logs, left_out, tmp_path):
    station = station_of(logger=Logger(logs=logs))
    station.inject_at_random(SIX_MS + HOUR_MS, SIX_MS + 24 * HOUR_MS)
    faults = run_into(tmp_path, station, hours=30)["faults"]
    assert sorted(fault["kind"] for fault in faults) == sorted(FAULTS.keys() - left_out)
    logged = {relay for _, relay, _ in inspector.read_log(tmp_path)}
    assert all(set() < set(fault["relays"]) <= logged for fault in faults)
    assert {fault["kind"] for fault in faults if fault["wrong_side"]} == {
        "poor-shunt",
        "track-never-drops",
        "fails-to-replace",
        "proceed-without-route",
    } - left_out
