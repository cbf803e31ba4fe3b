// The track diagram. dashboards/diagram/plan.py computes its layout.
(() => {
  const diagram = (window.psdkDiagram ??= {});
  const parts = (diagram.parts ??= {});
  const UNKNOWN = { state: "unknown", flagged: false, information: {} };
  const STAGES = ["locked", "start_target", "admitted", "appointed"];
  // How far from an element a finger may land.
  const REACH_PX = [6, 12, 20];

  function same(one, other) {
    if (one === other) return true;
    if (!one || !other || typeof one !== "object" || typeof other !== "object") return false;
    const keys = Object.keys(one);
    return keys.length === Object.keys(other).length && keys.every((k) => same(one[k], other[k]));
  }

  function elementNear({ target, clientX, clientY }, within) {
    const direct = target.closest("[data-element]");
    if (direct) return direct;
    for (const reach of REACH_PX) {
      for (let eighth = 0; eighth < 8; eighth++) {
        const angle = (eighth * Math.PI) / 4;
        const [x, y] = [clientX + reach * Math.sin(angle), clientY + reach * Math.cos(angle)];
        const found = document.elementFromPoint(x, y)?.closest("[data-element]");
        if (found && within.contains(found)) return found;
      }
    }
    return null;
  }

  diagram.mount = (container, plan, { onSelect = () => {}, tiles: tileContainer } = {}) => {
    const { svg, html, set, path, symbol, badge, fixture, paint, tilesOf } = parts;
    // Maps, because an id may be any word, "constructor" too.
    const elements = new Map((plan.elements ?? []).map((element) => [element.id, element]));
    const routes = new Map(Object.entries(plan.routes ?? {}));
    const [states, drawn, bands, pointsIn] = [new Map(), new Map(), new Map(), new Map()];
    const [roots, ending] = [[], new AbortController()];
    const listen = (node, type, act) => node.addEventListener(type, act, { signal: ending.signal });
    let [findings, selected, lit] = [new Map(), null, []];
    let [pen, view, highlight, locator] = [null, null, null, null];
    // Badges for trouble have a layer of their own, above all others.
    const [badges, badgeLayer] = [new Map(), svg("g", { class: "dg-badges" })];

    for (const { id, kind, shape } of elements.values()) {
      if (kind !== "point" || !shape) continue;
      [shape, ...(shape.other_ends ?? [])].forEach(({ section }, end) => {
        if (elements.get(section)?.wired) pointsIn.set(section, [...(pointsIn.get(section) ?? []), [id, end]]);
      });
    }

    const remark = () => plan.remark && html("p", { class: "dg-remark" }, plan.remark);

    function routeLine(id) {
      const { strokes, points } = routes.get(id);
      const blades = Object.entries(points).map(([point, lie]) => {
        const element = elements.get(point);
        return element?.kind === "point" && element.shape?.[lie];
      });
      return [...strokes.map(pen.stroke), ...blades.filter(Boolean).map(pen.line)].join("");
    }

    function putBadge(id, at, kind) {
      if (kind === badges.get(id)?.dataset.badge) return;
      badges.get(id)?.remove();
      badges.set(id, kind && badgeLayer.appendChild(badge(at, kind)));
      locator.mark(id, at, kind !== "note" && kind);
    }

    function repaint(id) {
      const [now, own, finding] = [states.get(id) ?? UNKNOWN, drawn.get(id), findings.get(id)];
      if (own) paint(own, now, finding);
      const flagged = now.flagged && (!finding || finding === "note");
      if (own?.badgeAt) putBadge(id, own.badgeAt, flagged ? "flagged" : finding);
      for (const [point, end] of pointsIn.get(id) ?? []) set(drawn.get(point).ends[end], "data-track", now.state);
      if (bands.has(id)) {
        const releasing = now.information?.aux_release === "true";
        const stage = STAGES.includes(now.state) && (releasing ? "aux_release" : now.state);
        set(bands.get(id), "data-stage", stage);
        set(bands.get(id), "d", stage && routeLine(id));
      }
    }

    function select(id) {
      selected = id;
      for (const node of lit) set(node, "data-selected", null);
      const route = routes.get(id);
      // A route with no drawn tracks is highlighted on the tiles of its sections and points.
      const passed = route?.sections ? [...route.sections, ...Object.keys(route.points)] : [];
      const others = [...(route?.ends ?? []), ...passed];
      lit = [id, ...others].map((name) => drawn.get(name)?.node).filter(Boolean);
      for (const node of lit) set(node, "data-selected", node === drawn.get(id)?.node ? "self" : "part");
      if (highlight) set(highlight, "d", route ? routeLine(id) : drawn.get(id)?.outline);
    }

    function draw(scene, fold, stretch, family) {
      const focused = scene.contains(document.activeElement) && document.activeElement.dataset.element;
      pen = parts.penFor(fold, plan.strokes, family, stretch);
      locator.draw(plan.strokes.map(pen.line).join(""));
      badges.clear();
      badgeLayer.replaceChildren();
      highlight = path("dg-highlight");
      const placed = [...elements.values()].filter((element) => element.shape);
      for (const element of placed) drawn.set(element.id, symbol(pen, element));
      for (const [id, { kind }] of routes) {
        const band = { class: "dg-band", "data-route": id, "data-route-kind": kind };
        if (elements.has(id)) bands.set(id, svg("path", band));
      }
      // Tab goes through each layer from west to east.
      placed.sort((one, other) => one.shape.label.box[0] - other.shape.label.box[0]);
      const layer = (wanted) => placed.filter(wanted).map(({ id }) => drawn.get(id).node);
      const fixtures = (wanted) => plan.fixtures.filter(wanted).map((shape) => fixture(pen, shape));
      scene.replaceChildren(
        highlight,
        ...bands.values(),
        ...fixtures(({ kind }) => kind === "undetected"),
        ...layer(({ kind }) => kind === "section"),
        ...fixtures(({ kind }) => kind !== "undetected"),
        ...parts.continuations(pen, fold),
        ...layer(({ kind }) => kind !== "section"),
        badgeLayer,
      );
      for (const id of elements.keys()) repaint(id);
      select(selected);
      if (focused) drawn.get(focused).node.focus({ preventScroll: true });
    }

    function controls(frame, family) {
      let legend = null;
      const button = (words, act, ...face) => {
        const node = html("button", { type: "button", title: words, "aria-label": words }, ...face);
        listen(node, "click", act);
        return node;
      };
      const icon = (d) => svg("svg", { viewBox: "-8 -8 16 16", "aria-hidden": "true" }, path(null, d));
      function toggle() {
        if (legend) legend.remove();
        legend = legend ? null : frame.appendChild(parts.legend(family));
        set(opener, "aria-expanded", String(Boolean(legend)));
      }
      const opener = button("Legend", toggle, icon("M-6 -5h1m3 0h8M-6 0h1m3 0h8M-6 5h1m3 0h8"));
      set(opener, "aria-expanded", "false");
      listen(frame, "keydown", (event) => {
        if (event.key !== "Escape" || !legend) return;
        event.stopPropagation();
        toggle();
        opener.focus();
      });
      return html(
        "div",
        { class: "dg-controls" },
        button("Zoom in", () => view.zoom(1.5), icon("M-5 0h10M0 -5v10")),
        button("Zoom out", () => view.zoom(1 / 1.5), icon("M-5 0h10")),
        button("Fit the whole diagram", () => view.fit(), icon("M-6 -2v-4h4M2 -6h4v4M6 2v4h-4M-2 6h-4v-4")),
        opener,
      );
    }

    // Returns the id that a click selects. On a clear section its route comes first; a second click swaps.
    function meant(node, { target, clientX, clientY }) {
      const { element: id, kind, state } = node?.dataset ?? {};
      if (node && (kind !== "section" || target.closest(".dg-label"))) return id;
      const place = new DOMPoint(clientX, clientY).matrixTransform(highlight.getScreenCTM().inverse());
      const [route] = [...bands].find(([, band]) => band.isPointInStroke(place)) ?? [];
      const quiet = state === "clear" && !findings.has(id);
      const choices = (quiet ? [route, id] : [id, route]).filter((choice) => choice !== undefined);
      return choices[0] === selected ? choices.at(-1) : choices[0];
    }

    function mountTracks() {
      const scene = svg("g");
      const canvas = svg("svg", { class: "dg-canvas", role: "group", "aria-label": "Track diagram", tabindex: 0 }, scene);
      locator = parts.locator((x, y) => view.centre(x, y), ending.signal);
      const stage = html("div", { class: "dg-stage" }, canvas, locator.node, remark());
      const frame = html("div", { class: "dg-diagram" }, stage);
      container.append(frame);
      roots.push(frame);
      const family = getComputedStyle(frame).fontFamily || "sans-serif";
      frame.append(controls(frame, family));
      view = parts.viewport(stage, scene, {
        signal: ending.signal,
        folds: plan.folds,
        entry: plan.strokes.flat().reduce((west, point) => (point[0] < west[0] ? point : west))[1],
        draw: (fold, stretch) => draw(scene, fold, stretch, family),
        locator,
        onTap(event) {
          const id = meant(elementNear(event, scene), event);
          if (id !== undefined) onSelect(id);
        },
      });
      listen(stage, "keydown", (event) => {
        const id = event.target.dataset.element;
        if (id === undefined || event.key !== "Enter") return;
        event.preventDefault();
        onSelect(id);
      });
      listen(stage, "focusin", ({ target }) => {
        if (target.matches("[data-element]:focus-visible")) view.reveal(target);
      });
    }

    function mountTiles(into, large) {
      const { node, tiles } = tilesOf([...elements.values()].filter((element) => !element.shape), large);
      for (const [id, tile] of tiles) drawn.set(id, tile);
      for (const id of tiles.keys()) repaint(id);
      listen(node, "click", ({ target }) => {
        const tile = target.closest("[data-element]");
        if (tile) onSelect(tile.dataset.element);
      });
      if (large && plan.remark) node.prepend(remark());
      if (node.firstChild) roots.push(into.appendChild(node));
    }

    if (plan.folds) mountTracks();
    if (!plan.folds) mountTiles(container, true);
    else if (tileContainer) mountTiles(tileContainer, false);

    return {
      show(changed) {
        for (const [id, now] of Object.entries(changed)) {
          if (!elements.has(id) || same(states.get(id), now)) continue;
          // A copy, in case the caller goes on to change its own.
          states.set(id, { ...now, information: { ...now.information } });
          repaint(id);
        }
      },

      select,

      reveal(id) {
        const route = routes.get(id);
        const node = (drawn.get(view && route ? route.ends[0] : id) ?? drawn.get(route?.ends[0]))?.node;
        if (node instanceof SVGElement) {
          view.reveal(id === selected && route?.strokes.length ? highlight : node);
          if (!route) view.reveal(node.querySelector(".dg-plate"));
        } else node?.scrollIntoView({ block: "nearest", inline: "nearest" });
      },

      mark(marks) {
        const before = findings;
        findings = new Map(Object.entries(marks));
        for (const id of new Set([...before.keys(), ...findings.keys()])) {
          if (before.get(id) !== findings.get(id)) repaint(id);
        }
      },

      destroy() {
        ending.abort();
        for (const root of roots) root.remove();
      },
    };
  };
})();
