// The alarms as they are now, and what an operator can do about them.
import { byId, count, counted, empty, faint, link, make, openDialog, putIfNew, refusal, tag } from "./dom.mjs";
import { every, get, post } from "./server.mjs";
import { may, onPanel, refreshPanel } from "./shell.mjs";
import { exportLinks, tell } from "./table.mjs";
import { wall } from "./times.mjs";

const STATES = {
  returned: "over, not acknowledged",
  suppressed: "explained by another",
};
const SHELVES = { 30: "30 minutes", 120: "2 hours", 480: "8 hours", 1440: "1 day", 10080: "7 days" };
const WORK =
  "Meanwhile its own alarms, and those that they explain, light no lamp and sound no horn. " +
  "The elements on a module, and the modules in a rack, keep their own alarms.";
let refresh = null;

async function order(action, body) {
  await post(`/api/v1/alarms/${action}`, body);
  refresh();
  refreshPanel();
}

const act = (action, body) => () => order(action, body).catch((error) => tell(error.message));

// Opens a dialog that asks for a reason and a period, and for a subject if `which` has none.
function askToHold(action, title, which) {
  const box = (label, name) => make("label", {}, label, make("input", { name, required: "" }));
  const periods = Object.entries(SHELVES);
  if (action !== "shelve") periods.unshift(["", "until it is put back"]);
  const options = periods.map(([value, text]) => make("option", { value }, text));
  const said = make("div");
  async function submit(event) {
    event.preventDefault();
    const { minutes, ...given } = Object.fromEntries(new FormData(event.target));
    try {
      await order(action, { ...which, ...given, ...(minutes && { minutes: Number(minutes) }) });
      dialog.close();
    } catch (error) {
      said.replaceChildren(refusal(error));
    }
  }
  const form = make(
    "form",
    { submit },
    make("h2", {}, title),
    make("p", { class: "note" }, action === "shelve" ? "Meanwhile it lights no lamp and sounds no horn." : WORK),
    !which.subject && box("Element, module or unit", "subject"),
    box("Reason", "reason"),
    make("label", {}, "For", make("select", { name: "minutes" }, options)),
    said,
    make(
      "div",
      { class: "tools" },
      make("button", { class: "on" }, action === "shelve" ? "Shelve" : "Take out of service"),
      make("button", { type: "button", click: () => dialog.close() }, "Cancel"),
    ),
  );
  const dialog = openDialog(form);
}

function actions(alarm) {
  const { rule, subject, state } = alarm;
  const button = (text, click) => make("button", { click }, text);
  const holds = !["shelved", "out_of_service"].includes(state) && alarm.active;
  return [
    alarm.start &&
      make("a", { class: "button on", href: replayOf(alarm) }, "Show when it began"),
    may("operator") && [
      ["unacknowledged", "returned"].includes(state) &&
        button("Acknowledge", act("acknowledge", { rule, subject })),
      holds && button("Shelve…", () => askToHold("shelve", `Shelve ${rule} of ${subject}`, { rule, subject })),
      state === "shelved" && button("Unshelve", act("unshelve", { rule, subject })),
    ],
    may("maintainer") &&
      state === "out_of_service" &&
      button("Put back in service", act("in-service", { subject, ...(alarm.held_rule && { rule }) })),
  ];
}

const replayOf = (alarm) => link("/replay", { at: alarm.start, select: alarm.subject });

function whereabouts(alarm) {
  const more = alarm.line_count - alarm.lines.length;
  const lines = more ? [...alarm.lines, `and ${count(more)} more`] : alarm.lines;
  const part = (noun, names) =>
    names.length > 0 && [
      make("dt", {}, names.length > 1 ? `${noun}s` : noun),
      make("dd", {}, names.join(", ")),
    ];
  const times = [
    alarm.start && part("Began", [wall(alarm.start)]),
    alarm.end && part("Ended", [wall(alarm.end)]),
  ];
  // A module's or a rack's alarm is about all its lines alike.
  const likeliest = alarm.likeliest && !["module", "rack"].includes(alarm.kind) && part("Look first at", [alarm.likeliest]);
  const parts = [likeliest, part("Rack", alarm.racks), part("Module", alarm.modules), part("Line", lines)];
  return make("dl", {}, [...times, ...parts].map((pair) => pair && make("div", {}, pair)));
}

function entry(alarm) {
  const explained = (effect) => make("li", {}, make("b", {}, effect.subject), ` ${effect.message}`);
  const until = alarm.until ? `, until ${wall(alarm.until).slice(0, 16)}` : "";
  return make(
    "article",
    {
      class: `alarm ${alarm.severity ?? ""} ${alarm.state}`,
      "data-alarm": `${alarm.rule}:${alarm.subject}`,
    },
    make(
      "div",
      {},
      make(
        "h3",
        {},
        alarm.severity && tag(alarm.severity),
        make("span", { class: "subject" }, alarm.subject),
        faint([alarm.kind, alarm.rule].filter(Boolean).join(" · ")),
        tag(alarm.state, STATES[alarm.state]),
      ),
      alarm.message && make("p", {}, alarm.message),
      alarm.advice && make("p", { class: "note" }, alarm.advice),
      alarm.caused_by && make("p", { class: "note" }, `Caused by ${alarm.caused_by}.`),
      alarm.by && make("p", {}, `By ${alarm.by}${until}: ${alarm.reason}`),
      alarm.message && whereabouts(alarm),
      alarm.explains.length > 0 &&
        make(
          "details",
          {},
          make("summary", {}, `It causes ${counted(alarm.explains.length, "other finding")}`),
          make("ul", {}, alarm.explains.map(explained)),
        ),
    ),
    make("div", { class: "tools" }, actions(alarm)),
  );
}

// `quiet` builds the content that is shown when there are no alarms.
export function showAlarms(quiet, onAlarms = () => {}) {
  const [place, silence, all] = ["alarms", "silence", "acknowledge-all"].map(byId);
  let panel = null;
  silence.hidden = all.hidden = true;
  silence.addEventListener("click", act("silence"));
  all.addEventListener("click", act("acknowledge"));
  const exports = exportLinks("/ui/tables/alarms", {});
  all.parentNode.append(exports);
  onPanel((now) => {
    panel = now;
    const sounding = panel.relays.fault_horn || panel.relays.malfunction_horn;
    silence.hidden = !may("operator") || !(panel.watching || sounding);
    silence.disabled = !sounding;
    silence.classList.toggle("on", sounding);
  });
  refresh = every(1000, async () => {
    let alarms;
    try {
      alarms = await get("/ui/alarms");
    } catch (error) {
      // With no connection, the last list stays, greyed out.
      return document.body.matches(".lost") || putIfNew(place, error.message, () => refusal(error));
    }
    const awaits = (alarm) => ["unacknowledged", "returned"].includes(alarm.state);
    all.hidden = !may("operator") || !alarms.rows.some(awaits);
    exports.hidden = !alarms.count;
    const left = alarms.count - alarms.rows.length;
    putIfNew(place, [alarms, panel.watching, panel.alive], () => [
      alarms.rows.map(entry),
      left && empty(`And ${count(left)} more. The export has all.`),
      !alarms.count && quiet(panel),
    ]);
    onAlarms(alarms.rows);
  });
}

export function noAlarm(panel) {
  if (panel.watching) return empty(panel.alive ? "No alarm." : "No alarm is known, but the centre is behind.");
  return empty(
    "Alarms come from live sources, and this centre has none. What the rules find in stored logs is in the ",
    make("a", { href: "/replay" }, "replay"),
    " and the ",
    make("a", { href: "/analytics" }, "analytics"),
    ".",
  );
}

export default function alarmsPage() {
  showAlarms(noAlarm);
  const plan = byId("plan-work");
  plan.hidden = !may("maintainer");
  plan.addEventListener("click", () => askToHold("out-of-service", "Take out of service", {}));
}
