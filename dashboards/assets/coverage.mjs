// What the rules could judge. It stands beside the findings, so that an empty list claims no more.
import { make, putIfNew, refusal } from "./dom.mjs";
import { every, get } from "./server.mjs";

const FRESH_MS = 15_000;

// In a place marked "whole", nothing is folded away.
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
