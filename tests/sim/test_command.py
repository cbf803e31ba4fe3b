import re
import shlex
import subprocess

import pytest

from psdk.centre import simulating, sites
from psdk.errors import PsdkError
from tests.support import PSDK, ROOT, call, call_json, until, write


@pytest.mark.parametrize("sample", sites.SAMPLES)
@pytest.mark.slow
def test_the_stated_command_makes_each_sample_again(sample, tmp_path):
    folder = ROOT / "sample_logs" / sample
    label = (folder / "simulated.txt").read_text()
    done = call(*shlex.split(label[label.index("psdk ") :].replace("\\\n", ""))[1:], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for made in tmp_path.iterdir():
        assert made.read_bytes() == (folder / made.name).read_bytes(), made.name
    assert (tmp_path / "log.csv").exists()


@pytest.mark.slow
def test_an_injected_fault_is_written_down_and_found(tmp_path, db):
    fault = "plug-removed,T2,2026-03-02 00:10:00.250,60"
    injected = call_json(
        "simulate", "d70-etcs", "--out", tmp_path, "--hours", 0.5, "--fault", fault
    )
    times = {"start": "2026-03-02T00:10:00.250+01:00", "end": "2026-03-02T00:11:00.250+01:00"}
    assert injected == [{"fault": "plug-removed", "subject": "T2", **times}]
    call_json("ingest", tmp_path / "log.csv", "--site", tmp_path / "site.toml", "--db", db)
    [alarm] = [row for row in call_json("analyse", "--db", db) if not row["caused_by"]]
    assert alarm.items() >= {"rule": "plug-removed", "subject": "T2", **times}.items()


def test_the_manual_lists_every_fault():
    page = (ROOT / "docs/reference/simulator.md").read_text("utf-8")
    rows = "".join(line for line in page.splitlines() if line.startswith("|"))
    assert [fault for fault in simulating.FAULTS if f"`{fault}`" not in rows] == []


def test_another_seed_gives_another_log():
    one, other = (simulating.begin(simulating.Plan("d70-etcs", hours=1, seed=n)) for n in (1, 2))
    assert one.run_until(one.start + 600_000) != other.run_until(one.start + 600_000)


def test_a_real_log_is_never_replaced(tmp_path):
    real = write(tmp_path / "log.csv", "time,line,state\n")
    done = call("simulate", "halt", "--out", tmp_path, "--hours", 0.1)
    assert (done.returncode, "was not made by the simulator" in done.stderr) == (1, True)
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [
        (real, "time,line,state\n")
    ]


def test_a_site_file_or_codebook_that_stays_and_differs_is_warned_of(tmp_path):
    def warned(site):
        done = call("simulate", site, "--out", tmp_path, "--hours", 0.01)
        assert done.returncode == 0, done.stderr
        return re.findall(r"(\w+\.toml) was there already", done.stderr)

    write(tmp_path / "codebook.toml", "format = 1")
    assert warned("halt") == []
    assert warned("d70-etcs") == ["site.toml", "codebook.toml"]
    assert (tmp_path / "site.toml").read_bytes() == sites.site_path("halt").read_bytes()


def test_the_timetable_of_the_manual_runs(tmp_path):
    [text] = re.findall(
        r"```toml\n(.*?)```", (ROOT / "docs/guides/simulator.md").read_text("utf-8"), re.S
    )
    plan = simulating.Plan("riijarvi", str(write(tmp_path / "t.toml", text)), hours=8)
    simulation = simulating.begin(plan)
    simulation.run_until(simulation.start + 8 * simulating.HOUR_MS)
    assert simulation.signaller.arrived == 2


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("plug-removed,T2", "expected WHAT,SUBJECT,TIME"),
        ("plug-remove,T2,08:00", "did you mean 'plug-removed'"),
        ("point-slow,TW1,08:00", "'TW1' is not a subject for point-slow (did you mean 'W1'?)"),
        ("plug-removed,T2,2026-03-03 00:00", "not within the simulated period"),
        ("button-stuck,T2,08:00", "the site has nothing of the kind"),
        ("plug-removed,T2,25:00", "is not a time"),
    ],
)
def test_a_bad_fault_is_refused(fault, message):
    with pytest.raises(PsdkError, match=re.escape(message)):
        simulating.begin(simulating.Plan("halt", hours=24, faults=[fault]))


def test_the_mistakes_of_a_timetable_come_with_their_lines(tmp_path):
    text = """\
[[train]]
id = "lost"
at = 06:00:00
routes = ["A-N1", "N2-LN"]
[[train]]
id = "long"
at = 06:00:00
length_m = 900
routes = ["A-N1", "P1-LS"]
[[request]]
at = 07:00:00
do = "set"
subject = "A-N3"
"""
    with pytest.raises(PsdkError) as caught:
        simulating.begin(
            simulating.Plan("riijarvi", str(write(tmp_path / "t.toml", text)), hours=1)
        )
    lost, long, request = str(caught.value).split("\n")
    assert "t.toml:4: train 'lost', routes: 'N2-LN' starts at 'N2'" in lost
    assert "t.toml:9: train 'long', routes: it must be at most 764 m long" in long
    assert "t.toml:10: request number 1: 'A-N3' is not a subject for set (did you" in request


def test_a_centre_records_live_play(start, db, tmp_path):
    orders = ("--request", "set,A-N1,+0", "--fault", "plug-removed,002,+0")
    command = [*PSDK, "simulate", "riijarvi", "--out", tmp_path, "--live", "--port", "0", *orders]
    timetable = write(tmp_path / "none.toml", "format = 1")
    with subprocess.Popen([*command, "--timetable", timetable], stderr=subprocess.PIPE) as rack:
        try:
            assert b"simulated rack" in rack.stderr.readline()
            files = ("--site", tmp_path / "site.toml", "--config", tmp_path / "centre.toml")
            centre = start("serve", "--db", db, *files)
            until(lambda: centre.get("/api/v1/why?route=A-N1")["aspect"] == "proceed")
            assert call_json("why", "A-N1", "--db", db)["satisfied"]
            until(lambda: centre.get("/api/v1/state")["elements"]["002"]["flagged"])
        finally:
            rack.terminate()
    assert rack.returncode == 0
