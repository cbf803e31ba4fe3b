"""A scripted day at the example halt: a train every minute, and now and then a fault."""

from collections.abc import Iterator
from datetime import datetime, timedelta

CYCLE_MS = 60_000
# Counted from the moment the demo starts.
PLUG_OUT_MS, PLUG_IN_MS, PLUG_EVERY_MS = 12_000, 42_000, 4 * CYCLE_MS
HISTORY_MS = 6 * 60 * CYCLE_MS

# Contacts break before they make.
_BREAK_MS = 20
_MODULE = ("X1.stop", "X1.proceed", "X2.stop", "X2.proceed")
# In the history: from, to, and the lines that read wrongly meanwhile.
_INCIDENTS = (
    (-251 * CYCLE_MS, -247 * CYCLE_MS, dict.fromkeys(("T1.a", "T1.b"), "PASSIVE")),
    (-132 * CYCLE_MS, -123 * CYCLE_MS, dict.fromkeys(_MODULE, "INVALID")),
    (-40 * CYCLE_MS + 45_000, -40 * CYCLE_MS + 53_000, {"TW1.b": "ACTIVE"}),
)


def levels(ms: int) -> dict[str, bool]:
    """Every line at a moment of the demo, before it or after."""
    cycle, now = divmod(ms, CYCLE_MS)
    track, other = ("1", "2") if cycle % 2 == 0 else ("2", "1")
    reached, left = ("left", "right") if track == "1" else ("right", "left")

    def during(start: int, end: int) -> bool:
        return start <= now < end

    def pair(name: str, start: int, end: int, *, true: bool) -> dict[str, bool]:
        """An antivalent pair with the given value during a period, and the other outside it."""
        inside, outside = during(start + _BREAK_MS, end), not during(start, end + _BREAK_MS)
        return {f"{name}.a": inside if true else outside, f"{name}.b": outside if true else inside}

    def signal(name: str, start: int, end: int) -> dict[str, bool]:
        return {f"{name}.proceed": during(start, end), f"{name}.stop": not during(start, end)}

    never = 2 * CYCLE_MS
    lines = {
        "TA.occupied": during(12_000, 30_000),
        **pair("TW1", 22_000, 36_000, true=False),
        **pair(f"T{track}", 28_000, 56_000, true=False),
        **pair(f"T{other}", never, never, true=False),
        **pair(f"W1.{left}", 1_000, never, true=False),
        **pair(f"W1.{reached}", 5_000, never, true=True),
        **dict.fromkeys(("W1.locked.a", "W1.locked.b"), during(6_000, 38_000)),
        **signal("A", 7_000, 22_400),
        **signal(f"X{track}", 44_000, 52_000),
        **signal(f"X{other}", never, never),
    }
    if ms >= 0 and PLUG_OUT_MS <= ms % PLUG_EVERY_MS < PLUG_IN_MS:
        lines |= {"T2.a": False, "T2.b": False}
    return lines


LINES = sorted(levels(0))


def history(started: datetime) -> Iterator[str]:
    """The rows of a CSV log of the hours before the demo started."""
    yield "time,line,state\n"
    # The script repeats after two trains, so its moments of change need finding only once.
    period = 2 * CYCLE_MS
    changes = [ms for ms in range(-period, 0, _BREAK_MS) if levels(ms) != levels(ms - 1)]
    moments = {ms - back for back in range(0, HISTORY_MS, period) for ms in changes}
    moments |= {-HISTORY_MS, *(ms for start, end, _ in _INCIDENTS for ms in (start, end))}
    logged: dict[str, str] = {}
    for ms in sorted(moments):
        states = {line: "ACTIVE" if level else "PASSIVE" for line, level in levels(ms).items()}
        for start, end, wrong in _INCIDENTS:
            if start <= ms < end:
                states |= wrong
        time = (started + timedelta(milliseconds=ms)).isoformat(timespec="milliseconds")
        yield from (
            f"{time},{line},{state}\n"
            for line, state in states.items()
            if logged.get(line) != state
        )
        logged = states
