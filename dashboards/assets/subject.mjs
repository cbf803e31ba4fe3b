// The selection's panel: the subject's state, why it is not clear, and where it is wired.
import { aspectTag, badge, blamedLines, count, counted, empty, faint, grid, make, put, putIfNew, tag, words } from "./dom.mjs";
import { exportLinks } from "./table.mjs";
import { iso, near, wall } from "./times.mjs";

const MARKS = {
  ok: { sign: "✓", title: "Holds", row: "holds" },
  broken: { sign: "✕", title: "Broken", row: "broken" },
  "cannot tell": { sign: "?", title: "Cannot tell", row: "doubtful" },
};
const SET = ["locked", "start_target", "admitted"];
// At most this many of a selection's lines go into the timing chart.
export const CHARTED = 32;
const UNSOUND = ["invalid", "unknown", "dark", "no_position"];

// A line may break between the date and the time of day, but within neither.
const unbroken = (time) => time.split(" ").map((part, n) => [n > 0 && " ", make("span", { class: "whole" }, part)]);

export class Subject {
  // `go` takes a time, as typed or in microseconds, and `select` a name.
  constructor(place, { go, select }) {
    Object.assign(this, { place, go, select });
    // The routes that the user has folded or unfolded.
    this.folds = new Map();
    this.findings = make("div");
  }

  time(time, at) {
    const click = () => this.go(typeof time === "number" ? iso(time) : time);
    return time && make("button", { class: "plain", title: "Go there", click }, unbroken(near(time, at)));
  }

  name(name) {
    return name && make("button", { class: "plain", click: () => this.select(name) }, name);
  }

  state(state, { aspect, changing }) {
    if (changing) return tag("sound", "changing aspect");
    return [aspect && aspectTag(aspect), tag(UNSOUND.includes(state) ? state : "sound", words(state))];
  }

  conditions(why, at) {
    const spoken = (element, state) => why.words?.[element]?.[state] ?? words(state);
    const columns = [
      ["", (condition) => make("span", { title: MARKS[condition.verdict].title }, MARKS[condition.verdict].sign)],
      ["Element", (condition) => [this.name(condition.element), " ", faint(condition.role)]],
      ["Needs", ({ element, needs }) => spoken(element, needs)],
      ["Is", ({ element, is }) => spoken(element, is)],
      ["Since", (condition) => this.time(condition.since, at)],
    ];
    const mark = (condition) => ({ class: MARKS[condition.verdict].row, "data-condition": condition.element });
    const lacking = why.not_judged.map(({ element, needs }) => `${element} ${spoken(element, needs)}`);
    return [
      why.conditions.length > 0 && grid(columns, why.conditions, mark),
      lacking.length > 0 &&
        make("p", { class: "note" }, `Not wired, so not judged: ${lacking.join(", ")}.`),
    ];
  }

  verdict(why) {
    const broken = why.conditions.filter((condition) => condition.verdict === "broken").length;
    const doubts = why.conditions.filter((condition) => condition.verdict === "cannot tell").length;
    if (broken) return `${counted(broken, "condition")} broken`;
    if (doubts) return `cannot tell, ${counted(doubts, "condition")} unknown or invalid`;
    return why.satisfied ? "all wired conditions hold" : "nothing is wired to judge it by";
  }

  wentBack({ why: [first], at }) {
    const back = first?.went_back;
    return (
      back &&
      make(
        "p",
        { "data-went-back": back.cause },
        [`${first.signal} last went back from ${back.from} to ${back.to} at `, this.time(back.time, at), `. ${back.message}`],
      )
    );
  }

  reasons({ id, kind, why, at }) {
    if (!why.length) return null;
    if (kind !== "signal" || why[0].route === id) {
      const title = kind === "signal" ? "The block" : "Conditions";
      return [make("h3", {}, `${title}: ${this.verdict(why[0])}`), this.conditions(why[0], at)];
    }
    const asked = why.filter((reason) => [...SET, "appointed"].includes(reason.state));
    const allFree = why.every((reason) => reason.state === "free");
    const fold = (reason, index) => {
      const summary = make(
        "summary",
        { click: (event) => this.folds.set(reason.route, !event.currentTarget.parentNode.open) },
        make("b", {}, reason.route),
        ` ${reason.state ? `${words(reason.state)}, ` : ""}${this.verdict(reason)}`,
      );
      const open = this.folds.get(reason.route) ?? (asked.includes(reason) || index === 0);
      // A signal may have dozens of routes, so a table is only made when it is to be seen.
      const toggle = () => node.open && put(node.lastChild, this.conditions(reason, at));
      const node = make("details", { open: open && "" }, summary, make("div"));
      summary.addEventListener("click", () => setTimeout(toggle));
      toggle();
      return node;
    };
    return [
      make("h3", {}, allFree ? `No route from ${id} is set. Each would need:` : `The routes from ${id}`),
      why.map(fold),
    ];
  }

  lines({ id, kind, lines, line_count: all, at }) {
    const any = (key) => lines.some((wired) => wired[key]);
    const columns = [
      ["Line", (wired) => wired.line],
      ["State", (wired) => badge(wired.state)],
      any("rack") && ["Rack", (wired) => wired.rack],
      any("module") && kind !== "module" && ["Module", (wired) => wired.module],
      ["Since", (wired) => this.time(wired.since, at)],
      any("element") && [
        "Gives",
        (wired) => [wired.element !== id && [this.name(wired.element), " "], words(wired.information)],
      ],
    ];
    return (
      all > 0 && [
        make("h3", {}, all > lines.length ? `The first ${lines.length} of ${count(all)} lines` : "Wiring"),
        grid(columns, lines, (wired) => ({ "data-wired": wired.line })),
        all > CHARTED && make("p", { class: "note" }, `The first ${CHARTED} go into the timing chart. You can add others.`),
      ]
    );
  }

  // Shows the selection's open findings. An effect is shown only if its cause is on another subject.
  showFindings(findings) {
    const own = findings.filter((finding) => finding.subject === this.shown);
    const told = own.filter((finding) => !own.some((other) => other.rule === finding.caused_by));
    const paragraph = ({ rule, severity, caused_by: cause, message, advice, ...finding }) =>
      make(
        "p",
        { "data-holds": rule },
        tag(cause ? "suppressed" : severity, severity),
        ` ${message}`,
        blamedLines(finding) || make("br"),
        faint(cause ? `Caused by ${cause}.` : advice),
      );
    putIfNew(this.findings, told, () => told.map(paragraph));
  }

  show(about) {
    // An unchanged panel is not redrawn, which would lose the user's selected text.
    const key = JSON.stringify(about);
    if (this.place.drawnFor === key) return;
    this.place.drawnFor = key;
    const { id, at, element, kind } = about;
    const query = { subject: id, at: iso(at) };
    const holders = Object.entries(element?.held_by ?? {});
    const block = element?.block;
    const pairs = about.disagreeing.map((information) => `“${words(information)}”`).join(" and ");
    const speed = block?.speed_kmh === null ? "" : `, ${block?.speed_kmh} km/h`;
    const exports = (name, text) => make("div", { class: "tools" }, text, exportLinks(`/ui/tables/${name}`, query));
    const scrolled = this.place.querySelector(".scroll")?.scrollTop;
    const body = make(
      "div",
      { class: "scroll" },
      make(
        "p",
        {},
        element && [this.state(about.state, element), element.flagged && tag("flagged")],
        about.since && [" since ", this.time(about.since, at)],
        element && psdkDiagram.parts.otherCall(element) && [", but ", aspectTag(element.called), " is called"],
        faint([`${about.since ? " · " : " "}as at `, unbroken(wall(at))]),
      ),
      pairs && make("p", { class: "note" }, `The lines of ${pairs} disagree. The last value holds until they time out.`),
      this.findings,
      block && make("p", {}, `The block permits ${block.aspect}${speed}.`),
      holders.map(([route, how]) =>
        make("p", {}, how === "flank" ? "Held as flank protection for " : "Held by ", this.name(route)),
      ),
      !kind && empty("At this time the site has no element, module or line of this name. If it is a unit, the System page has its log."),
      element && !about.line_count && !block && empty("It has no inputs wired."),
      this.reasons(about),
      this.wentBack(about),
      this.lines(about),
      make(
        "div",
        { class: "foot" },
        about.why.length > 0 && exports("conditions", "Conditions:"),
        about.line_count > 0 && exports("lines", "Lines:"),
      ),
    );
    const close = make("button", { class: "plain", "aria-label": "Close", click: () => this.select(null) }, "✕");
    // The title names the rack and module: a technician needs them most, and findings may hide the wiring.
    const sole = (key) => {
      const [value, ...others] = new Set(about.lines.map((wired) => wired[key]));
      return value && !others.length && kind !== key && about.line_count === about.lines.length && `${key} ${value}`;
    };
    const details = [kind && words(kind), about.name, sole("rack"), sole("module")];
    const title = make("h2", {}, id, " ", faint(details.filter(Boolean).join(" · ")));
    put(this.place, make("div", { class: "head" }, title, close), body);
    if (this.shown === id) body.scrollTop = scrolled;
    [this.shown, this.at] = [id, at];
  }
}
