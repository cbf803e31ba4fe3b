import pytest

from psdk.errors import PsdkError
from psdk.model.site.description import Site
from psdk.service.config import Config
from tests.support import D70, HALT

SITE = (HALT / "site.toml").read_text()
CENTRE = (HALT / "centre.toml").read_text()


def refusal(kind, text, old, new):
    """The message, and the number of the line that was changed."""
    assert old in text
    with pytest.raises(PsdkError) as caught:
        kind.parse(text.replace(old, new, 1), "file.toml")
    return str(caught.value), text[: text.index(old)].count("\n") + 1


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('kind = "point"', 'kind = "piont"', "element 'W1', kind: expected 'section', 'point'"),
        ("throw_time_ms = 4000", "throw_time = 4000", "did you mean 'throw_time_ms'"),
        ("throw_time_ms = 4000", 'throw_time_ms = "4 s"', "expected a whole number, found '4 s'"),
        ("timeout_ms = 500", "timeout_ms = -1", "site.validity_timeout_ms: expected greater"),
        ("Europe/Budapest", "Europe/Budapset", "did you mean 'Europe/Budapest'"),
        ("Europe/Budapest", "localtime", "'localtime' is not a time zone"),
        ('id = "T2"', 'id = "T1"', "an earlier element has the same id"),
        ('["T1.a", "T1.b"]', '["T1.a"]', "element 'T1', inputs.clear: expected \"LINE\""),
        ('["T1.a", "T1.b"]', '["T1.a", "T1.a"]', "needs two different lines"),
        ('inputs.stop = "A.stop"', 'inputs.red = "A.stop"', "a signal has no such information"),
        ('section = "TW1"', 'section = "TW11"', "no element 'TW11' (did you mean 'TW1'?)"),
        ('start = "A"', 'start = "T1"', "route 'A-1', start: 'T1' is a section; expected a signal"),
        ('{ W1 = "left" }', '{ W1 = "up" }', "points.W1: expected left or right, found 'up'"),
        ('"X2.proceed"]', '"X1.stop"]', "'X1.stop' is already in module 'R1.M2'"),
    ],
)
def test_a_mistake_is_named_with_its_line(old, new, expected):
    message, line = refusal(Site, SITE, old, new)
    assert message.startswith(f"file.toml:{line}: ")
    assert expected in message


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("needs = 2", "needs = 4", "group 'R1 processors', needs: it has only 3 members"),
        ('["red", "green"]', '["red", "red"]', "'red' is listed twice"),
        ('serves = ["R2"]', 'serves = ["r2"]', "no module is in a rack 'r2' (did you mean 'R2'?)"),
    ],
)
def test_a_mistake_in_a_group(old, new, expected):
    message, line = refusal(Site, (D70 / "site.toml").read_text(), old, new)
    assert message.startswith(f"file.toml:{line}: ")
    assert expected in message


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("port = 5020", "port = 70000", "source 'rack1', port: expected less than or equal"),
        ('1 = "T1.b"', '1 = "T1.a"', "'T1.a' is already read from address 0 of 'rack1'"),
        ('1 = "T1.b"', 'one = "T1.b"', "discrete_inputs.one"),
        ("fault_horn = 1", "fault_horn = 0", "fault_lamp has address 0 too"),
        ("fault_horn = 1", "fault_hron = 1", "did you mean 'fault_horn'"),
    ],
)
def test_a_mistake_in_the_centre_file_too(old, new, expected):
    message, line = refusal(Config, CENTRE, old, new)
    assert message.startswith(f"file.toml:{line}: ")
    assert expected in message


def test_bad_toml_and_a_newer_format():
    message, line = refusal(Site, SITE, 'id = "halt"', "id = halt")
    assert f"line {line}" in message
    assert "needs a newer PSDK" in refusal(Site, SITE, "format = 1", "format = 2")[0]


def test_all_mistakes_are_reported_at_once():
    with pytest.raises(PsdkError) as caught:
        Site.parse(SITE.replace('"section"', '"track"'), "file.toml")
    assert len(str(caught.value).splitlines()) == 4
