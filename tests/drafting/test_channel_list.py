import pytest

from psdk.errors import PsdkError
from tests.drafting.station import at_rest

CHANNELS = at_rest(["CH001", "CH002", "CH003"])


@pytest.mark.parametrize(
    "listed",
    [
        "Channel,Relay\nCH001,1T TPR\nCH002,21 NWKR\nCH003,21 RWKR\n",
        "S.No;Input;Mnemonic\n3;1;1TPR\n2;2;21NWKR\n1;3;21RWKR\n",
        "Relay,Object,Kind,Function\n1,1T,track,TPR\n2,21,point,NWKR\n3,21,point,RWKR\n",
        "Ch,Description\n1,Track 1T clear\n2,Points 21 detected normal\n3,Points 21 reverse\n",
    ],
    ids=["names", "numbers", "objects", "descriptions"],
)
def test_numbered_lines_get_their_meaning_from_the_list(draft, listed):
    result = draft(CHANNELS, relays=listed)
    assert result.inputs("1T") == {"clear": "CH001"}
    assert result.inputs("21") == {"left": "CH002", "right": "CH003"}


def test_the_list_wins_over_a_name(draft):
    result = draft(at_rest(["1T TPR"]), relays="Relay,Object,Function\n1T TPR,2T,TPR\n")
    assert (result.inputs("1T"), result.inputs("2T")) == ({}, {"clear": "1T TPR"})


def test_back_contacts_spares_and_what_only_one_file_has(draft):
    listed = "Channel,Relay,Contact\nCH001,1T TPR,back\nCH002,spare,\nCH009,2T TPR,front\n"
    result = draft(CHANNELS, relays=listed)
    assert result.inputs("1T") == {"clear": "!CH001"}
    assert result.left_out["CH002"] == "the channel list calls it spare"
    assert "1 relay(s) are not in the log, so they are not wired: '2T TPR'" in result.summary
    assert "1 line(s) are in no channel list, so their names are read: 'CH003'" in result.summary


def test_a_line_that_is_listed_as_two_things(draft):
    result = draft(CHANNELS, relays="Channel,Relay\nCH001,1T TPR\nCH001,2T TPR\n")
    assert result.rejected == {3: "line 'CH001' is already in relays: row 2, as something else"}


@pytest.mark.parametrize(
    ("listed", "why"),
    [
        ("Channel,Relay\nA,1T TPR\n", "is it another logger's list"),
        ("a,b\n", "expected a channel list"),
    ],
)
def test_a_list_that_is_refused(draft, listed, why):
    with pytest.raises(PsdkError, match=why):
        draft(CHANNELS, relays=listed)
