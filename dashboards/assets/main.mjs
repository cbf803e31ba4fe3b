// Starts the page's own script, once Dash has laid the page out.
import { fillCoverage } from "./coverage.mjs";
import { startShell } from "./shell.mjs";
import { fillTable } from "./table.mjs";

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
const shell = startShell();
const link = document.querySelector("header nav a[aria-current]");
const script = link?.dataset.script ? import(`./${link.dataset.script}`) : null;
const [main, module] = await Promise.all([appearance("main[data-page]"), script, shell]);
document.title = `${link.textContent} · PSDK`;
module?.default();
main.querySelectorAll("[data-table]").forEach(fillTable);
main.querySelectorAll("[data-coverage]").forEach(fillCoverage);
