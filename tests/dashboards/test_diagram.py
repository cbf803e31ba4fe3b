"""The diagram by itself, in a real browser. `test_investigator.py` has it in the replay."""

import json
from itertools import combinations

import pytest

from psdk.dashboards.diagram.plan import plan
from psdk.model.state.meaning import KINDS
from tests import plans
from tests.dashboards.diagram.test_plan import LOOP, SAMPLES, drawn
from tests.support import ROOT

ASSETS = ROOT / "dashboards" / "assets"
MOUNT = """([plan, width, height]) => {
    window.diagram?.destroy();
    box.style = `width: ${width}px; height: ${height}px`;
    window.chosen = [];
    const onSelect = (id) => (chosen.push(id), diagram.select(id));
    window.diagram = psdkDiagram.mount(box, JSON.parse(plan), { tiles, onSelect });
}"""
TEXTS = """texts => texts.filter(text => text.textContent).map(text => ({
    ...text.getBoundingClientRect().toJSON(),
    words: text.textContent,
    px: text.getAttribute("font-size") * text.getScreenCTM().d,
}))"""
# All that is drawn of an element, but for its colours.
FORM = """node => [...node.querySelectorAll("path")].map(path => {
    const { display, fill, stroke, strokeWidth, strokeDasharray } = getComputedStyle(path);
    const filled = !["none", "rgb(255, 255, 255)"].includes(fill);
    const form = [path.getAttribute("d"), filled, stroke === "none", strokeWidth, strokeDasharray];
    return display === "none" ? "" : form.join();
}).join()"""


@pytest.fixture
def mount(page):
    page.set_viewport_size({"width": 1920, "height": 700})
    page.set_content('<body style="margin: 0"><div id="box"></div><div id="tiles"></div>')
    page.add_style_tag(path=ASSETS / "diagram.css")
    for script in ASSETS.glob("diagram*.js"):
        page.add_script_tag(path=script)
    return lambda found, size=(1870, 390): page.evaluate(MOUNT, [json.dumps(found), *size])


def show(page, **states):
    changed = {name: {"state": state, "information": {}} for name, state in states.items()}
    page.evaluate("changed => diagram.show(changed)", changed)


def middle(page, selector):
    box = page.locator(selector).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_no_labels_overlap_and_all_can_be_read(page, mount):
    for name in SAMPLES:
        _, found = drawn(name)
        for width, height in ((1870, 390), (1870, 540), (1000, 280)):
            mount(found, (width, height))
            speeds = {
                element["id"]: {"state": "proceed", "block": {"speed_kmh": 160}}
                for element in found["elements"]
            }
            page.evaluate("changed => diagram.show(changed)", speeds)
            ids = page.eval_on_selector_all(
                "[data-element]", "all => all.map(x => x.dataset.element)"
            )
            assert sorted(ids) == sorted(speeds)
            texts = page.eval_on_selector_all(".dg-canvas text", TEXTS)
            assert {element["id"] for element in found["elements"] if "shape" in element} <= {
                text["words"] for text in texts
            }
            for first, other in combinations(texts, 2):
                wide = min(first["right"], other["right"]) - max(first["left"], other["left"])
                high = min(first["bottom"], other["bottom"]) - max(first["top"], other["top"])
                assert min(wide, high) < 0.5, (name, width, first["words"], other["words"])
            for text in texts:
                assert 0 <= text["left"] < text["right"] <= width, (name, text)
                assert 0 <= text["top"] < text["bottom"] <= height, (name, text)
                assert text["px"] >= 10.5 or width < 1870, (name, text)


def test_no_two_states_differ_only_in_colour(page, mount):
    track = "~w T:300,block=L A> derailer=D T:50 crossing=X T:50 key_lock=K T:40 W.tip"
    site = plans.site(track, "W.left T:40 ~e", "W.right T:40 |end")
    mount(plan(site))
    for element in site.element:
        states = {*KINDS[element.kind].states, "unknown", "invalid"}
        node, forms = page.locator(f"[data-element={element.id}]"), set()
        for state in states:
            show(page, **{element.id: state})
            forms.add(node.evaluate(FORM))
        assert len(forms) == len(states) >= 4, element.kind


def test_a_click_selects_what_is_seen(page, mount):
    route = plans.route("A-V1", wired="locked")
    mount(plan(plans.site(*LOOP, routes=[route], W2={"normal": "right"})))
    track = middle(page, "[data-element=G1] .dg-rail")
    show(page, G1="clear")
    page.mouse.click(*track)
    page.mouse.click(*middle(page, "[data-element=A] .dg-head"))
    show(page, **{"A-V1": "locked"})
    page.mouse.click(*track)
    page.mouse.click(*track)
    page.mouse.click(*middle(page, "[data-element=A] text"))
    show(page, G1="occupied")
    page.mouse.click(*track)
    assert page.evaluate("chosen") == ["G1", "A", "A-V1", "G1", "A", "G1"]


def test_zoom_and_pan_by_mouse_keys_and_fingers(page, mount):
    mount(plan(plans.site(*LOOP)), (800, 300))
    rail = page.locator("[data-element=G1] .dg-rail")
    whole = rail.bounding_box()

    def change(act):
        before = rail.bounding_box()
        act()
        page.evaluate(
            "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
        )
        after = rail.bounding_box()
        return round(after["width"] / before["width"], 1), round(after["x"] - before["x"])

    def drag():
        page.mouse.down()
        page.mouse.move(360, 150)
        page.mouse.up()

    def pinch():
        touches = page.context.new_cdp_session(page)
        for kind, reach in (
            ("touchStart", 50),
            ("touchMove", 75),
            ("touchMove", 100),
            ("touchEnd", 0),
        ):
            fingers = [{"x": 400 + way * reach, "y": 150} for way in (-1, 1) if reach]
            touches.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})

    page.keyboard.press("Tab")
    assert change(lambda: page.keyboard.press("+"))[0] == 1.5
    assert change(lambda: page.keyboard.press("ArrowRight")) == (1, -120)
    page.keyboard.press("0")
    assert rail.bounding_box() == whole
    page.mouse.move(400, 150)
    assert change(lambda: page.mouse.wheel(0, -200))[0] == 1.4
    assert change(drag) == (1, -40)
    # The mouse has given the keys back to the page.
    assert change(lambda: page.keyboard.press("+")) == (1, 0)
    page.get_by_label("Fit the whole diagram").click()
    assert change(pinch)[0] == 2
    assert page.evaluate("chosen") == []


def test_a_long_site_opens_legibly_and_shows_trouble_that_is_out_of_view(page, mount):
    line = " ".join(f"T{number}:900 S{number}>" for number in range(200))
    mount(plan(plans.site(f"~w {line} ~e")), (900, 200))
    assert min(text["px"] for text in page.eval_on_selector_all(".dg-canvas text", TEXTS)) >= 10.5
    assert middle(page, "[data-element=S150]")[0] > 900
    page.evaluate("diagram.mark({ S150: 'fault' })")
    page.mouse.click(*middle(page, ".dg-locator [data-badge=fault]"))
    assert 0 < middle(page, "[data-element=S150]")[0] < 900
    page.evaluate("diagram.mark({}); diagram.reveal('S3')")
    assert 0 < middle(page, "[data-element=S3]")[0] < 900
    assert page.locator("[data-badge]").count() == 0


def test_names_stay_text(page, mount):
    found = json.dumps(plan(plans.site(*LOOP, lamp={"kind": "indication"})))
    names = {"G1": "<img src=x>", "lamp": "<b>lamp", "A": "__proto__"}
    for old, new in names.items():
        found = found.replace(f'"{old}"', f'"{new}"')
    mount(json.loads(found))
    page.get_by_label("Legend").click()
    for name in names.values():
        assert name in page.locator(f'[data-element="{name}"]').text_content()
    assert page.locator("img, b, .dg-legend [data-element]").count() == 0
