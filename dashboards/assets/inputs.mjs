// The field inputs page: every line, live or at a past moment.
import { aspectTag, badge, byId, count, empty, faint, link, make, put, putIfNew, refusal, setText, tag } from "./dom.mjs";
import { every, get } from "./server.mjs";
import { carryMoment } from "./shell.mjs";
import { Strip } from "./strip.mjs";
import { exportLinks } from "./table.mjs";
import { completed, typed, wall } from "./times.mjs";

const STATES = ["ACTIVE", "PASSIVE", "INVALID", "UNKNOWN"];
let view = null; // The view that the user has asked for, which the address repeats.
let shown = null; // The centre's last answer.

const byChannel = () => view.by === "channel" && shown.has_modules;

function groupRow(row, width) {
  const isElement = row.placed && !byChannel();
  const unplaced = shown.site && (byChannel() ? "no module" : "no element");
  const state = row.element_words === "changing" ? "changing" : row.element_state;
  const cell = make(
    "th",
    { colspan: width, scope: "rowgroup" },
    make("span", { class: "name" }, row.group || "Other lines"),
    faint(isElement ? row.kind : row.placed ? "" : unplaced),
    isElement && (row.aspect ? aspectTag(row.element_words) : make("span", { class: `element ${state}` }, row.element_words)),
    isElement && row.flagged && tag("flagged"),
  );
  return make(
    "tr",
    {
      class: `group${isElement && row.flagged ? " flagged" : ""}`,
      "data-element": isElement && row.element,
      "data-state": isElement && row.element_state,
      "data-aspect": isElement && row.aspect,
    },
    cell,
  );
}

function columns() {
  const any = (field) => shown.rows.some((row) => row[field]);
  const channel = (n) => [`Channel ${n + 1}`, (row) => badge(row.channels[n])];
  const since = ({ time, element, name }) =>
    time && make("a", { href: link("/replay", { at: time, select: element ?? name }) }, wall(time));
  return [
    ["Line", (row) => row.name],
    any("label") && ["Name", (row) => row.label],
    ["State", (row) => badge(row.state)],
    ...(shown.has_channels ? [0, 1, 2].map(channel) : []),
    ["Since", since],
    any("element") && ["Information", (row) => row.information],
    byChannel()
      ? any("element") && ["Element", (row) => row.element && `${row.element}: ${row.element_words}`]
      : any("module") && ["Module", (row) => row.module],
    any("means") && ["Means", (row) => faint(row.means)],
    any("also") && ["Also serves", (row) => row.also],
  ].filter(Boolean);
}

function table() {
  const used = columns();
  const head = make("tr", {}, used.map(([title]) => make("th", { scope: "col" }, title)));
  const result = make("table", {}, make("thead", {}, head));
  let last = null;
  for (const row of shown.rows) {
    if (row.group !== last?.group || row.placed !== last.placed) {
      result.append(make("tbody", {}, groupRow(row, used.length)));
    }
    last = row;
    const attributes = { class: row.flagged && "flagged", "data-line": row.name, "data-state": row.state };
    result.lastChild.append(make("tr", attributes, used.map(([, of]) => make("td", {}, of(row)))));
  }
  return result;
}

function remark(strip) {
  if (!shown.recorded_from) return "Nothing is recorded yet.";
  if (shown.outside === "before") return `The recording starts at ${wall(shown.recorded_from)}.`;
  if (shown.outside === "after") {
    const held = "After it, lines from files keep their last state, which may be out of date.";
    return `The recording ends at ${wall(shown.recorded_until)}. ${held}`;
  }
  if (view.at) return strip.gapNotice(Date.parse(shown.at) * 1000);
  return !shown.live && "End of the recording. No live source is being recorded.";
}

function caption(strip) {
  const total = STATES.reduce((sum, state) => sum + (shown.counts[state] || 0), 0);
  const note = remark(strip);
  return [
    make(
      "div",
      {},
      shown.live && tag("now", "LIVE"),
      make("time", { id: "moment", datetime: shown.at }, wall(shown.at)),
      faint(`${shown.zone} (${shown.at.slice(-6)})`),
      note && make("span", { id: "remark", class: "warning" }, note),
    ),
    make(
      "div",
      { id: "counts" },
      make("span", {}, `${count(total)} lines, ${count(total - (shown.counts.UNKNOWN || 0))} known`),
      STATES.map((state) => make("span", {}, `${count(shown.counts[state] || 0)} `, badge(state))),
      shown.flagged && tag("flagged", `${count(shown.flagged)} flagged`),
    ),
  ];
}

function draw(answer, strip) {
  const lines = byId("lines");
  lines.classList.remove("waiting");
  byId("pager").hidden = !(answer.pages > 1);
  byId("live").classList.toggle("on", Boolean(answer.live));
  if (answer instanceof Error) {
    // The old states are dropped, so that none is shown under a wrong time.
    shown = { at: shown?.at };
    put(byId("caption"), refusal(answer));
    return putIfNew(lines, null, () => null);
  }
  shown = answer;
  for (const radio of document.querySelectorAll('[name="by"]')) radio.parentNode.hidden = !shown.has_modules;
  strip.show(Date.parse(shown.at) * 1000);
  put(byId("caption"), caption(strip));
  setText(byId("page"), `Page ${count(shown.page)} of ${count(shown.pages)} (${count(shown.matching)} rows)`);
  const nothing = shown.recorded_from
    ? ["No line matches. Clear the search."]
    : [make("a", { href: "/upload" }, "Upload a log"), ", or give psdk serve a centre file."];
  putIfNew(lines, [shown.rows, view], () => (shown.rows.length ? table() : empty(nothing)));
}

function controls(steer) {
  const at = make("input", {
    id: "at",
    value: view.at && typed(view.at),
    "aria-label": "Time",
    placeholder: "2026-03-02 08:05:00.500",
    autocomplete: "off",
    keydown: (event) => event.key === "Enter" && steer({ at: completed(at.value, shown?.at) }),
  });
  const search = make("input", {
    id: "search",
    type: "search",
    value: view.q,
    placeholder: "Search lines, elements, states",
    "aria-label": "Search",
    input: () => steer({ q: search.value, page: null }),
  });
  const option = (text, type, name, checked, value) => {
    const change = ({ target }) => steer({ [name]: target.checked ? value : null, page: null });
    return make("label", { class: "option" }, make("input", { type, name, checked: checked && "", change }), text);
  };
  put(byId("when"), at);
  put(
    byId("which"),
    search,
    option("By element", "radio", "by", view.by !== "channel", null),
    option("By channel", "radio", "by", view.by === "channel", "channel"),
    option("Flagged only", "checkbox", "flagged", Boolean(view.flagged), "1"),
  );
  put(byId("exports"), exportLinks("/ui/tables/inputs", () => ({ ...view, at: shown?.at })));
  const clicks = {
    live: () => ({ at: null }),
    previous: () => shown?.previous && { at: shown.previous },
    next: () => shown?.next && { at: shown.next },
    "page-back": () => ({ page: Math.max(1, (shown?.page || 1) - 1) }),
    "page-on": () => ({ page: (shown?.page || 1) + 1 }),
  };
  for (const [id, change] of Object.entries(clicks)) {
    byId(id).addEventListener("click", () => steer(change() || {}));
  }
}

export default function inputsPage() {
  view = Object.fromEntries(new URLSearchParams(location.search));
  let drawnFor = null;
  function steer(change) {
    view = { ...view, ...change };
    if ("at" in change) byId("at").value = view.at ? typed(view.at) : "";
    history.replaceState(null, "", link("/inputs", view));
    carryMoment(view.at);
    byId("lines").classList.add("waiting");
    refresh();
  }
  controls(steer);
  const strip = new Strip(byId("strip"), (at) => steer({ at }), () => (drawnFor = null));
  const refresh = every(500, async () => {
    const asked = view;
    if (asked === drawnFor && asked.at) return;
    const answer = await get("/ui/inputs", asked).catch((error) => error);
    if (asked !== view) return;
    drawnFor = asked;
    draw(answer, strip);
  });
}
