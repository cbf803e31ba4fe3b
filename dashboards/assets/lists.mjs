// The findings, inputs, telegrams and notes around the clock's time. Later rows are paler.
import { badge, blamedLines, count, empty, faint, make, openDialog, put, refusal, tag } from "./dom.mjs";
import { exportLinks } from "./table.mjs";
import { SECOND, clock, iso, lasting, near, typed, upTo, wall } from "./times.mjs";

// The number of rows that are drawn on either side of the clock's time.
const AROUND = 40;
// The list scrolls back to a cause only if that began at most this long before its effect.
const CAUSE_NEAR = 60 * SECOND;

class List {
  // The base of the lists. A subclass's `timeOf` returns a row's time, and its `row` builds the node.
  constructor(place, name, controls) {
    Object.assign(this, { place, controls, data: null });
    this.table = `/ui/tables/${name}`;
    this.exports = exportLinks(this.table, () => this.period());
    place.parentNode.querySelector(".tools").append(this.exports);
  }

  // Returns the period of the rows in the page, which is also the period of an export.
  period() {
    const [from, to] = this.data ? this.edges().map(iso) : [];
    return { from, to };
  }

  edges() {
    return [this.shown[0], this.shown.at(-1)].map((entry) => entry?.row.time ?? this.data.start);
  }

  timeOf(row) {
    return row.time;
  }

  // Returns the row to keep in sight, among those that the clock has passed.
  leading(passed) {
    return passed.at(-1);
  }

  say(error) {
    if (this.said !== error.message) put(this.place, refusal(error));
    [this.said, this.data] = [error.message, null];
  }

  stamp(time, at, select, blamed) {
    const click = () => this.controls.go(time, select, blamed);
    return make("button", { class: "plain when", title: wall(time), click }, near(time, at));
  }

  show(data, at) {
    const passed = upTo(data.rows, at, (row) => this.timeOf(row));
    const drifted = Math.abs(passed - this.middle) > AROUND / 2;
    const day = wall(at).slice(0, 10);
    if (!this.isSame(data) || drifted || day !== this.day) this.paint(data, passed, at, day);
    this.data = data;
    this.shown.forEach(({ row, node }) => {
      const phase = this.phase(row, at);
      if (node.dataset.phase !== phase) node.dataset.phase = phase;
    });
    if (passed === this.passed) return;
    this.passed = passed;
    const last = this.shown.findLast(({ row }) => this.timeOf(row) <= at)?.node;
    // A cause is listed before its effects, which must not push it out of sight.
    const time = this.timeOf(this.leading(data.rows.slice(0, passed)) ?? {});
    const first = this.shown.find(({ row }) => this.timeOf(row) === time)?.node;
    const top = last && last.offsetTop + last.offsetHeight - this.place.clientHeight * 0.6;
    this.place.scrollTop = Math.min(top ?? 0, first?.offsetTop ?? Infinity);
  }

  // Tells whether the data is unchanged, so that a list that is fetched again keeps its scroll position.
  isSame(data) {
    const plain = (list) => JSON.stringify([list.rows, list.behind, list.judged_until, list.captured_until]);
    return data === this.data || (this.data?.start === data.start && plain(data) === plain(this.data));
  }

  phase(row, at) {
    return row.time > at ? "later" : row.time === at ? "now" : "earlier";
  }

  chosen(rows, passed) {
    return rows.slice(Math.max(0, passed - AROUND), passed + AROUND);
  }

  paint(data, passed, at, day) {
    Object.assign(this, { middle: passed, passed: null, said: null, day });
    this.shown = this.chosen(data.rows, passed).map((row) => ({ row, node: this.row(row, at) }));
    this.exports.hidden = !data.rows.length;
    put(this.place, this.remark(data), this.shown.map(({ node }) => node), this.ending?.(data));
  }
}

class Periods extends List {
  timeOf(row) {
    return row.start;
  }

  // All rows are drawn, because a period that began long ago may still be open.
  chosen(rows) {
    return rows;
  }

  edges() {
    return [this.data.start, this.data.end];
  }
}

export class Findings extends Periods {
  leading(passed) {
    const last = passed.at(-1);
    const isCause = ({ rule, start, caused_by: cause }) => !cause && rule === last.caused_by && last.start - start < CAUSE_NEAR;
    return passed.findLast(isCause) ?? last;
  }

  phase({ start, end }, at) {
    return start > at ? "later" : end === null || at < end || at === start ? "now" : "earlier";
  }

  remark({ rows, behind, judged_until: until, start, end, previous, next }) {
    if (behind) {
      const far = until > 0 ? ` They have got as far as ${wall(until)}.` : "";
      return make("p", { class: "warning" }, `The rules are still working through the records.${far}`);
    }
    const beyond = previous === null && next === null ? "" : " The Finding buttons go to the others.";
    const period = `from ${clock(start).slice(0, 5)} to ${clock(end).slice(0, 5)}`;
    return !rows.length && empty(`None ${period}, of the rules that can run here.${beyond}`);
  }

  row(finding, at) {
    const { start, raised, end, subject, severity, caused_by: cause } = finding;
    const stamp = (time) => this.stamp(time, at, subject, finding.lines);
    return make(
      "div",
      { class: `finding ${severity}`, "data-finding": `${finding.rule}:${subject}`, title: finding.advice },
      stamp(start),
      make(
        "div",
        {},
        tag(cause ? "suppressed" : severity, severity),
        make("b", {}, subject),
        finding.message.startsWith(subject) && /^[ :]/.test(finding.message.slice(subject.length))
          ? finding.message.slice(subject.length)
          : ` ${finding.message}`,
        blamedLines(finding),
        make(
          "div",
          { class: "faint" },
          finding.rule,
          cause && `, caused by ${cause}`,
          raised > start && [" · raised ", stamp(raised)],
          end === null ? " · not ended" : end > start && [" · ended ", stamp(end), `, ${lasting(end - start)} after it began`],
        ),
      ),
    );
  }
}

export class Records extends List {
  constructor(...given) {
    super(...given);
    const title = "Export the inputs of a longer period";
    this.exports.append(make("button", { class: "plain", title, click: () => this.askForPeriod() }, "More…"));
  }

  askForPeriod() {
    const period = this.period();
    const box = (name) => make("input", { name, value: period[name] && typed(period[name]), autocomplete: "off" });
    const [from, to] = [box("from"), box("to")];
    const exports = exportLinks(this.table, () => ({ from: from.value, to: to.value }));
    const close = make("button", { type: "button", click: () => dialog.close() }, "Close");
    const form = make(
      "form",
      { submit: (event) => event.preventDefault() },
      make("h2", {}, "The inputs of a period"),
      make("label", {}, "From", from),
      make("label", {}, "To", to),
      make("div", { class: "tools" }, exports, close),
    );
    const dialog = openDialog(form);
  }

  remark({ rows }) {
    return !rows.length && empty("No input is recorded.");
  }

  row({ time, line, state, channel, more }, at) {
    const click = () => this.controls.add(line);
    return make(
      "div",
      { "data-record": line },
      this.stamp(time, at),
      make(
        "div",
        {},
        badge(state),
        make("button", { class: "plain", title: "Add to the chart", click }, line),
        faint(channel && ` channel ${channel}`),
        faint(more && ` and ${count(more)} more records of this time`),
      ),
    );
  }
}

export class Telegrams extends List {
  // With no capture in the store, this list gives up its room to the findings.
  remark({ rows, any }) {
    this.place.parentNode.hidden = !any && !rows.length;
    return !rows.length && empty("None within an hour.");
  }

  // Notes the end of the capture, so that its last telegram cannot pass for the latest on the link.
  ending({ rows, end, captured_until: until }) {
    const isLast = rows.at(-1) === this.shown.at(-1)?.row;
    return until !== null && until <= end && isLast && make("p", { class: "warning" }, `Nothing is captured after ${wall(until)}.`);
  }

  row({ time, channel, direction, text, payload }, at) {
    return make(
      "div",
      { "data-telegram": time, title: payload.replace(/(..)(?=.)/g, "$1 ") },
      this.stamp(time, at),
      make("div", {}, faint(`${channel} ${direction} `), text),
    );
  }
}

export class Notes extends Periods {
  phase({ start, end }, at) {
    return start > at ? "later" : at <= end ? "now" : "earlier";
  }

  // Most stores have no notes, and then this list gives up its room to the others.
  remark({ rows }) {
    this.place.parentNode.hidden = !rows.length;
  }

  row({ number, start, end, saved, by, text }, at) {
    const until = end > start && ["until ", this.stamp(end, at), " · "];
    const written = make("span", { class: "whole" }, `written ${wall(saved).slice(0, 16)}`);
    return make(
      "div",
      { "data-note": number },
      this.stamp(start, at),
      make("div", {}, text, make("div", { class: "faint" }, until, `${by}, `, written)),
    );
  }
}
