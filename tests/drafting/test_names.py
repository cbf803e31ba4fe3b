import pytest

from psdk.errors import PsdkError
from tests.drafting.station import AT_REST, ROUTES, TABLE, at_rest

# The relays of track 21T, of point 21 normal and reverse, and of S1's call, red, yellow and lock.
HABITS = {
    "spaced": "21T TPR|21 NWKR|21 RWKR|S1 HR|S1 RECR|S1 HECR|S1 ASR",
    "british": "21T TR|21 NWKR|21 RWKR|S1 HR|S1 RGE|S1 HGE|S1 ALSR",
    "joined": "21TTPR|21NWKR|21RWKR|S1HR|S1RECR|S1HECR|S1ASR",
    "indian": "21TPR|21NWKPR|21RWKPR|1HPR|1RECPR|1HECPR|1ASPR",
    "american": "21TP|21NWP|21RWP|1HR|1RGP|1HGP|1AS",
    "small letters": "21t_tpr|21_nwkr|21_rwkr|s1_hr|s1_recr|s1_hecr|s1_asr",
    "zeros": "021T-TPR|P021-NWKR|P021-RWKR|S01-HR|S01-RECR|S01-HECR|S01-ASR",
    "function first": "TPR.21T|NWKR.21|RWKR.21|HR.S1|RECR.S1|HECR.S1|ASR.S1",
    "german": "21T frei|W21 Plus|W21 Minus|S1 HR|S1 rot|S1 gelb|S1 ASR",
    "dutch": "21T vrij|Wissel 21 normaal|Wissel 21 omgelegd|1 HR|1 rood|1 geel|1 ASR",
    "hungarian": "21T szabad|21 egyenes|21 kitérő|S1 HR|S1 vörös|S1 sárga|S1 ASR",
}


@pytest.mark.parametrize("habit", HABITS)
def test_every_habit_gives_the_same_wiring(draft, habit):
    lines = clear, normal, reverse, call, red, yellow, free = HABITS[habit].split("|")
    result = draft(at_rest(lines))
    assert result.routes == ROUTES
    assert result.inputs("21T") == {"clear": clear}
    assert result.inputs("21") == {"left": normal, "right": reverse}
    # HR calls yellow or better, and with no train nothing shows that S1 has no green.
    assert result.inputs("S1") == {"called": call, "locked": f"!{free}"}
    assert result.elements["S1"]["aspects"][0] == {"name": "R", "proved": red}
    assert result.elements["S1"]["aspects"][1]["proved"] == yellow
    assert result.left_out == {}


@pytest.mark.parametrize("pattern", ["KYN {}", "KYN_{}", "Halt/Room 1/{}.Value"])
def test_a_stations_code_is_no_part_of_a_name(draft, pattern):
    result = draft(at_rest([*map(pattern.format, AT_REST), "Heartbeat"]))
    assert result.inputs("1T") == {"clear": pattern.format("1T TPR")}
    assert list(result.left_out) == ["Heartbeat"]


def test_a_log_of_two_like_stations_needs_the_id(draft):
    records = at_rest(f"{code} {line}" for code in ("KYN", "TNA") for line in AT_REST)
    with pytest.raises(PsdkError, match="say which station it is, as with --id"):
        draft(records)
    result = draft(records, site_id="TNA")
    assert result.inputs("1T") == {"clear": "TNA 1T TPR"}
    assert result.left_out["KYN 1T TPR"] == "it belongs to another station, KYN"


def test_one_number_may_name_a_signal_a_track_and_a_point(draft):
    result = draft(
        at_rest(["1 TPR", "1 NWKR", "1 RWKR", "1 HR"]), "From,To,Normal,Tracks\n1,LINE,1,1\n"
    )
    kinds = {name: element["kind"] for name, element in result.elements.items()}
    assert kinds == {"1": "signal", "1 section": "section", "1 point": "point"}
    assert result.inputs("1 section") == {"clear": "1 TPR"}


@pytest.mark.parametrize(("route", "point", "signal"), [("2", "W2", "S2"), ("2A", "2", "2")])
def test_a_route_keeps_its_relays_beside_objects_of_its_number(draft, route, point, signal):
    lines = [f"{point} NWKR", f"{signal} HR", f"{route} RLR", f"{route} UCR"]
    result = draft(at_rest(lines), f"Route,From,Normal,Tracks\n{route},{signal},{point},1T\n")
    assert result.inputs(route) == {"appointed": f"{route} RLR", "checked": f"{route} UCR"}


def test_an_end_of_the_line_in_a_routes_relay_is_no_signal(draft):
    result = draft(at_rest(["S3-LINE-E UCR"]), TABLE.replace("S3-OUT", "S3-LINE-E"))
    assert result.ends["LINE-E"] == {"kind": "line"}


def test_british_tracks_may_be_named_like_functions(draft):
    lines = ["AS TPR", "HR TPR", "DRTPR", "TR TR", "S1 HR"]
    result = draft(at_rest(lines), "From,To,Tracks\nS1,LINE,AS HR DR TR\n")
    assert [result.inputs(name)["clear"] for name in ("AS", "HR", "DR", "TR")] == lines[:4]


def test_the_relays_of_points_routes_sections_and_the_panel(draft):
    more = ["21 NLR", "21 RLR", "21 WLR", "S1-MAIN RLR", "S1-MAIN NLR", "S1-MAIN UCR", "S1 JR"]
    more += ["S1 GNR", "S1 TSR", "21T(DN) USR", "21T(UP) USR", "EUUYNR", "LC4 LXPR"]
    result = draft(at_rest([*AT_REST, *more]))
    assert result.inputs("21") == {
        "left": "21 NWKR",
        "right": "21 RWKR",
        "called_left": "21 NLR",
        "called_right": "21 RLR",
        "locked": "!21 WLR",
    }
    assert result.inputs("S1-MAIN") == {
        "appointed": "S1-MAIN RLR",
        "normal": "S1-MAIN NLR",
        "checked": "S1-MAIN UCR",
    }
    assert result.inputs("S1") == {
        "called": "S1 HR",
        "locked": "!S1 ASR",
        "timer": "S1 JR",
        "requested": "S1 GNR",
        "stick": "S1 TSR",
    }
    assert result.inputs("21T")["locked"] == {"any": ["!21T(DN) USR", "!21T(UP) USR"]}
    assert result.inputs("CANCEL") == {"pressed": "EUUYNR"}
    assert result.inputs("LC4 LXPR") == {"on": "LC4 LXPR"}


def test_four_aspects_called_and_proved(draft):
    lines = [f"S1 {name}" for name in ("HR", "HHR", "DR", "RGE", "HGE", "HHGE", "DGE", "EC")]
    signal = draft(at_rest(lines)).elements["S1"]
    assert signal["inputs"] == {"lit": "S1 EC"}
    assert signal["aspects"] == [
        {"name": "R", "proved": "S1 RGE"},
        {"name": "Y", "called": "S1 HR", "proved": "S1 HGE"},
        {
            "name": "YY",
            "called": {"all": ["S1 HR", "S1 HHR"]},
            "proved": {"all": ["S1 HGE", "S1 HHGE"]},
        },
        {"name": "G", "called": {"all": ["S1 HR", "S1 DR"]}, "proved": "S1 DGE"},
    ]


def test_a_green_lamp_alone_is_not_wired_for_yellow_would_look_like_stop(draft):
    result = draft(at_rest(["1T TPR", "S1 DGE"]))
    assert "aspects" not in result.elements["S1"]
    assert "would seem at stop" in result.left_out["S1 DGE"]


def test_the_summary_says_what_only_the_log_or_only_the_table_has(draft):
    lines = [line for line in AT_REST if line != "LT TPR"]
    result = draft(at_rest([*lines, "9T TPR", "S1 XYZ"]))
    assert (
        "In the log and not in the table, and wired all the same: 1 section(s): 9T"
        in result.summary
    )
    assert "In the table with no relay wired, so not judged: 1 section(s): LT" in result.summary
    assert "'S1 XYZ': the vocabulary knows no function in its name" in result.summary


def test_without_a_table_the_summary_says_what_is_lacking(draft):
    result = draft(routes=None)
    assert (result.inputs("1T"), result.routes) == ({"clear": "1T TPR"}, {})
    assert "Without a control table the site has no routes" in result.summary


def test_a_users_words_win(draft):
    words = '[relays.section]\noccupied = ["TPR"]\n[table]\nsections = ["Zones"]\n'
    result = draft(routes=TABLE.replace("Tracks", "Zones"), vocabulary=words)
    assert (result.routes, result.inputs("1T")) == (ROUTES, {"clear": "!1T TPR"})


@pytest.mark.parametrize(
    ("words", "why"),
    [
        ('[relays.section]\nclaer = ["GF"]', "did you mean 'clear'"),
        ('[table]\nsections = [""]', "expected 1 to 20 words"),
        ("#" * (2**20 + 1), "is over 1 MiB"),
    ],
    ids=["key", "word", "size"],
)
def test_a_bad_vocabulary_is_refused(draft, words, why):
    with pytest.raises(PsdkError, match=why):
        draft(vocabulary=words)


@pytest.mark.slow
def test_a_log_of_too_many_lines_is_refused(draft):
    with pytest.raises(PsdkError, match="20,001 lines; one site takes 20,000"):
        draft(at_rest(map("L{}".format, range(20_001))))
