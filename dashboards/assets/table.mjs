// A table that the centre knows by name: a page of rows at a time, and its exports.
import { count, empty, link, make, put, putIfNew, refusal, words } from "./dom.mjs";
import { every, get, inTurn } from "./server.mjs";
import { wall } from "./times.mjs";

// The columns that hold only PSDK's own terms, never a user's text.
const WORDED = ["severity", "state", "health", "action", "trend", "kind"];
const TROUBLE = ["malfunction", "fault", "down", "silent", "failed", "error", "overflow", "slower", "gap"];
// A cell shows at most this many of a finding's lines. An export has them all.
const FIRST_LINES = 4;

// `query` may be a function, for a table that follows a clock.
export function exportLinks(path, query) {
  const href = (form) => link(path, { ...(query.call ? query() : query), export: form });
  async function save(event, form) {
    event.preventDefault();
    const asked = href(form);
    const reply = await inTurn("reports", () => fetch(asked)).catch(() => null);
    if (!reply?.ok) {
      const answer = await reply?.json().catch(() => null);
      return tell(`Not exported: ${answer?.detail ?? "no connection to the centre"}`);
    }
    const [, name] = reply.headers.get("content-disposition").match(/filename="(.*)"/);
    const url = URL.createObjectURL(await reply.blob());
    make("a", { href: url, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(url), 60_000);
  }
  const exportLink = (form, text) =>
    make("a", { href: href(form), "data-export": form, click: (event) => save(event, form) }, text);
  return make("span", { class: "exports" }, "Export ", exportLink("csv", "CSV"), exportLink("xlsx", "xlsx"));
}

export function tell(text) {
  const toast = make("div", { class: "toast", role: "alert", click: () => toast.remove() }, text);
  document.querySelector(".toast")?.remove();
  // An open dialog covers the rest of the page, so the toast goes inside the dialog.
  (document.querySelector("dialog[open]") ?? document.body).append(toast);
  setTimeout(() => toast.remove(), 10_000);
}

function cell(column, value, subject) {
  let content = value;
  if (column.kind === "time" && value) {
    const href = link("/replay", { at: value, select: subject });
    content = make("a", { href, title: `Replay ${value}` }, wall(value));
  } else if (column.name === "payload") {
    content = value.replace(/(..)(?=.)/g, "$1 ");
  } else if (column.heading === "Lines" && value.split(", ").length > FIRST_LINES) {
    content = make("span", { title: value }, `${value.split(", ").slice(0, FIRST_LINES).join(", ")}, …`);
  } else if (WORDED.includes(column.name)) {
    content = make("span", { class: TROUBLE.includes(value) && `tag ${value}` }, words(value));
  }
  return make("td", { class: `${column.kind} of-${column.name}` }, content);
}

function rowsOf({ columns, rows }) {
  const about = columns.findIndex((column) =>
    ["subject", "object", "element", "point", "section", "line"].includes(column.name),
  );
  const heading = (column) => make("th", { scope: "col", class: column.kind }, column.heading);
  // Side by side, a message and its advice would both be too narrow to read.
  const advice = columns.findIndex((column) => column.name === "advice");
  const shown = (cells) => cells.filter((_, n) => n !== advice);
  function line(row) {
    const node = make("tr", {}, shown(row.map((value, n) => cell(columns[n], value, row[about]))));
    if (row[advice]) node.querySelector(".of-message").append(make("div", { class: "faint" }, row[advice]));
    return node;
  }
  const head = make("thead", {}, make("tr", {}, shown(columns).map(heading)));
  return make("table", {}, head, make("tbody", {}, rows.map(line)));
}

export function fillTable(place) {
  const settings = place.dataset;
  const path = `/ui/tables/${settings.table}`;
  const query = Object.fromEntries(new URLSearchParams(settings.query));
  const limit = Number(settings.rows);
  let offset = 0;
  const body = make("div", { class: "scroll" }, empty("Working it out…"));
  const pager = make("span", { class: "tools" });
  const exports = exportLinks(path, query);
  const tools = make("div", { class: "tools" }, pager, exports);
  put(place, make("div", { class: "head" }, make("h2", {}, settings.title), tools), body);
  if (!place.closest(".card")) place.classList.add("card");

  const turn = (text, rows, possible) =>
    make("button", { disabled: !possible, click: () => refresh((offset += rows)) }, text);
  const refresh = every(settings.every * 1000, async () => {
    const first = (offset = Math.max(0, offset));
    const load = () => get(path, { ...query, offset: first, limit });
    let page;
    try {
      // A table that shows the present must not wait behind a long search.
      page = await (Number(settings.every) ? load() : inTurn(settings.lane, load));
    } catch (error) {
      return putIfNew(body, error.message, () => refusal(error));
    }
    exports.hidden = !page.rows.length;
    putIfNew(body, page, () => (page.rows.length ? rowsOf(page) : empty(settings.empty)));
    putIfNew(pager, [first, page.more, page.rows.length], () =>
      (first || page.more) && [
        turn("Back", -limit, first > 0),
        `Rows ${count(first + 1)} to ${count(first + page.rows.length)}`,
        turn("Next", limit, page.more),
      ],
    );
  });
}
