// The replay's buttons, fields and keys.
import { byId, faint, make, put, setText } from "./dom.mjs";
import { get } from "./server.mjs";
import { SECOND, completed, iso, lasting, typed, wall, zoneName } from "./times.mjs";

export const WIDTHS = [0.1, 1, 5, 20, 60, 300, 1200, 3600, 21600, 86400];
const SPEEDS = [0.1, 0.25, 0.5, 1, 2, 5, 10, 25, 50, 100];
// The chart is widened until its width takes at least this long to play.
const CHART_S = 3;
const KEYS = [
  ["Space", "Play or pause"],
  ["R", "Play in reverse"],
  ["← →", "One event"],
  ["Shift ← →", "One finding"],
  ["+ −", "Faster, slower"],
  ["[ ]", "A narrower or wider chart"],
  ["Home End", "The start or the end of the recording"],
  ["T", "Type a time"],
  ["Esc", "Select nothing"],
];

function choice(id, label, values, words, change) {
  const options = values.map((value) => make("option", { value }, words(value)));
  return make("select", { id, "aria-label": label, title: label, change }, options);
}

function linePicker(add) {
  const offered = make("datalist", { id: "known-lines" });
  async function offer() {
    const like = box.value;
    const names = await get("/ui/lines", { like }).catch(() => []);
    if (like === box.value) put(offered, names.map((value) => make("option", { value })));
  }
  function change() {
    if (box.value) add(box.value);
    box.value = "";
    box.blur();
  }
  const words = { placeholder: "Add a line", "aria-label": "Add a line", autocomplete: "off" };
  const box = make("input", { id: "add-line", list: offered.id, ...words, input: offer, focus: offer, change });
  return [box, offered];
}

export function buildControls(replay) {
  const { clock } = replay;
  const beside = (values, value, by) => values[values.indexOf(value) + by] ?? value;
  function play(direction) {
    const least = WIDTHS.find((seconds) => seconds >= clock.speed * CHART_S);
    if (direction && replay.width < least) replay.setWidth(least);
    clock.play(direction);
  }
  function setSpeed(speed) {
    clock.speed = speed;
    play(clock.direction);
  }
  const actions = {
    "previous-finding": () => replay.stepFinding(-1),
    previous: () => clock.step(-1),
    backward: () => play(clock.direction < 0 ? 0 : -1),
    play: () => play(clock.direction > 0 ? 0 : 1),
    next: () => clock.step(1),
    "next-finding": () => replay.stepFinding(1),
  };
  for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);

  async function enter(event) {
    if (event.key === "Escape") time.blur();
    if (event.key !== "Enter") return;
    await clock.go(completed(time.value, clock.at) || null);
    if (!clock.error) time.blur();
  }
  const time = make("input", {
    id: "at",
    // A time in the address that is refused stays in this field, for the user to correct.
    value: new URLSearchParams(location.search).get("at"),
    size: 26,
    "aria-label": "Time",
    placeholder: "2026-03-02 08:05:00.500",
    autocomplete: "off",
    keydown: enter,
    focus: () => play(0),
    blur: () => clock.changed(),
  });
  const zone = faint(" ");
  const latest = make("button", { id: "latest", click: () => clock.follow() });
  const speed = choice("speed", "Speed", SPEEDS, (factor) => `${factor}×`, () => setSpeed(Number(speed.value)));
  const width = choice("width", "Width", WIDTHS, (seconds) => lasting(seconds * SECOND), () =>
    replay.setWidth(Number(width.value)),
  );
  const keys = KEYS.map(([key, does]) => make("div", {}, make("dt", {}, make("kbd", {}, key)), make("dd", {}, does)));
  const help = make("details", { class: "keys" }, make("summary", { class: "button" }, "Keys"), make("dl", {}, keys));
  put(byId("when"), time, zone);
  put(byId("pace"), speed, latest, help);
  put(byId("timing-tools"), linePicker((line) => replay.add(line)), width);

  const onKeys = {
    " ": () => play(clock.direction ? 0 : 1),
    r: actions.backward,
    ArrowLeft: (event) => actions[event.shiftKey ? "previous-finding" : "previous"](),
    ArrowRight: (event) => actions[event.shiftKey ? "next-finding" : "next"](),
    "+": () => setSpeed(beside(SPEEDS, clock.speed, 1)),
    "=": () => setSpeed(beside(SPEEDS, clock.speed, 1)),
    "-": () => setSpeed(beside(SPEEDS, clock.speed, -1)),
    "[": () => replay.setWidth(beside(WIDTHS, replay.width, -1)),
    "]": () => replay.setWidth(beside(WIDTHS, replay.width, 1)),
    Home: () => clock.go(clock.latest?.recorded_from),
    End: () => clock.follow(),
    t: () => time.select(),
    Escape: () => replay.select(null),
  };
  document.addEventListener("keydown", (event) => {
    const action = onKeys[event.key] ?? onKeys[event.key.toLowerCase()];
    const itsOwn = event.target.closest("input, select, dialog") || (event.key === " " && event.target.closest("button, summary"));
    const chord = event.metaKey || event.ctrlKey !== event.altKey;
    if (!action || itsOwn || chord || event.defaultPrevented) return;
    event.preventDefault();
    action(event);
  });
  // A clicked control gives up the focus, so that the keys work the replay again.
  document.addEventListener("click", (event) => event.detail && event.target.closest("button, summary")?.blur());
  for (const menu of [speed, width]) menu.addEventListener("change", () => menu.blur());

  function show() {
    const { at, direction } = clock;
    if (at !== null) {
      if (document.activeElement !== time) time.value = wall(at);
      time.title = typed(at);
      setText(zone, `${zoneName()} (${iso(at).slice(-6)})`);
    }
    setText(latest, clock.following ? "LIVE" : clock.latest && clock.isLive ? "Now" : "End");
    latest.classList.toggle("on", clock.following);
    setText(byId("play"), direction > 0 ? "Pause ❚❚" : "Play ▶");
    setText(byId("backward"), direction < 0 ? "❚❚ Pause" : "◀ Reverse");
    byId("play").classList.toggle("on", direction > 0);
    byId("backward").classList.toggle("on", direction < 0);
    if (Number(speed.value) !== clock.speed) speed.value = clock.speed;
    if (Number(width.value) !== replay.width) width.value = replay.width;
  }
  return { show };
}
