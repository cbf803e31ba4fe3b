// Uploading: the files are sent, a preview shows how they were read, and only then are they stored.
import { fillCoverage } from "./coverage.mjs";
import { badge, byId, count, counted, empty, grid, link, make, put, refusal } from "./dom.mjs";
import { fillDraft } from "./draft.mjs";
import { answerOf, get, post } from "./server.mjs";
import { may } from "./shell.mjs";
import { exportLinks } from "./table.mjs";
import { typed } from "./times.mjs";

// Each has the name of the option of `psdk ingest` that a refusal may ask for.
const OPTIONS = [
  ["timezone", "--timezone", "such as Europe/Budapest"],
  ["encoding", "--encoding", "such as cp1250"],
  ["date_order", "--date-order", ["dmy", "mdy", "ymd"]],
  ["order", "--order", ["oldest-first", "newest-first"]],
  ["repeated_hour", "--repeated-hour", ["first", "second"]],
  ["epoch", "--epoch", ["s", "ms", "us", "ns", "excel", "excel-1904"]],
  ["separator", "--separator", "such as ;"],
  ["sheet", "--sheet", "its name"],
  ["columns", "--column", "time=Zeit, line=Name"],
  ["states", "--state", "zu=ACTIVE, auf=PASSIVE"],
];
const NEW_SITE =
  " The site file will replace every earlier version, for all history and for the live alarms." +
  " For a rebuild, use psdk ingest with --effective-from instead.";
const place = {};
let sent = null; // The keys of the files that the centre has.

function progress(words, done, cancel) {
  if (!place.bar?.isConnected) {
    [place.bar, place.stage] = [make("progress", { max: 1 }), make("span")];
    const stop = make("button", { click: () => place.cancel() }, "Cancel");
    put(place.status, make("div", { class: "tools", role: "status" }, place.bar, place.stage, stop));
  }
  [place.bar.value, place.stage.textContent, place.cancel] = [done, `${words}: ${Math.floor(done * 100)} %`, cancel];
}

// Unlike fetch, this tells how much has been sent.
function send(file) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    const tell = (done) => progress(`Sending ${file.name}`, done, () => request.abort());
    request.upload.onprogress = (event) => tell(event.loaded / (event.total || 1));
    request.onload = () => resolve(answerOf(request.status, new Response(request.response).json()));
    request.onerror = () => reject(new Error(`${file.name} could not be sent to the centre.`));
    request.onabort = () => reject(new Error("It was cancelled."));
    request.open("POST", link("/ui/uploads/files", { name: file.name }));
    tell(0);
    request.send(file);
  });
}

function options() {
  // Not by FormData, which leaves out the fields while they are disabled.
  const filled = [...place.options.elements].filter((field) => (field.type === "checkbox" ? field.checked : field.value));
  const given = Object.fromEntries(filled.map((field) => [field.name, field.value]));
  const pairs = (text) =>
    text.split(",").map((pair) => {
      const [, name, value] = pair.match(/^\s*(.+?)\s*=\s*([^=]+?)\s*$/) ?? [];
      if (!name) throw new Error(`Expected pairs such as time=Zeit, with commas between; found “${pair}”.`);
      return [name, value];
    });
  for (const name of ["columns", "states"]) if (given[name]) given[name] = Object.fromEntries(pairs(given[name]));
  return { ...given, wide: Boolean(given.wide) };
}

async function task(order) {
  const { key } = await post("/ui/uploads/tasks", order);
  const path = `/ui/uploads/tasks/${key}`;
  for (;;) {
    const { stage, done, result, error } = await get(path);
    if (error) throw new Error(error);
    if (result) return { result, path };
    progress(stage, done, () => post(`${path}/cancel`).catch(() => {}));
    await new Promise((resolve) => setTimeout(resolve, 200));
  }
}

async function attempt(work) {
  place.fields.disabled = true;
  put(place.result);
  try {
    await work();
  } catch (error) {
    put(place.status, refusal(error));
    if (error.message.includes("--")) place.more.open = true;
  }
  place.fields.disabled = false;
}

function previewOf(file, path) {
  const table = (title, name) => {
    const cell = (key) => (row) =>
      key === "time" ? typed(row.time) : key === "state" && /^[A-Z]+$/.test(row.state) ? badge(row.state) : `${row[key] ?? ""}`;
    const columns = Object.keys(file[name][0] ?? {}).map((key) => [key[0].toUpperCase() + key.slice(1), cell(key)]);
    const head = make("div", { class: "head" }, make("h3", {}, title), exportLinks(`${path}/${name}`, {}));
    return columns.length > 0 && make("div", {}, head, make("div", { class: "scroll" }, grid(columns, file[name])));
  };
  // Always with the offset: a site file that comes along may have another zone than the page.
  const period = file.first ? `, from ${typed(file.first)} to ${typed(file.last)}` : "";
  return make(
    "article",
    { class: "preview" },
    make("h2", {}, file.file),
    make("p", {}, `${counted(file.records, "record")}${period}.`),
    file.rejected > 0 && make("p", { class: "warning" }, `${counted(file.rejected, "row")} cannot be read, and would be kept aside.`),
    file.remarks.map((remark) => make("p", { class: "warning" }, remark)),
    make(
      "div",
      { class: "pairs" },
      make("dl", {}, file.how.map(([label, words]) => make("div", {}, make("dt", {}, label), make("dd", {}, words)))),
      table("The first rows, as read", "rows"),
    ),
    table("Rows that cannot be read", "rejections"),
  );
}

// What is stored is what was previewed, even if an option has been changed since.
const store = (order, previews) =>
  attempt(async () => {
    const { result } = await task({ ...order, store: true });
    const { added, duplicates, rejected, remarks } = result;
    sent = null;
    place.logs.value = place.site.value = "";
    const replay = link("/replay", { at: previews.find((file) => file.first)?.first });
    const figures = `Stored: ${count(added)} new, ${count(duplicates)} already known, ${count(rejected)} rejected.`;
    put(place.status, make("div", { class: "tools", id: "stored" }, make("b", {}, figures), make("a", { class: "button on", href: replay }, "Open the replay")));
    const judged = make("div", { "data-coverage": "once" });
    put(place.result, make("ul", {}, remarks.map((remark) => make("li", {}, remark))), judged);
    fillCoverage(judged);
    await fillDraft(place.draft, adopt);
  });

const adopt = () =>
  attempt(async () => {
    await task({ files: [], options: { adopt: true }, store: true });
    put(place.draft);
    put(place.status, make("b", { id: "adopted" }, "The description is adopted. It is now this store's site."));
  });

const preview = () =>
  attempt(async () => {
    if (!sent) {
      const files = [];
      for (const file of place.logs.files) files.push((await send(file)).key);
      const [site] = place.site.files;
      if (!files.length && !site) return put(place.status);
      sent = { files, site: site && (await send(site)).key };
    }
    const order = { ...sent, options: options() };
    const { result, path } = await task(order);
    const go = make("button", { id: "import", class: "on", click: () => store(order, result) }, "Import");
    const site = sent.site ? NEW_SITE : "";
    put(place.status, make("div", { class: "tools" }, go, `Nothing is stored yet. Check how it was read.${site}`));
    put(place.result, result.map((file) => previewOf(file, path)));
  });

export default function uploadPage() {
  if (!may("maintainer")) return put(byId("upload"), empty("Uploading needs the role maintainer."));
  const change = () => preview((sent = null));
  const option = ([name, label, values]) =>
    make(
      "label",
      {},
      label,
      values.map
        ? make("select", { name }, make("option", { value: "" }, "as found"), values.map((value) => make("option", {}, value)))
        : make("input", { name, placeholder: values }),
    );
  const wide = make("label", { class: "option" }, make("input", { type: "checkbox", name: "wide" }), "--wide");
  const submit = (event) => event.preventDefault();
  place.logs = make("input", { id: "files", type: "file", multiple: "", change });
  place.site = make("input", { id: "site-file", type: "file", accept: ".toml", change });
  place.options = make("form", { class: "filters", change: () => setTimeout(preview), submit }, OPTIONS.map(option), wide);
  place.more = make("details", {}, make("summary", {}, "Options, where a file leaves a doubt"), place.options);
  place.fields = make(
    "fieldset",
    {},
    make("p", { class: "note" }, "Logs, spreadsheets, captures, unit logs or recordings of the TD feed, packed or not. An import never drives a relay."),
    make("div", { class: "filters" }, make("label", {}, "Files", place.logs), make("label", {}, "Site file, if it is new or corrected", place.site)),
    place.more,
  );
  [place.status, place.draft, place.result] = [make("div", { id: "status" }), make("div"), make("div")];
  put(byId("upload"), place.fields, place.status, place.draft, place.result);
  fillDraft(place.draft, adopt).catch((error) => put(place.draft, refusal(error)));
}
