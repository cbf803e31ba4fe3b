from psdk.model.site.description import Site
from psdk.records import ACTIVE, INVALID, PASSIVE
from psdk.sim.clock import Clock
from psdk.sim.racks import Racks

SITE = """
site = { id = "test", validity_timeout_ms = 500, flash_phase_ms = 1200 }
element = [
  { id = "S", kind = "signal", inputs = { stop = "red", call_on = "white" } },
  { id = "T", kind = "section", inputs.clear = { antivalent = ["a", "b"] } },
]
"""


def states(element, records, instants):
    clock = Clock(0)
    racks = Racks(Site.parse(SITE, "site"), clock, lambda: None)
    start = {"red": ACTIVE, "white": PASSIVE, "a": ACTIVE, "b": PASSIVE}
    racks.read([(0, *pair, 0) for pair in start.items()])
    for record in records:
        clock.at(record[0], lambda record=record: racks.read([record]))
    return [clock.run_until(at) or racks.picture.state(element) for at in instants]


def test_a_flashing_aspect_is_steady():
    flashes = [
        (time, "white", PASSIVE if time % 1000 else ACTIVE, 0) for time in range(0, 2000, 500)
    ]
    assert states("S", flashes, [700, 2699, 2700]) == ["call_on", "call_on", "stop"]


def test_a_pair_keeps_its_value_until_the_timeout():
    records = [(100, "a", PASSIVE, 0), (400, "a", ACTIVE, 0), (450, "a", PASSIVE, 0)]
    assert states("T", records, [600, 949, 950]) == ["clear", "clear", "invalid"]


def test_two_channels_outvote_the_third():
    records = [(100, "a", INVALID, 1), (200, "a", PASSIVE, 3)]
    assert states("T", records, [100, 200]) == ["clear", "invalid"]
