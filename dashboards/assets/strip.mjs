// The whole recording as one strip: its activity, gaps, alarms and notes. A click moves the clock.
import { draw, make, put } from "./dom.mjs";
import { every, get } from "./server.mjs";
import { iso, wall } from "./times.mjs";

const IN_GAP = "No input was recorded here. Lines from files keep their last state.";

// The stretches of a period that none of the recorded ones covers.
export function gapsIn(recorded, start, end) {
  const edges = [start, ...recorded.flat(), end];
  return edges
    .flatMap((edge, n) => (n % 2 ? [] : [[Math.max(start, edge), Math.min(end, edges[n + 1])]]))
    .filter(([from, to]) => to - from > 1);
}

export class Strip {
  // `loaded` is called whenever the recording has been fetched.
  constructor(place, go, loaded) {
    this.cursor = draw("line", { class: "cursor", y1: 0, y2: "100%" });
    this.whole = this.at = null;
    const timeOf = (event) => {
      const box = event.currentTarget.getBoundingClientRect();
      const share = (event.clientX - box.left) / box.width;
      const { start, end, alarms, notes } = this.whole;
      const time = start + share * (end - start);
      const off = (mark) => (Math.abs(mark - time) / (end - start)) * box.width;
      const marks = [...alarms.map(([began]) => began), ...notes];
      const [nearest] = marks.filter((mark) => off(mark) < 5).sort((a, b) => off(a) - off(b));
      return nearest ?? Math.min(end, Math.max(start, Math.round(time / 1e6) * 1e6));
    };
    const pointermove = (event) => (place.title = `Go to ${wall(timeOf(event))}`);
    this.picture = draw("svg", { click: (event) => go(iso(timeOf(event))), pointermove });
    this.refresh = every(15_000, async () => {
      this.whole = await get("/ui/recording").catch(() => this.whole);
      loaded();
      place.hidden = !(this.whole?.end > this.whole?.start);
      if (place.hidden) return;
      const end = (time) => make("span", { class: "faint" }, wall(time).slice(0, 16));
      this.paint();
      put(place, end(this.whole.start), this.picture, end(this.whole.end));
    });
  }

  x(time) {
    const { start, end } = this.whole;
    return Math.min(100, Math.max(0, (100 * (time - start)) / (end - start)));
  }

  // Returns a warning if the time lies in a gap. A time after the fetched strip's end is not a gap.
  gapNotice(time) {
    const { end, recorded, gaps } = this.whole ?? { end: -Infinity, gaps: [] };
    const away = gaps.find(([from, to]) => from < time && time < to)?.map((edge) => wall(edge).slice(0, 19));
    if (away) return `A logger did not record from ${away.join(" to ")}. Its lines show only their last recorded states.`;
    return time < end && !recorded.some(([from, to]) => from <= time && time < to) ? IN_GAP : null;
  }

  paint() {
    const { start, end, step, activity, recorded, alarms, notes } = this.whole;
    const span = (from, to) => ({ x: `${this.x(from)}%`, width: `${this.x(to) - this.x(from)}%` });
    const most = Math.max(...activity.map(([, records]) => records));
    const bar = ([time, records]) => {
      const height = 100 * Math.sqrt(records / most);
      return draw("rect", { ...span(time, time + step), y: `${100 - height}%`, height: `${height}%` });
    };
    // A malfunction's mark is longer than a fault's, so that colour is not all that tells them apart.
    const mark = ([time, severity]) => {
      const x = `${this.x(time)}%`;
      return draw("line", { class: severity, x1: x, x2: x, y1: 0, y2: severity === "fault" ? "40%" : "80%" });
    };
    const gap = ([from, to]) =>
      draw("rect", { class: "gap", ...span(from, to), y: 1, height: "94%" }, draw("title", {}, "Not recorded"));
    const dot = (time) => draw("circle", { cx: `${this.x(time)}%`, cy: "100%", r: 4 }, draw("title", {}, "A note"));
    const gaps = [...gapsIn(recorded, start, end), ...this.whole.gaps].map(gap);
    put(this.picture, activity.map(bar), gaps, alarms.map(mark), this.cursor, notes.map(dot));
    this.show(this.at);
  }

  show(at) {
    this.at = at;
    if (at === null || !(this.whole?.end > this.whole?.start)) return;
    const x = `${this.x(at).toFixed(2)}%`;
    if (this.cursor.getAttribute("x1") === x) return;
    this.cursor.setAttribute("x1", x);
    this.cursor.setAttribute("x2", x);
  }
}
