// The rules' coverage. It is shown beside the findings, so that an empty list is not taken for all clear.
import { make, putIfNew, refusal } from "./dom.mjs";
import { every, get } from "./server.mjs";

const FRESH_MS = 15_000;

// Fills `place` with the coverage. If `place` is marked "whole", no row is folded away.
export function fillCoverage(place) {
  const whole = place.dataset.coverage === "whole";
  const item = ({ topic, text }) => make("li", { "data-topic": topic }, text);
  every(place.dataset.coverage === "once" ? 0 : FRESH_MS, async () => {
    const rows = await get("/ui/coverage").catch((error) => error);
    // With no connection, the last answer stays, greyed out.
    if (rows instanceof Error) return place.firstChild || putIfNew(place, rows.message, () => refusal(rows));
    const [summary, ...others] = rows;
    const list = make("ul", {}, others.map(item));
    const more = make("a", { href: "/system#coverage-card" }, "Each rule's health");
    const open = place.querySelector("details")?.open && "";
    putIfNew(place, rows, () =>
      whole
        ? [make("p", {}, summary.text), list]
        : make("details", { open }, make("summary", {}, make("b", {}, "What could be judged: "), summary.text), list, more),
    );
  });
}
