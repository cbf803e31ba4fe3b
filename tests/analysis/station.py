"""A small relay station, and logs of it that are written relay by relay, with no simulator.

    A  S1>  B --(1 normal)--- M1  M2  S3>  D          S9>  E  F  G
              `-(1 reverse)-- L1  L2                  (automatic, on a line of its own)

A train takes 20 s from one section to the next, and clears each 5 s after it enters the next.
"""

from datetime import UTC, datetime, timedelta

from tests.support import ingest, write

SITE = """
[site]
id = "station"
timezone = "UTC"

[[element]]
id = "1"
kind = "point"
normal = "left"
section = "B"
inputs.left = "1 NWKR"
inputs.right = "1 RWKR"
inputs.called_left = "1 NWR"
inputs.called_right = "1 RWR"

[[element]]
id = "S1"
kind = "signal"
aspects = [
  { name = "R", proved = "S1 RECR" },
  { name = "Y", called = "S1 HR", proved = "S1 HECR" },
  { name = "G", called = { all = ["S1 HR", "S1 DR"] }, proved = "S1 DECR" },
]
inputs.locked = "!S1 ASR"

[[element]]
id = "S3"
kind = "signal"
aspects = [{ name = "R", proved = "S3 RECR" }, { name = "G", proved = "S3 DECR" }]

[[element]]
id = "S9"
kind = "signal"
type = "automatic"
aspects = [
  { name = "R", proved = "S9 RECR" },
  { name = "Y", proved = "S9 HECR" },
  { name = "G", proved = "S9 DECR" },
]

[[element]]
id = "CANCEL"
kind = "button"
inputs.pressed = "CANCEL PBR"

[[end]]
id = "EAST"
kind = "line"

[[end]]
id = "NORTH"
kind = "line"

[[end]]
id = "SOUTH"
kind = "line"

[[route]]
id = "S1-MAIN"
start = "S1"
target = "S3"
points = { "1" = "left" }
sections = ["B", "M1", "M2"]
approach = ["A"]
aux_button = "CANCEL"

[[route]]
id = "S1-BRANCH"
start = "S1"
target = "NORTH"
points = { "1" = "right" }
sections = ["B", "L1", "L2"]
approach = ["A"]
aux_button = "CANCEL"

[[route]]
id = "S3-EAST"
start = "S3"
target = "EAST"
sections = ["D"]
approach = ["M2"]

[[route]]
id = "S9-SOUTH"
start = "S9"
target = "SOUTH"
sections = ["E", "F", "G"]

# The numbers that psdk init gives a relay station.
[[rule]]
id = "train-vanished"
numbers = { gap_ms = 30000 }

[[rule]]
id = "signal-unsafe-proceed"
numbers = { delay_s = 3, own_train_s = 12 }
"""
SECTIONS = ("A", "B", "M1", "M2", "D", "L1", "L2", "E", "F", "G")
SITE += "".join(
    f'\n[[element]]\nid = "{name}"\nkind = "section"\ninputs.clear = "{name} TPR"\n'
    for name in SECTIONS
)
START = datetime(2026, 3, 2, 8, tzinfo=UTC)
UP_AT_REST = [f"{name} TPR" for name in SECTIONS]
UP_AT_REST += ["1 NWKR", "1 NWR", "S1 RECR", "S1 ASR", "S3 RECR", "S9 DECR"]
DOWN_AT_REST = ["1 RWKR", "S1 HR", "S1 DR", "S1 HECR", "S1 DECR", "S3 DECR", "CANCEL PBR"]
DOWN_AT_REST += ["1 RWR", "S9 RECR", "S9 HECR"]
# A train's turn takes so long.
TURN_S = 1800


def site_with(*changes):
    """The site's text with each (old, new) replaced."""
    text = SITE
    for old, new in changes:
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    return text


def swapped(one, other):
    return site_with((f'"{one}"', '"\0"'), (f'"{other}"', f'"{one}"'), ('"\0"', f'"{other}"'))


def when(second):
    return START + timedelta(seconds=second)


class Log:
    """Times are in seconds after the start. `+NAME` picks a relay up, and `-NAME` drops it."""

    def __init__(self):
        self.rows = []
        self.at(0, *(f"+{name}" for name in UP_AT_REST), *(f"-{name}" for name in DOWN_AT_REST))

    def at(self, second, *changes):
        states = {"+": "ACTIVE", "-": "PASSIVE", "?": "UNKNOWN"}
        self.rows += [(second, change[1:], states[change[0]]) for change in changes]
        return self

    def clear(self, second, *, green=False):
        self.at(second, "-S1 ASR").at(second + 1, "+S1 HR", *["+S1 DR"] * green)
        return self.at(second + 1.2, "-S1 RECR", "+S1 DECR" if green else "+S1 HECR")

    def put_back(self, second, *, green=False):
        self.at(second, "-S1 HR", *["-S1 DR"] * green)
        return self.at(second + 0.2, "+S1 RECR", "-S1 DECR" if green else "-S1 HECR")

    def run(self, second, *sections):
        for number, name in enumerate(sections):
            self.at(second + 20 * number, f"-{name} TPR")
            self.at(second + 20 * number + 25, f"+{name} TPR")
        return self

    def main_line_train(self, second):
        """A train that passes S1 after 60 s, and S3 after 120 s."""
        self.at(second, "-S3 RECR", "+S3 DECR").clear(second + 10, green=True)
        self.run(second + 40, "A", "B", "M1", "M2", "D").put_back(second + 60.1, green=True)
        return self.at(second + 90, "+S1 ASR").at(second + 120.3, "+S3 RECR", "-S3 DECR")

    def branch_train(self, second):
        self.at(second - 0.2, "-1 NWR", "+1 RWR").at(second + 199.8, "+1 NWR", "-1 RWR")
        self.at(second, "-1 NWKR").at(second + 4, "+1 RWKR").clear(second + 10)
        self.run(second + 40, "A", "B", "L1", "L2").put_back(second + 60.1)
        self.at(second + 90, "+S1 ASR")
        return self.at(second + 200, "-1 RWKR").at(second + 204, "+1 NWKR")

    def south_train(self, second):
        self.run(second, "E", "F", "G").at(second + 0.3, "-S9 DECR", "+S9 RECR")
        self.at(second + 67, "-S9 RECR", "+S9 HECR")
        return self.at(second + 100, "-S9 HECR", "+S9 DECR")

    def traffic(self, turns):
        """In each turn, a train runs on the main line or the branch, and then one to the south."""
        for turn in range(turns):
            (self.branch_train if turn % 2 else self.main_line_train)(100 + turn * TURN_S)
            self.south_train(400 + turn * TURN_S)
        return self

    def without(self, line, first, last):
        """The relay sticks as it is for that time."""
        self.rows = [row for row in self.rows if row[1] != line or not first <= row[0] <= last]
        return self

    def stored(self, folder, site=SITE):
        rows = sorted(self.rows, key=lambda row: row[0])
        text = "".join(f"{when(at).isoformat()},{line},{state}\n" for at, line, state in rows)
        log = write(folder / "log.csv", f"time,line,state\n{text}")
        ingest(folder / "store.duckdb", log, site=write(folder / "site.toml", site))
        return folder / "store.duckdb"
