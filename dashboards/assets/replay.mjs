// The replay: one clock drives the diagram, the timing chart and the lists.
import { Clock } from "./clock.mjs";
import { byId, empty, link, make, putIfNew, refusal, setText } from "./dom.mjs";
import { Feed } from "./feed.mjs";
import { Findings, Notes, Records, Telegrams } from "./lists.mjs";
import { Projector } from "./projector.mjs";
import { get } from "./server.mjs";
import { carryMoment, onPanel } from "./shell.mjs";
import { Station } from "./station.mjs";
import { Strip } from "./strip.mjs";
import { CHARTED, Subject } from "./subject.mjs";
import { SECOND, iso, wall } from "./times.mjs";
import { Timing } from "./timing.mjs";
import { WIDTHS, buildControls } from "./transport.mjs";

// With no selection, the chart starts with this many lines: those that changed nearest to the clock.
const NEAREST = 6;
// Fetched data expires, because late records and imports change the past, and new records arrive.
const FRESH_MS = 20_000;
const FRESH_LIVE_MS = 2000;
// While playing, text is renewed only at these intervals, since nobody could read it faster.
const SUBJECT_MS = 500;
const LISTS_MS = 200;
const RULES_MS = 300;

class Replay {
  constructor() {
    const query = new URLSearchParams(location.search);
    this.selected = query.get("select");
    this.lines = [...new Set(query.getAll("line"))];
    this.width = WIDTHS.includes(Number(query.get("width"))) ? Number(query.get("width")) : 60;
    // Whether the chart's lines are still to be chosen for the user.
    this.choosing = !this.lines.length;
    // The lines that the user has added stay in the chart when the selection changes.
    this.added = this.lines;

    const changed = () => (this.dirty = true);
    const go = (time, name, blamed) => {
      if (name !== undefined && (name !== this.selected || blamed)) this.select(name, blamed);
      return this.clock.go(time);
    };
    const controls = { go, select: (name) => this.select(name), add: (line) => this.add(line) };
    const drop = (line) => this.chart(this.lines.filter((charted) => charted !== line));
    this.station = new Station(controls.select);
    this.station.select(this.selected);
    this.projector = new Projector(this.station);
    this.clock = new Clock((key) => this.station.prepare(key), changed);
    this.subject = new Subject(byId("subject"), controls);
    this.timing = new Timing(byId("timing"), { go, drop });
    this.waves = new Feed((time) => this.loadWaves(time), changed);
    const list = (View, name, path) => ({
      view: new View(byId(name), name, controls),
      feed: new Feed((at) => get(path, { at }), changed),
    });
    this.findings = list(Findings, "findings", "/ui/findings");
    this.records = list(Records, "records", "/ui/records/around");
    const telegrams = list(Telegrams, "telegrams", "/ui/telegrams/around");
    this.lists = [this.findings, this.records, telegrams, list(Notes, "notes", "/ui/notes/around")];
    this.controls = buildControls(this);
    this.strip = new Strip(byId("strip"), go, changed);
    this.clock.go(query.get("at")).then(() => this.station.select(this.selected));
    onPanel(({ edition }) => this.renew(edition));
    // The address holds the replay's whole state, so a reload restores it.
    addEventListener("popstate", () => location.reload());
    setInterval(changed, 1000);
    requestAnimationFrame((now) => this.frame(now));
  }

  // Drops all fetched data after an import, a correction or a new site.
  renew(edition) {
    if (this.edition && edition !== this.edition) {
      for (const cache of [this.clock.film, this.waves, ...this.lists.map(({ feed }) => feed)]) cache.clear();
      this.strip.refresh();
      [this.about, this.dirty] = [null, true];
    }
    this.edition = edition;
  }

  frame(now) {
    requestAnimationFrame((next) => this.frame(next));
    const passed = Math.min(now - (this.lastFrame ?? now), 250);
    this.lastFrame = now;
    if (this.clock.direction) this.clock.run(passed);
    else if (!this.dirty) return;
    this.dirty = false;
    this.show(now);
  }

  show(now) {
    const { at, direction, speed, film, latest } = this.clock;
    this.controls.show();
    this.showRemark();
    if (at === null) return;
    const nearLive = this.clock.isLive && latest.live_until - at < 60 * SECOND;
    const reel = film.at(at, direction ? Infinity : at > latest.live_until && nearLive ? FRESH_LIVE_MS : FRESH_MS);
    if (reel) this.projector.show(reel, at);
    byId("station-card").classList.toggle("waiting", !reel);
    byId("station-card").dataset.at = reel ? iso(at) : "";
    byId("station-card").classList.toggle("in-gap", Boolean(this.strip.gapNotice(at)));
    this.strip.show(at);

    const follow = (feed, place, show, say) => {
      const fresh = nearLive || feed.covering(at)?.behind ? FRESH_LIVE_MS : FRESH_MS;
      const data = feed.at(at, fresh);
      if (direction) feed.prepare(at, at + direction * speed * SECOND);
      if (data) show(data);
      else if (feed.error) say(feed.error);
      place.classList.toggle("waiting", !data && !feed.error);
      return data;
    };
    const due = !direction || now - (this.listed ?? -Infinity) > LISTS_MS;
    if (due) this.listed = now;
    const [found, records] = this.lists.map(({ feed, view }) =>
      follow(feed, view.place, (data) => due && view.show(data, at), (error) => view.say(error)),
    );
    const holding = (time) => found?.rows.filter((finding) => this.findings.view.phase(finding, time) === "now") ?? [];
    this.station.mark(holding(at));
    this.subject.showFindings(holding(this.subject.at));
    if (this.choosing && !this.selected && records) this.chartNearest(records.rows, at);
    const { timing } = this;
    const chart = (data) => {
      // Records newer than the fetched chart are still loading, and must not be drawn as unknown.
      const overtaken = data.live_until !== null && data.live_until < at && at <= latest.live_until;
      if (overtaken) this.waves.ask(at);
      timing.show(data, overtaken ? data.live_until : at, this.width * SECOND);
    };
    if (!this.lines.length) timing.say(null);
    else follow(this.waves, timing.place, chart, (error) => timing.say(error));
    this.showSubject(now, at, reel);
    // Browsers refuse to change the address too often.
    if (!this.clock.moving && now - (this.addressed ?? -Infinity) > (direction ? 1000 : 120)) this.address(now);
    else this.dirty = true;
  }

  showRemark() {
    const { at, latest, error, film } = this.clock;
    const failure = error ?? (at !== null && !film.covering(at) && film.error);
    let text = failure?.message;
    if (!text && at !== null) {
      const { recorded_from: first, recorded_until: last } = latest;
      if (this.awaitsRules) text = "Waiting for the rules to reach the next finding.";
      else if (first === null) text = "Nothing is recorded yet.";
      else if (at < first) text = `The recording starts at ${wall(first)}.`;
      else if (at > last && this.clock.isLive) text = "This has not been recorded yet.";
      else if (at > last) text = `The recording ends at ${wall(last)}. After it, lines keep their last state.`;
      else if (at === last && !this.clock.isLive) text = "End of the recording.";
      else text = this.strip.gapNotice(at);
    }
    setText(byId("remark"), text ?? "");
    byId("remark").className = failure ? "error" : text ? "warning" : "";
  }

  address(now) {
    const at = iso(this.clock.at);
    const query = { at, select: this.selected, line: this.lines, width: this.width === 60 ? null : this.width };
    const url = link("/replay", query);
    // The browser's Back undoes a jump, but not each step or frame.
    const leapt = this.url && this.clock.leapt;
    this.clock.leapt = false;
    if (url === this.url) return;
    [this.url, this.addressed] = [url, now];
    history[leapt ? "pushState" : "replaceState"](null, "", url);
    sessionStorage.setItem("psdk-replay", JSON.stringify(query));
    carryMoment(at);
  }

  // Updates the selection's panel. The panel states its own time, and is pale while that is not the clock's.
  async showSubject(now, at, reel) {
    const [place, name] = [byId("subject"), this.selected];
    if (!name) {
      const advice = "Choose an element to see its wiring, or a signal or a route to see why it is not clear.";
      place.classList.remove("waiting");
      return putIfNew(place, null, () => [make("div", { class: "head" }, make("h2", {}, "Selection")), empty(advice)]);
    }
    const key = JSON.stringify([name, at]);
    place.classList.toggle("waiting", this.about !== key && !this.clock.direction);
    const early = this.clock.direction && now - this.askedAbout < SUBJECT_MS;
    // Late records change the past, so the panel is fetched again whenever the diagram's reel has been.
    const fresh = this.about === key && (!reel || this.askedAbout >= reel.came);
    if (fresh || this.askingAbout || early) return;
    [this.askingAbout, this.askedAbout] = [true, performance.now()];
    const about = await get("/ui/subject", { name, at: iso(at) }).catch((error) => error);
    if (this.choosing && !this.blamed) this.blamed = await blamedAt(name, at);
    [this.askingAbout, this.dirty] = [false, true];
    if (name !== this.selected) return;
    const isFirst = this.about === undefined;
    this.about = key;
    if (about instanceof Error) return putIfNew(place, about.message, () => refusal(about));
    this.subject.show(about);
    const own = about.lines.slice(0, CHARTED).map((wired) => wired.line);
    // The address does not say which of its lines came with the selection.
    if (isFirst) this.added = this.added.filter((line) => !own.includes(line));
    if (!this.choosing) return;
    const first = [...new Set([...(this.blamed ?? []), ...own])].slice(0, CHARTED);
    this.chart([...first, ...this.added, ...(first.length ? [] : this.lines)]);
  }

  // `blamed` are the lines of a finding, which then lead the chart, the likeliest cause first.
  select(name, blamed = []) {
    [this.selected, this.about, this.choosing, this.dirty] = [name, null, Boolean(name), true];
    this.blamed = blamed;
    this.station.select(name);
    if (!name) this.waves.clear();
  }

  add(line) {
    this.added = [...this.added, line];
    this.chart([...this.lines, line]);
  }

  chart(lines) {
    this.lines = [...new Set(lines)];
    this.added = this.added.filter((line) => this.lines.includes(line));
    this.choosing = false;
    this.setWidth(this.width);
  }

  chartNearest(records, at) {
    const nearest = records.toSorted((a, b) => Math.abs(a.time - at) - Math.abs(b.time - at));
    this.chart([...new Set(nearest.map((record) => record.line))].slice(0, NEAREST).sort());
  }

  setWidth(seconds) {
    [this.width, this.dirty] = [seconds, true];
    this.waves.clear();
  }

  // Fetches three widths of the chart, so that the clock can move by one width either way.
  async loadWaves(time) {
    const width = this.width * SECOND;
    const middle = time + this.clock.direction * width;
    const from = middle - 1.5 * width;
    const data = await get("/ui/timing", { line: this.lines, select: this.selected, start: from, width: 3 * width });
    return { ...data, from, to: data.end, start: middle - width, end: middle + width };
  }

  // Steps to a finding, waiting for the rules so as to skip none. Any other move ends the wait.
  stepFinding(direction) {
    const order = this.clock.orders + 1;
    const load = (time) => {
      const kept = this.findings.feed.covering(time);
      return kept && !kept.behind ? kept : get("/ui/findings", { at: time });
    };
    return this.clock.step(direction, async (at) => {
      try {
        do {
          const near = await load(at);
          const time = nextStart(near, at, direction);
          if (!near.behind || Math.max(at, time ?? (direction > 0 ? Infinity : at)) <= near.judged_until) {
            const finding = time !== null && (await load(time)).rows.find((row) => row.start === time);
            if (finding) this.select(finding.subject, finding.lines);
            this.clock.leapt ||= time !== null;
            return time;
          }
          [this.awaitsRules, this.dirty] = [true, true];
          await new Promise((resolve) => setTimeout(resolve, RULES_MS));
        } while (order === this.clock.orders);
        return null;
      } finally {
        this.awaitsRules = false;
      }
    });
  }
}

// Looks up the lines of a linked finding, since the link has only its subject and one of its times.
async function blamedAt(name, at) {
  const { rows } = await get("/ui/findings", { at }).catch(() => ({ rows: [] }));
  const linked = rows.filter((finding) => finding.subject === name && [finding.start, finding.raised, finding.end].includes(at));
  return linked.flatMap((finding) => finding.lines);
}

function nextStart(near, at, direction) {
  const starts = near.rows.map((finding) => finding.start).filter((start) => start >= near.start);
  return direction > 0
    ? (starts.find((start) => start > at) ?? near.next)
    : (starts.findLast((start) => start < at) ?? near.previous);
}

export default () => new Replay();
