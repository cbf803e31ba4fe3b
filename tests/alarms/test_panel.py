import polars as pl

from psdk.alarms.panel import Panel
from psdk.records import FINDINGS


def finding(subject="T", severity="malfunction", raised=10, end=None, caused_by=None):
    return ("rule", severity, subject, raised, raised, end, caused_by, "", "", [], raised)


def after(panel, until, *findings):
    return panel.after(pl.DataFrame(findings, FINDINGS, orient="row"), until)


def on(panel):
    return {name for name, value in panel.relays().items() if value}


def test_silencing_stops_the_horn_and_only_a_return_to_normal_the_lamp():
    panel = after(Panel(), 20, finding())
    assert on(panel) == {"malfunction_lamp", "malfunction_horn"}
    panel = after(panel.silenced(), 30, finding())
    assert on(panel) == {"malfunction_lamp"}
    assert on(after(panel, 40, finding(end=35))) == set()


def test_every_new_alarm_sounds_the_horn_again():
    silenced = after(Panel(), 20, finding()).silenced()
    assert "malfunction_horn" in on(after(silenced, 30, finding(), finding("U", raised=25)))
    assert "malfunction_horn" in on(after(silenced, 30, finding(end=22), finding(raised=25)))


def test_an_alarm_that_came_and_went_between_two_runs_sounds_once():
    brief = finding(severity="fault", end=11)
    panel = after(Panel(), 20, brief)
    assert on(panel) == {"fault_horn"}
    assert Panel.from_json(panel.to_json()).sounded == {("rule", "T", "fault")}
    assert panel.silenced().sounded == set()
    assert on(after(Panel.from_json(panel.silenced().to_json()), 30, brief)) == set()


def test_notes_and_explained_findings_are_quiet_until_the_cause_is_gone():
    panel = after(Panel(), 20, finding("L", "note"), finding(caused_by="other"))
    assert on(panel) == set()
    assert on(after(panel, 30, finding())) == {"malfunction_lamp", "malfunction_horn"}


def test_a_fault_that_becomes_a_malfunction_sounds_the_other_horn():
    panel = after(Panel(), 20, finding(severity="fault")).silenced()
    assert on(after(panel, 30, finding())) == {"malfunction_lamp", "malfunction_horn"}
