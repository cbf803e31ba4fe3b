// Starts the page's own script, once Dash has laid the page out.
import { alarmsPage } from "./alarms.mjs";
import { fillCoverage } from "./coverage.mjs";
import { fleetPage } from "./fleet.mjs";
import { inputsPage } from "./inputs.mjs";
import { overviewPage } from "./overview.mjs";
import { replayPage } from "./replay.mjs";
import { startShell } from "./shell.mjs";
import { systemPage } from "./system.mjs";
import { fillTable } from "./table.mjs";
import { uploadPage } from "./upload.mjs";

const PAGES = {
  overview: overviewPage,
  replay: replayPage,
  inputs: inputsPage,
  alarms: alarmsPage,
  system: systemPage,
  fleet: fleetPage,
  upload: uploadPage,
};

function appearance(selector) {
  return new Promise((resolve) => {
    const look = () => {
      const found = document.querySelector(selector);
      if (found) {
        observer.disconnect();
        resolve(found);
      }
    };
    const observer = new MutationObserver(look);
    observer.observe(document.body, { childList: true, subtree: true });
    look();
  });
}

await appearance("header");
await startShell();
const main = await appearance("main[data-page]");
const name = main.dataset.page;
document.title = `${name[0].toUpperCase()}${name.slice(1)} · PSDK`;
PAGES[name]?.();
main.querySelectorAll("[data-table]").forEach(fillTable);
main.querySelectorAll("[data-coverage]").forEach(fillCoverage);
