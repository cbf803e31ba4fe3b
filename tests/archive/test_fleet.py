"""Many sites' archives give the findings of their stores."""

from contextlib import closing

import pytest

from benchmarks import fleet as benchmark
from psdk.analysis.answers import with_text_times
from psdk.analysis.questions import ListFindings
from psdk.errors import PsdkError
from psdk.evidence.requests import ArchiveDays, DeleteDays
from psdk.fleet import archives
from tests.archive.conftest import DAY, ROWS, SECOND, SECOND_DAY, THIRD_DAY, Centre, as_log, text
from tests.frozen.make import RULES
from tests.support import HALT, micros, write

pytestmark = pytest.mark.slow

NAMES = ("Kő/1", "b", "c")


def analysed(folder, period=None, sites=(), rules=None, scheduler=None):
    return archives.analyse([folder], sites, period or {}, rules, scheduler, lambda _: None)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """The archive of three sites in two zones, and their findings."""
    folder, expected = tmp_path_factory.mktemp("network"), []
    for number, name in enumerate(NAMES):
        site = (HALT / "site.toml").read_text().replace('"halt"', f'"{name}"')
        site = site.replace("Budapest", "Helsinki") if number else site
        with closing(Centre(folder / f"{number}.duckdb")) as centre:
            log = as_log(folder / "log.csv", ROWS[: 60 + 5 * number])
            centre.ingest(log, site=str(write(folder / "site.toml", site)))
            found = with_text_times(centre.connection.ask(ListFindings({"timezone": "UTC"}, {})))
            expected += [{"site": name, **row} for row in found.to_dicts()]
            centre.connection.ask(ArchiveDays(str(folder / "archive"), "2026-03-04", None))
    return folder / "archive", expected


def test_findings_come_out_whole_and_as_the_store_gives_them(copy, tmp_path):
    centre = copy()

    def check(until, period=None):
        done = analysed(centre.folder, period, rules=RULES)
        expected = centre.connection.ask(
            ListFindings({"end": text(until), **(period or {})}, RULES)
        )
        assert (done.findings.drop("site").rows(), done.failures) == (expected.rows(), [])
        return done

    centre.ingest(as_log(tmp_path / "wrong.csv", [(SECOND_DAY + DAY // 4, "T1.a", 1)]))
    centre.lay("withdraw", "wrong.csv")
    centre.archive()
    plug = check(THIRD_DAY - 1).findings.filter(rule="plug-removed", subject="T1")
    # It began 0.2 s before one file's end, and its delay of 0.5 s ran out in the next.
    times = tuple(map(micros, plug["start", "raised", "end"].row(-1)))
    assert times == (SECOND_DAY - 200_000, SECOND_DAY + 300_000, None)
    beyond = analysed(centre.folder, {"start": "2026-04-01"})
    assert "its archive ends at 2026-03-04T00:59:59.999999+01:00" in beyond.remarks[0]
    centre.lay("correct-clock", "log.csv", seconds=-90)
    centre.archive()
    # Rows of the third day now count for the second, but are still in the store.
    check(min(time for time, _, _ in ROWS if time >= THIRD_DAY) - 90 * SECOND - 1)
    centre.lay("undo", "2")
    centre.connection.ask(DeleteDays("2026-03-03", "me", "It is old", True))
    check(0, {"start": "2026-03-03 01:00:01", "end": "2026-03-03 13:00"})


def test_a_site_that_cannot_be_read_is_a_failure_and_the_others_are_listed(network):
    archive, expected = network
    [file] = archive.glob("records/site=b/date=2026-03-03/*")
    catalogue = archive / "_sites" / "c.json"
    sound = {path: path.read_bytes() for path in (file, catalogue)}
    try:
        file.unlink()
        catalogue.write_bytes(sound[catalogue].replace(b"timeout_ms = 500", b"timeout_ms = 900"))
        done = analysed(archive, {"timezone": "UTC"})
        catalogue.unlink()
        assert "c.json: cannot be read" in analysed(archive, sites=["c"]).failures[0]
    finally:
        for path, content in sound.items():
            path.write_bytes(content)
    assert with_text_times(done.findings).to_dicts() == [
        row for row in expected if row["site"] == "Kő/1"
    ]
    assert [text.split(": ")[2][:10] for text in done.failures] == ["this file ", "is damaged"]
    with pytest.raises(PsdkError, match=r"no site 'B' \(did you mean 'b'"):
        analysed(archive, sites=["B"])
    with pytest.raises(PsdkError, match="is not an archive"):
        analysed(archive.parent)


def test_a_cluster_gives_the_same_although_a_worker_is_killed(network, tmp_path):
    archive, expected = network
    with benchmark.cluster(tmp_path) as (client, workers):

        def kill():
            benchmark.kill_at_work(client, workers["a"], "a", 0)

        found = benchmark.analyse(archive, "--scheduler", client.scheduler.address, meanwhile=kill)
        assert len(client.nthreads()) == 1
    assert found == expected
    assert {row["site"] for row in found} == set(NAMES)
