// The site that was learned from the log: its diagram, its findings, and the offer to adopt it.
import { badge, counted, grid, link, make, put } from "./dom.mjs";
import { get } from "./server.mjs";
import { typed } from "./times.mjs";

const SHOWN = 20;

export async function fillDraft(place, adopt) {
  const { text } = await get("/ui/uploads/draft");
  if (!text) return put(place);
  put(place, make("p", { class: "note" }, "A description has been learned from the log. The rules are running on it."));
  const findings = (await get("/api/v1/findings")).filter((finding) => !finding.caused_by);
  const alarms = findings.filter((finding) => finding.severity !== "note");
  const replay = (finding) => link("/replay", { at: finding.raised, select: finding.subject });
  const columns = [
    ["Start", (finding) => make("a", { href: replay(finding) }, typed(finding.start))],
    ["Class", (finding) => badge(finding.severity)],
    ["Subject", (finding) => finding.subject],
    ["What happened", (finding) => finding.message],
  ];
  const shown = (alarms.length ? alarms : findings).slice(-SHOWN);
  const file = URL.createObjectURL(new Blob([text], { type: "application/toml" }));
  const counts = `${counted(alarms.length, "alarm")} and ${counted(findings.length - alarms.length, "note")}`;
  put(
    place,
    make(
      "article",
      { class: "preview", id: "draft" },
      make("h2", {}, "A description learned from the log"),
      make("p", {}, `It gives ${counts}. They drive no relay until you adopt it, so first compare its diagram with the station.`),
      make(
        "div",
        { class: "tools" },
        make("a", { class: "button", href: "/replay" }, "See the diagram"),
        make("a", { class: "button", href: file, download: "site.toml" }, "Download it, to correct it"),
        make("button", { id: "adopt", class: "on", click: adopt }, "Adopt this description"),
      ),
      shown.length > 0 && make("h3", {}, alarms.length ? "The latest alarms" : "The latest notes"),
      shown.length > 0 && make("div", { class: "scroll" }, grid(columns, shown)),
    ),
  );
}
