"""A small station, and logs of it in a short notation.

A  S1 --- S2 (point W) --- S3 --- S4  B        S5 is not connected
"""

from contextlib import closing

from psdk.analysis.questions import GetAnalytics
from psdk.service.connection import connect
from tests.support import ingest, write

SITE = """
[site]
id = "test"
timezone = "Europe/Budapest"

[[module]]
id = "M"
lines = ["W.l", "W.r"]

[[element]]
id = "W"
kind = "point"
throw_time_ms = 4000
inputs = { left = "W.l", right = "W.r" }

[[element]]
id = "K"
kind = "indication"
inputs.on = { antivalent = ["K.a", "K.b"] }

[[element]]
id = "A"
kind = "signal"

[[element]]
id = "B"
kind = "signal"

[[route]]
id = "A-B"
start = "A"
target = "B"
sections = ["S1", "S2", "S3", "S4"]
""" + "".join(
    f'[[element]]\nid = "S{n}"\nkind = "section"\ninputs.clear = "!S{n}"\n' for n in range(1, 6)
)

# Nothing is ever recorded of S5.
AT_REST = "+W.l -W.r +K.a -K.b -S1 -S2 -S3 -S4"
_STATES = {"+": "ACTIVE", "-": "PASSIVE", "!": "INVALID", "?": "UNKNOWN"}


def store(db, *logs, site=SITE):
    """Each log is a file, with rows such as "03-02 08:00 +S1". The year is 2026 unless given."""
    files = []
    for index, text in enumerate(logs):
        rows = ["time,line,state"]
        for row in text.strip().splitlines():
            day, time, *changes = row.replace("rest", AT_REST).split()
            day = day if len(day) > 5 else f"2026-{day}"
            time += ":00" * (len(time) == 5)
            rows += [f"{day} {time},{change[1:]},{_STATES[change[0]]}" for change in changes]
        files.append(write(db.with_name(f"{index}.csv"), "\n".join(rows) + "\n"))
    summary = ingest(db, *files, site=site and write(db.with_name("site.toml"), site))
    assert not summary["rejected"]
    return db


def tables(db, *names, rules=None, **asked):
    with closing(connect(db)) as connection:
        found = connection.ask(GetAnalytics(asked, list(names) or None, rules))
    return found[names[0]] if len(names) == 1 else found
