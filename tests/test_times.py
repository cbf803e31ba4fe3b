from zoneinfo import ZoneInfo

import pytest

from psdk import times
from psdk.errors import PsdkError

BUDAPEST = ZoneInfo("Europe/Budapest")


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-02 08:05:00.5",
        " 2026-03-02  8:05:00,500 ",
        "2026-03-02T07:05:00.500Z",
        "2026-03-02 07:05:00.500 UTC",
        "2026-03-02T09:05:00.500 02:00",
    ],
)
def test_typed_times(text):
    # date -u -d "2026-03-02 07:05:00" +%s
    assert times.to_micros(text, BUDAPEST) == 1_772_435_100_500_000


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("2026-03-29 02:30", "does not exist"),
        ("2026-10-25 02:30", r"write 2026-10-25T02:30:00\+02:00 or 2026-10-25T02:30:00\+01:00"),
        ("02/03/2026 08:05", "is not a time"),
        ("0001-01-01", "not between"),
    ],
)
def test_a_time_that_is_not_one_instant_is_refused(text, why):
    with pytest.raises(PsdkError, match=why):
        times.to_micros(text, BUDAPEST)


def test_the_steady_clock_goes_on_when_the_wall_clock_is_set_back(monkeypatch):
    wall, ticks = [10_000_000], [0]
    monkeypatch.setattr(times, "now", lambda: wall[0])
    monkeypatch.setattr(times.time, "monotonic_ns", lambda: ticks[0])
    clock = times.SteadyClock(not_before=0)
    assert clock() == 10_000_000
    wall[0], ticks[0] = 5_000_000, 10**9
    assert clock() == 10_900_000
    wall[0] = 99_000_000
    assert clock() == 99_000_000
