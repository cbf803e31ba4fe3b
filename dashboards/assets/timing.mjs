// The timing chart. The clock stands in its middle, and the lines run past it.
import { aspectTag, badge, colourOf, draw, empty, faint, make, put, refusal } from "./dom.mjs";
import { gapsIn } from "./strip.mjs";
import { SECOND, clock, lasting, near, offsetAt, upTo, wall } from "./times.mjs";

const ROW = 34;
const AXIS = 20;
const HIGH = 7;
const LOW = ROW - 7;
const STEPS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300]
  .concat([600, 900, 1800, 3600, 7200, 10800, 21600, 43200])
  .map((seconds) => seconds * SECOND);

function hatch(name, path) {
  const size = { width: 8, height: 8, patternUnits: "userSpaceOnUse" };
  return draw("pattern", { id: `timing-${name}`, ...size }, draw("path", { class: name, d: path }));
}

export class Timing {
  constructor(place, { go, drop }) {
    Object.assign(this, { place, go, drop });
    this.drawn = null;
    new ResizeObserver(() => {
      if (!this.drawn || Math.abs(this.outer - place.clientWidth) < 2) return;
      const [data, width] = [this.drawn, this.width];
      this.drawn = null;
      this.show(data, this.at, width);
    }).observe(place);
  }

  say(error) {
    const key = error?.message ?? "";
    if (this.drawn !== null || this.said !== key) {
      put(this.place, error ? refusal(error) : empty("Choose an element or an input, or add a line."));
    }
    [this.drawn, this.said] = [null, key];
  }

  // Returns a time's position in the waveform's own pixels, where `data.from` is 0.
  x(time) {
    return Math.max(-10, (time - this.drawn.from) * this.scale);
  }

  wave({ times = [], states }, top) {
    const data = this.drawn;
    const end = Math.min(data.to, data.live_until ?? Infinity);
    const parts = [];
    let path = "";
    let joined = false;
    // A line is UNKNOWN until its first record.
    [[data.from, "UNKNOWN"], ...times.map((time, n) => [time, states[n]])].forEach(([time, state], n) => {
      const until = times[n] ?? end;
      if (until <= data.from || time >= end) return;
      const [left, right] = [this.x(time), this.x(until)];
      const box = { x: left, width: Math.max(1, right - left), y: top + HIGH, height: LOW - HIGH };
      const title = draw("title", {}, n ? `${state} from ${wall(time)}` : state);
      if (state !== "PASSIVE") parts.push(draw("rect", { class: state, ...box }, title));
      const sound = state === "ACTIVE" || state === "PASSIVE";
      const y = top + (state === "ACTIVE" ? HIGH : LOW);
      if (sound) path += `${joined ? `V${y}` : `M${left} ${y}`}H${right}`;
      joined = sound;
    });
    return [parts, draw("path", { class: "wave", d: path })];
  }

  // Draws each aspect as a named band. A long band repeats its name every third of a screen.
  bands({ times, states }, top) {
    const data = this.drawn;
    const end = Math.min(data.to, data.live_until ?? Infinity);
    return times.map((time, n) => {
      const [state, left, right] = [states[n], this.x(time), this.x(times[n + 1] ?? end)];
      const box = { x: left, width: Math.max(1, right - left), y: top + HIGH, height: LOW - HIGH };
      const names = [];
      const room = state.length * 7 + 4;
      for (let along = 3; along + room <= box.width; along += Math.max(room + 20, this.inner / 3)) {
        names.push(this.word(state, left + along, top + ROW / 2 + 4, "start"));
      }
      const title = draw("title", {}, n ? `${state} from ${wall(time)}` : state);
      const own = { class: "aspect", "data-shows": state.split(", ")[0], "data-colour": colourOf(state) };
      return draw("g", own, draw("rect", box, title), names);
    });
  }

  ticks(height) {
    const { from, to } = this.drawn;
    const step = STEPS.find((interval) => interval * this.scale > 95) ?? STEPS.at(-1);
    const offset = offsetAt(from) * 60 * SECOND;
    const parts = [];
    for (let time = Math.ceil((from + offset) / step) * step - offset; time <= to; time += step) {
      const x = this.x(time);
      const text = clock(time).slice(0, step < SECOND ? 12 : step < 60 * SECOND ? 8 : 5);
      parts.push(draw("line", { class: "tick", x1: x, x2: x, y1: AXIS - 4, y2: height }));
      parts.push(this.word(text, x, 12, "middle"));
    }
    return parts;
  }

  word(text, x, y, anchor) {
    const [node, width] = [draw("text", { x, y, "text-anchor": anchor }, text), text.length * 7];
    const left = x - width * { start: 0, middle: 0.5, end: 1 }[anchor];
    this.words.push({ node, left, right: left + width });
    return node;
  }

  gaps(height) {
    const { from, to, recorded, gaps, recorded_until: until, live_until: live } = this.drawn;
    const away = gaps.map(([start, end]) => [Math.max(start, from), Math.min(end, to)]);
    return [...gapsIn(recorded, from, to), ...away].map(([start, end]) => {
      const isEnd = end === to && (until === null || to > until);
      const words = !isEnd ? "Not recorded" : live === null ? "End of the recording" : "Not yet recorded";
      const [left, right] = [this.x(start), this.x(end)];
      const box = { x: left, width: right - left, y: AXIS, height: height - AXIS };
      // The label goes beside the edge that is in view, and repeats every half screen.
      const places = [];
      const fromLeft = start > from || end === to;
      for (let along = 6; along + 130 < box.width; along += this.inner / 2) places.push(along);
      const label = (along) =>
        this.word(words, fromLeft ? left + along : right - along, AXIS + 20, fromLeft ? "start" : "end");
      return draw("g", { class: "gap" }, draw("rect", box, draw("title", {}, words)), places.map(label));
    });
  }

  label(row) {
    const state = make("span", { class: "value" });
    if (row.signal) {
      const name = make("span", { class: "name", title: row.signal }, row.signal, faint(row.about));
      return make("div", { "data-signal": row.signal }, name, state);
    }
    const drop = make("button", { class: "plain", "aria-label": "Remove", click: () => this.drop(row.line) }, "✕");
    const name = make("span", { class: "name", title: row.line }, row.line, faint(row.missing ?? row.about));
    return make("div", { "data-line": row.line }, name, state, drop);
  }

  // A click near an edge means that edge, to the microsecond.
  pick(event) {
    const box = this.picture.getBoundingClientRect();
    const time = this.at + (event.clientX - box.left - this.inner / 2) / this.scale;
    const { times = [] } = this.drawn.rows[Math.floor((event.clientY - box.top - AXIS) / ROW)] ?? {};
    const off = (moment) => Math.abs(moment - time) * this.scale;
    const next = upTo(times, time);
    const [edge] = times.slice(Math.max(0, next - 1), next + 1).sort((a, b) => off(a) - off(b));
    this.go(edge !== undefined && off(edge) < 8 ? edge : Math.round(time / 1000) * 1000);
  }

  paint(data, width) {
    [this.drawn, this.width] = [data, width];
    const height = AXIS + ROW * data.rows.length;
    this.labels = data.rows.map((row) => this.label(row));
    const names = make("div", { class: "names" }, this.labels);
    this.picture = draw("svg", { height, click: (event) => this.pick(event) });
    const scrolled = this.place.scrollTop;
    put(this.place, names, this.picture);
    this.place.scrollTop = scrolled;
    this.outer = this.place.clientWidth;
    this.inner = Math.max(100, this.outer - names.offsetWidth);
    this.scale = this.inner / width;
    this.words = [];
    const waves = data.rows.map((row, n) => !row.missing && this[row.signal ? "bands" : "wave"](row, AXIS + n * ROW));
    this.moving = draw("g", {}, this.ticks(height), waves, this.gaps(height));
    const middle = this.inner / 2;
    put(
      this.picture,
      draw("defs", {}, hatch("invalid", "M-1 1l2-2M0 8l8-8M7 9l2-2"), hatch("unknown", "M3 4h2")),
      this.moving,
      draw("line", { class: "cursor", x1: middle, x2: middle, y1: AXIS - 4, y2: height }),
    );
  }

  show(data, at, width) {
    if (data !== this.drawn) this.paint(data, width);
    this.at = at;
    const shift = this.inner / 2 - (at - data.from) * this.scale;
    this.moving.setAttribute("transform", `translate(${shift} 0)`);
    // Cut off by the edge, 21:24:30 would read as 4:30, and "Not recorded" as "recorded".
    for (const { node, left, right } of this.words) {
      node.classList.toggle("cut", left + shift < 0 || right + shift > this.inner);
    }
    data.rows.forEach(({ times = [], states, missing, signal }, n) => {
      const [label, passed] = [this.labels[n], upTo(times, at)];
      const ahead = at > (data.live_until ?? Infinity);
      const state = missing ? "" : (!ahead && states[passed - 1]) || "UNKNOWN";
      if (label.passed === passed && label.dataset.state === state) return;
      [label.passed, label.dataset.state] = [passed, state];
      // The first aspect began at some time before the chart does.
      const since = passed > (signal ? 1 : 0) && !ahead ? times[passed - 1] : null;
      const lasted = since !== null && times[passed] ? `, for ${lasting(times[passed] - since)}` : "";
      const value = label.querySelector(".value");
      put(value, state && (signal ? aspectTag : badge)(state), faint(since !== null && near(since, at)));
      value.title = since === null ? "" : `Since ${wall(since)}${lasted}`;
    });
  }
}
