// The equipment: networks and concentrators, and each rack with its processors and modules.
import { byId, counted, empty, faint, link, make, put, putIfNew, refusal, tag } from "./dom.mjs";
import { every, get } from "./server.mjs";
import { wall, zoneName } from "./times.mjs";

// A network is known by its colour, in the relay room as in its name.
const COLOURS = ["orange", "magenta", "red", "green", "blue", "yellow"];
const SIGNS = { active: "●", up: "●", standby: "○", down: "✕", unknown: "?", degraded: "▲" };
const query = Object.fromEntries(new URLSearchParams(location.search));

const stateTag = (state) => state && tag(state, `${SIGNS[state]} ${state}`);

function unit({ unit: name, state, since }, more = null, kind = "") {
  const colour = COLOURS.find((word) => name.toLowerCase().split(/[^a-z]+/).includes(word));
  return make(
    "a",
    {
      class: `unit ${kind} ${colour ? `network ${colour}` : ""}`,
      href: `${link("/system", { ...query, unit: name })}#log`,
      title: `${since ? `Since ${wall(since)}. ` : ""}Show its event log`,
      "data-unit": name,
      "data-state": state,
      "aria-current": name === query.unit && "true",
    },
    make("b", {}, name),
    colour && make("i"),
    stateTag(state) || (!more && faint("no report")),
    more,
  );
}

function module(status) {
  const { lines, invalid, unknown, channel } = status;
  const some = (number, state) => number > 0 && tag(state, `${number === lines ? "all" : number} ${state}`);
  const about = faint(`${counted(lines, "line")}${channel ? `, channel ${channel}` : ""}`);
  return unit(status, [about, some(invalid, "invalid"), some(unknown, "unknown")], "module");
}

function group({ id, state, serving, needs, members }) {
  const figures = state !== "unknown" && `${serving} of ${members.length} in service, ${needs} needed`;
  return make(
    "div",
    { class: "group", "data-group": id },
    make("h3", {}, id, stateTag(state), faint(figures)),
    make("div", { class: "units" }, members.map((member) => unit(member))),
  );
}

function rack({ rack: own, groups, modules }) {
  return make(
    "div",
    { class: "rack" },
    own ? unit(own, faint("rack"), "title") : make("h3", {}, "Modules in no rack"),
    groups.map(group),
    own && make("h3", {}, "Modules"),
    make("div", { class: "units" }, modules.map(module)),
  );
}

function equipment({ groups, racks, others }) {
  if (!groups.length && !racks.length && !others.length) {
    return empty("No equipment is known. List modules in the site file, or upload a unit log.");
  }
  const rest = make("div", { class: "group" }, make("h3", {}, "Other units"), make("div", { class: "units" }, others.map((other) => unit(other))));
  return [
    make("div", { class: "groups" }, groups.map(group), others.length > 0 && rest),
    make("div", { class: "racks" }, racks.map(rack)),
  ];
}

export default function systemPage() {
  const place = byId("equipment");
  if (!place) return;
  const at = place.dataset.at;
  const log = document.querySelector("[data-table=unit-events]");
  log.id = "log";
  every(at ? 0 : 2000, async () => {
    const first = !place.drawnFor;
    const answer = await get("/ui/equipment", { at }).catch((error) => error);
    if (answer instanceof Error) return putIfNew(place, answer.message, () => refusal(answer));
    put(byId("caption"), make("time", { id: "moment" }, wall(answer.at).slice(0, 19)), faint(zoneName()));
    putIfNew(place, { ...answer, at: null }, () => equipment(answer));
    if (first && location.hash === "#log") log.scrollIntoView({ block: "center" });
  });
}
