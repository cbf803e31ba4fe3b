// The first page: the panel, the alarms, and the station as it is now.
import { noAlarm, showAlarms } from "./alarms.mjs";
import { byId, faint, link, make, put, putIfNew, refusal, tag } from "./dom.mjs";
import { every, get } from "./server.mjs";
import { onPanel } from "./shell.mjs";
import { Station } from "./station.mjs";
import { Subject } from "./subject.mjs";
import { iso, wall, zoneName } from "./times.mjs";

const DEVICE = {
  none: "No alarm device is connected. These are what its relays would be.",
  lost: "The alarm device does not answer, so its relays may differ from these.",
  answers: "",
};

function showPanel(panel) {
  const relay = (group, name, on, off) => {
    const state = panel.relays[`${group}_${name}`];
    const attributes = { class: `relay ${name}`, "data-relay": `${group}_${name}`, "data-on": String(state) };
    return make("div", attributes, make("i"), state ? on : off);
  };
  const group = (name, title) =>
    make(
      "div",
      { class: `group ${name}` },
      make("h3", {}, title),
      relay(name, "lamp", "Lamp lit", "Lamp dark"),
      relay(name, "horn", "Horn sounds", "Horn quiet"),
    );
  const remark = panel.watching
    ? DEVICE[panel.device]
    : "With no live source, dark lamps say nothing about the railway.";
  putIfNew(byId("panel"), [panel.relays, remark], () => [
    group("fault", "Fault"),
    group("malfunction", "Malfunction"),
    remark && make("p", { class: panel.device === "lost" ? "warning" : "note" }, remark),
  ]);
}

export default function overviewPage() {
  const place = byId("subject");
  let selected = null;
  function select(name) {
    selected = name;
    station.select(name);
    place.hidden = !name;
    put(place);
    place.drawnFor = null;
    showSubject();
  }
  const station = new Station(select);
  const go = (at) => location.assign(link("/replay", { at, select: selected }));
  const subject = new Subject(place, { go, select });
  const showSubject = every(2000, async () => {
    const name = selected;
    const about = name && (await get("/ui/subject", { name }).catch((error) => error));
    if (!name || name !== selected) return;
    if (about instanceof Error) putIfNew(place, about.message, () => refusal(about));
    else subject.show(about);
  });

  onPanel(showPanel);
  showAlarms(noAlarm, (alarms) => station.mark(alarms.filter((alarm) => alarm.active)));
  every(500, async () => {
    const caption = byId("caption");
    try {
      const film = await get("/ui/present");
      await station.prepare(film.drawing);
      station.showAll(film.drawing, film.elements, film.recorded_until !== null);
      const live = film.live_until !== null;
      put(
        caption,
        film.recorded_until !== null && [
          live ? tag("now", "LIVE") : tag("ended", "End of the recording"),
          make("time", { id: "moment", datetime: iso(film.at) }, wall(film.at).slice(0, live ? 19 : undefined)),
          faint(zoneName()),
        ],
      );
      byId("station-card").classList.remove("stale");
    } catch (error) {
      put(caption, tag("failed", `Not current: ${error.message}`));
      byId("station-card").classList.add("stale");
    }
  });
}
