// The track diagram on a page. It is redrawn when the site changes.
import { byId, empty, make, put, tag } from "./dom.mjs";
import { get } from "./server.mjs";

// A section, point or signal that the drawing has no place for must not be folded out of sight.
const OF_THE_TRACK = ":is([data-kind=section], [data-kind=point], [data-kind=signal]):not([data-unwired])";

export class Station {
  constructor(onSelect) {
    this.onSelect = onSelect;
    this.plans = new Map();
    this.key = this.diagram = this.selected = this.marked = null;
  }

  // Loads a drawing. This must have resolved before a reel with the same key is shown.
  async prepare(key) {
    if (!this.plans.has(key)) this.plans.set(key, await get("/ui/drawing", { key }));
  }

  showAll(key, elements, recorded) {
    if (key !== this.key) this.mount(key, Object.keys(elements).length > 0, recorded);
    this.show(elements);
  }

  mount(key, hasElements, recorded) {
    this.diagram?.destroy();
    this.diagram = this.marked = null;
    this.key = recorded || hasElements ? key : null;
    const [place, tiles] = [byId("diagram"), byId("tiles")];
    put(place);
    put(tiles);
    place.classList.toggle("absent", !hasElements);
    if (hasElements) {
      this.diagram = psdkDiagram.mount(place, this.plans.get(key), { tiles, onSelect: this.onSelect });
      this.diagram.select(this.selected);
    } else {
      const upload = make("a", { href: "/upload" }, recorded ? "Upload one" : "Upload a log");
      const lacks = recorded
        ? "There is no site file for this time, so only the lines are known. "
        : "Nothing is recorded yet. ";
      put(place, empty(lacks, upload, recorded ? " to see elements." : ", or give psdk serve a centre file."));
    }
    byId("tiles-box").hidden = !tiles.firstChild;
    if (tiles.querySelector(OF_THE_TRACK)) byId("tiles-box").open = true;
  }

  show(changed) {
    this.diagram?.show(changed);
  }

  select(name) {
    this.selected = name;
    this.diagram?.select(name);
    if (name) this.diagram?.reveal(name);
  }

  // Marks each subject with its gravest finding. Effects are left out, since they would bury their cause.
  mark(findings) {
    const marks = Object.create(null);
    for (const severity of ["note", "fault", "malfunction"]) {
      for (const finding of findings) if (finding.severity === severity && !finding.caused_by) marks[finding.subject] = severity;
    }
    const key = JSON.stringify(marks);
    if (key !== this.marked) {
      this.diagram?.mark(marks);
      const tiles = [...byId("tiles").querySelectorAll("[data-element]")].map((tile) => tile.dataset.element);
      put(byId("tiles-marked"), tiles.filter((name) => marks[name]).map((name) => tag(marks[name], `${name}: ${marks[name]}`)));
    }
    this.marked = this.diagram && key;
  }
}
