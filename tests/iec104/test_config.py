import re
import sys

import pytest

from psdk.alarms.device import Buttons, Iec104Buttons, Iec104Relays, Relays
from psdk.errors import PsdkError
from psdk.service.config import Config
from tests.support import ROOT

MANUAL = "".join(
    re.findall(r"```toml\n(.*?)```", (ROOT / "docs/reference/iec104.md").read_text(), re.S)
)


def test_the_example_of_the_manual():
    [source] = Config.parse(MANUAL, "centre.toml").source
    assert source.lines == ["TA.occupied", "A.stop", "T2.a", "T2.b"]


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ("Europe/Budapest", "localtime", "timezone: 'localtime' is not a time zone"),
        ("1002 =", "16777216 =", "less than or equal to 16777215"),
        ("2001 =", "1001 =", "address 1001 is both a single and a double point"),
        ('"T2.b"', '"A.stop"', "2001: line 'A.stop' is already read from address 1002 of 'rtu1'"),
        (", watchdog = 108", "", "watchdog needs an address in both relays and status"),
        ("silence = 201", "silence = 101", "silence and fault_lamp are both read from 101"),
    ],
)
def test_mistakes(old, new, why):
    with pytest.raises(PsdkError) as caught:
        Config.parse(MANUAL.replace(old, new), "centre.toml")
    [message] = str(caught.value).splitlines()
    assert why in message


@pytest.mark.parametrize(("wide", "narrow"), [(Iec104Relays, Relays), (Iec104Buttons, Buttons)])
def test_every_relay_and_button_has_24_bits(wide, narrow):
    addresses = dict.fromkeys(narrow.model_fields, 2**24 - 1)
    assert wide.model_validate(addresses).model_dump() == addresses


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "hat.drivers.iec104", None)
    with pytest.raises(PsdkError) as caught:
        Config.parse(MANUAL, "centre.toml")
    [message] = str(caught.value).splitlines()
    assert message.endswith("pip install '.[iec104]'")
