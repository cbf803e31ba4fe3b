// The lamps of other centres. A centre whose report cannot be trusted is never shown as calm.
import { byId, counted, faint, make, put, putIfNew, refusal, tag } from "./dom.mjs";
import { every, get } from "./server.mjs";
import { exportLinks } from "./table.mjs";

const PATIENCE_MS = 5000;
const GROUPS = ["fault", "malfunction"];
const TAGS = { unreachable: ["down", "✕"], "not keeping up": ["down", "▲"], troubled: ["degraded", "▲"] };

function lamp(group, { relays, believed }) {
  const [on, horn] = [relays[`${group}_lamp`], relays[`${group}_horn`]];
  const text = `${on ? "●" : "○"} ${group}${horn ? " HORN" : ""}`;
  return on || horn ? tag(group, text) : believed && make("span", { class: "tag dim" }, text);
}

function centre(status) {
  const { station, url, state, site, alarms, relays, believed, remark } = status;
  const [kind, sign] = TAGS[state] ?? ["unknown", "?"];
  const lit = GROUPS.includes(state);
  return make(
    "a",
    { class: "centre", href: url, rel: "noreferrer", title: site, "data-centre": station, "data-state": state },
    make("span", {}, make("b", {}, station), faint(alarms > 0 && ` ${counted(alarms, "alarm")}`)),
    make(
      "span",
      {},
      relays && GROUPS.map((group) => lamp(group, status)),
      lit ? !believed && tag("unknown", "? may be out of date") : state !== "calm" && tag(kind, `${sign} ${state}`),
    ),
    remark && make("span", { class: "faint remark", title: remark }, remark),
  );
}

function summary(centres) {
  const states = centres.map((status) => status.state);
  const tally = (state) => `${states.filter((other) => other === state).length} ${state}`;
  return [...new Set(states)].map(tally).join(" · ");
}

export default function fleetPage() {
  const place = byId("centres");
  if (!place) return;
  byId("caption").after(exportLinks("/ui/tables/fleet-lamps", {}));
  every(1000, async () => {
    const centres = await get("/ui/fleet", {}, { signal: AbortSignal.timeout(PATIENCE_MS) }).catch((error) => error);
    const failed = centres instanceof Error;
    put(byId("caption"), !failed && summary(centres));
    putIfNew(place, failed ? centres.message : centres, () => (failed ? refusal(centres) : centres.map(centre)));
  });
}
