"""The commands about rules, on the worked example.

In its log TA is occupied from 08:01:30 to 08:02:15, TW1 from 08:02:00.02 to 08:02:25.02, and T1
from 08:02:08.02 on. T2's plug is out from 08:05 to 08:07.
"""

import json
import re
from typing import NamedTuple

import pytest

from psdk.analysis import rule_runs
from psdk.rules.engine.timing import Stopwatch
from tests.support import HALT, ROOT, call, ingest, log, notices, write

LONG = """
[[rule]]
id = "long"
severity = "fault"
each = "section"
message = "{subject} has been {state} for {limit_s} s"
advice = "Go and look."
numbers = { limit_s = 30 }
held = [{ when = [{ is = "occupied" }], for = "limit_s" }]
"""
TA = ("TA", "fault", "08:01:30.000", "08:02:00.000", "08:02:15.000")
T1 = ("T1", "fault", "08:02:08.020", "08:02:38.020", None)


class Done(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def rows(self):
        return json.loads(self.out)


def psdk(*arguments):
    done = call(*arguments)
    return Done(done.returncode, done.stdout, done.stderr)


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine" / "tests").mkdir(parents=True)
    write(tmp_path / "mine" / "long.toml", LONG)
    return tmp_path / "mine"


def tuned(folder, tables):
    return write(folder / "site.toml", (HALT / "site.toml").read_text() + tables)


def brief(rows, rule="long"):
    times = ("start", "raised", "end")
    return [
        (row["subject"], row["severity"], *(row[key] and row[key][11:23] for key in times))
        for row in rows
        if row["rule"] == rule
    ]


def test_a_users_rule_runs_beside_ours_with_its_evidence(halt, mine):
    rows = psdk("analyse", "--db", halt, "--rules", mine, "--evidence", "--format", "json").rows
    assert brief(rows) == [TA, T1]
    assert [row[0] for row in brief(rows, "plug-removed")] == ["T2"]
    assert (rows[0]["message"], rows[0]["advice"]) == (
        "TA has been occupied for 30 s",
        "Go and look.",
    )
    assert [
        (record["time"][11:19], record["line"], record["state"]) for record in rows[0]["records"]
    ] == [
        ("08:00:00", "TA.occupied", "PASSIVE"),
        ("08:01:30", "TA.occupied", "ACTIVE"),
        ("08:02:15", "TA.occupied", "PASSIVE"),
    ]
    table = psdk("analyse", "--db", halt, "--rules", mine, "--evidence").out
    assert table.startswith("FAULT long on TA\n  TA has been occupied for 30 s\n")
    assert "Advice: Go and look." in table and "still lasts" in table
    assert brief(psdk("analyse", "--db", halt, "--format", "json").rows) == []


def test_a_users_rule_takes_the_place_of_ours(halt, mine):
    write(mine / "long.toml", LONG.replace('"long"', '"plug-removed"'))
    rows = psdk("analyse", "--db", halt, "--rules", mine, "--format", "json").rows
    assert brief(rows, "plug-removed") == [TA, T1]
    assert [row["caused_by"] for row in rows if row["rule"] == "pair-disagrees"] == [None]


def test_the_list_says_where_a_rule_does_not_apply_and_why(tmp_path, mine):
    site = tuned(
        tmp_path,
        '[[rule]]\nid = "signal-dark"\nenabled = false\n'
        '[[rule]]\nid = "long"\nnumbers.limit_s = 99\nseverity = "note"\n'
        '[[rule]]\nid = "long"\nsubjects = ["T2"]\nenabled = false\n',
    )
    listing = ("rules", "list", "--site", site, "--rules", mine)
    rules = {row["rule"]: row for row in psdk(*listing, "--format", "json").rows}
    names = ("long", "signal-dark", "button-stuck", "signal-unsafe-proceed", "routes-conflict")
    assert [(rules[name]["health"], rules[name]["subjects"]) for name in names] == [
        *(("ok", 3), ("off", 0), ("idle", 0), ("ok", 1), ("idle", 0))
    ]
    assert rules["button-stuck"]["why"] == "the site has no button"
    assert set(rules["signal-unsafe-proceed"]["not_applied"]) == {"X1", "X2"}
    assert (rules["long"]["severity"], rules["long"]["file"]) == ("note", str(mine / "long.toml"))
    one = psdk(*listing, "long").out
    assert re.search(r"limit_s +99\n", one) and re.search(r"T2 +switched off by the site", one)
    wrong = psdk(*listing, "signal-drak")
    assert (wrong.code, "did you mean 'signal-dark'" in wrong.err) == (1, True)


def test_a_tuning_for_a_subject_wins_over_one_for_all(db, tmp_path, mine):
    site = tuned(
        tmp_path,
        '[[rule]]\nid = "long"\nsubjects = ["TW1"]\nnumbers.limit_s = 20\n'
        '[[rule]]\nid = "long"\nnumbers.limit_s = 50\nseverity = "note"\n'
        '[[rule]]\nid = "plug-removed"\nsubjects = ["T2"]\nenabled = false\n',
    )
    ingest(db, HALT / "log.csv", site=site)
    done = psdk("analyse", "--db", db, "--rules", mine, "--format", "json")
    assert (notices(done.err), brief(done.rows, "plug-removed")) == ([], [])
    assert brief(done.rows) == [
        ("TW1", "note", "08:02:00.020", "08:02:20.020", "08:02:25.020"),
        ("T1", "note", "08:02:08.020", "08:02:58.020", None),
    ]
    without = psdk("analyse", "--db", db)
    assert (without.code, "there is no rule 'long'" in without.err) == (0, True)


def test_check_lists_all_mistakes_in_tunings(tmp_path):
    mistakes = {
        'id = "signal-drak"': "did you mean 'signal-dark'",
        'id = "signal-dark"\nnumbers.delay = 3': "did you mean 'delay_s'",
        'id = "signal-dark"\nsubjects = ["T1"]': "'T1' is no signal",
        'id = "point-bobbing"\nnumbers.times = 2.5': "expected a whole number",
        'id = "button-stuck"\nnumbers.delay_s = 1e9': "is more than 3660 days",
        'id = "pair-disagrees"\nsubjects = ["TW11"]': "did you mean 'TW1'",
        'id = "module-removed"\nsubjects = ["R1.M3"]': "did you mean 'R1.M2'",
        'id = "supply-lost"\nsubjects = ["hlat"]': "did you mean 'halt'",
    }
    any_line = '[[rule]]\nid = "line-chatter"\nsubjects = ["spare"]\nenabled = false\n'
    site = tuned(tmp_path, any_line + "".join(f"[[rule]]\n{mistake}\n" for mistake in mistakes))
    done, text = psdk("check", site, "--format", "json"), site.read_text()
    assert done.code == 1
    for row, (table, words) in zip(done.rows, mistakes.items(), strict=True):
        assert words in row["message"]
        assert text.splitlines()[row["line"] - 1] == table.splitlines()[-1]


def test_backtest_lists_what_is_added_removed_and_changed(halt, mine, tmp_path):
    def changes(*options):
        done = psdk("rules", "backtest", "--db", halt, *options, "--format", "json")
        return [(row["change"], row["subject"]) for row in done.rows], done.err

    assert changes("--rules", mine) == (
        [("added", "TA"), ("added", "T1")],
        "2 added, 0 removed, 0 changed\n",
    )
    (tmp_path / "new").mkdir()
    write(tmp_path / "new" / "long.toml", LONG.replace("= 30", "= 50"))
    assert changes("--rules", tmp_path / "new", "--against", mine) == (
        [("removed", "TA"), ("was", "T1"), ("becomes", "T1")],
        "0 added, 1 removed, 1 changed\n",
    )
    before = halt.read_bytes()
    site = tuned(tmp_path, '[[rule]]\nid = "plug-removed"\nenabled = false\n')
    assert changes("--site", site)[0] == [("was", "T2"), ("becomes", "T2"), ("removed", "T2")]
    assert halt.read_bytes() == before
    assert psdk("rules", "backtest", "--db", halt).code == 2
    site = tuned(tmp_path, '[[rule]]\nid = "plug-remove"\nenabled = false\n')
    refused = psdk("rules", "backtest", "--db", halt, "--site", site)
    assert (refused.code, "plug-remove cannot be tried" in refused.err) == (1, True)


def test_the_example_of_the_guide_works_as_printed(tmp_path, mine):
    guide = (ROOT / "docs/guides/writing-rules.md").read_text()
    rule, _, test = re.findall(r"```toml\n(.*?)```", guide, re.DOTALL)
    tuned(tmp_path, '[[element]]\nid = "K1"\nkind = "key_lock"\ninputs.locked = "K1.locked"\n')
    write(mine / "key.toml", rule)
    write(mine / "tests" / "key.toml", test)
    done = psdk("rules", "test", "--rules", mine)
    assert (done.code, done.err) == (0, "1 passed, 0 failed\n")

    failures = {
        ("raised_s = 2710", "raised_s = 2710.000001"): (
            "missing: key-left-out on K1 (start_s = 10, raised_s = 2710.000001, end_s = 3610); "
            "not expected: key-left-out on K1 (start_s = 10, raised_s = 2710, end_s = 3610)"
        ),
        (", end_s = 3610, says", ", says"): "missing: key-left-out on K1",
        ("45 min", "46 min"): "lacks '46 min'",
        ("says", 'severity = "note", says'): "K1 is a fault, not a note",
        ("says", 'caused_by = "plug-removed", says'): "caused by plug-removed",
    }
    for change, words in failures.items():
        write(mine / "tests" / "key.toml", test.replace(*change))
        done = psdk("rules", "test", "--rules", mine)
        assert (done.code, done.err, words in done.out) == (1, "0 passed, 1 failed\n", True)

    for old, new in (('"key-left-out"', '"key-left"'), ('passive = ["K1.', 'passive = ["K2.')):
        test = test.replace(old, new)
    write(mine / "tests" / "key.toml", test)
    done = psdk("rules", "test", "--rules", mine)
    assert (done.code, done.out) == (1, "")
    assert re.findall(r"key\.toml:(\d+).*did you mean '(.*)'", done.err) == [
        ("6", "key-left-out"),
        ("7", "K1.locked"),
    ]


def test_a_shown_rule_finds_the_same_under_another_id(db, mine):
    name, sample = "section-occupied-alone", ROOT / "sample_logs" / "relay-station"
    shown = psdk("rules", "show", name).out
    assert shown.startswith(f'[[rule]]\nid = "{name}"') and 'id = "neighbour-occupied"' in shown
    write(mine / "long.toml", shown.replace(name, "copy"))
    ingest(db, sample / "log.csv", site=sample / "site.toml")
    rows = psdk("analyse", "--db", db, "--rules", mine, "--format", "json").rows
    assert brief(rows, "copy") == brief(rows, name) != []
    wrong = psdk("rules", "show", "signal-drak")
    assert (wrong.code, "did you mean 'signal-dark'" in wrong.err) == (1, True)


def test_rules_test_runs_a_file_of_our_own_tests():
    done = psdk(
        "rules", "test", ROOT / "rules" / "builtin" / "tests" / "yard.toml", "--format", "json"
    )
    assert (done.code, {row["passed"] for row in done.rows}) == (0, {True})


BAD = """\
[[rule]]
id = "one"
severity = "fualt"
each = "section"
message = "-"
held = [{ when = [{ is = "clear" }] }]

[[rule]]
id = "two"
severity = "note"
each = "point"
message = "{subjekt} {0.__class__} {subject.__class__} {section:ocupied}"
numbers = { delay = 3, limit_s = 5 }
[[rule.held]]
for = "limit"
when = [
  { is = "lfet" },
  { of = "sektion", is = "clear" },
  { has = "lokced", within = "delay" },
  { is = "left", has = "left" },
  { any = [{ is = "left" }], at_least = 2 },
]

[[rule]]
id = "three"
severity = "note"
each = "line"
subjects = ["L"]
message = "{state}"
happens = [{ when = [{ is = "ACTIVE" }], unles = [] }]
"""


def test_all_mistakes_in_all_files_are_given_at_once_with_place_and_nearest_name(db, mine):
    write(mine / "bad.toml", BAD)
    write(mine / "cut.toml", LONG[:-8])
    write(mine / "deep.toml", LONG.replace("{ is", "{ " + "not." * 900 + "is"))
    done = psdk("analyse", "--db", db, "--rules", mine)
    assert (done.code, done.out, db.exists()) == (1, "", False)
    expected = [
        ("bad.toml:3: rule 'one', severity", "did you mean 'fault'"),
        ("bad.toml:12: rule 'two', message", "did you mean 'subject'"),
        ("bad.toml:12: ", "'0.__class__' is not a field"),
        ("bad.toml:12: ", "'subject.__class__' is not a field"),
        ("bad.toml:12: ", "did you mean 'occupied'"),
        ("bad.toml:15: rule 'two', held.for", "did you mean 'limit_s'"),
        ("bad.toml:17: ", "did you mean 'left'"),
        ("bad.toml:18: ", "did you mean 'section'"),
        ("bad.toml:19: ", "is a time, so it must end in"),
        ("bad.toml:19: ", "did you mean 'locked'"),
        ("bad.toml:20: ", "needs exactly one of"),
        ("bad.toml:21: ", "is more than the 1 under any"),
        ("bad.toml:29: rule 'three', message", "'state' is not a field"),
        ("bad.toml:30: ", "did you mean 'unless'"),
        ("cut.toml: ", "not valid TOML"),
        ("deep.toml: ", "nested too deeply"),
    ]
    lines = done.err.splitlines()
    assert [
        words
        for words in expected
        if not any(all(word in line for word in words) for line in lines)
    ] == []
    assert len(lines) == len(expected)


def test_mistakes_between_files(mine):
    write(mine / "again.toml", LONG + 'explains = ["signal-drak", "other"]\n')
    write(mine / "other.toml", LONG.replace('"long"', '"other"') + 'explains = ["long"]\n')
    done = psdk("rules", "list", "--rules", mine)
    assert done.code == 1
    assert "did you mean 'signal-dark'" in done.err and "again.toml too" in done.err
    (mine / "long.toml").unlink()
    assert "leads back to this rule" in psdk("rules", "list", "--rules", mine).err


def test_sql_and_python_in_any_field_stay_text(db, tmp_path, mine):
    mark = tmp_path / "ran"
    text = (
        f"x'); DROP TABLE records; -- __import__('os').mkdir('{mark}') $1 %s ^.*$ {{0.__class__}}"
    )
    word, escaped = json.dumps(text), json.dumps(text.replace("{", "{{").replace("}", "}}"))
    write(
        mine / "long.toml",
        f'[[rule]]\nid = {word}\nseverity = "note"\neach = "line"\nsubjects = [{word}]\n'
        f'about = {word}\nadvice = {word}\nmessage = {escaped[:-1]} {{subject}}"\n'
        f'held = [{{ when = [{{ line = {word}, is = "ACTIVE" }}] }}]\n',
    )
    ingest(db, log(tmp_path / "log.csv", f"08:00:00,{text},ACTIVE", f"08:00:09,{text},PASSIVE"))
    [row] = psdk("analyse", "--db", db, "--rules", mine, "--evidence", "--format", "json").rows
    assert (row["rule"], row["subject"], row["advice"]) == (text, text, text)
    assert (row["message"], len(row["records"]), mark.exists()) == (f"{text} {text}", 2, False)


def test_what_is_so_without_any_record_is_no_finding(halt, mine):
    never = LONG.replace('"section"', '"route"').replace('is = "occupied"', 'not.fact = "FACT"')
    write(mine / "long.toml", never.replace("FACT", "released-by-hand"))
    done = psdk("analyse", "--db", halt, "--rules", mine, "--evidence", "--format", "json")
    assert brief(done.rows) == []


@pytest.fixture
def fresh_engines():
    rule_runs._kept_engine.cache_clear()
    yield
    rule_runs._kept_engine.cache_clear()


@pytest.mark.parametrize("where", ["planning", "running"])
def test_a_failing_rule_stops_no_other(halt, mine, monkeypatch, fresh_engines, where):
    def fail(*_):
        raise ZeroDivisionError("out of order")

    def verdicts(stopwatch, rule, *rest):
        return fail() if rule == "point-slow" else sound_verdicts(stopwatch, rule, *rest)

    sound_verdicts = Stopwatch.verdicts
    if where == "planning":
        monkeypatch.setattr("psdk.rules.language.blocks.Drifting.checks", fail)
    else:
        monkeypatch.setattr(Stopwatch, "verdicts", verdicts)
    rule = {"planning": "point-drifting", "running": "point-slow"}[where]
    options = ("--db", halt, "--rules", mine, "--format", "json")
    done = psdk("analyse", *options)
    assert (done.code, brief(done.rows), len(brief(done.rows, "plug-removed"))) == (1, [TA, T1], 1)
    assert f"Rule {rule} has failed" in done.err and "out of order" in done.err
    failed = [row for row in psdk("rules", "list", *options).rows if row["health"] == "failed"]
    assert [(row["rule"], "out of order" in row["why"]) for row in failed] == [(rule, True)]
    if where == "planning":
        assert "nothing to compare" in psdk("rules", "backtest", *options).err


def test_the_commands_give_the_same_through_a_centre_and_default_to_its_rules(
    halt, mine, start, tmp_path
):
    (tmp_path / "new").mkdir()
    write(tmp_path / "new" / "long.toml", LONG.replace("= 30", "= 50"))
    commands = [
        ["analyse", "--evidence"],
        ["rules", "list"],
        ["rules", "backtest", "--rules", tmp_path / "new"],
    ]
    ours = [["--rules", mine], ["--rules", mine], ["--against", mine]]
    alone = [
        psdk(*command, *more, "--db", halt) for command, more in zip(commands, ours, strict=True)
    ]
    other = ["analyse", "--db", halt, "--rules", tmp_path / "new"]
    alone.append(psdk(*other))
    assert [(outcome.code, "long" in outcome.out) for outcome in alone] == [(0, True)] * 4
    start("serve", "--db", halt, "--rules", mine)
    assert [*(psdk(*command, "--db", halt) for command in commands), psdk(*other)] == alone
