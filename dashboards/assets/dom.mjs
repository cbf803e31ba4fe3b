// Names come from users' files, so they only ever become text nodes and attribute values.

export const byId = (id) => document.getElementById(id);
export const count = (number) => number.toLocaleString("en");
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const words = (name) => name.replaceAll("_", " ");

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== null && value !== undefined && value !== false) node.setAttribute(name, value);
  }
  put(node, children);
  return node;
}

// A function among the attributes listens to the event of that name.
export const make = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const draw = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function put(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter(Boolean));
}

// Redraws a node only if its data changed: a redraw loses the user's selected text, focus and open folds.
export function putIfNew(node, data, build) {
  const key = JSON.stringify(data);
  if (node.drawnFor !== key) put(node, build());
  node.drawnFor = key;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const badge = (state) => make("span", { class: `state ${state}` }, state);
export const tag = (kind, text = words(kind)) => make("span", { class: `tag ${kind}` }, text);
// Returns the colour, if known, of the first aspect in a text such as "R, Y called".
export const colourOf = (aspect) => psdkDiagram.parts.COLOURS.get(aspect?.split(", ")[0]);
export const aspectTag = (text) => make("span", { class: "tag aspect", "data-colour": colourOf(text) }, text);
export const faint = (text) => text && make("span", { class: "faint" }, text);
// The first few lines of a finding. The first is the likeliest cause.
export function blamedLines({ lines: [first, ...others], learned }) {
  const more = others.length > 3 ? ` and ${count(others.length - 3)} more` : "";
  const rest = others.slice(0, 3).map((line) => `, ${line}`).join("") + more;
  const doubt = learned && " · rests on a draft or a habit that nobody has confirmed";
  return (first || doubt) && make("div", { class: "blamed" }, first && ["Lines: ", make("b", {}, first), rest], faint(doubt));
}
export const empty = (...text) => make("p", { class: "empty" }, text);
export const refusal = (error) => make("p", { class: "error", role: "alert" }, error.message);

export function openDialog(content) {
  const dialog = make("dialog", { close: () => dialog.remove() }, content);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function link(path, query = {}) {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    [value].flat().filter((part) => part || part === 0).map((part) => [name, part]),
  );
  const text = String(new URLSearchParams(pairs)).replaceAll("%3A", ":");
  return text ? `${path}?${text}` : path;
}

// Columns are pairs of a heading and a function of the row.
export function grid(columns, rows, attributes = () => ({})) {
  const used = columns.filter(Boolean);
  const head = make("tr", {}, used.map(([title]) => make("th", { scope: "col" }, title)));
  const line = (row) => make("tr", attributes(row), used.map(([, of]) => make("td", {}, of(row))));
  return make("table", {}, make("thead", {}, head), make("tbody", {}, rows.map(line)));
}
